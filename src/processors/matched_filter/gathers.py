"""The matched filter for input that is already cut into pings, such as SEG-Y."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.compression import BandCompressor, Compressor, tones
from geoacoustics.quality.channels import ChannelWatch
from geoacoustics.quality.interference import HumCanceller
from processors.frames import as_traces
from processors.matched_filter import wavelet
from processors.matched_filter.finishing import finish_envelope, finish_signed
from processors.survey import Survey
from streaming.messages import COMPRESSED, ENVELOPE, RAW, EchoWindow, Note, Ping, revised
from streaming.stage import Stage

STUDIED_PINGS = 16


@dataclass
class GatherState:
    held: list[Ping] = field(default_factory=list)
    kind: str | None = None
    echo: wavelet.Wavelet | None = None
    measured: bool = False  # the wavelet came from the record, which shows its spectrum but not its phase
    watch: ChannelWatch = field(default_factory=ChannelWatch)
    hum: HumCanceller = field(default_factory=HumCanceller)


class GatherFilter(Stage):
    """Studies the first pings to learn what the record is and what an echo looks like, then filters trace by trace."""

    def __init__(self, survey: Survey, pulse_at: Callable[[float], np.ndarray | None]) -> None:
        self.survey, self.pulse_at = survey, pulse_at
        self.state = GatherState()
        self._sampling: tuple[tuple[float, int], Baseband, BandCompressor | None] | None = None

    def process(self, ping: Ping) -> Iterator[Ping | Note]:
        self.state.held.append(ping)
        if self.state.kind or len(self.state.held) >= STUDIED_PINGS:
            yield from self.finish()

    def finish(self) -> Iterator[Ping | Note]:
        held, self.state.held = self.state.held, []
        if held and not self.state.kind:
            yield from self._study(held)
        for ping in held:
            yield from self._filter(ping)

    def _study(self, pings: list[Ping]) -> Iterator[Note]:
        state, pulse = self.state, self.pulse_at(pings[0].rate_hz)
        traces = [ping.traces["raw"][channel].astype(float) for ping in pings for channel in ping.live[:4]]
        if pings[0].kind == ENVELOPE:
            state.kind, state.echo = ENVELOPE, wavelet.of_envelopes(traces)
            if pulse is not None:
                yield Note("pulse_unused", "The record is an envelope, so the config's pulse was not applied.")
        elif pulse is None:
            state.kind, state.echo, state.measured = COMPRESSED, wavelet.of_traces(traces), True
        else:
            state.kind, state.echo = RAW, wavelet.of_pulse(pulse)
            if _sharpening(traces, pulse) < 0.5:
                state.kind = COMPRESSED
                yield Note("already_compressed", "The config's pulse blurs this record, so it is taken as compressed.")

    def _filter(self, ping: Ping) -> Iterator[Ping | Note]:
        assert self.state.kind is not None
        raw = ping.traces["raw"].astype(np.float32)
        frame, compressor = self._tools(ping.rate_hz, raw.shape[1])
        frame = frame if frame.delay_s == ping.delay_s else replace(frame, delay_s=ping.delay_s)
        ping = revised(ping, kind=self.state.kind)
        if ping.kind == ENVELOPE:
            yield finish_envelope(ping, raw, frame)
            return
        ping = revised(ping, shot=replace(ping.shot, phase_unknown=self.state.measured))
        pulse = np.ones(1)
        if compressor:
            pulse = compressor.pulse
            # An echo that starts within a pulse's length of the end was recorded only in part.
            whole_s = frame.end_s - 0.7 * (len(pulse) - 1) / ping.rate_hz
            baseband = compressor.baseband(np.pad(raw, ((0, 0), (frame.margin, frame.margin))))
            ping = revised(ping, echo_window=EchoWindow(whole_s=whole_s))
            ping = ping.with_traces("matched", as_traces(frame, baseband))
        else:
            ping = ping.with_traces("matched", raw.copy())
        if self.survey.raw_hz:
            cycles = np.array(self.survey.raw_hz) / ping.rate_hz
            ping = revised(ping, raw_tones=tones(raw, ping.delay_s * ping.rate_hz, cycles, pulse))
        yield from finish_signed(ping, frame, self.survey, self.state.watch, self.state.hum)

    def _tools(self, rate_hz: float, samples: int) -> tuple[Baseband, BandCompressor | None]:
        assert self.state.echo is not None
        if self._sampling is None or self._sampling[0] != (rate_hz, samples):
            frame, pulse = self.state.echo.frame(rate_hz, samples, 0.0), self.pulse_at(rate_hz)
            compressor = BandCompressor(pulse, frame) if self.state.kind == RAW and pulse is not None else None
            self._sampling = (rate_hz, samples), frame, compressor
        return self._sampling[1:]


def _sharpening(traces: list[np.ndarray], pulse: np.ndarray) -> float:
    """How much the filter raises the ratio of peak to energy: far above 1 on raw data, far below on compressed."""
    ratios = []
    for trace in traces:
        if trace.any():
            compressor = Compressor(pulse, len(trace) + len(pulse))
            after = compressor.traces(compressor.spectrum(np.pad(trace, (len(pulse), 0))))
            ratios.append((np.max(after**2) / np.sum(after**2)) / (np.max(trace**2) / np.sum(trace**2)))
    return float(np.median(ratios)) if ratios else 1.0
