"""Our own recording: a folder of 32-bit float WAV files that roll over, with its time, events and config alongside.

A sample's place in the files is its index in the stream: what was lost is listed as a gap, and reads as zeros. A long
gap, or the time before a run was resumed, is a break: files that would lie wholly within it are not written.
"""

import json
import struct
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime
from pathlib import Path

from streaming.errors import BadInput
from streaming.files import replace_text
from streaming.messages import Event

VERSION = 1
MANIFEST, EVENTS, CONFIG = "recording.json", "events.jsonl", "survey.toml"
WAV_HEADER_BYTES = 58


def stored_events(folder: Path, first_byte: int = 0) -> Iterator[tuple[Event | None, bytes]]:
    """Each whole line with its event, or with None if it is damaged."""
    path = folder / EVENTS
    if not path.is_file() or path.stat().st_size <= first_byte:
        return
    with path.open("rb") as lines:
        lines.seek(first_byte)
        for line in lines:
            if not line.endswith(b"\n"):
                return
            try:
                stored = json.loads(line)
                yield Event(int(stored["sample"]), str(stored["kind"]), dict(stored["detail"])), line
            except (ValueError, KeyError, TypeError):
                yield None, line


def is_break(event: Event) -> bool:
    return event.kind == "gap" and bool(event.detail.get("break"))


@dataclass(frozen=True)
class Manifest:
    stream: str
    rate_hz: float
    channels: int
    utc_s: float | None
    file_samples: int
    closed: bool = False  # false while it is written, and after a crash

    def save(self, folder: Path) -> None:
        replace_text(folder / MANIFEST, json.dumps({"version": VERSION, **asdict(self)}, indent=2) + "\n")

    @classmethod
    def load(cls, folder: Path) -> "Manifest":
        path = folder / MANIFEST
        try:
            stored = json.loads(path.read_text(encoding="utf-8-sig"))
            version = stored["version"]
            if version <= VERSION:
                manifest = cls(**{field.name: stored[field.name] for field in fields(cls)})
                if min(manifest.rate_hz, manifest.channels, manifest.file_samples) > 0:
                    return manifest
                raise ValueError("rate_hz, channels and file_samples must be positive")
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise BadInput(
                f"{path}: is damaged ({error}). Move it away to replay the WAV files alone, with --config."
            ) from None
        raise BadInput(f"{path}: is recording version {version}, and this towline reads up to {VERSION}. Upgrade it.")

    def file_name(self, index: int) -> str:
        if self.utc_s is None:
            return f"{index:06d}.wav"
        start = datetime.fromtimestamp(self.utc_s + index * self.file_samples / self.rate_hz, UTC)
        return f"{index:06d}_{start:%Y%m%dT%H%M%SZ}.wav"

    def wav_header(self, samples: int) -> bytes:
        frame_bytes, rate = 4 * self.channels, round(self.rate_hz)
        form = struct.pack("<4sIHHIIHHH", b"fmt ", 18, 3, self.channels, rate, rate * frame_bytes, frame_bytes, 32, 0)
        riff = struct.pack("<4sI4s", b"RIFF", WAV_HEADER_BYTES - 8 + samples * frame_bytes, b"WAVE")
        return riff + form + struct.pack("<4sII4sI", b"fact", 4, samples, b"data", samples * frame_bytes)

    def samples_in(self, folder: Path, index: int) -> int:
        """By the file's size: after a crash its header may be a block behind."""
        try:
            size = (folder / self.file_name(index)).stat().st_size
        except OSError:
            return 0
        return min(max(size - WAV_HEADER_BYTES, 0) // (4 * self.channels), self.file_samples)

    def files(self, folder: Path) -> list[int]:
        return sorted(
            int(path.name[:6])
            for path in folder.glob("[0-9]" * 6 + "*.wav")
            if path.name == self.file_name(int(path.name[:6]))
        )

    def length(self, folder: Path) -> int:
        last = max(self.files(folder), default=0)
        return last * self.file_samples + self.samples_in(folder, last)
