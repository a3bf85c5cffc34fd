"""What every method is given, and what it gives back: values with honest sigmas, or the reason why there are none."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geoacoustics.model.priors import Prior
from geoacoustics.waveguide.misfit import Trial
from geoacoustics.waveguide.model import Waveguide

ANSWERED, NO_SIGNAL, NO_FIT, ONE_MODE, NO_DELAY_TRACK = "ok", "no_signal", "no_fit", "one_mode", "no_delay_track"
UNRESOLVED = "unresolved"
POOR_FIT, AMBIGUOUS, AT_BOUND, PROFILE_ONLY = "poor_fit", "ambiguous", "at_bound", "profile_only"
RIVAL_CHI_SQUARE = 9.0  # another minimum within this of the best cannot be ruled out
FEATURES = 2.0  # a wrong model errs in few ways, so its residual does not average out as noise would
POOR_SHARE, HOPELESS_SHARE = 0.02, 0.35  # of the signal's power, left unexplained


@dataclass(frozen=True)
class Take:
    """One recording: (hydrophone, sample), with a dead hydrophone all zeros."""

    samples: np.ndarray
    rate_hz: float
    emitted: np.ndarray | None = None  # the source's pulse, at the same rate
    range_rate_m_s: float = 0.0

    @property
    def live(self) -> np.ndarray:
        return np.asarray(self.samples.any(1))


@dataclass(frozen=True)
class Problem:
    guide: Waveguide
    prior: Prior
    frequency_hz: tuple[float, ...]  # the tones, or the two ends of the band
    seed: int = 0
    start: np.ndarray | None = None  # an earlier answer, which is tried first

    @property
    def band_hz(self) -> tuple[float, float]:
        return min(self.frequency_hz), max(self.frequency_hz)


@dataclass(frozen=True)
class Finding:
    """`details` is plain data for the result, and `curves` holds the arrays that its figure shows."""

    verdict: str
    reason: str = ""
    parameters: np.ndarray | None = None
    sigma: np.ndarray | None = None
    misfit: float | None = None
    flags: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, Any] = field(default_factory=dict)


def excess_chi_square(trial: Trial, gains: int) -> float:
    """What noise cannot account for. `gains` is how many complex factors were fitted besides the parameters."""
    freedom = max(len(trial.residual) - 2 * gains - len(trial.strain), 1)
    return max(trial.chi_square - freedom - 3 * np.sqrt(2 * freedom) - 0.1 * freedom, 0.0)


def uncertainty(
    prior: Prior, best: Trial, inflation: float, rivals: list[Trial] | None = None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each parameter's sigma, with the data's variance times `inflation` and wide enough for any rival; and flags."""
    free, flags = prior.free, []
    precision = best.information / inflation + np.eye(len(free))
    variance = np.diag(np.linalg.inv(precision))
    for rival in rivals or ():
        apart, worse = rival.strain - best.strain, (rival.cost - best.cost) / inflation
        if worse < RIVAL_CHI_SQUARE and np.any(apart**2 > 16 * variance):
            variance = np.maximum(variance, apart**2 / max(worse, 2.0))
            flags.append(AMBIGUOUS)
    sigma = np.zeros(len(prior.mean))
    sigma[free] = prior.sigma[free] * np.sqrt(variance)
    room = np.minimum(best.parameters - prior.low, prior.high - best.parameters)[free]
    flags += [AT_BOUND] * bool(np.any((room < 1e-6 * prior.sigma[free]) & (variance < 0.25)))
    return sigma, tuple(dict.fromkeys(flags))


def judge_field(
    prior: Prior, minima: list[Trial], data: np.ndarray, details: dict[str, Any], curves: dict[str, Any]
) -> Finding:
    """The finding of a fit to rows of whitened complex `data`. `minima` come best first."""
    best = minima[0]
    excess = excess_chi_square(best, data.size // data.shape[-1])
    share = excess / max(2 * float(np.sum(np.abs(data) ** 2)) - len(best.residual), 1.0)
    misfit = float(np.sqrt(best.chi_square / (2 * np.sum(np.abs(data) ** 2))))
    details = details | {"chi_square_per_value": best.chi_square / len(best.residual)}
    if share > HOPELESS_SHARE:
        reason = (
            f"The best seabed leaves {min(share, 1):.0%} of the signal unexplained. Check the ranges, the depths and "
            "the order of the hydrophones, and widen the intervals."
        )
        return Finding(NO_FIT, reason, misfit=misfit, details=details, curves=curves)
    sigma, flags = uncertainty(prior, best, 1 + excess / FEATURES, minima[1:])
    poor = bool(share > POOR_SHARE or excess > len(best.residual))
    return Finding(ANSWERED, "", best.parameters, sigma, misfit, flags + (POOR_FIT,) * poor, details, curves)
