"""The chain's last checkpoint on disk, so that a resumed run need not process its whole recording again.

It is only a short cut. One that is damaged, of another release, or ahead of what a power cut has left, is not used.
"""

import os
import time
import zlib
from pathlib import Path
from typing import Any

import msgpack

from daq import recording
from geoacoustics.release import fingerprint
from streaming import wire
from streaming.files import replace_bytes
from streaming.pipeline import Pipeline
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
            self.outbox.post(lambda: self._save(snapshots))

    def _save(self, snapshots: Snapshots) -> None:
        """The results that it counts on are forced to the disk first."""
        for name in _state(snapshots, "writer").sizes:
            with (self.folder / name).open("ab") as file:
                os.fsync(file.fileno())
        frames = {name: [memoryview(frame) for frame in each] for name, each in snapshots.items()}
        packer = msgpack.Packer(autoreset=False)
        packer.pack(frames)
        head = {"version": VERSION, "release": fingerprint(PACKAGES), "crc": zlib.crc32(packer.getbuffer())}
        replace_bytes(self.folder / output.CHECKPOINT, [msgpack.packb(head), packer.getbuffer()])


def load_checkpoint(folder: Path, streams: list[Path], names: list[str], delivered: int) -> Snapshots:
    """Empty if there is none that fits."""
    try:
        with (folder / output.CHECKPOINT).open("rb") as file:
            head = (unpacker := msgpack.Unpacker(file)).unpack()
            file.seek(unpacker.tell())
            body = file.read()
        if head != {"version": VERSION, "release": fingerprint(PACKAGES), "crc": zlib.crc32(body)}:
            return {}
        snapshots = msgpack.unpackb(body)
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
    return wire.decode(snapshots[name], state=True)[1]["body"][0]
