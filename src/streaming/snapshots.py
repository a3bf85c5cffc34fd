"""A stage's saved state. A large one waits in a file, so that the supervisor need not hold a copy of every window."""

import contextlib
import os
import struct
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgpack

from streaming.wire import loaded

LARGE_BYTES = 8_000_000
IN_FILE = b"file"
Snapshot = Sequence[Any]  # the frames of a message, or IN_FILE and a path


def packed(frames: Snapshot) -> Iterator[Any]:
    """The parts of a msgpack array of the frames. The library's own packer would copy them all."""
    yield struct.pack(">BI", 0xDD, len(frames))
    for frame in frames:
        yield from (struct.pack(">BI", 0xC6, len(frame)), memoryview(loaded(frame)))


def set_aside(frames: Snapshot, folder: str | None) -> Snapshot:
    """It stays as it is if it is small, or if there is no room for it."""
    if folder is None or sum(map(len, frames)) < LARGE_BYTES:
        return list(map(loaded, frames))
    stored: Snapshot = ()
    try:
        descriptor, path = tempfile.mkstemp(prefix="state-", dir=folder)
        stored = [IN_FILE, os.fsencode(path)]
        with os.fdopen(descriptor, "wb") as file:
            file.writelines(packed(frames))
    except OSError:
        discard(stored)
        return list(map(loaded, frames))
    return stored


def path_of(snapshot: Snapshot) -> Path | None:
    return Path(os.fsdecode(bytes(snapshot[1]))) if len(snapshot) == 2 and bytes(snapshot[0]) == IN_FILE else None


def frames_of(snapshot: Snapshot) -> Snapshot:
    if (path := path_of(snapshot)) is None:
        return snapshot
    with path.open("rb") as file:
        return msgpack.Unpacker(file, max_buffer_size=0).unpack()


def discard(snapshot: Snapshot) -> None:
    if path := path_of(snapshot):
        with contextlib.suppress(OSError):  # Windows keeps a file that is being read; the folder goes at the end
            path.unlink()
