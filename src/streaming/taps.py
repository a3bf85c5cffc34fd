"""Taps: any number of onlookers, none of whom can hold up the chain."""

import threading
from collections.abc import Iterable
from typing import Any

import zmq

from streaming import wire
from streaming.sockets import Endpoint, Sockets

QUEUE = 16  # messages held for a slow subscriber; after that it misses some


def publisher(sockets: Sockets, hub: Endpoint) -> zmq.Socket:
    socket = sockets.context.socket(zmq.PUB)
    socket.sndhwm = QUEUE
    return sockets.connect(socket, hub)


class Hub:
    """Gathers every stage's tap at one address, which outlives their restarts."""

    def __init__(self, sockets: Sockets, port: int | None) -> None:
        inward, outward = sockets.context.socket(zmq.XSUB), sockets.context.socket(zmq.XPUB)
        inward.rcvhwm = outward.sndhwm = QUEUE
        self.inlet, self.outlet = sockets.listen(inward), sockets.listen(outward, port or 0)
        self.stalls, self._closing = 0, False
        self._thread = threading.Thread(target=self._forward, args=(inward, outward), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._thread.join(2)

    def _forward(self, inward: zmq.Socket, outward: zmq.Socket) -> None:
        outward.setsockopt(zmq.XPUB_NODROP, 1)  # only to learn of a full queue, which PUB would hide
        while not self._closing:
            for socket, _ in zmq.zmq_poll([(inward, zmq.POLLIN), (outward, zmq.POLLIN)], 50):
                frames = socket.recv_multipart(copy=False)
                if socket is outward:
                    if len(frames) == 1 and frames[0].bytes[:1] in (b"\0", b"\1"):  # a subscription, and nothing else
                        inward.send(frames[0])
                    continue
                try:
                    outward.send_multipart(frames, zmq.NOBLOCK, copy=False)
                except zmq.Again:
                    self.stalls += 1
                    outward.setsockopt(zmq.XPUB_NODROP, 0)
                    outward.send_multipart(frames, copy=False)
                    outward.setsockopt(zmq.XPUB_NODROP, 1)


class Subscriber:
    def __init__(self, sockets: Sockets, hub: Endpoint, topics: Iterable[str]) -> None:
        self.socket = sockets.context.socket(zmq.SUB)
        self.socket.rcvhwm = QUEUE
        for topic in topics:
            self.socket.subscribe(topic)
        sockets.connect(self.socket, hub)

    def newest(self, timeout_s: float) -> dict[str, Any]:
        """The latest message on each topic, passing over any backlog. Empty if nothing comes in time."""
        latest: dict[bytes, list[bytes]] = {}
        wait_ms = int(1000 * timeout_s)
        for _ in range(64 * QUEUE):
            if not self.socket.poll(wait_ms):
                break
            frames = self.socket.recv_multipart()
            latest[frames[0]], wait_ms = frames, 0
        return {topic: header["body"] for topic, header in map(wire.decode, latest.values())}
