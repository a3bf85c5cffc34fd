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
        self._stop, stopped = sockets.context.socket(zmq.PAIR), sockets.context.socket(zmq.PAIR)
        stopped.bind("inproc://hub")
        self._stop.connect("inproc://hub")
        self._thread = threading.Thread(target=zmq.proxy_steerable, args=(inward, outward, None, stopped), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.send(b"TERMINATE")
        self._thread.join(2)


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
