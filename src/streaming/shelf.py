"""Traces that wait in a temporary file, while a stage holds their pings back and does not read them."""

import tempfile
import weakref
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np

from streaming import wire
from streaming.files import write_all
from streaming.snapshots import packed

FILE_BYTES = 32_000_000  # a file goes when all that is in it has been taken


class _File:
    def __init__(self) -> None:
        self.file, self.size = tempfile.TemporaryFile(buffering=0, prefix="towline-"), 0  # noqa: SIM115
        weakref.finalize(self, self.file.close)


@dataclass(frozen=True)
class Shelved(wire.Deferred):
    """In a saved state it becomes an array of its bytes."""

    file: _File
    start: int
    size: int

    def __len__(self) -> int:
        return self.size

    def read(self) -> bytes:
        self.file.file.seek(self.start)
        return self.file.file.read(self.size)


class Shelf:
    """For what has `min_bytes` or more: less is not worth the copies."""

    def __init__(self, min_bytes: int) -> None:
        self.min_bytes = min_bytes
        self._file: _File | None = None

    def put(self, body: Any) -> Shelved | None:
        """None if it is small, or if there is no room for it."""
        frames = wire.encode("", body)
        if sum(map(len, frames)) < self.min_bytes:
            return None
        try:
            if self._file is None or self._file.size > FILE_BYTES:
                self._file = _File()
            start, file = self._file.size, self._file.file
            file.seek(start)
            for part in packed(frames):
                write_all(file, part)
        except OSError:
            self._file = None
            return None
        self._file.size = file.tell()
        return Shelved(self._file, start, self._file.size - start)


def taken(shelved: Shelved | np.ndarray) -> Any:
    return wire.decode(msgpack.unpackb(shelved.read() if isinstance(shelved, Shelved) else shelved))[1]["body"]
