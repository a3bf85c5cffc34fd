"""Finding emissions in a stream: on the reference channel, a trigger channel, or from the direct arrival."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.compression import Compressor
from geoacoustics.dsp.peaks import median, refine
from processors.matched_filter.backlog import Backlog
from processors.matched_filter.settings import StreamSettings
from processors.survey import Survey

LISTENERS = 3  # nearest hydrophones that listen for the direct arrival, so that a dead one does not stop the survey
LEAST_CONTRAST = 25  # peak power over the median; noise alone passes once in 2**25 samples
LEAST_REFERENCE_MATCH = 0.4
FAINTEST_REFERENCE = 1e-4  # of full scale; less is crosstalk


@dataclass(frozen=True)
class Emission:
    sample: float
    phase: float = 0.0  # of the reference's carrier; a drifting clock turns every channel's alike
    broken: bool = False  # part of the pulse is missing
    heave_m: float | None = None


@dataclass
class TimingState:
    next_frame: int | None = None
    last_sample: float | None = None
    last_power: float = 0.0
    best_match: float = 0.0
    usual_match: float = 0.0


class PingFinder:
    """Scans frames anchored to the sample index, so that what it finds does not depend on the blocks."""

    def __init__(self, settings: StreamSettings, survey: Survey, bandwidth_hz: float) -> None:
        self.settings = settings
        heard = settings.pulse if settings.drive is None or settings.reference_channel is None else settings.drive
        self.pulse = np.ones(1) if heard is None else heard
        self.energy = float(np.sum(self.pulse**2))
        self.hop = round(
            settings.rate_hz * np.clip(settings.record_s / 2, settings.interval_s / 8, settings.interval_s / 4)
        )
        self.compressor = Compressor(self.pulse, 3 * self.hop)
        wired = settings.reference_channel if settings.trigger_channel is None else settings.trigger_channel
        self.wired = wired is not None
        self.channels = list(settings.hydrophones[:LISTENERS]) if wired is None else [wired]
        direct_s = survey.direct_s(settings.offsets_m[:LISTENERS]) if wired is None else np.zeros(1)
        self.travel = direct_s * settings.rate_hz
        cells = bandwidth_hz * len(self.pulse) / settings.rate_hz
        self.least_match = LEAST_REFERENCE_MATCH if self.wired else min(0.3, 12 / max(cells, 1e-9))
        self.slack = int(np.ceil(settings.rate_hz * (1 / bandwidth_hz + 1.5 / survey.water_speed_m_s)))

    def first_frame(self, first_sample: int) -> int:
        """Early enough to meet a pulse that was already under way, and not mistake its echoes for an emission."""
        return (first_sample - len(self.pulse)) // self.hop - 1

    def needs(self, frame: int) -> tuple[int, int]:
        start = (frame - 1) * self.hop
        return start, start + self.compressor.frame_samples + int(self.travel.max())

    def find(self, backlog: Backlog, frame: int, state: TimingState) -> Emission | None:
        """An emission within this frame's middle third."""
        start, count = self.needs(frame)[0], self.compressor.frame_samples
        starts = start + self.travel.astype(int)
        raw = np.concatenate([backlog.read([c], s, count) for c, s in zip(self.channels, starts, strict=True)])
        if self.settings.trigger_channel is not None:
            edge = self._edge(raw[0, : 3 * self.hop])
            state.last_sample = state.last_sample if edge is None else start + edge
            return None if edge is None else Emission(start + edge)
        # No echo is stronger than the energy under the pulse allows, so most frames of a reference need no transform.
        middle = raw[0, self.hop : 2 * self.hop + len(self.pulse)]
        if self.wired and 4 * float(middle @ middle) < self.energy * self._least_power(start + 2 * self.hop, state):
            return None
        spectra = self.compressor.spectrum(raw)
        powers = self.compressor.power(spectra)
        power = powers.sum(0)
        lag = self.hop + int(power[self.hop : 2 * self.hop].argmax())
        if power[lag - self.hop : lag + self.hop].argmax() != self.hop or power[lag] <= LEAST_CONTRAST * median(power):
            return None
        near = powers[:, lag - min(self.slack, lag) : lag + self.slack]
        heard = int(np.argmax(near.max(1) > 0.1 * near.max()))
        peak = lag - min(self.slack, lag) + int(near[heard].argmax())
        match = 1.0
        if self.settings.pulse is not None:
            window = raw[heard, peak : peak + len(self.pulse)]
            match = float(powers[heard, peak] * self.energy / max(len(window) * window.var(), 1e-30))
            state.best_match = max(state.best_match, match)
            if match < self.least_match:
                return None
        if power[lag] < self._least_power(start + lag, state):
            return None
        state.last_power = float(power[lag])
        exact = self.compressor.peak(spectra[heard], refine(powers[heard], peak))
        state.last_sample = float(starts[heard] + exact - self.travel[heard])
        broken = match < (0.9 if self.wired else 0.6) * state.usual_match
        state.usual_match = max(match, 0.97 * state.usual_match)
        value = self.compressor.turned(spectra[heard], exact).sum()
        known = self.wired and self.settings.pulse is not None and not broken
        return Emission(state.last_sample, float(np.angle(value**2) / 2) if known else 0.0, broken)

    def _least_power(self, sample: int, state: TimingState) -> float:
        """Anything fainter at this sample is crosstalk, or an echo of the last emission."""
        echo = 0.0
        if state.last_sample is not None:
            intervals = (sample - state.last_sample) / (self.settings.interval_s * self.settings.rate_hz)
            echo = state.last_power * (0.25 if intervals < 0.9 else 0.1**intervals)
        return max(1e-4 * echo, FAINTEST_REFERENCE**2) if self.wired else echo

    def _edge(self, trigger: np.ndarray) -> float | None:
        """Where a trigger pulse of either sign first passes half its height."""
        level = np.abs(trigger - np.median(trigger))
        half = level.max() / 2
        if half < max(0.005, 10 * np.median(level)):
            return None
        above = np.flatnonzero(level > half)
        # Only a rise after a quiet spell counts: through a coupling capacitor the fall rings as high.
        rises = above[np.diff(above, prepend=-1) > self.hop]
        rises = rises[(rises >= self.hop) & (rises < 2 * self.hop)]
        if not len(rises):
            return None
        before, after = level[rises[0] - 1 : rises[0] + 1]
        return float(rises[0] - (after - half) / (after - before))
