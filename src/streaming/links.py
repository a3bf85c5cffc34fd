"""The lossless link between two stages: PUSH to PULL, short queues, and a count on every message."""

import math
import struct
from collections import deque
from typing import Any

import msgpack
import numpy as np
import zmq

from streaming import wire
from streaming.errors import Failure
from streaming.messages import Block
from streaming.sockets import Endpoint, Sockets
from streaming.stage import Stage

QUEUE = 4  # messages on each side; a full queue holds the sender back
# Blocks come so fast that a short queue is all waking and waiting. Resizing an open socket's can stall it for good.
BLOCK_QUEUE = 32
QUEUED_VALUES = 900_000
DATA = "data"
BATCH, BATCH_BYTES = b"batch" + bytes([wire.VERSION]), 400_000  # small pings cost more in messages than in work
# pyzmq's multipart calls spend longer on their enums than a message takes to send.
_MORE, _NOW, _send = int(zmq.SNDMORE), int(zmq.NOBLOCK), zmq.backend.Socket.send


# Most messages are blocks without events, so those have a fixed header, which ends with the stream's name.
_BLOCK_MARK = b"block" + bytes([wire.VERSION])
_BLOCK, _SAMPLES = struct.Struct("<6sqqdqddII"), np.dtype("<f4")


def queue_before(stage: Stage) -> int:
    """Stages that work on windows of pings take and give them in bursts, which a longer queue evens out."""
    if stage.takes_blocks:
        return BLOCK_QUEUE
    return min(max(QUEUED_VALUES // stage.ping_values, QUEUE), BLOCK_QUEUE) if stage.ping_values else QUEUE


def _is_plain_block(body: Any) -> bool:
    if type(body) is not Block or body.events:
        return False
    return body.samples.dtype == _SAMPLES and body.samples.ndim == 2 and 0 < body.samples.nbytes < wire.MAX_BYTES // 2


def _pack_block(block: Block, epoch: int, count: int, born_s: float) -> list[Any]:
    utc_s, samples = math.nan if block.utc_s is None else block.utc_s, block.samples
    head = _BLOCK.pack(_BLOCK_MARK, epoch, count, born_s, block.first_sample, block.rate_hz, utc_s, *samples.shape)
    return [head + block.stream.encode(), samples.ravel().view(np.uint8)]


def _unpack_block(head: bytes, frame: Any) -> dict[str, Any]:
    try:
        _, epoch, count, born_s, first_sample, rate_hz, utc_s, *shape = _BLOCK.unpack_from(head)
        stream, samples = head[_BLOCK.size :].decode(), np.frombuffer(frame, _SAMPLES).reshape(shape)
    except (struct.error, ValueError) as error:
        raise wire.WireError(f"a message is malformed ({error})") from None
    samples = samples if samples.flags.aligned else samples.copy()
    block = Block(stream, first_sample, rate_hz, None if math.isnan(utc_s) else utc_s, samples)
    return {"epoch": epoch, "count": count, "born_s": born_s, "body": block}


class Sender:
    """`epoch` tells this attempt's messages from those still in flight since before a restart."""

    def __init__(self, sockets: Sockets, endpoint: Endpoint, epoch: int, queue: int = QUEUE) -> None:
        self.socket = sockets.context.socket(zmq.PUSH)
        self.socket.sndhwm, self.socket.immediate = queue, True
        sockets.connect(self.socket, endpoint)
        self.epoch, self.count = epoch, 0
        self._held: list[list[Any]] = []
        self.held_bytes = 0

    def hold(self, frames: list[Any]) -> bool:
        """Keep a small message back, to go with the next ones. False for a large one."""
        if (size := sum(map(len, frames))) > BATCH_BYTES // 4:
            return False
        self._held.append([memoryview(frame) for frame in frames])
        self.held_bytes += size
        return True

    def batch(self) -> list[Any]:
        """All that is held, as one message."""
        held, self._held, self.held_bytes = self._held, [], 0
        return held[0] if len(held) == 1 else [BATCH, msgpack.packb(held)]

    def frames(self, topic: str, body: Any, born_s: float = 0.0) -> list[Any]:
        if topic == DATA and _is_plain_block(body):
            self.count += 1
            return _pack_block(body, self.epoch, self.count, born_s)
        frames = wire.encode(topic, body, epoch=self.epoch, count=self.count + 1, born_s=born_s)
        if (size := sum(map(len, frames))) > wire.MAX_BYTES:
            raise Failure(
                f"A message of {size:,} bytes is over the limit of {wire.MAX_BYTES:,}. Shorten source.record_s, or "
                "add less to each ping."
            )
        self.count += 1
        return frames

    def offer(self, frames: list[Any]) -> bool:
        """Send, unless the receiver is behind or not yet there."""
        try:
            _send(self.socket, frames[0], _MORE | _NOW)
        except zmq.Again:
            return False
        for frame in frames[1:-1]:  # once the first part is taken, so are the rest
            _send(self.socket, frame, _MORE, len(frame) < zmq.COPY_THRESHOLD)
        _send(self.socket, frames[-1], 0, len(frames[-1]) < zmq.COPY_THRESHOLD)
        return True


class LostMessage(RuntimeError):
    """The connection broke with a message in it."""


class Receiver:
    def __init__(self, sockets: Sockets, queue: int = QUEUE) -> None:
        self.socket = sockets.context.socket(zmq.PULL)
        self.socket.rcvhwm = queue
        self.endpoint = sockets.listen(self.socket)
        self.epoch, self.count = 0, 0
        self.batched: deque[list[Any]] = deque()  # messages that have arrived together, and are yet to be taken

    def expect(self, epoch: int) -> None:
        self.epoch, self.count = epoch, 0
        self.batched.clear()

    def _next_frames(self) -> list[Any]:
        if self.batched:
            return self.batched.popleft()
        frames = [self.socket.recv(0, False)]
        while frames[-1].more:
            frames.append(self.socket.recv(0, False))
        if len(frames) != 2 or len(frames[0]) != len(BATCH) or frames[0].bytes != BATCH:
            return frames
        try:
            first, *others = ([frame for frame in each if type(frame) is bytes] for each in msgpack.unpackb(frames[1]))
        except (ValueError, TypeError, msgpack.UnpackException):
            raise wire.WireError("a batch of messages is malformed") from None
        self.batched.extend(others)
        return first

    def take(self) -> tuple[str, dict[str, Any]] | None:
        """The next message, or None if it was from another epoch. Raises WireError for one that is not ours."""
        frames = self._next_frames()
        if len(frames) == 2 and (head := bytes(frames[0])).startswith(_BLOCK_MARK):
            topic, header = DATA, _unpack_block(head, frames[1])
        else:
            topic, header = wire.decode(frames)
        if "epoch" not in header:
            raise wire.WireError("a message did not come from the stage before")
        if header["epoch"] != self.epoch:
            return None
        self.count += 1
        if header.get("count") != self.count:
            raise LostMessage(f"message {self.count} from the stage before never came")
        return topic, header
