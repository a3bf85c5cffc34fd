"""What every long-range method gives back: values with honest sigmas, or the reason why there are none."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geoacoustics.earth.priors import Prior
from geoacoustics.waveguide.misfit import Trial
from geoacoustics.waveguide.tuning import APPRAISAL

ANSWERED, NO_SIGNAL, NO_FIT, ONE_MODE, NO_DELAY_TRACK = "ok", "no_signal", "no_fit", "one_mode", "no_delay_track"
UNRESOLVED = "unresolved"
POOR_FIT, AMBIGUOUS, AT_BOUND, PROFILE_ONLY = "poor_fit", "ambiguous", "at_bound", "profile_only"


@dataclass(frozen=True)
class Appraisal:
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
    freedom = max(len(trial.residual) - 2 * gains - len(trial.departure), 1)
    by_chance = APPRAISAL.excess_sigmas * np.sqrt(2 * freedom)
    return max(trial.chi_square - freedom - by_chance - APPRAISAL.noise_level_error * freedom, 0.0)


def uncertainty(
    prior: Prior, best: Trial, inflation: float, alternatives: list[Trial] | None = None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each parameter's sigma, wide enough for any other minimum that fits about as well; and flags.

    In prior sigmas the covariance is (JᵀJ / inflation + I)⁻¹, where `inflation` multiplies the data's variance.
    """
    free, flags = prior.free, []
    precision = best.information / inflation + np.eye(len(free))
    variance = np.diag(np.linalg.inv(precision))
    for other in alternatives or ():
        apart, worse = other.departure - best.departure, (other.cost - best.cost) / inflation
        if worse < APPRAISAL.ambiguous_sigmas**2 and np.any(apart**2 > APPRAISAL.distinct_sigmas**2 * variance):
            variance = np.maximum(variance, apart**2 / max(worse, 2.0))
            flags.append(AMBIGUOUS)
    sigma = np.zeros(len(prior.mean))
    sigma[free] = prior.sigma[free] * np.sqrt(variance)
    room = np.minimum(best.parameters - prior.low, prior.high - best.parameters)[free]
    flags += [AT_BOUND] * bool(np.any((room < 1e-6 * prior.sigma[free]) & (variance < 0.25)))
    return sigma, tuple(dict.fromkeys(flags))


def appraise_field(
    prior: Prior, minima: list[Trial], data: np.ndarray, details: dict[str, Any], curves: dict[str, Any]
) -> Appraisal:
    """The appraisal of a fit to rows of whitened complex `data`. `minima` come best first."""
    best = minima[0]
    excess = excess_chi_square(best, data.size // data.shape[-1])
    share = excess / max(2 * float(np.sum(np.abs(data) ** 2)) - len(best.residual), 1.0)
    misfit = float(np.sqrt(best.chi_square / (2 * np.sum(np.abs(data) ** 2))))
    details = details | {"chi_square_per_value": best.chi_square / len(best.residual)}
    if share > APPRAISAL.no_fit_share:
        reason = (
            f"The best seabed leaves {min(share, 1):.0%} of the signal unexplained. Check the ranges, the depths and "
            "the order of the hydrophones, and widen the intervals."
        )
        return Appraisal(NO_FIT, reason, misfit=misfit, details=details, curves=curves)
    sigma, flags = uncertainty(prior, best, 1 + excess / APPRAISAL.model_errors, minima[1:])
    poor = bool(share > APPRAISAL.poor_share or excess > len(best.residual))
    return Appraisal(ANSWERED, "", best.parameters, sigma, misfit, flags + (POOR_FIT,) * poor, details, curves)
