"""From a solution to what may be reported: values, honest sigmas, doubts and flags."""

import math

import numpy as np

from geoacoustics.model import parameters as sb
from geoacoustics.model.priors import Prior
from processors.inversion.solution import Solution
from streaming.messages import Estimate

RESOLVED = 0.7  # of the prior sigma
FEATURES_PER_BOUNDARY = 3  # time, strength and moveout: what a coherent residual can be mistaken for
# Plane-wave coefficients err by about 1/kR. These shares of it cover the bias found against full-wave recordings.
RAY_ERROR = {sb.THICKNESS: 0.25, sb.VP: 0.25, sb.VS: 10.0, sb.DENSITY: 0.8}
SECOND_ORDER = 20  # what the spherical-wave correction leaves of that error is this many times 1/kR
WANTED = (sb.THICKNESS, sb.VP, sb.DENSITY)  # a layer that lacks one of these flags its ping
PROPERTIES = {sb.VP: "vp_m_s", sb.VS: "vs_m_s", sb.DENSITY: "density_kg_m3"}
LOSS_NAMES = {
    sb.DB_PER_M: "attenuation_db_per_m",
    sb.DB_PER_KM_HZ: "attenuation_db_per_km_hz",
    sb.DB_PER_WAVELENGTH: "attenuation_db_per_wavelength",
    sb.QUALITY: "q",
}
RIG = {
    sb.at(0, sb.VP): "water_speed_m_s",
    sb.SOURCE_DEPTH: "source_depth_m",
    sb.ARRAY_DEPTH: "array_depth_m",
    sb.FIRST_OFFSET: "first_offset_m",
    sb.SPACING: "spacing_m",
}


def names(loss_units: np.ndarray, free: np.ndarray) -> dict[int, str]:
    """The key in the estimates of each parameter that is reported."""
    last = len(loss_units) - 1
    keys = {sb.at(0, sb.THICKNESS): "water_depth_m", sb.at(0, sb.SLOPE): "seabed_dip_deg"}
    for medium in range(1, last + 1):
        prefix = "halfspace" if medium == last else f"layer{medium}"
        if medium < last:
            keys[sb.at(medium, sb.THICKNESS)] = f"{prefix}_thickness_m"
            keys[sb.at(medium, sb.SLOPE)] = f"{prefix}_base_dip_deg"
        keys |= {sb.at(medium, quantity): f"{prefix}_{name}" for quantity, name in PROPERTIES.items()}
        if free[sb.at(medium, sb.LOSS_P)]:
            keys[sb.at(medium, sb.LOSS_P)] = f"{prefix}_{LOSS_NAMES[loss_units[medium, 0]]}"
    return keys | RIG


def nothing_found(loss_units: np.ndarray, prior: Prior) -> Estimate:
    times = [f"layer{layer}_two_way_time_s" for layer in range(1, len(loss_units) - 1)]
    unknown: dict[str, float | None] = dict.fromkeys([*names(loss_units, prior.sigma > 0).values(), *times])
    return Estimate(unknown, dict(unknown), None, dict(unknown))


def report(solution: Solution, refined: np.ndarray) -> tuple[Estimate, list[str]]:
    """`refined` holds the parameters as the chosen objectives have them.

    Least squares is efficient, so another objective's variance is its own plus the square of their difference.
    """
    prior, model, quality = solution.prior, solution.model, solution.quality
    mistaken = quality.coherent_chi_square / (FEATURES_PER_BOUNDARY * model.boundaries * 4)  # in units of the noise
    ray_error, estimate = _ray_error(solution), Estimate({}, {}, quality.misfit)
    flags = ["poor_fit"] * quality.poor + ["layer_not_seen"] * (0 < quality.boundaries_seen <= model.layers)
    flags += ["ambiguous"] * bool(solution.ambiguous_layer)
    for name, index, weights in _reported(solution):
        medium, quantity = divmod(index - sb.RIG_SIZE, sb.MEDIUM_SIZE)
        value, departure = float(refined[index]), float(weights @ (refined - model.parameters))
        formal, noise = (
            math.sqrt(max(weights @ matrix @ weights, 0) + departure**2)
            for matrix in (solution.spread.covariance, solution.spread.noise_covariance)
        )
        sigma, before = formal, float(np.linalg.norm(weights * prior.sigma))
        if name.endswith("_two_way_time_s"):
            value = 2 * value / float(refined[sb.at(medium, sb.VP)])
        elif quantity == sb.LOSS_P:
            value = float(weights @ refined)
        resolved = before > 0
        if index not in RIG:
            # What the data add may be in error; what the prior says is not made worse by a misfit.
            sigma = min(math.sqrt(formal**2 + mistaken * noise**2), max(formal, before))
            if medium and not name.endswith("_two_way_time_s"):
                sigma = math.hypot(sigma, value * ray_error * RAY_ERROR.get(quantity, 0))
            resolved = min(medium, model.layers) < quality.boundaries_seen and formal > 0 and sigma < RESOLVED * before
            if before and not resolved:
                estimate.doubts[name] = "unresolved"
                flags += ["unresolved"] * (0 < medium <= model.layers and quantity in WANTED)
            elif resolved and solution.ambiguous_layer and solution.ambiguous_layer <= medium:
                estimate.doubts[name] = "ambiguous"
            elif resolved and prior.sigma[index] and _at_bound(prior, index, refined[index], formal):
                estimate.doubts[name] = "at_bound"
                flags.append("at_bound")
        if name.endswith("_deg"):
            per_slope = math.degrees(1 / (1 + value**2))
            value, sigma, noise = math.degrees(math.atan(value)), sigma * per_slope, noise * per_slope
        numbers = (value, sigma, min(noise, sigma)) if resolved else (None, None, None)
        estimate.values[name], estimate.sigma[name], estimate.sigma_noise[name] = numbers
    return estimate, flags


def _reported(solution: Solution) -> list[tuple[str, int, np.ndarray]]:
    """Each key, the parameter that it is, and its derivative with respect to all of them."""
    parameters, found = solution.model.parameters, []
    unit = np.eye(len(parameters))
    for index, name in names(solution.observed.layout.loss_units, solution.prior.sigma > 0).items():
        medium, quantity = divmod(index - sb.RIG_SIZE, sb.MEDIUM_SIZE)
        weights, speed = unit[index], sb.at(max(medium, 0), sb.VP)
        if medium > 0 and quantity == sb.LOSS_P:  # only layers that were found have a flat loss, and theirs is per λ
            flat = sb.at(medium, sb.FLAT_LOSS)
            weights = weights + unit[flat] * parameters[speed] / solution.observed.frame.mean_hz
        found.append((name, index, weights))
        if medium > 0 and quantity == sb.THICKNESS:
            weights = 2 * (unit[index] - unit[speed] * parameters[index] / parameters[speed]) / parameters[speed]
            found.append((f"layer{medium}_two_way_time_s", index, weights))
    return found


def _at_bound(prior: Prior, index: int, value: float, sigma: float) -> bool:
    """A search that stops just short of a bound is held by it all the same. A loss may be nil."""
    margin = min(0.02 * sigma, 1e-3 * prior.sigma[index])
    nil = (index - sb.RIG_SIZE) % sb.MEDIUM_SIZE == sb.LOSS_P and prior.low[index] == 0
    return bool(value >= prior.high[index] - margin or (value <= prior.low[index] + margin and not nil))


def _ray_error(solution: Solution) -> float:
    parameters = solution.model.parameters
    water = sb.media(parameters)[0]
    path_m = 2 * water[sb.THICKNESS] - parameters[sb.SOURCE_DEPTH] - parameters[sb.ARRAY_DEPTH]
    first_order = float(water[sb.VP] / (2 * np.pi * solution.observed.frame.mean_hz * max(path_m, 1.0)))
    return first_order * (min(SECOND_ORDER * first_order, 1.0) if solution.observed.layout.spherical else 1.0)
