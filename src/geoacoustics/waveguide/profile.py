"""Speed and attenuation against depth, in slices too thin for the data alone: regularised, and with its resolution."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from geoacoustics.earth import parameters as sb
from geoacoustics.earth.priors import Prior
from geoacoustics.waveguide.misfit import Comparison, Misfit, Trial
from geoacoustics.waveguide.problem import Problem
from geoacoustics.waveguide.tuning import APPRAISAL, PROFILE


def _sliced(problem: Problem, layered: np.ndarray, slice_m: float | None, freedom: float) -> Problem:
    """The fitted layers cut into thin slices, each free in speed and loss. A bare half-space has its top cut."""
    guide, prior, (low_hz, high_hz) = problem.guide, problem.prior, problem.band_hz
    media, last = guide.media(layered), len(guide.loss_units) - 1
    cut_m = media[1:last, sb.THICKNESS] if last > 1 else media[1:, sb.VP] / low_hz / 2
    slice_m = max(slice_m or media[1, sb.VP] / high_hz / 3, cut_m.sum() / PROFILE.max_slices)
    counts = np.maximum(np.rint(cut_m / slice_m), 1).astype(int)
    parent = np.r_[0, np.repeat(np.arange(1, len(counts) + 1), counts), last]
    mean, sigma, low, high = (
        np.r_[each[: sb.RIG_SIZE], guide.media(each)[parent].ravel(), each[guide.size :]]
        for each in (layered, prior.sigma, prior.low, prior.high)
    )
    units = (guide.loss_units[0], *[sb.DB_PER_KM_HZ] * counts.sum(), guide.loss_units[-1])
    thin = replace(guide, loss_units=units)
    centre, width, lowest, highest = (thin.media(each)[1:-1] for each in (mean, sigma, low, high))
    centre[:, sb.THICKNESS], width[:] = np.repeat(cut_m / counts, counts), 0
    centre[:, sb.LOSS_P] = guide.losses(layered)[0][parent[1:-1]] @ [2 / (low_hz + high_hz), 1] * 1e3 / sb.NEPER_PER_DB
    width[:, sb.VP], width[:, sb.LOSS_P] = (
        freedom * PROFILE.speed_sigma * centre[:, sb.VP],
        PROFILE.loss_sigma_db_per_km_hz,
    )
    lowest[:], highest[:] = np.maximum(centre - 5 * width, 0), centre + 5 * width
    return replace(problem, guide=thin, prior=Prior(mean, sigma, low, high, prior.per_ping_sigma, 0.0))


def _places(thin: Problem, quantity: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each slice's quantity lies in the parameters, and among the free ones."""
    places = np.array([sb.at(medium, quantity) for medium in range(1, len(thin.guide.loss_units) - 1)])
    return places, np.searchsorted(thin.prior.free, places)


def _roughness(thin: Problem, smoothing_m: float | None) -> np.ndarray:
    """Tikhonov's rows (difference, free parameter). With the prior's own, they correlate slices over `smoothing_m`."""
    prior, thickness_m = thin.prior, thin.guide.media(thin.prior.mean)[1:-1, sb.THICKNESS]
    smoothing_m = smoothing_m or PROFILE.smoothed_slices * float(thickness_m.mean())
    steps = (
        np.diff(np.eye(len(thickness_m)), axis=0) * (2 * smoothing_m / (thickness_m[1:] + thickness_m[:-1]))[:, None]
    )
    rough = np.zeros((2, len(steps), len(prior.free)))
    for rows, quantity in zip(rough, (sb.VP, sb.LOSS_P), strict=True):
        rows[:, _places(thin, quantity)[1]] = steps / np.sqrt(2 * PROFILE.smoothed_slices)
    return rough.reshape(-1, len(prior.free)) / prior.sigma[prior.free]


def fit_profile(
    problem: Problem,
    layered: np.ndarray,
    bands: list[np.ndarray],
    misfit: Callable[[Problem, np.ndarray], Misfit],
    slice_m: float | None,
    smoothing_m: float | None,
    freedom: float = 1.0,
) -> dict[str, Any]:
    """Fit each of the `bands` in turn, from slices of the `layered` seabed."""
    thin = _sliced(problem, layered, slice_m, freedom)
    prior, free, roughness = thin.prior, thin.prior.free, _roughness(thin, smoothing_m)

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
        trust = (1 + max(before.chi_square - 2 * len(before.residual), 0) / PROFILE.tempered_chi_square) ** -0.5
        fit = smoothed(plain, trust).fit(parameters, 6, 0.3)
        parameters = fit.parameters
    return _appraised(thin, fit, len(fit.residual) - len(roughness), trust)


def _appraised(thin: Problem, fit: Trial, values: int, trust: float) -> dict[str, Any]:
    """The first `values` rows of the fit are data, scaled by `trust`; the rest are the regularisation's.

    A row of the resolution matrix, covariance · JᵀJ, says which true slices its own is a blend of.
    """
    prior, thickness_m = thin.prior, thin.guide.media(thin.prior.mean)[1:-1, sb.THICKNESS]
    by_data = fit.jacobian[:values].T @ fit.jacobian[:values] / trust**2
    chi_square = float(fit.residual[:values] @ fit.residual[:values]) / trust**2
    noise_chi_square = (1 + APPRAISAL.noise_level_error) * values + APPRAISAL.excess_sigmas * np.sqrt(2 * values)
    by_data /= 1 + max(chi_square - noise_chi_square, 0) / APPRAISAL.model_errors
    covariance = np.linalg.inv(by_data + fit.jacobian[values:].T @ fit.jacobian[values:] + np.eye(len(prior.free)))
    resolution = covariance @ by_data
    profile = {"top_m": np.cumsum(thickness_m) - thickness_m, "thickness_m": thickness_m}
    for name, quantity in (("vp_m_s", sb.VP), ("attenuation_db_per_km_hz", sb.LOSS_P)):
        place, column = _places(thin, quantity)
        own = resolution[np.ix_(column, column)]
        profile[name] = fit.parameters[place]
        profile[f"{name}_sigma"] = prior.sigma[place] * np.sqrt(np.diag(covariance)[column])
        profile[f"{name}_resolution"] = own
        profile[f"{name}_resolution_m"] = thickness_m / np.maximum(np.diag(own), 1e-4)
    return profile | {"chi_square_per_value": chi_square / values}
