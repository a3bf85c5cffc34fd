"""The matched filter for a continuous stream: overlap-save, with one frame anchored on each emission."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from geoacoustics.compression import Compressor
from processors.matched_filter import wavelet
from processors.matched_filter.backlog import Backlog
from processors.matched_filter.channels import ChannelWatch
from processors.matched_filter.finishing import finish_signed
from processors.matched_filter.settings import StreamSettings
from processors.matched_filter.timing import PingFinder, TimingState
from processors.survey import Survey
from streaming.errors import BadInput
from streaming.messages import COMPRESSED, RAW, Block, Event, Note, Ping

CLIP_LEVEL = 0.9995


@dataclass
class StreamState:
    backlog: Backlog = field(default_factory=Backlog)
    timing: TimingState = field(default_factory=TimingState)
    watch: ChannelWatch = field(default_factory=ChannelWatch)
    emissions: list[float] = field(default_factory=list)  # found, and waiting for their echoes
    events: list[Event] = field(default_factory=list)  # not yet handed to a ping
    gaps: list[tuple[int, int]] = field(default_factory=list)
    utc_s: float | None = None
    pings: int = 0
    first_emission: float = 0.0
    last_emission: float = 0.0


class StreamFilter:
    """Cuts pings from the filtered stream, with time zero on a sample.

    Each frame holds every raw sample that its lags depend on, so a ping is exactly a window on the continuous
    correlation, however the echoes cross blocks and later emissions. The lags between pings are never computed.
    """

    def __init__(self, settings: StreamSettings, survey: Survey) -> None:
        self.settings, self.survey = settings, survey
        low_hz, high_hz = settings.band_hz or (0.01 * settings.rate_hz, 0.45 * settings.rate_hz)
        band = wavelet.of_band(low_hz / settings.rate_hz, high_hz / settings.rate_hz)
        echo = band if settings.pulse is None else wavelet.of_pulse(settings.pulse)
        self.frame = echo.frame(settings.rate_hz, round(settings.record_s * settings.rate_hz), settings.delay_s)
        self.finder = PingFinder(settings, survey, self.frame.bandwidth_hz)
        self.compressor = Compressor(self.finder.pulse, self.frame.samples + 2 * self.frame.margin)
        self.state = StreamState()

    def process(self, block: Block) -> Iterator[Ping | Note]:
        state = self.state
        if state.backlog.first is None:
            state.utc_s, state.timing.next_frame = block.utc_s, self.finder.first_frame(block.first_sample)
        elif block.first_sample > state.backlog.end:
            yield self._gap(state.backlog.end, block.first_sample)
        for event in block.events:
            if event.kind == "gap":
                yield self._gap(event.sample, event.sample + event.detail.get("samples", 0))
        state.events.extend(block.events)
        state.backlog.add(block)
        yield from self._advance(state.backlog.end)

    def finish(self) -> Iterator[Ping | Note]:
        state, finder = self.state, self.finder
        if state.backlog.first is not None:
            yield from self._advance(finder.needs(state.backlog.end // finder.hop + 1)[1])
        while state.emissions:
            yield from self._cut(state.emissions.pop(0))
        if not state.pings:
            raise BadInput(self._nothing_found())

    def _advance(self, end: int) -> Iterator[Ping | Note]:
        """Take each step that the samples before `end` allow, in the order that they become possible."""
        state, timing = self.state, self.state.timing
        assert timing.next_frame is not None
        while True:
            scan_from, scan_to = self.finder.needs(timing.next_frame)
            cut_to = self._start(state.emissions[0])[0] + self.compressor.frame_samples if state.emissions else np.inf
            if min(scan_to, cut_to) > end:
                break
            if cut_to <= scan_to:
                yield from self._cut(state.emissions.pop(0))
                continue
            emission = self.finder.find(state.backlog, timing.next_frame, timing)
            timing.next_frame += 1
            if emission is not None:
                timing.last_sample = emission
                state.emissions.append(emission)
        oldest = min(scan_from, *state.emissions) if state.emissions else scan_from
        state.backlog.forget_before(min(scan_from, self._start(oldest)[0]) - self.finder.slack)

    def _start(self, emission: float) -> tuple[int, float]:
        first, fraction = divmod(emission + self.settings.delay_s * self.settings.rate_hz, 1)
        return int(first) - self.frame.margin, fraction

    def _cut(self, emission: float) -> Iterator[Ping | Note]:
        state, settings, pulse = self.state, self.settings, len(self.finder.pulse)
        assert state.backlog.first is not None
        start, fraction = self._start(emission)
        record = start + self.frame.margin
        at_s = emission / settings.rate_hz
        if emission < state.backlog.first - 0.1 * pulse - 1 or record + pulse / 2 > state.backlog.end:
            yield Note("incomplete_ping", f"The ping at {at_s:.2f} s is cut off by an end of the recording: left out.")
            return
        raw = state.backlog.read(list(settings.hydrophones), start, self.compressor.frame_samples)
        flags = []
        if record + self.frame.samples + 0.9 * pulse > state.backlog.end:
            flags.append("truncated")
        state.gaps = [gap for gap in state.gaps if gap[1] >= min(emission, record)]
        if any(first < record + self.frame.samples + pulse for first, _ in state.gaps):
            flags.append("gap")
        clipped = np.flatnonzero(np.count_nonzero(np.abs(raw) >= CLIP_LEVEL, axis=1) > 2) + 1
        if len(clipped):
            flags.append("clipped")
            text = f"Hydrophones {clipped.tolist()} clip at ping {state.pings}: lower the gain or the source level."
            yield Note("clipping", text)
        if settings.scales is not None:
            raw *= settings.scales[:, None].astype(np.float32)
        padded = self.compressor.traces(self.compressor.spectrum(raw), fraction)

        missed = yield from self._keep_time(emission)
        events = tuple(event for event in state.events if event.sample <= emission)
        state.events = [event for event in state.events if event.sample > emission]
        sailed_s = (emission - state.first_emission) / settings.rate_hz
        ping = Ping(
            number=state.pings,
            rate_hz=settings.rate_hz,
            delay_s=settings.delay_s,
            kind=COMPRESSED if settings.pulse is None else RAW,
            offsets_m=settings.offsets_m,
            traces={"raw": raw[:, self.frame.margin : self.frame.margin + self.frame.samples].copy()},
            utc_s=None if state.utc_s is None else state.utc_s + at_s,
            along_track_m=None if settings.speed_m_s is None else settings.speed_m_s * sailed_s,
            flags=tuple(flags),
            events=events,
            work={"missed_pings": missed, "emission_sample": emission, "timed_by_direct": not self.finder.wired},
        )
        state.pings += 1
        yield from finish_signed(ping, padded, self.frame, self.survey, state.watch)

    def _keep_time(self, emission: float) -> Generator[Note, None, int]:
        """Report emissions that are missing or off the beat; returns how many are missing before this one."""
        state, interval_s = self.state, self.settings.interval_s
        since_s, state.last_emission = (emission - state.last_emission) / self.settings.rate_hz, emission
        if not state.pings:
            state.first_emission = emission
            return 0
        beats = round(since_s / interval_s)
        if beats > 1:
            text = (
                f"No emission was found for {since_s:.2f} s before ping {state.pings} (interval_s is {interval_s:g})."
            )
            yield Note("missed_pings", text)
        elif abs(since_s - interval_s) > 0.02 * interval_s:
            text = f"Ping {state.pings} came {since_s:.3f} s after the last, but source.interval_s is {interval_s:g}."
            yield Note("irregular_interval", text)
        return max(beats - 1, 0)

    def _gap(self, first: int, end: int) -> Note:
        self.state.gaps.append((first, end))
        lost = f"{end - first} samples" if end > first else "Samples may have been"
        text = f"{lost} {'were ' if end > first else ''}lost at {first / self.settings.rate_hz:.2f} s."
        return Note("gap", text, {"sample": first, "samples": end - first if end > first else None})

    def _nothing_found(self) -> str:
        channels = ", ".join(str(channel + 1) for channel in self.finder.channels)
        match = f" (the best match to it is {self.state.timing.best_match:.0%})" if self.state.timing.best_match else ""
        return (
            f"{self.settings.name}: no whole ping of the config's pulse is on channel {channels}{match}. "
            "Check start_hz, stop_hz and duration_s under [source], and reference_channel under [array]."
        )
