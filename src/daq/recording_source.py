"""Our own recordings as a device, finished or still growing. A live chain reads this too, so it can always catch up."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daq.audio_source import BLOCK_VALUES
from daq.recording import EVENTS, MANIFEST, WAV_HEADER_BYTES, Manifest
from streaming.messages import Block, Event, Message, Note

POLL_S = 0.004


@dataclass
class RecordingPlace:
    sample: int = 0
    events_byte: int = 0


class Track:
    """One stream's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest: Manifest | None = None

    @property
    def manifest(self) -> Manifest | None:
        if self._manifest is None and (self.folder / MANIFEST).exists():
            self._manifest = Manifest.load(self.folder)
        return self._manifest

    def read(self, place: RecordingPlace, growing: bool) -> list[Message]:
        if not (manifest := self.manifest):
            return []
        index, held = divmod(place.sample, manifest.file_samples)
        count = min(manifest.samples_in(self.folder, index) - held, max(1024, BLOCK_VALUES // manifest.channels))
        if count <= 0:
            # A file that is missing or short is a gap, if any follows it.
            later = [] if growing else [i for i in manifest.files(self.folder) if i > index]
            if not later:
                return []
            place.sample = later[0] * manifest.file_samples
            return [
                Note("missing_file", f"{self.folder / manifest.file_name(index)} is missing or cut short."),
                *self.read(place, growing),
            ]
        samples = self._samples(manifest, index, held, count)
        events, notes = self._events(place, place.sample + count)
        block = Block(manifest.stream, place.sample, manifest.rate_hz, manifest.utc_s, samples, events)
        place.sample = block.end_sample
        return [*notes, block]

    def tail(self, count: int) -> np.ndarray:
        """The last samples recorded; fewer just after a new file has begun."""
        if not (manifest := self.manifest) or not (files := manifest.files(self.folder)):
            return np.zeros((0, 0), np.float32)
        held = manifest.samples_in(self.folder, files[-1])
        return self._samples(manifest, files[-1], max(held - count, 0), min(count, held))

    def _samples(self, manifest: Manifest, index: int, first: int, count: int) -> np.ndarray:
        offset = WAV_HEADER_BYTES + 4 * manifest.channels * first
        frames = np.fromfile(self.folder / manifest.file_name(index), "<f4", count * manifest.channels, offset=offset)
        if not np.isfinite(frames).all():
            frames = np.nan_to_num(frames, posinf=0, neginf=0)
        return np.ascontiguousarray(frames.reshape(count, manifest.channels).T)

    def _events(self, place: RecordingPlace, end: int) -> tuple[tuple[Event, ...], list[Note]]:
        path, events, notes = self.folder / EVENTS, [], []
        if not path.exists() or path.stat().st_size <= place.events_byte:
            return (), []
        with path.open("rb") as lines:
            lines.seek(place.events_byte)
            for line in lines:
                if not line.endswith(b"\n"):
                    break
                try:
                    stored = json.loads(line)
                    event = Event(int(stored["sample"]), str(stored["kind"]), dict(stored["detail"]))
                    if event.sample >= end:
                        break
                    events.append(event)
                except (ValueError, KeyError, TypeError):
                    if line.strip():
                        notes.append(
                            Note(
                                "bad_event",
                                f"{path}: the line at byte {place.events_byte} is damaged, and was skipped.",
                            )
                        )
                place.events_byte += len(line)
        return tuple(events), notes


class RecordingSource:
    """The blocks of one or more streams, in step with one another."""

    def __init__(self, folders: list[Path], growing: bool = False) -> None:
        self.tracks, self.growing = [Track(folder) for folder in folders], growing
        self.state = [RecordingPlace() for _ in folders]

    def read(self) -> list[Message] | None:
        def reached_s(index: int) -> float:
            manifest = self.tracks[index].manifest
            return (manifest.utc_s or 0) + self.state[index].sample / manifest.rate_hz if manifest else 0.0

        for index in sorted(range(len(self.tracks)), key=reached_s):
            if messages := self.tracks[index].read(self.state[index], self.growing):
                return messages
        if not self.growing:
            return None
        time.sleep(POLL_S)
        return []

    def obey(self, kind: str, detail: dict[str, Any]) -> None:
        self.growing = self.growing and kind != "recording_ended"

    def close(self) -> None:
        """No file is kept open."""
