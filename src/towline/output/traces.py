"""A run's traces, by row: from its history or, in a folder that has none, from its SEG-Y sections."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daq.formats import segy_headers
from daq.formats.line import TraceLine
from daq.formats.segy import SegyFile
from daq.shots.grouping import first_shot
from streaming.errors import BadInput
from towline.output import history

SECTIONS = ("matched", "ctn", "primaries")


@dataclass(frozen=True)
class Gather:
    """Some hydrophones (counted from 0, nearest first) of one ping."""

    samples: np.ndarray
    delay_s: float
    rate_hz: float
    hydrophones: np.ndarray
    offsets_m: np.ndarray

    @property
    def time_s(self) -> np.ndarray:
        return self.delay_s + np.arange(self.samples.shape[1]) / self.rate_hz


class StoredHistory:
    names: tuple[str, ...] = history.NAMES

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb", buffering=0)
        line = self._file.read(256).partition(b"\n")[0]
        try:
            head = json.loads(line)
            if head["version"] > history.VERSION:
                raise BadInput(f"{path}: is version {head['version']}, newer than this towline reads. Upgrade it.")
            self.layout = history.Layout(*(int(head[key]) for key in ("channels", "kept", "samples")))
            self._start, self._form = len(line) + 1, self.layout.record
        except (ValueError, KeyError, TypeError) as error:
            self.close()
            damaged = BadInput(f"{path}: is damaged. Delete it to see the SEG-Y sections, or replay the recording.")
            raise error if isinstance(error, BadInput) else damaged from None
        self._places = {name: field[1] for name, field in dict(self._form.fields or ()).items()}
        self._head = np.dtype([field for field in self._form.descr if field[0] not in self.names])

    def gather(self, name: str, row: int, most: int = history.MAX_KEPT) -> Gather | None:
        if (head := self._record(row)) is None:
            return None
        scales = head["scales"][self.names.index(name)][:most]
        if not (count := int(np.isfinite(scales).sum())):
            return None
        raw = self._read(row, self._places[name], 2 * count * self.layout.samples)
        if raw is None:
            return None
        samples = np.frombuffer(raw, "<i2").reshape(count, -1) * scales[:count, None]
        places = head["hydrophones"][:count], head["offsets_m"][:count]
        return Gather(samples, float(head["delay_s"]), float(head["rate_hz"]), *places)

    def nearest_offset_m(self, row: int) -> float | None:
        return None if (head := self._record(row)) is None else float(head["offsets_m"][0])

    def channels(self, row: int) -> dict[str, Any] | None:
        """Each hydrophone's raw level, spectrum and fault."""
        if (head := self._record(row)) is None or not (held := head["faults"] != history.ABSENT).any():
            return None
        return {
            "rate_hz": float(head["rate_hz"]),
            "spectra_db": head["spectrum_top_db"] - head["spectra"][held] / 2,
            **{name: head[name][held] for name in ("rms", "peak", "faults")},
        }

    def close(self) -> None:
        self._file.close()

    def _record(self, row: int) -> np.void | None:
        raw = self._read(row, 0, self._head.itemsize)
        return None if raw is None else np.frombuffer(raw, self._head)[0]

    def _read(self, row: int, offset: int, count: int) -> bytes | None:
        self._file.seek(self._start + row * self._form.itemsize + offset)
        raw = self._file.read(count)
        return raw if len(raw) == count else None


class StoredSections:
    def __init__(self, folder: Path) -> None:
        paths = {name: folder / f"{name}.sgy" for name in SECTIONS}
        self._files = {name: SegyFile(path) for name, path in paths.items() if path.exists() and path.stat().st_size}
        self.names = tuple(self._files)
        if self._files:
            file = next(iter(self._files.values()))
            self._channels = len(first_shot(TraceLine(file.path, held=file)))
            headers = [file.header(channel) for channel in range(self._channels)]
            self._offsets_m = np.array([abs(float(header["offset"])) * file.unit_m for header in headers])
            order = np.argsort(self._offsets_m, kind="stable")
            self._live = np.array([c for c in order if headers[c]["identification"] != segy_headers.DEAD] or order)

    def gather(self, name: str, row: int, most: int = history.MAX_KEPT) -> Gather | None:
        file = self._files.get(name)
        if file is None or (row + 1) * self._channels > file.traces:
            return None
        kept = self._live[np.linspace(0, len(self._live) - 1, min(most, len(self._live))).astype(int)]
        header = file.header(row * self._channels + kept[0])
        samples = np.array([file.trace(row * self._channels + channel) for channel in kept])
        return Gather(
            samples, segy_headers.delay_s(header), 1e6 / file.interval_us(header), kept, self._offsets_m[kept]
        )

    def nearest_offset_m(self, row: int) -> float | None:
        return float(self._offsets_m[self._live[0]]) if self._files else None

    def channels(self, row: int) -> dict[str, Any] | None:
        return None

    def close(self) -> None:
        for file in self._files.values():
            file.close()


def open_traces(folder: Path) -> StoredHistory | StoredSections:
    path = folder / history.HISTORY
    return StoredHistory(path) if path.exists() and path.stat().st_size else StoredSections(folder)


def envelope(samples: np.ndarray) -> np.ndarray:
    """Of each row, padded so that the direct arrival does not wrap round to the end."""
    size = 1 << int(1.25 * samples.shape[-1]).bit_length()
    return np.hypot(samples, np.fft.irfft(-1j * np.fft.rfft(samples, size), size)[..., : samples.shape[-1]])


def thinned(samples: np.ndarray, step: int) -> np.ndarray:
    """The extreme of every `step` samples of each row, so that no echo falls between those kept."""
    if step == 1:
        return samples
    edges = np.arange(0, samples.shape[-1], step)
    high, low = np.maximum.reduceat(samples, edges, axis=-1), np.minimum.reduceat(samples, edges, axis=-1)
    return np.where(high >= -low, high, low)
