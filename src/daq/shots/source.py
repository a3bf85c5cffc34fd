"""A line of traces as a device: one ping for each shot."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from daq.formats import segy_headers as segy
from daq.formats.growth import POLL_S, NotYet
from daq.formats.line import TraceLine
from daq.formats.trace_file import TraceInfo
from daq.shots import geometry
from daq.shots.geometry import Position
from daq.shots.grouping import shot_at
from daq.shots.layout import LARGEST_VALUE, Gather, TraceOptions
from daq.shots.study import STUDIED_SHOTS, study
from daq.shots.track import Placed, Track
from streaming.errors import BadInput
from streaming.messages import COMPRESSED, ENVELOPE, FileFacts, Message, Note, Ping, Shot

MIN_SAMPLES = 32
MAX_PASSED = 200  # shots before the range, in one call
# How far ahead the next fixes are looked for, which is how far a followed line lags while its position is frozen.
AHEAD_SHOTS, AHEAD_S, AHEAD_SHOTS_AT_REST = 600, 60, 64
PAUSE_INTERVALS, CLOCK_STEP_S = 6, 2  # a pause is longer than both; the headers' clock ticks in whole seconds
LOCAL_GRID_M = 1000  # so near to it, a grid's origin is a place and not a missing position
DEPTH_TOLERANCE_M = 1.0


@dataclass(frozen=True)
class _Shot:
    first: int
    infos: list[TraceInfo]
    head: TraceInfo  # of its first hydrophone
    position: Position | None
    utc_s: float | None

    @property
    def end(self) -> int:
        return self.first + len(self.infos)


@dataclass
class SourcePlace:
    trace: int = 0
    ping: int = 0
    track: Track = field(default_factory=Track)
    utc_s: float | None = None  # of the last shot
    interval_s: float = 1.0  # a running mean
    warnings: int = 0  # how many of the line's have been passed on


class TraceSource:
    """If the line is still being written, making one raises NotYet until its first shots are there."""

    def __init__(self, line: TraceLine, options: TraceOptions) -> None:
        self.line, self.options = line, options
        self.layout = study(line, options)
        self.channels, self.kind = self.layout.channels, ENVELOPE if self.layout.envelope else COMPRESSED
        self._place, self._coming, self._at_end = SourcePlace(), deque[_Shot](), False
        first = [shot for index in range(STUDIED_SHOTS) if (shot := self._ahead(index))]
        self.first_info = first[0].head
        self.interval_us = options.interval_us or self._gather(first[0]).interval_us
        self._check(self._gather(first[0]))
        # A config lists hydrophones from the nearest, and many streamers number them from the tail.
        offsets_m = self.layout.channel_offsets_m
        self.tail_first = bool(options.offsets_m) and bool(offsets_m[0] > offsets_m[-1])
        kinds = Counter(shot.position.geographic for shot in first if shot.position)
        self._place.track.geographic = kinds.most_common(1)[0][0] if kinds else None
        second = first[1].position if len(first) > 1 else None
        self._from_origin = bool(second and not second.geographic and np.hypot(second.x, second.y) < LOCAL_GRID_M)
        self._floats = any(geometry.has_float_coordinates(shot.head.header) for shot in first)
        times_s = [shot.utc_s for shot in first if shot.utc_s is not None]
        self._place.interval_s = max(float(np.median(np.diff(times_s))), 0.5) if len(times_s) > 1 else 1.0

    @property
    def state(self) -> SourcePlace:
        return self._place

    @state.setter
    def state(self, place: SourcePlace) -> None:
        self._place, self._coming = place, deque()

    @property
    def pings(self) -> int:
        return self.layout.shots_in(self.line.traces)

    def facts(self) -> dict[str, Any]:
        """For the summary."""
        return {
            "format": self.line.first.name,
            "sample_rate_hz": 1e6 / self.interval_us,
            "channels": self.channels,
            "samples": self.line.samples,
            **({"length_unit": "ft"} if self.first_info.unit_m != 1 else {}),
        }

    def remarks(self) -> list[str]:
        """How the line is read, where that is not as its headers would have it."""
        layout, said = self.layout, self.layout.meaning()
        if layout.left_out:
            kinds = ", ".join(f"{count} {kind}" for kind, count in layout.left_out.items())
            said.append(f"each shot has traces that are no hydrophones ({kinds}), and they are left out")
        if self._floats:
            said.append("its coordinates are floating-point numbers where integers belong, and are read as such")
        if self.tail_first:
            said.append("its shots begin at the tail, so they were turned round to match [array]")
        return [f"{self.line.path.name}: {text}." for text in said]

    def read(self) -> list[Message] | None:
        place, options = self._place, self.options
        try:
            if place.ping == options.stop_ping or not (shot := self._ahead(0)):
                return self._new_warnings() or None
            if place.ping < options.first_ping:
                self._pass_over(min(options.first_ping - place.ping, MAX_PASSED))
                return []
            gather, placed = self._gather(shot), self._placed()
        except NotYet:
            time.sleep(POLL_S)
            return []
        notes = [Note(f"layout_{i}", text) for i, text in enumerate(self.remarks())] * (
            place.ping == options.first_ping
        )
        ping = self._ping(shot, gather, placed)
        messages = [*self._new_warnings(), *notes, *self._faults(ping, shot, gather, placed), ping]
        self._advance(shot)
        return messages

    def close(self) -> None:
        self.line.close()

    def _check(self, gather: Gather) -> None:
        path, offsets_m = self.line.path, self.options.offsets_m
        if offsets_m and len(offsets_m) != self.channels:
            others = " besides the auxiliary ones" * bool(self.layout.left_out)
            raise BadInput(
                f"{path}: its shots have {self.channels} traces{others}, but the config's array.channels is "
                f"{len(offsets_m)}. Correct that, or use the config that belongs to this file."
            )
        if not self.interval_us:
            raise BadInput(
                f"{path}: its headers give no sample interval. Set sample_interval_us under [input] in a config."
            )
        if (samples := gather.traces.shape[1]) < MIN_SAMPLES:
            raise BadInput(f"{path}: its traces have only {samples} samples; a profile needs at least {MIN_SAMPLES}.")

    def _ahead(self, index: int) -> _Shot | None:
        """The shot so many after the next. A record with no hydrophone in it is no shot."""
        coming = self._coming
        first = coming[-1].end if coming else self._place.trace
        while len(coming) <= index and self.line.has(first):
            infos = shot_at(self.line, first, self.layout.size)
            if kept := self.layout.hydrophones.among(infos):
                head = infos[kept[0]]
                coming.append(_Shot(first, infos, head, geometry.source_position(head), segy.utc_s(head.header)))
            first += len(infos)
        return coming[index] if index < len(coming) else None

    def _gather(self, shot: _Shot) -> Gather:
        return self.layout.gather(self.line, shot.first, shot.infos)

    def _placed(self) -> Placed:
        place = self._place
        return place.track.place(place.ping, self._positions(), lambda: self._at_end, self.options.ping_spacing_m)

    def _positions(self) -> Iterator[Position | None]:
        track, now = self._place.track, self._coming[0]
        yield now.position or (Position(0.0, 0.0, False) if self._from_origin and not self._place.ping else None)
        most = AHEAD_SHOTS if any(track.velocity) else AHEAD_SHOTS_AT_REST
        self._at_end = False
        for index in range(1, most if now.position or track.geographic is not None else 0):
            if not (shot := self._ahead(index)):
                self._at_end = True
                return
            if index > STUDIED_SHOTS and (shot.utc_s or 0) - (now.utc_s or np.inf) > AHEAD_S:
                return
            yield shot.position

    def _pass_over(self, shots: int) -> None:
        """By their headers alone, which still count towards the distance along the track."""
        for _ in range(shots):
            if shot := self._ahead(0):
                self._placed()
                self._advance(shot)

    def _advance(self, shot: _Shot) -> None:
        place = self._place
        if shot.utc_s is not None and place.utc_s is not None and not self._missed_pings(shot):
            place.interval_s += 0.05 * (max(shot.utc_s - place.utc_s, 0) - place.interval_s)
        place.trace, place.ping, place.utc_s = shot.end, place.ping + 1, shot.utc_s
        self._coming.popleft()

    def _missed_pings(self, shot: _Shot) -> int:
        place = self._place
        since_s = 0.0 if shot.utc_s is None or place.utc_s is None else abs(shot.utc_s - place.utc_s)
        paused = since_s > PAUSE_INTERVALS * place.interval_s + CLOCK_STEP_S
        return int(since_s / max(place.interval_s, 0.01)) * paused

    def _ping(self, shot: _Shot, gather: Gather, placed: Placed) -> Ping:
        options, head, position = self.options, shot.head, placed.position
        order = slice(None, None, -1 if self.tail_first else 1)
        usual_m, infos = self.layout.channel_offsets_m, gather.infos
        offsets_m = options.offsets_m or [
            geometry.offset_m(info) if info else usual for info, usual in zip(infos, usual_m, strict=True)
        ]
        headers = np.array([(info or head).header_bytes for info in infos])
        np.frombuffer(headers.data, segy.TRACE)["weighting"] = 0  # it has been applied
        traces = gather.traces[order].astype(np.float32)
        short = MIN_SAMPLES - traces.shape[1]
        begun = [pair for pair in options.window_shifts if pair[0] <= self._place.ping]
        since, shift_s = begun[-1] if begun else (0, 0.0)
        flags = {
            "window_step": 0 < since == self._place.ping,
            "truncated": None in infos,
            "bad_samples": gather.bad_samples,
            "blank": not traces.any(),
            "stale_fix": placed.stale,
        }
        source_m = geometry.source_depth_m(head)
        receivers_m = [geometry.receiver_depth_m(info or head) for info in infos][order]
        if receivers_m == [None] and not offsets_m[0]:
            receivers_m = [source_m]  # one transducer is both
        return Ping(
            number=self._place.ping,
            rate_hz=1e6 / (options.interval_us or gather.interval_us or self.interval_us),
            delay_s=(head.delay_s if options.delay_s is None else options.delay_s) + shift_s,
            window_shift_s=shift_s,
            kind=self.kind,
            offsets_m=np.array(offsets_m),
            traces={"raw": np.pad(traces, ((0, 0), (0, short))) if short > 0 else traces},
            utc_s=shot.utc_s,
            along_track_m=placed.along_track_m,
            position_deg=(position.y, position.x) if position and position.geographic else None,
            headers=headers[order],
            flags=tuple(flag for flag, raised in flags.items() if raised),
            grid_m=(position.x, position.y) if position and not position.geographic else None,
            header_depth_m=geometry.water_depth_m(head),
            source_depth_m=source_m,
            receiver_depths_m=None if None in receivers_m else np.array(receivers_m),
            file=FileFacts(self.layout.samples_of(self.line.samples), head.unit_m),
            shot=Shot(missed_pings=self._missed_pings(shot)),
        )

    def _new_warnings(self) -> list[Message]:
        first, self._place.warnings = self._place.warnings, max(len(self.line.warnings), self._place.warnings)
        return [Note(f"file_{min(first + i, 20)}", text) for i, text in enumerate(self.line.warnings[first:])]

    def _faults(self, ping: Ping, shot: _Shot, gather: Gather, placed: Placed) -> Iterator[Note]:
        at = f"Ping {ping.number}"
        if gather.bad_samples:
            yield Note("not_a_number", f"{at} has samples that are NaN or beyond {LARGEST_VALUE:g}: set to 0.")
        elif "blank" in ping.flags:
            yield Note("blank_ping", f"{at} is all zeros, or is marked as dead.")
        if gather.wrapped and not self.layout.unsigned:
            name = f"uint{8 * self.line.trace(shot.first).itemsize}"
            yield Note("unsigned", f"{at} has unsigned samples under a signed format code: read as {name}.")
        if gather.surplus:
            yield Note("surplus_traces", f"{at} has {gather.surplus} traces more than the first shots: left out.")
        if None in gather.infos:
            yield Note("missing_traces", f"{at} lacks {gather.infos.count(None)} of its {self.channels} traces.")
        if abs(ping.rate_hz * self.interval_us / 1e6 - 1) > 1e-6:
            text = f"{at} is sampled at {1e6 / ping.rate_hz:g} µs, and the first at {self.interval_us:g} µs."
            yield Note("interval_changes", f"{text} In the sections, each trace's header has its own interval.")
        if ping.shot.missed_pings:
            assert ping.utc_s is not None and self._place.utc_s is not None
            yield Note(
                "pause",
                f"{at}, in {self.line.path_of(shot.first).name}, is timed {ping.utc_s - self._place.utc_s:+.0f} s from "
                "the one before. If another line begins there, replay the two apart.",
            )
        if placed.spike:
            yield Note("position_spike", f"{at} has coordinates far off the track: it is put between its neighbours.")
        elif placed.stale:
            yield Note("stale_fix", f"{at} has no position in its header, or one that has long stood still.")
        first_m = None if ping.receiver_depths_m is None else ping.receiver_depths_m[0]
        for table, stated_m, header_m in (
            ("source", self.options.source_depth_m, ping.source_depth_m),
            ("array", self.options.array_depth_m, first_m),
        ):
            if stated_m is not None and header_m is not None and abs(stated_m - header_m) > DEPTH_TOLERANCE_M:
                yield Note(
                    f"{table}_depth_differs",
                    f"{at}: the config's {table}.depth_m = {stated_m:g} is used, but the header says {header_m:g} m.",
                )
