"""Overlap-save on one continuous stream, with one frame anchored on each emission."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.quality import interference
from processors.frames import to_baseband
from processors.matched_filter import wavelet
from processors.matched_filter.backlog import Backlog
from processors.matched_filter.settings import StreamSettings
from processors.matched_filter.shots import ShotFilter
from processors.matched_filter.timing import Emission, PingFinder, TimingState
from processors.survey import Survey
from streaming.messages import COMPRESSED, RAW, Block, Event, LeadIn, Note, Ping, Shot

SILENT_INTERVALS = 8
SENSED_S = 30  # for which fixes and heave are kept while nothing is fired
MAX_LEAD_IN_VALUES = 4_000_000
MAX_HEAVE_M, MAX_HEAVE_AGE_S = 15.0, 0.6
DRIFT_PPM, DRIFT_PINGS = 20, 8


@dataclass
class CutterState:
    backlog: Backlog = field(default_factory=Backlog)
    timing: TimingState = field(default_factory=TimingState)
    emissions: list[Emission] = field(default_factory=list)  # found, and waiting for their echoes
    events: list[Event] = field(default_factory=list)  # not yet handed to a ping
    gaps: list[tuple[int, int]] = field(default_factory=list)
    silent_from: int | None = None  # a dropout that has not ended yet
    utc_s: float | None = None
    muted: bool = False
    pings: int = 0
    last_emission: float = 0.0
    steady: list[float] = field(default_factory=list)  # the last few intervals, in samples
    after_break: bool = False
    heaved: bool = False  # a motion sensor has been heard


class Cutter:
    """Cuts pings from the filtered stream, with time zero on a sample.

    Each frame holds every raw sample that its lags depend on, so a ping is exactly a window on the continuous
    correlation, however the echoes cross blocks and later emissions. The lags between pings are never computed.
    """

    def __init__(self, settings: StreamSettings, survey: Survey) -> None:
        self.settings = settings
        low_hz, high_hz = settings.band_hz or (0.01 * settings.rate_hz, 0.45 * settings.rate_hz)
        band = wavelet.of_band(low_hz / settings.rate_hz, high_hz / settings.rate_hz)
        self.echo = band if settings.pulse is None else wavelet.of_pulse(settings.pulse)
        self.frame = self.echo.frame(settings.rate_hz, round(settings.record_s * settings.rate_hz), settings.delay_s)
        self.finder = PingFinder(settings, survey, self.frame.bandwidth_hz)
        self.shots = ShotFilter(settings, self.frame, self.echo.high, survey.raw_hz)
        self.compressor = self.shots.compressor

    def take(self, block: Block, state: CutterState) -> Iterator[Ping | Note]:
        for event in block.events:
            if event.kind == "gap" and event.detail.get("break"):  # what came before ends as a whole stream would
                yield from self.flush(state)
                state.backlog, state.timing, state.silent_from, state.steady = Backlog(), TimingState(), None, []
                state.pings, state.after_break = max(state.pings, event.detail.get("next_ping", 0)), True
        if state.backlog.first is None:
            state.utc_s, state.timing.next_frame = block.utc_s, self.finder.first_frame(block.first_sample)
        elif block.first_sample > state.backlog.end:
            yield self._gap(state, state.backlog.end, block.first_sample, "not delivered")
        for event in block.events:
            if event.kind == "gap":
                yield self._gap(
                    state, event.sample, event.sample + event.detail.get("samples", 0), event.detail.get("cause")
                )
            elif event.kind in ("mute", "unmute"):
                state.muted = event.kind == "mute"
        state.events.extend(block.events)
        state.backlog.add(block)
        yield from self._advance(state, state.backlog.end)

    def flush(self, state: CutterState) -> Iterator[Ping | Note]:
        if state.backlog.first is not None:
            yield from self._advance(state, self.finder.needs(state.backlog.end // self.finder.hop + 1)[1])
        while state.emissions:
            yield from self._cut(state, state.emissions.pop(0))

    def nothing_found(self, state: CutterState) -> str:
        settings = self.settings
        pulse_s = 0 if settings.pulse is None else len(settings.pulse) / settings.rate_hz
        held_s, ping_s = state.backlog.end / settings.rate_hz, pulse_s + settings.delay_s + settings.record_s
        if held_s < ping_s:
            return (
                f"{settings.name}: ends after {held_s:.3g} s, and one ping takes {ping_s:.3g} s. Record for longer, or "
                "check duration_s and record_s under [source]."
            )
        channels = ", ".join(str(channel + 1) for channel in self.finder.channels)
        match = f" (the best match to it is {state.timing.best_match:.0%})" if state.timing.best_match else ""
        return (
            f"{settings.name}: no whole ping of the config's pulse is on channel {channels}{match}. "
            "Check start_hz, stop_hz and duration_s under [source], and reference_channel under [array]."
        )

    def _advance(self, state: CutterState, end: int) -> Iterator[Ping | Note]:
        """Take each step that the samples before `end` allow, in the order that they become possible."""
        timing, hop = state.timing, self.finder.hop
        assert timing.next_frame is not None
        while True:
            scan_from, scan_to = self.finder.needs(timing.next_frame)
            cut_to = self._start(state.emissions[0])[0] + self.compressor.frame_samples if state.emissions else np.inf
            if min(scan_to, cut_to) > end:
                break
            if cut_to <= scan_to:
                yield from self._cut(state, state.emissions.pop(0))
                continue
            yield from self._find_dropouts(state, scan_to - hop, scan_to)
            since = timing.last_sample or 0
            if any(
                event.kind in ("unmute", "set") and since < event.sample < scan_from + 2 * hop for event in state.events
            ):
                timing.last_power = 0.0  # the source may now be far quieter, and must not be taken for an echo
            if emission := self.finder.find(state.backlog, timing.next_frame, timing):
                state.emissions.append(replace(emission, heave_m=self._heave_m(state, emission.sample, scan_to)))
            silent = (
                scan_from
                - (timing.last_sample or state.backlog.first or 0)
                - SILENT_INTERVALS * self.settings.interval_s * self.settings.rate_hz
            )
            if 0 <= silent < hop and not state.muted:
                yield Note(
                    "no_pings",
                    f"No ping for {SILENT_INTERVALS} intervals at {scan_from / self.settings.rate_hz:.0f} s. Check "
                    "the source and the reference.",
                )
            timing.next_frame += 1
        oldest = min([scan_from, *(emission.sample for emission in state.emissions)])
        lowest = Emission(oldest, heave_m=-MAX_HEAVE_M)
        needed = min(scan_from, self._start(lowest)[0] if state.pings else int(oldest) - self.frame.margin)
        state.backlog.forget_before(needed - self.finder.slack - 256)
        since = oldest - SENSED_S * self.settings.rate_hz  # a mute may last for hours
        state.events = [e for e in state.events if e.sample >= since or e.kind not in ("fix", "heave")]

    def _heave_m(self, state: CutterState, sample: float, end: int) -> float | None:
        """From the readings before `end`, which have all come whatever the size of the blocks."""
        reach = MAX_HEAVE_AGE_S * self.settings.rate_hz
        near = [e for e in state.events if e.kind == "heave" and sample - reach <= e.sample < min(sample + reach, end)]
        if not near:
            return None
        heave_m = float(np.interp(sample, [e.sample for e in near], [e.detail["heave_m"] for e in near]))
        return heave_m if abs(heave_m) <= MAX_HEAVE_M else None

    def _find_dropouts(self, state: CutterState, first: int, end: int) -> Iterator[Note]:
        start, end = max(first - 256, state.backlog.first or 0), min(end, state.backlog.end)
        if end <= max(first, start):
            return
        raw = state.backlog.read(list(self.settings.hydrophones[:4]), start, end - start)
        runs = [(start + low, start + high) for low, high in interference.dropouts(raw) if start + high >= first]
        if state.silent_from is not None:
            heard = np.flatnonzero(raw[:, max(first - start, 0) :].any(0))
            runs = [
                (state.silent_from, first + int(heard[0]) if len(heard) else end),
                *(run for run in runs if run[0] > first),
            ]
        state.silent_from = None
        for low, high in runs:
            if high == end:
                state.silent_from = low
            elif not any(known_low <= low + 1 and high <= known_high + 1 for known_low, known_high in state.gaps):
                yield self._gap(state, low, high, "dropout: every channel reads zero")

    def _start(self, emission: Emission) -> tuple[int, float]:
        """A rig that is lifted hears its echoes later, so its window opens later."""
        delay_s = self.settings.delay_s + self.settings.heave_s_per_m * (emission.heave_m or 0)
        first, fraction = divmod(emission.sample + delay_s * self.settings.rate_hz, 1)
        return int(first) - self.frame.margin, fraction

    def _cut(self, state: CutterState, emission: Emission) -> Iterator[Ping | Note]:
        settings, frame, pulse = self.settings, self.frame, len(self.compressor.pulse)
        assert state.backlog.first is not None
        start, fraction = self._start(emission)
        record, at_s = start + frame.margin, emission.sample / settings.rate_hz
        if emission.sample < state.backlog.first - 0.1 * pulse - 1 or record + pulse / 2 > state.backlog.end:
            yield Note("incomplete_ping", f"The ping at {at_s:.2f} s is cut off by an end of the recording: left out.")
            return
        count = self.compressor.frame_samples
        filled = state.backlog.read(list(settings.hydrophones), start, count, self.compressor.size)
        raw = filled[:, :count]
        state.gaps = [gap for gap in state.gaps if gap[1] >= min(emission.sample, record)]
        begun = [first for first, _ in state.gaps] + ([] if state.silent_from is None else [state.silent_from])
        clipped = interference.clipped_channels(raw)
        flags = {
            "truncated": record + frame.samples + 0.9 * pulse > state.backlog.end,
            "gap": any(first < record + frame.samples + pulse for first in begun),
            "broken_pulse": emission.broken,
            "clipped": len(clipped) > 0,
            "no_heave": state.heaved and emission.heave_m is None and settings.heave_s_per_m > 0,
        }
        state.heaved |= emission.heave_m is not None
        delivered = slice(max(state.backlog.first - start, 0), min(state.backlog.end - start, count))
        sound = not (flags["gap"] or emission.broken or len(clipped)) and delivered.stop - delivered.start > 256
        if len(clipped):
            yield Note(
                "clipping",
                f"Hydrophones {(clipped + 1).tolist()} clip at ping {state.pings}: lower the gain or the source level.",
            )
        found = self.shots.compress(filled, fraction, emission.phase, delivered if sound else None)
        if spikes := found.spikes:
            yield Note("spikes", f"{spikes} spikes were removed from ping {state.pings}. Check connectors and shields.")
        if (
            state.pings % 16 == 0
            and not flags["gap"]
            and (tones_hz := interference.loud_tones_hz(raw, settings.rate_hz, frame))
        ):
            yield Note(
                "hum", f"Hum at {tones_hz[0]:.0f} Hz, outside the band and so filtered out. Check for a ground loop."
            )

        since_s, state.last_emission = (emission.sample - state.last_emission) / settings.rate_hz, emission.sample
        after_break, state.after_break = state.after_break, False
        if state.pings and not after_break:
            yield from self._keep_time(state, since_s)
        events = tuple(event for event in state.events if event.sample <= emission.sample)
        state.events = [event for event in state.events if event.sample > emission.sample]
        state.pings += 1
        yield Ping(
            number=state.pings - 1,
            rate_hz=settings.rate_hz,
            delay_s=settings.delay_s,
            kind=COMPRESSED if settings.pulse is None else RAW,
            offsets_m=settings.offsets_m,
            traces={"raw": raw[:, frame.margin : frame.margin + frame.samples], "matched": found.matched},
            utc_s=None if state.utc_s is None else state.utc_s + at_s,
            flags=tuple(flag for flag, raised in flags.items() if raised),
            events=events,
            heave_m=emission.heave_m,
            shot=Shot(
                emission_sample=emission.sample,
                timed_by_direct=not self.finder.wired,
                missed_pings=max(round(since_s / settings.interval_s) - 1, 0),
                after_break=after_break,
                clipped=tuple(clipped.tolist()),
                phase_unknown=settings.pulse is None,
            ),
            raw_tones=found.raw_tones,
            lead_in=self._lead_in(state, emission) if state.pings == 1 else None,
        )

    def _lead_in(self, state: CutterState, emission: Emission) -> LeadIn | None:
        """Not in deep water, where the echoes of other pings come before the window."""
        settings, samples = self.settings, round(self.settings.delay_s * self.settings.rate_hz)
        if settings.delay_s >= settings.interval_s or not 32 < samples < MAX_LEAD_IN_VALUES / len(settings.hydrophones):
            return None
        frame = self.echo.frame(settings.rate_hz, samples, 0.0)
        shots, (first, fraction) = ShotFilter(settings, frame, self.echo.high, ()), divmod(emission.sample, 1)
        sizes = shots.compressor.frame_samples, shots.compressor.size
        raw = state.backlog.read(list(settings.hydrophones), int(first) - frame.margin, *sizes)
        baseband = to_baseband(frame, shots.compress(raw, fraction, emission.phase, None).matched, compiled=False)
        return LeadIn(frame.start_s, frame.rate_hz, np.abs(frame.filtered(baseband, frame.hann)))

    def _keep_time(self, state: CutterState, since_s: float) -> Iterator[Note]:
        interval_s, rate_hz = self.settings.interval_s, self.settings.rate_hz
        if round(since_s / interval_s) > 1:
            if not any(event.kind == "unmute" for event in state.events):
                yield Note(
                    "missed_pings",
                    f"No emission was found for {since_s:.2f} s before ping {state.pings} (interval_s is "
                    f"{interval_s:g}).",
                )
        elif abs(since_s - interval_s) > 0.02 * interval_s:
            yield Note(
                "irregular_interval",
                f"Ping {state.pings} came {since_s:.3f} s after the last, but source.interval_s is {interval_s:g}.",
            )
        else:
            state.steady.append(since_s * rate_hz - round(interval_s * rate_hz))
        if len(state.steady) == DRIFT_PINGS:
            slips, state.steady = np.array(state.steady), []
            drift_ppm = 1e6 * slips.mean() / (interval_s * rate_hz)
            if abs(drift_ppm) > DRIFT_PPM and abs(slips.mean()) > 2 * slips.std() / np.sqrt(len(slips)):
                yield Note(
                    "clock_drift",
                    f"The source's clock is {drift_ppm:+.0f} ppm off the recorder's. Each ping is timed afresh.",
                )

    def _gap(self, state: CutterState, first: int, end: int, cause: str | None) -> Note:
        state.gaps.append((first, end))
        lost = f"{end - first} samples were lost" if end > first else "Samples may have been lost"
        detail = {"stream": self.settings.stream, "sample": first, "samples": end - first or None, "cause": cause}
        return Note("gap", f"{lost} at {first / self.settings.rate_hz:.2f} s ({cause}).", detail)
