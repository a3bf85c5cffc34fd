"""Our own recordings as a device, finished or still growing. A live chain reads this too, so it can always catch up."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daq.audio_source import BLOCK_VALUES
from daq.recording import EVENTS, MANIFEST, WAV_HEADER_BYTES, Manifest, is_break, stored_events
from streaming.messages import Block, Event, Message, Note

POLL_S = 0.004
LISTING_S = 0.5  # between looks for a later file, while none is growing


@dataclass
class RecordingPlace:
    sample: int = 0
    events_byte: int = 0


class Track:
    """One stream's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest: Manifest | None = None
        self._listed_s, self._told = 0.0, ""

    @property
    def manifest(self) -> Manifest | None:
        if self._manifest is None and (self.folder / MANIFEST).exists():
            self._manifest = Manifest.load(self.folder)
        return self._manifest

    def read(self, place: RecordingPlace, growing: bool) -> list[Message]:
        """`place` moves only when a block is given, which then has all the events up to its end."""
        if not (manifest := self.manifest):
            return []
        first, faults = place.sample, {}
        while True:
            index, held = divmod(first, manifest.file_samples)
            count = min(manifest.samples_in(self.folder, index) - held, max(1024, BLOCK_VALUES // manifest.channels))
            events, notes, events_byte = self._events(place.events_byte, first + max(count, 1))
            breaks = [(e.sample, e.sample + e.detail["samples"]) for e in events if is_break(e)]
            if (ahead := next(((low, high) for low, high in breaks if high > first), None)) and ahead[0] <= first:
                first = ahead[1]
                continue
            if ahead:
                count = ahead[0] - first
                events, notes, events_byte = self._events(place.events_byte, ahead[0])
            name = self.folder / manifest.file_name(index)
            if count > 0:
                try:
                    samples = self._samples(manifest, index, held, count)
                    break
                except (OSError, ValueError) as error:
                    faults[index] = f"{name} cannot be read ({getattr(error, 'strerror', 'it is cut short')})."
                    first += manifest.samples_in(self.folder, index) - held or count
                    continue
            if (later := self._later_file(manifest, index, growing)) is None:
                return [Note("missing_file", text) for text in faults.values() if self._is_news(text)]
            if manifest.samples_in(self.folder, index) <= held and not self._breaks_at(place, first):
                faults.setdefault(index, f"{name} is missing or cut short.")
                first = later * manifest.file_samples
        place.sample, place.events_byte = first + count, events_byte
        lost = [Note("missing_file", text) for text in faults.values()]
        return [*lost, *notes, Block(manifest.stream, first, manifest.rate_hz, manifest.utc_s, samples, events)]

    def _later_file(self, manifest: Manifest, index: int, growing: bool) -> int | None:
        if growing and time.monotonic() - self._listed_s < LISTING_S:
            return None
        later = next((each for each in manifest.files(self.folder) if each > index), None)
        self._listed_s = time.monotonic() if later is None else 0.0
        return later

    def _breaks_at(self, place: RecordingPlace, sample: int) -> bool:
        """Asked again once a later file is seen, since a break is listed just before that is begun."""
        events = self._events(place.events_byte, sample + 1)[0]
        return any(is_break(each) and each.sample + each.detail["samples"] > sample for each in events)

    def _is_news(self, text: str) -> bool:
        known, self._told = self._told, text
        return known != text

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

    def _events(self, byte: int, end: int) -> tuple[tuple[Event, ...], list[Note], int]:
        """Those from this byte on that come before the sample `end`, and the byte after them."""
        events, notes = [], []
        for event, line in stored_events(self.folder, byte):
            if event and event.sample >= end:
                break
            if event:
                events.append(event)
            elif line.strip():
                text = f"{self.folder / EVENTS}: the line at byte {byte} is damaged, and was skipped."
                notes.append(Note("bad_event", text))
            byte += len(line)
        return tuple(events), notes, byte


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
