"""How a line's shots are laid out, and each shot's gather as read by that."""

from dataclasses import dataclass, field

import numpy as np

from daq.formats.line import TraceLine
from daq.formats.trace_file import Corrections, TraceInfo
from daq.shots import samples
from daq.shots.grouping import MAX_CHANNELS, Hydrophones, is_dead
from daq.shots.samples import ENVELOPE, REAL
from streaming.errors import BadInput

MAX_PING_VALUES = 10_000_000
LARGEST_VALUE = 1e12  # squared and summed, larger ones overflow float32


@dataclass(frozen=True)
class TraceOptions:
    """What the config knows better than the headers. None leaves it to them."""

    offsets_m: tuple[float, ...] | None = None
    interval_us: float | None = None
    delay_s: float | None = None
    window_shifts: tuple[tuple[int, float], ...] = ()  # from which ping on the record is later by how much
    envelope: bool | None = None
    parts: tuple[str, ...] | None = None
    complex_pairs: bool | None = None
    source_depth_m: float | None = None
    array_depth_m: float | None = None
    ping_spacing_m: float | None = None  # used only where the headers hold no positions
    corrections: Corrections = field(default_factory=Corrections)
    first_ping: int = 0
    stop_ping: int | None = None


@dataclass(frozen=True)
class Gather:
    """A shot's hydrophones in the file's order. One that is absent or dead has zeros."""

    traces: np.ndarray
    infos: list[TraceInfo | None]
    interval_us: float
    wrapped: bool = False  # an envelope's integers were unsigned
    bad_samples: bool = False
    surplus: int = 0  # traces that found no row


@dataclass(frozen=True)
class Layout:
    size: int | None  # traces a shot, where the headers cannot tell
    hydrophones: Hydrophones
    numbers: tuple[int, ...]  # the channel number of each hydrophone trace of a whole shot
    offsets_m: tuple[float, ...]  # and its offset
    left_out: dict[str, int]  # the other traces of that shot, by kind
    parts: tuple[str, ...] = ()  # if each hydrophone has several traces
    complex_pairs: bool = False
    baseband: bool = False  # the complex traces have lost their carrier, so only their envelope has a use
    unsigned: bool = False
    envelope: bool = False

    @property
    def channels(self) -> int:
        return len(self.numbers) // max(len(self.parts), 1)

    @property
    def channel_offsets_m(self) -> np.ndarray:
        return np.array(self.offsets_m[:: max(len(self.parts), 1)])

    def samples_of(self, stored: int) -> int:
        return stored // 2 if self.complex_pairs and self.baseband else stored

    def shots_in(self, traces: int) -> int:
        """Exactly so if the shots are alike."""
        return -(-traces // (len(self.numbers) + sum(self.left_out.values())))

    def meaning(self) -> list[str]:
        """What is done to the traces that the headers do not announce, in words."""
        used = "the envelope is" if self.baseband or REAL not in self.parts else "the real part is"
        said = [f"each hydrophone has {len(self.parts)} traces ({', '.join(self.parts)}), and {used} used"]
        said *= bool(self.parts)
        if self.unsigned:
            said.append("its samples are unsigned, as in uint16, though the format code says that they are signed")
        if self.complex_pairs:
            said.append(
                "real and imaginary samples come in turn, and "
                f"{'their envelope' if self.baseband else 'the real part'} is used. The sample interval is taken to "
                "be from one stored value to the next, unless the headers count pairs; if the depths are half or "
                "twice what they should be, set sample_interval_us under [input]"
            )
        return said

    def gather(self, line: TraceLine, first: int, shot: list[TraceInfo]) -> Gather:
        rows, surplus = self._rows(shot)
        stored = {row: line.trace(first + row) for row in rows if row is not None and not is_dead(shot[row])}
        wrapped = self.unsigned or (self.envelope and any(map(samples.has_wrapped, stored.values())))
        wrapped &= not (self.parts or self.complex_pairs)
        head = next(row for row in rows if row is not None)
        length = max(map(len, stored.values()), default=0) or len(line.trace(first + head))
        if length * len(rows) > MAX_PING_VALUES:
            raise too_large(line, first, len(rows), length)
        values = np.zeros((len(rows), length))
        with np.errstate(all="ignore"):
            for values_row, row in zip(values, rows, strict=True):
                if row in stored:
                    values_row[: len(stored[row])] = self._values(stored[row], wrapped) * shot[row].scale
            bad = ~(np.abs(values) < LARGEST_VALUE)
        values[bad] = 0
        interval_us = shot[head].interval_us
        if self.complex_pairs:
            counts_pairs = 2 * int(shot[head].header["samples"]) == length
            pairs = [samples.as_complex(each) for each in values]
            values = np.array([np.abs(each) if self.baseband else samples.real_part_of(each) for each in pairs])
            interval_us *= (2 if self.baseband else 1) / (2 if counts_pairs else 1)
        elif self.parts:
            wanted, step = ENVELOPE if self.baseband or REAL not in self.parts else REAL, len(self.parts)
            used = self.parts.index(wanted) if wanted in self.parts else 0
            values = values[used::step] if wanted in self.parts else np.hypot(values[0::2], values[1::2])
            rows = rows[used::step]
        infos = [None if row is None else shot[row] for row in rows]
        return Gather(values, infos, interval_us, wrapped, bool(bad.any()), surplus)

    def _values(self, stored: np.ndarray, wrapped: bool) -> np.ndarray:
        if not wrapped or stored.dtype.kind != "i":
            return stored.astype(float)
        middle = 0 if self.envelope else -float(np.iinfo(stored.dtype).min)  # a wave is stored about the middle
        return samples.as_unsigned(stored).astype(float) - middle

    def _rows(self, shot: list[TraceInfo]) -> tuple[list[int | None], int]:
        """By channel number where that tells, so that a missing trace does not move the others."""
        kept = self.hydrophones.among(shot)
        by_number = {int(shot[row].header["channel"]): row for row in kept}
        known = set(self.numbers)
        if len(by_number) == len(kept) and len(known) == len(self.numbers) and by_number.keys() <= known:
            return [by_number.get(number) for number in self.numbers], 0
        missing: list[int | None] = [None] * (len(self.numbers) - len(kept))
        return [*kept[: len(self.numbers)], *missing], max(len(kept) - len(self.numbers), 0)


def too_large(line: TraceLine, first: int, traces: int, length: int) -> BadInput:
    return BadInput(
        f"{line.path_of(first)}: a shot has {traces:,} traces or more, of {length:,} samples. The limits are "
        f"{MAX_CHANNELS:,} traces and {MAX_PING_VALUES:,} values. Check the shots' numbers."
    )
