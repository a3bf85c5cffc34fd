"""Who wants a stage's output, so that a large ping carries down the links only what someone will read."""

from collections.abc import Iterable
from dataclasses import replace

import zmq

from streaming import taps, wire
from streaming.messages import Block, Ping, revised
from streaming.sockets import Endpoint, Sockets
from streaming.traces import Band, Padded

LARGE_VALUES = 100_000  # in one of a ping's traces; less is not worth thinning
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


class Tap:
    """One stage's publisher. It hears every subscription, so it makes no message that nobody would get."""

    def __init__(self, sockets: Sockets, hub: Endpoint) -> None:
        self.socket = sockets.context.socket(zmq.XPUB)
        self.socket.sndhwm = taps.QUEUE
        sockets.connect(self.socket, hub)
        self._prefixes: set[bytes] = set()

    def heard(self, topics: Iterable[str]) -> bool:
        while self.socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            change = self.socket.recv()
            (self._prefixes.add if change[:1] == b"\1" else self._prefixes.discard)(change[1:])
        return any(topic.encode().startswith(prefix) for prefix in self._prefixes for topic in topics)

    def publish(self, topic: str, message: Block | Ping) -> None:
        """A ping that was thinned before the subscriber came is not shown, since it would lack traces."""
        if not self.heard([topic]):
            return
        if isinstance(message, Ping):
            if message.few_rows:
                return
            message = replace(message.public(), traces=dict(message.traces))
        self.socket.send_multipart(wire.encode(topic, message), copy=False)


def thinned(ping: Ping, wanted: Iterable[str]) -> Ping:
    """Without the bulk that is not `wanted`: raw traces and our own. A few rows stay, for `Ping.rows`."""
    if ping.shape[0] * ping.shape[1] < LARGE_VALUES:
        return ping
    stored, wanted = ping.stored, set(wanted)
    spare = [
        name
        for name, each in stored.items()
        if name not in wanted and (name == "raw" or isinstance(each, Band | Padded))
    ]
    if not spare:
        return ping
    few_rows = {**(ping.few_rows or {}), **{name: stored[name][ping.few_hydrophones()] for name in spare}}
    return revised(ping, traces={name: each for name, each in stored.items() if name not in spare}, few_rows=few_rows)
