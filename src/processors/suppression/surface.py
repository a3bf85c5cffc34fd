"""What the record says about the sea surface: the ghosts' delays and strength, and the multiples' delay and gain.

These few numbers are all that the subtraction adapts, and they are learnt over many pings. A primary that crosses a
multiple moves them hardly at all, and so is spared.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.interpolation import analytic_at
from geoacoustics.dsp.peaks import refine
from processors.suppression.events import STRENGTH, VERTICAL, Spread, combine, delayed
from processors.survey import Survey
from streaming.messages import Calibration

MEMORY = 0.96
MAX_GHOST = 1.25  # of its echo, with what noise may add
RESOLVED_PULSES = 1.5  # a ghost that comes sooner is part of the wavelet
LEAST_SNR = 4.5
MIN_PINGS, MAX_GAIN_SIGMA = 3, 0.45


@dataclass
class Evidence:
    """Running sums that compare predicted first-order multiples with the record."""

    correlation: np.ndarray = field(default_factory=lambda: np.zeros(1, complex))  # at each lag
    energy: float = 0.0
    variance: float = 0.0
    pings: int = 0
    scatter: float = 0.0  # Σ energy·|one ping's gain − the running gain|²

    def explained(self) -> float:
        return float(np.abs(self.correlation).max() ** 2 / self.energy) if self.energy else 0.0

    def add(self, correlation: np.ndarray, energy: float, noise: float) -> None:
        if energy > 0:
            self.pings += 1
            self.correlation = MEMORY * self.correlation + correlation
            self.energy = MEMORY * self.energy + energy
            self.variance = MEMORY**2 * self.variance + energy * noise**2
            best = int(np.abs(self.correlation).argmax())
            astray = abs(correlation[best] / energy - self.correlation[best] / self.energy)
            self.scatter = MEMORY * self.scatter + energy * float(astray) ** 2


@dataclass
class Surface:
    ghost_delays_s: list[float] = field(default_factory=list)  # the source's and the array's; 0 for none
    ghost_strength: float = 1.0
    lifted_s: float = 0.0  # by which heave has lengthened this ping's trip to the surface, as its two ghosts show
    lags_s: np.ndarray | None = None
    straight: Evidence = field(default_factory=Evidence)  # for multiples that go straight down and up, in a narrow beam
    sliding: Evidence = field(default_factory=Evidence)  # and for those that take the quickest path over a dip

    @property
    def slides(self) -> bool:
        return self.sliding.explained() >= self.straight.explained()

    @property
    def evidence(self) -> Evidence:
        return self.sliding if self.slides else self.straight

    def ghosts(self, events: np.ndarray) -> np.ndarray:
        """The ghosts of these events, without the events themselves."""
        family, (source_s, array_s) = events, self.ghost_delays_s or (0.0, 0.0)
        if source_s:
            family = np.concatenate([family, combine(delayed([source_s], [-self.ghost_strength]), family)])
        if array_s:
            family = np.concatenate([family, combine(family, delayed([array_s], [-self.ghost_strength]))])
        return family[len(events) :]

    def with_ghosts(self, events: np.ndarray) -> np.ndarray:
        return np.concatenate([events, self.ghosts(events)])

    def bounce(self) -> np.ndarray | None:
        """The trip to the surface and back as an event, once multiples have been seen."""
        found = self.evidence
        best = int(np.abs(found.correlation).argmax())
        if self.lags_s is None or abs(found.correlation[best]) <= LEAST_SNR * np.sqrt(found.variance):
            return None
        return delayed([self.lags_s[best] + self.lifted_s], [found.correlation[best] / found.energy])

    def calibration(self) -> Calibration | None:
        """Once enough pings agree on it."""
        bounce = self.bounce()
        if bounce is None or self.evidence.pings < MIN_PINGS:
            return None
        gain = float(abs(bounce[0, STRENGTH]))
        return Calibration(gain, self.gain_sigma()) if self.gain_sigma() < MAX_GAIN_SIGMA * gain else None

    def largest_unseen_gain(self) -> float:
        """The strongest bounce that noise could still be hiding."""
        found = self.evidence
        return float((LEAST_SNR + 2) * np.sqrt(found.variance) / found.energy) if found.energy else np.inf

    def gain_sigma(self) -> float:
        """The standard deviation of the bounce's strength, from noise and from its scatter between pings."""
        found = self.evidence
        return float(np.sqrt(found.variance / 2 / found.energy**2 + found.scatter / found.energy / 4))

    def learn_ghosts(
        self, frame: Baseband, gather: np.ndarray, spread: Spread, seabed: np.ndarray, survey: Survey
    ) -> None:
        """This ping's own delays, since heave changes them, from the seabed's echo and its ghosts together."""
        both_s = survey.ghost_delays_s
        sides = np.flatnonzero(both_s * frame.bandwidth_hz > RESOLVED_PULSES)
        nominal_s = both_s[sides].tolist()
        if not nominal_s:
            return
        sigma_s = 2 * np.hypot(survey.depth_sigma_m, survey.heave_m) / survey.water_speed_m_s + 1e-6
        step_s = 1 / (24 * frame.mean_hz)
        reach = int(np.ceil(3.5 * sigma_s / step_s))
        away_s = np.arange(-2 * reach, 2 * reach + 1) * step_s
        single_s = away_s[reach : 3 * reach + 1]

        def likeness(delays_s: np.ndarray, at_source_s: float | None) -> np.ndarray:
            """Of the echo delayed by each, of which `at_source_s` (None for all) is spent above the source."""
            if at_source_s is None:
                ghosts = combine(delayed(delays_s, [1]), seabed)
            else:
                ghosts = combine(
                    combine(delayed([at_source_s], [1]), seabed),
                    delayed(delays_s - at_source_s, [1]),
                )
            time_s, amplitude = spread.arrivals(ghosts)
            heard = np.sum(analytic_at(frame, gather, time_s) * np.conj(amplitude), axis=0).real
            return np.where(delays_s * frame.bandwidth_hz > 1, heard / np.sum(np.abs(amplitude) ** 2, axis=0), 0)

        singles = [-likeness(both_s[side] + single_s, 0.0 if side else None) for side in sides]
        score = [single - 0.01 * (single_s / sigma_s) ** 2 for single in singles]
        if len(nominal_s) == 1:
            best = [int(score[0].argmax())]
            strengths = [singles[0][best[0]]]
            exact = [refine(score[0], best[0])]
        else:
            both = likeness(sum(nominal_s) + away_s, nominal_s[0])
            # Two ghosts that overlap are each credited with the other's energy, which must come off again.
            apart_s = nominal_s[0] - nominal_s[1] + away_s
            overlap = np.exp(-0.85 * (apart_s * frame.bandwidth_hz) ** 2) * np.cos(2 * np.pi * frame.mean_hz * apart_s)
            twice = sliding_window_view((self.ghost_strength * overlap[::-1]).astype(np.float32), len(single_s))[::-1]
            # No ghost is stronger than its echo, so a stronger arrival, such as a layer's ghost, earns less.
            most, costs = twice + np.float32(MAX_GHOST), (singles[0] - score[0]).astype(np.float32)
            total = _capped(singles[0].astype(np.float32)[:, None], most) - costs[:, None]
            total += _capped(singles[1].astype(np.float32), most) - costs
            total += sliding_window_view(_capped(both, MAX_GHOST).astype(np.float32), len(single_s))
            total -= twice
            best = [int(i) for i in np.unravel_index(total.argmax(), total.shape)]
            shared = 1 + overlap[best[0] - best[1] + 2 * reach]
            strengths = [singles[0][best[0]] / shared, singles[1][best[1]] / shared, np.sqrt(max(both[sum(best)], 0))]
            exact = [refine(total[:, best[1]], best[0]), refine(total[best[0]], best[1])]
        memory = 0.8 if self.ghost_delays_s else 0.0
        self.ghost_strength = memory * self.ghost_strength + (1 - memory) * float(np.clip(np.median(strengths), 0, 1))
        self.ghost_delays_s = [0.0, 0.0]
        for side, at in zip(sides, exact, strict=True):
            self.ghost_delays_s[side] = float(both_s[side] + (at - reach) * step_s)
        self.lifted_s = (sum(self.ghost_delays_s) / 2 - survey.surface_delay_s) * (len(sides) == 2)

    def learn_bounce(
        self, frame: Baseband, gather: np.ndarray, noise: float, spread: Spread, primaries: np.ndarray, survey: Survey
    ) -> None:
        """Correlate the first-order multiples that `primaries` imply with the record, over the delays allowed."""
        if self.lags_s is None:
            step_s = 1 / (10 * frame.bandwidth_hz)
            reach_s = 3.5 * np.sqrt(2) * survey.depth_sigma_m / survey.water_speed_m_s + 1 / frame.bandwidth_hz
            lags_s = survey.surface_delay_s + np.arange(-int(reach_s / step_s), int(reach_s / step_s) + 1) * step_s
            self.lags_s = lags_s
        strongest = primaries[np.argsort(-np.abs(primaries[:, STRENGTH]), kind="stable")[:2]]
        if (
            len(gather) == 1
            and any(self.ghost_delays_s)
            and abs(primaries[0, STRENGTH]) > 0.4 * abs(strongest[0, STRENGTH])
        ):
            strongest = primaries[:1]  # with no moveout to tell them by, a ghost may have passed for a primary
        nominal, measured = delayed([survey.surface_delay_s], [1]), None
        for slides, evidence in ((False, self.straight), (True, self.sliding)):
            family = self.with_ghosts(combine(combine(strongest, nominal, slides), strongest, slides))
            family[:, VERTICAL] += self.lifted_s - survey.surface_delay_s
            if measured is None or np.abs(family - measured[0])[:, VERTICAL].max() * frame.mean_hz > 0.01:
                measured = family, _correlate(frame, gather, spread, family, self.lags_s)
            evidence.add(*measured[1], noise)


def _capped(likeness: np.ndarray, most: np.ndarray | float) -> np.ndarray:
    return np.minimum(likeness, 1.6 * most - 0.6 * likeness)


def _correlate(
    frame: Baseband, gather: np.ndarray, spread: Spread, events: np.ndarray, lags_s: np.ndarray
) -> tuple[np.ndarray, float]:
    """The events' correlation with the gather at each lag, and their own energy."""
    lagged = np.repeat(events[events[:, VERTICAL].real + lags_s[-1] < frame.end_s], len(lags_s), axis=0)
    if not len(lagged):
        return np.zeros(len(lags_s), complex), 0.0
    lagged[:, VERTICAL] += np.resize(lags_s, len(lagged))
    time_s, amplitude = spread.arrivals(lagged)
    heard = analytic_at(frame, gather, time_s) * np.conj(amplitude)
    # Arrivals that coincide, as the two peg-legs do over level beds, add in amplitude and not in energy.
    middle = slice(len(lags_s) // 2, None, len(lags_s))
    apart_s, sizes = time_s[:, middle, None] - time_s[:, None, middle], amplitude[:, middle]
    overlap = np.exp(-0.85 * (apart_s * frame.bandwidth_hz) ** 2 + 2j * np.pi * frame.mean_hz * apart_s)
    return heard.reshape(-1, len(lags_s)).sum(0), float(np.einsum("ci,cij,cj->", np.conj(sizes), overlap, sizes).real)
