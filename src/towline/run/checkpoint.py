"""The chain's last checkpoint on disk, so that a resumed run need not process its whole recording again.

It is only a short cut. One that is damaged, of another release, or ahead of what a power cut has left, is not used.
"""

import os
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

import msgpack

from daq import recording
from geoacoustics.release import fingerprint
from streaming import wire
from streaming.files import replace_bytes
from streaming.pipeline import Pipeline
from streaming.snapshots import frames_of, packed, path_of
from towline.output import folder as output
from towline.run.outbox import Outbox

VERSION = 1
EVERY_S = 20.0
PACKAGES = ("daq", "geoacoustics", "processors", "streaming", "towline")
Snapshots = dict[str, list[bytes]]


class Checkpoints:
    def __init__(self, folder: Path, line: Pipeline) -> None:
        self.folder, self.line, self.outbox = folder, line, Outbox()
        self._saved, self._saved_s = 0, time.monotonic()

    def tend(self, last: bool = False) -> None:
        due = last or (self.outbox.idle and time.monotonic() - self._saved_s > EVERY_S)
        if due and self.line.checkpoints > self._saved:
            self._saved, self._saved_s, snapshots = self.line.checkpoints, time.monotonic(), self.line.saved
            # Opened now, since the next checkpoint removes them.
            opened = {name: path.open("rb") for name, each in snapshots.items() if (path := path_of(each))}
            self.outbox.post(lambda: self._save(snapshots, opened))

    def _save(self, snapshots: Snapshots, opened: Mapping[str, IO[bytes]]) -> None:
        """The results that it counts on are forced to the disk first."""
        with ExitStack() as files:
            for each in opened.values():
                files.enter_context(each)
            for name in _state(snapshots, "writer").sizes:
                with (self.folder / name).open("ab") as file:
                    os.fsync(file.fileno())
            replace_bytes(self.folder / output.CHECKPOINT, _with_crc(_parts(snapshots, opened)))


def _head() -> bytes:
    return msgpack.packb({"version": VERSION, "release": fingerprint(PACKAGES)})


def _parts(snapshots: Snapshots, opened: Mapping[str, IO[bytes]]) -> Iterator[Any]:
    yield _head() + msgpack.Packer().pack_map_header(len(snapshots))
    for name, each in snapshots.items():
        yield msgpack.packb(name)
        yield from iter(partial(opened[name].read, 1 << 20), b"") if name in opened else packed(each)


def _with_crc(parts: Iterator[Any]) -> Iterator[Any]:
    crc = 0
    for part in parts:
        crc = zlib.crc32(part, crc)
        yield part
    yield crc.to_bytes(4)


def load_checkpoint(folder: Path, streams: list[Path], names: list[str], delivered: int) -> Snapshots:
    """Empty if there is none that fits."""
    try:
        whole, head = memoryview((folder / output.CHECKPOINT).read_bytes()), _head()
        if whole[: len(head)] != head or zlib.crc32(whole[:-4]).to_bytes(4) != whole[-4:]:
            return {}
        snapshots = msgpack.unpackb(whole[len(head) : -4])
        written, places = _state(snapshots, "writer"), _state(snapshots, "reader")
        fits = [sorted(snapshots) == sorted(names), written.pings <= delivered]
        fits += [(folder / name).stat().st_size >= size for name, size in written.sizes.items()]
        for stream, place in zip(streams, places, strict=True):
            fits.append(recording.Manifest.load(stream).length(stream) >= place.sample)
            fits.append((stream / recording.EVENTS).stat().st_size >= place.events_byte)
    except (OSError, ValueError, msgpack.UnpackException):
        return {}
    return snapshots if all(fits) else {}


def _state(snapshots: Snapshots, name: str) -> Any:
    return wire.decode(frames_of(snapshots[name]), state=True)[1]["body"][0]
