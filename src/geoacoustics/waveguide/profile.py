"""Speed and attenuation against depth, in slices too thin for the data alone: regularised, and with its resolution."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from geoacoustics.model import parameters as sb
from geoacoustics.model.priors import Prior
from geoacoustics.waveguide import finding as found
from geoacoustics.waveguide.finding import Problem
from geoacoustics.waveguide.misfit import Comparison, Misfit

MOST_SLICES, SMOOTHED_SLICES = 32, 3
SPEED_SIGMA, LOSS_SIGMA_DB_PER_KM_HZ = 0.04, 0.1  # how far a slice may stray from its layer; the first as a share
TEMPERED = 200.0  # the χ² that a misfit far above the noise is scaled down to


def _sliced(problem: Problem, layered: np.ndarray, slice_m: float | None, freedom: float) -> Problem:
    """The fitted layers cut into thin slices, each free in speed and loss. A bare half-space has its top cut."""
    guide, prior, (low_hz, high_hz) = problem.guide, problem.prior, problem.band_hz
    media, last = guide.media(layered), len(guide.loss_units) - 1
    cut_m = media[1:last, sb.THICKNESS] if last > 1 else media[1:, sb.VP] / low_hz / 2
    slice_m = max(slice_m or media[1, sb.VP] / high_hz / 3, cut_m.sum() / MOST_SLICES)
    counts = np.maximum(np.rint(cut_m / slice_m), 1).astype(int)
    parent = np.r_[0, np.repeat(np.arange(1, len(counts) + 1), counts), last]
    mean, sigma, low, high = (
        np.r_[each[: sb.RIG_SIZE], guide.media(each)[parent].ravel(), each[guide.size :]]
        for each in (layered, prior.sigma, prior.low, prior.high)
    )
    units = (guide.loss_units[0], *[sb.DB_PER_KM_HZ] * counts.sum(), guide.loss_units[-1])
    thin = replace(guide, loss_units=units)
    centre, spread, least, most = (thin.media(each)[1:-1] for each in (mean, sigma, low, high))
    centre[:, sb.THICKNESS], spread[:] = np.repeat(cut_m / counts, counts), 0
    centre[:, sb.LOSS_P] = guide.losses(layered)[0][parent[1:-1]] @ [2 / (low_hz + high_hz), 1] * 1e3 / sb.NEPER_PER_DB
    spread[:, sb.VP], spread[:, sb.LOSS_P] = freedom * SPEED_SIGMA * centre[:, sb.VP], LOSS_SIGMA_DB_PER_KM_HZ
    least[:], most[:] = np.maximum(centre - 5 * spread, 0), centre + 5 * spread
    return replace(problem, guide=thin, prior=Prior(mean, sigma, low, high, prior.per_ping_sigma, 0.0))


def fit_profile(
    problem: Problem,
    layered: np.ndarray,
    bands: list[np.ndarray],
    misfit: Callable[[Problem, np.ndarray], Misfit],
    slice_m: float | None,
    smoothing_m: float | None,
    freedom: float = 1.0,
) -> dict[str, Any]:
    """Fit each of the `bands` in turn. A row of a resolution matrix says which true slices its own is a blend of."""
    thin = _sliced(problem, layered, slice_m, freedom)
    prior, free, count = thin.prior, thin.prior.free, len(thin.guide.loss_units) - 2
    thickness_m = thin.guide.media(prior.mean)[1:-1, sb.THICKNESS]
    smoothing_m = smoothing_m or SMOOTHED_SLICES * float(thickness_m.mean())
    places = [np.array([sb.at(1 + each, quantity) for each in range(count)]) for quantity in (sb.VP, sb.LOSS_P)]
    columns = [np.searchsorted(free, each) for each in places]
    # With the prior's own unit rows, first differences make departures correlate over `smoothing_m`.
    steps = np.diff(np.eye(count), axis=0) * (2 * smoothing_m / (thickness_m[1:] + thickness_m[:-1]))[:, None]
    rough = np.zeros((2, count - 1, len(free)))
    for rows, column in zip(rough, columns, strict=True):
        rows[:, column] = steps / np.sqrt(2 * SMOOTHED_SLICES)
    roughness = rough.reshape(-1, len(free)) / prior.sigma[free]

    def smoothed(plain: Misfit, trust: float) -> Misfit:
        def compare(parameters: np.ndarray) -> Comparison:
            residual, derivatives = plain.compare(parameters)
            penalty = -roughness @ (parameters - prior.mean)[free]
            return np.r_[trust * residual, penalty], lambda: np.vstack([trust * derivatives(), roughness])

        return Misfit(prior, compare, plain.effort)

    parameters = prior.mean
    for band in bands:
        # While the misfit is far above the noise, it is what the regularisation must be weighed against.
        plain = misfit(thin, band)
        before = plain.at(parameters)
        trust = (1 + max(before.chi_square - 2 * len(before.residual), 0) / TEMPERED) ** -0.5
        fit = smoothed(plain, trust).fit(parameters, 6, 0.3)
        parameters = fit.parameters
    values = len(fit.residual) - len(roughness)
    by_data = fit.jacobian[:values].T @ fit.jacobian[:values] / trust**2
    chi_square = float(fit.residual[:values] @ fit.residual[:values]) / trust**2
    by_data /= 1 + max(chi_square - 1.1 * values - 3 * np.sqrt(2 * values), 0) / found.FEATURES
    covariance = np.linalg.inv(by_data + fit.jacobian[values:].T @ fit.jacobian[values:] + np.eye(len(free)))
    resolution = covariance @ by_data
    profile = {"top_m": np.cumsum(thickness_m) - thickness_m, "thickness_m": thickness_m}
    for name, place, column in zip(("vp_m_s", "attenuation_db_per_km_hz"), places, columns, strict=True):
        own = resolution[np.ix_(column, column)]
        profile[name] = parameters[place]
        profile[f"{name}_sigma"] = prior.sigma[place] * np.sqrt(np.diag(covariance)[column])
        profile[f"{name}_resolution"] = own
        profile[f"{name}_resolution_m"] = thickness_m / np.maximum(np.diag(own), 1e-4)
    return profile | {"chi_square_per_value": chi_square / values}
