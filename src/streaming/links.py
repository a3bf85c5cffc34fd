"""The lossless link between two stages: PUSH to PULL, short queues, and a count on every message."""

from typing import Any

import zmq

from streaming import wire
from streaming.errors import Failure
from streaming.sockets import Endpoint, Sockets

QUEUE = 4  # messages on each side; a full queue holds the sender back


class Sender:
    """`epoch` tells this attempt's messages from those still in flight since before a restart."""

    def __init__(self, sockets: Sockets, endpoint: Endpoint, epoch: int) -> None:
        self.socket = sockets.context.socket(zmq.PUSH)
        self.socket.sndhwm, self.socket.immediate = QUEUE, True
        sockets.connect(self.socket, endpoint)
        self.epoch, self.count = epoch, 0

    def frames(self, topic: str, body: Any, **meta: Any) -> list[Any]:
        frames = wire.encode(topic, body, epoch=self.epoch, count=self.count + 1, **meta)
        if (size := sum(map(len, frames))) > wire.MOST_BYTES:
            raise Failure(
                f"A message of {size:,} bytes is over the limit of {wire.MOST_BYTES:,}. Shorten source.record_s, or "
                "add less to each ping."
            )
        self.count += 1
        return frames

    def offer(self, frames: list[Any]) -> bool:
        """Send, unless the receiver is behind or not yet there."""
        try:
            self.socket.send_multipart(frames, zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return False
        return True


class LostMessage(RuntimeError):
    """The connection broke with a message in it."""


class Receiver:
    def __init__(self, sockets: Sockets) -> None:
        self.socket = sockets.context.socket(zmq.PULL)
        self.socket.rcvhwm = QUEUE
        self.endpoint = sockets.listen(self.socket)
        self.epoch, self.count = 0, 0

    def expect(self, epoch: int) -> None:
        self.epoch, self.count = epoch, 0

    def take(self) -> tuple[str, dict[str, Any]] | None:
        """The next message, or None if it was from another epoch. Raises WireError for one that is not ours."""
        topic, header = wire.decode([frame.buffer for frame in self.socket.recv_multipart(copy=False)])
        if "epoch" not in header:
            raise wire.WireError("a message did not come from the stage before")
        if header["epoch"] != self.epoch:
            return None
        self.count += 1
        if header.get("count") != self.count:
            raise LostMessage(f"message {self.count} from the stage before never came")
        return topic, header
