"""The link between two stages, beside bare ZeroMQ and ezmsg: blocks of 256 kB from one process to another."""

import asyncio
import logging
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import zmq

from benchmarks.harness import Disagreement, Row
from streaming.links import BLOCK_QUEUE, Receiver, Sender
from streaming.messages import Block
from streaming.sockets import Endpoint, Sockets

SHAPE, BLOCKS, ROUNDS = (64, 1024), 4000, 7
BARE_QUEUE = 1000  # its default, and no slower than a short one


def _samples() -> list[np.ndarray]:
    """Sent in turn, so that the receiver can tell a block that is lost or out of order."""
    return [np.full(SHAPE, number, np.float32) for number in range(7)]


class Tally:
    """Times a stream from its first block to its last."""

    def __init__(self, blocks: int) -> None:
        self.blocks, self.count, self.began_s = blocks, 0, 0.0

    def add(self, samples: np.ndarray) -> None:
        if samples.shape != SHAPE or samples[-1, -1] != self.count % 7:
            raise Disagreement(f"block {self.count} was lost or damaged")
        self.count, self.began_s = self.count + 1, self.began_s or time.perf_counter()

    def bytes_per_s(self) -> float:
        return 4 * SHAPE[0] * SHAPE[1] * (self.count - 1) / (time.perf_counter() - self.began_s)


def _send_ours(address: str) -> Any:
    sockets, samples = Sockets(), _samples()
    sender = Sender(sockets, Endpoint(address), 0, BLOCK_QUEUE)
    for number in range(BLOCKS):
        frames = sender.frames("data", Block("array", 1024 * number, 48000.0, None, samples[number % 7]), born_s=0.0)
        while not sender.offer(frames):
            sender.socket.poll(None, zmq.POLLOUT)
    return sockets, sender


def _send_bare(address: str) -> Any:
    socket, samples = zmq.Context.instance().socket(zmq.PUSH), _samples()
    socket.sndhwm = BARE_QUEUE
    socket.connect(address)
    for number in range(BLOCKS):
        socket.send(samples[number % 7], copy=False)
    return socket


def _send_ezmsg(address: tuple[str, int], pipe: Connection) -> None:
    from ezmsg.core import GraphContext

    logging.disable()

    async def send() -> None:
        async with GraphContext(address) as graph:
            publisher, samples = await graph.publisher("out", host="127.0.0.1", force_tcp=True), _samples()
            while not pipe.poll():  # until the subscriber has joined, or it would miss the first
                await publisher.broadcast(None)
                await asyncio.sleep(0.02)
            pipe.recv()
            for number in range(BLOCKS // 4):
                await publisher.broadcast(samples[number % 7])
            await asyncio.to_thread(pipe.recv)

    asyncio.run(send())
    pipe.send("left")


def _serve(pipe: Connection) -> None:
    """The sending process. It keeps each socket until told that everything has arrived."""
    while order := pipe.recv():
        send, address = order
        if send is _send_ezmsg:
            _send_ezmsg(address, pipe)
            continue
        kept = send(address)
        pipe.recv()
        del kept


def _ours(pipe: Connection, folder: str | None) -> float:
    sockets, tally = Sockets(folder), Tally(BLOCKS)
    receiver = Receiver(sockets, BLOCK_QUEUE)
    pipe.send((_send_ours, receiver.endpoint.address))
    while tally.count < BLOCKS:
        tally.add(receiver.take()[1]["body"].samples)
    speed = tally.bytes_per_s()
    pipe.send("done")
    sockets.close()
    return speed


def _bare(pipe: Connection, folder: str | None) -> float:
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.rcvhwm, tally = BARE_QUEUE, Tally(BLOCKS)
        socket.bind(f"ipc://{folder}/bare" if folder else "tcp://127.0.0.1:*")
        pipe.send((_send_bare, socket.getsockopt_string(zmq.LAST_ENDPOINT)))
        while tally.count < BLOCKS:
            tally.add(np.frombuffer(socket.recv(copy=False), np.float32).reshape(SHAPE))
        speed = tally.bytes_per_s()
    pipe.send("done")
    return speed


def _ezmsg(pipe: Connection, _: str | None) -> float:
    from ezmsg.core import GraphContext
    from ezmsg.core.graphserver import GraphService

    logging.disable()

    async def receive(address: tuple[str, int]) -> float:
        async with GraphContext(address) as graph:
            await graph.connect("out", "in")
            subscriber, tally = await graph.subscriber("in"), Tally(BLOCKS // 4)
            pipe.send((_send_ezmsg, address))
            await subscriber.recv()
            pipe.send("joined")
            while tally.count < tally.blocks:
                async with subscriber.recv_zero_copy() as samples:
                    if samples is not None:
                        tally.add(samples)
            speed = tally.bytes_per_s()
            pipe.send("done")
            await asyncio.to_thread(pipe.recv)  # the sender cannot leave once the server has stopped
        return speed

    service = GraphService(("127.0.0.1", 0))
    server = service.create_server()
    try:
        return asyncio.run(receive(tuple(service.address)))
    finally:
        server.stop()


def _row(pipe: Connection, folder: str | None, peer: Callable[..., float], name: str, target: float) -> Row:
    pairs = [(_ours(pipe, folder), peer(pipe, folder)) for _ in range(ROUNDS)]
    ours, theirs = (statistics.median(speeds) / 1e9 for speeds in zip(*pairs, strict=True))
    work, detail = f"Lossless link, {'ipc' if folder else 'tcp'}", f"{ours:.2f} against {theirs:.2f} GB/s"
    return Row(work, name, [one / other for one, other in pairs], target, detail, "every block, in order")


def rows() -> Iterator[Row]:
    spawn = multiprocessing.get_context("spawn")
    pipe, theirs = spawn.Pipe()
    sender = spawn.Process(target=_serve, args=(theirs,), daemon=True)
    sender.start()
    try:
        with tempfile.TemporaryDirectory() as folder:
            if zmq.has("ipc"):
                yield _row(pipe, folder, _bare, "bare pyzmq PUSH/PULL", 0.8)
        yield _row(pipe, None, _bare, "bare pyzmq PUSH/PULL", 0.7)
        yield _row(pipe, None, _ezmsg, "ezmsg", 3)
    finally:
        sender.kill()
