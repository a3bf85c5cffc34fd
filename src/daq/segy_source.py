"""SEG-Y and Seismic Unix files as a device: one ping for each shot."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from daq.formats import segy_headers as segy
from daq.formats.segy import Corrections, SegyFile
from daq.geodesy import north_east_m
from streaming.errors import BadInput
from streaming.messages import COMPRESSED, ENVELOPE, Message, Note, Ping

MOST_CHANNELS, MOST_PING_VALUES = 4096, 10_000_000
MOST_PASSED = 500  # shots before the range, in one call
LARGEST_VALUE = 1e12  # squared and summed, larger ones overflow float32


@dataclass(frozen=True)
class SegyOptions:
    """What the config knows better than the headers. None leaves it to them."""

    offsets_m: tuple[float, ...] | None = None
    interval_us: float | None = None
    delay_s: float | None = None
    envelope: bool | None = None
    ping_spacing_m: float | None = None  # used only where the headers hold no positions
    corrections: Corrections = field(default_factory=Corrections)
    first_ping: int = 0
    stop_ping: int | None = None


@dataclass
class SegyPlace:
    trace: int = 0
    ping: int = 0
    along_track_m: float = 0.0
    position: tuple[float, float, bool] | None = None


def gather_size(file: SegyFile, first: int = 0) -> int:
    """How many traces from `first` on belong to one shot, going by record numbers, channel numbers and offsets."""
    head, size = file.header(first), 1
    seen = {(int(head["channel"]), int(head["offset"]))}
    while first + size < file.traces and size <= MOST_CHANNELS:
        header = file.header(first + size)
        key = (int(header["channel"]), int(header["offset"]))
        if header["record"] != head["record"] or key in seen:
            break
        seen.add(key)
        size += 1
    # Many profilers keep one record number and count their pings in the channel field.
    one_record = size > MOST_CHANNELS or file.header(0)["record"] == file.header(file.traces - 1)["record"]
    return (
        1
        if one_record
        and len({offset for _, offset in seen}) == 1
        and (first + size == file.traces or size > MOST_CHANNELS)
        else size
    )


def is_envelope(file: SegyFile) -> bool:
    return are_envelopes([file.trace(i) for i in np.unique(np.linspace(0, file.traces - 1, 64).astype(int))])


def are_envelopes(some: Any) -> bool:
    """No sample of these traces is negative, and they are not a signed wave riding on an offset either."""
    traces = np.array(some, float)
    traces = np.nan_to_num(traces[np.ptp(traces, axis=1) > 0], posinf=0, neginf=0)
    if not traces.size or traces.min() < -0.02 * traces.max():
        return False
    low, high = np.quantile(traces, [0.001, 0.999])
    return bool(low <= 0.02 * high or np.median(traces) - low < 0.35 * (high - low))


class SegySource:
    def __init__(self, file: SegyFile, options: SegyOptions) -> None:
        self.file, self.options = file, options
        self.channels = gather_size(file)
        if options.offsets_m and len(options.offsets_m) != self.channels:
            if (
                self.channels > 1
                or file.traces % len(options.offsets_m)
                or file.header(0)["record"] != file.header(file.traces - 1)["record"]
            ):
                raise BadInput(
                    f"{file.path}: its shots have {self.channels} traces, but the config's array.channels is "
                    f"{len(options.offsets_m)}. Correct that, or use the config that belongs to this file."
                )
            self.channels = len(options.offsets_m)
        self.interval_us = file.interval_us(file.header(0))
        if not (options.interval_us or self.interval_us):
            raise BadInput(
                f"{file.path}: its headers give no sample interval. Set sample_interval_us under [input] in a config."
            )
        if self.channels > MOST_CHANNELS or self.channels * file.samples > MOST_PING_VALUES:
            raise BadInput(
                f"{file.path}: its first shot has {self.channels:,} traces or more, of {file.samples:,} samples. The "
                f"limits are {MOST_CHANNELS:,} traces and {MOST_PING_VALUES:,} values. Check the shots' numbers."
            )
        if file.samples < 32:
            raise BadInput(f"{file.path}: its traces have only {file.samples} samples; a profile needs at least 32.")
        self.kind = ENVELOPE if (is_envelope(file) if options.envelope is None else options.envelope) else COMPRESSED
        places = {segy.source_position(file.header(i), 1.0) for i in (0, file.traces // 2, file.traces - 1)}
        self.positioned = len(places) > 1
        # A config lists hydrophones from the nearest, and many streamers number them from the tail.
        ends_m = [abs(int(file.header(min(i, file.traces - 1))["offset"])) for i in (0, self.channels - 1)]
        self.tail_first = bool(options.offsets_m) and ends_m[0] > ends_m[1]
        self.state = SegyPlace()

    def read(self) -> list[Message] | None:
        file, options, place = self.file, self.options, self.state
        if place.trace >= file.traces or place.ping == options.stop_ping:
            return None
        if place.ping < options.first_ping:
            self._pass_over(min(options.first_ping - place.ping, MOST_PASSED))
            return []
        notes, size = self._opening_notes() if place.ping == options.first_ping else [], self._shot_size()
        rows = range(place.trace, min(place.trace + size, file.traces))
        headers = [file.header(row) for row in rows]
        traces = np.array([file.trace(row) for row in rows], np.float64)
        flags = []
        if len(rows) < size:
            flags.append("truncated")
            headers += headers[-1:] * (size - len(rows))
            traces = np.pad(traces, ((0, size - len(rows)), (0, 0)))
        bad = ~(np.abs(traces) < LARGEST_VALUE)
        if bad.any():
            flags.append("bad_samples")
            notes.append(
                Note(
                    "not_a_number", f"Ping {place.ping} has samples that are NaN or beyond {LARGEST_VALUE:g}: set to 0."
                )
            )
            traces[bad] = 0
        head = headers[0]
        x, y, geographic = self._advance(head)
        offsets_m = np.array(options.offsets_m or [abs(float(header["offset"])) * file.unit_m for header in headers])
        order = slice(None, None, -1 if self.tail_first else 1)
        ping = Ping(
            number=place.ping,
            rate_hz=1e6 / (options.interval_us or file.interval_us(head) or self.interval_us),
            delay_s=segy.delay_s(head) if options.delay_s is None else options.delay_s,
            kind=self.kind,
            offsets_m=offsets_m,
            traces={"raw": traces[order].astype(np.float32)},
            utc_s=segy.utc_s(head),
            along_track_m=place.along_track_m if self.positioned or options.ping_spacing_m else None,
            position_deg=(y, x) if geographic and (x or y) else None,
            headers=np.array([file.header_bytes(min(row, rows[-1])) for row in range(rows[0], rows[0] + size)][order]),
            flags=tuple(flags),
            grid_m=(x, y) if not geographic and (x or y) else None,
            header_depth_m=segy.scaled(head["water_depth"], head["elevation_scalar"]) * file.unit_m,
        )
        place.trace, place.ping = rows.stop, place.ping + 1
        return [*notes, ping]

    def close(self) -> None:
        self.file.close()

    def _opening_notes(self) -> list[Message]:
        turned = f"{self.file.path.name}: its shots begin at the tail, so they were turned round to match [array]."
        return [Note(f"file_{i}", text) for i, text in enumerate([*self.file.warnings, *[turned] * self.tail_first])]

    def _shot_size(self) -> int:
        fixed = self.channels == 1 or self.options.offsets_m
        return self.channels if fixed else gather_size(self.file, self.state.trace)

    def _pass_over(self, shots: int) -> None:
        """By their headers alone, which still count towards the distance along the track."""
        place = self.state
        for _ in range(shots):
            if place.trace < self.file.traces:
                self._advance(self.file.header(place.trace))
                place.trace, place.ping = place.trace + self._shot_size(), place.ping + 1

    def _advance(self, header: np.void) -> tuple[float, float, bool]:
        place, (x, y, geographic) = self.state, segy.source_position(header, self.file.unit_m)
        if not self.positioned:
            place.along_track_m = place.ping * (self.options.ping_spacing_m or 0.0)
        elif x or y or not (geographic or (place.position and np.hypot(*place.position[:2]) > 1000)):  # else a lost fix
            if place.position and place.position[2] == geographic:
                last_x, last_y, _ = place.position
                step_m = north_east_m((last_y, last_x), (y, x)) if geographic else (x - last_x, y - last_y)
                place.along_track_m += float(np.hypot(*step_m))
            place.position = (x, y, geographic)
        return x, y, geographic
