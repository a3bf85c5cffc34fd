"""From a solution to what may be reported: values, honest sigmas, doubts and flags."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoacoustics.earth import parameters as sb
from geoacoustics.earth.priors import Prior
from processors.inversion.solution import Solution
from processors.inversion.tuning import APPRAISAL
from streaming.messages import Estimate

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
    return Estimate(unknown, dict(unknown), None, dict(unknown), estimator="rays")


@dataclass(frozen=True)
class Quantity:
    """A reported value: the parameter at `index`, or a function of it such as a layer's two-way time."""

    name: str
    index: int
    value: float
    derivatives: np.ndarray  # by all the parameters
    ray_error: float = 0.0  # the share of the rays' own error that it takes

    @property
    def medium(self) -> int:
        return (self.index - sb.RIG_SIZE) // sb.MEDIUM_SIZE

    @property
    def kind(self) -> int:
        return (self.index - sb.RIG_SIZE) % sb.MEDIUM_SIZE


@dataclass(frozen=True)
class Sigmas:
    """Of one quantity."""

    prior: float
    formal: float  # the fit's own, if the model were right
    noise: float  # the part of that which more pings would average away
    total: float  # with the model's error


def report(solution: Solution, refined: np.ndarray) -> tuple[Estimate, list[str]]:
    """The estimate and its flags. `refined` holds the parameters as the chosen objectives have them."""
    quality, layers = solution.quality, solution.model.layers
    estimate = Estimate({}, {}, quality.misfit, estimator="rays")
    flags = ["poor_fit"] * quality.poor + ["layer_not_seen"] * (0 < quality.boundaries_seen <= layers)
    flags += ["ambiguous"] * bool(solution.ambiguous_layer)
    for quantity in quantities(solution, refined):
        name, sigmas = quantity.name, sigmas_of(quantity, solution, refined)
        doubt = doubt_of(quantity, sigmas, solution, refined)
        if doubt:
            estimate.doubts[name] = doubt
        if doubt == "at_bound" or (doubt == "unresolved" and 0 < quantity.medium <= layers and quantity.kind in WANTED):
            flags.append(doubt)
        shown = sigmas.prior > 0 and doubt != "unresolved"
        numbers = _as_reported(quantity, sigmas) if shown else (None, None, None)
        estimate.values[name], estimate.sigma[name], estimate.sigma_noise[name] = numbers
    return estimate, flags


def quantities(solution: Solution, refined: np.ndarray) -> Iterator[Quantity]:
    parameters, unit = solution.model.parameters, np.eye(len(refined))
    for index, name in names(solution.observed.layout.loss_units, solution.prior.sigma > 0).items():
        medium, kind = divmod(index - sb.RIG_SIZE, sb.MEDIUM_SIZE)
        if medium <= 0:
            yield Quantity(name, index, float(refined[index]), unit[index])
            continue
        by, speed = unit[index], sb.at(medium, sb.VP)
        yield Quantity(name, index, float(by @ refined), by, APPRAISAL.ray_error.get(kind, 0))
        if kind == sb.THICKNESS:
            by = 2 * (unit[index] - unit[speed] * parameters[index] / parameters[speed]) / parameters[speed]
            yield Quantity(f"layer{medium}_two_way_time_s", index, float(2 * refined[index] / refined[speed]), by)


def sigmas_of(quantity: Quantity, solution: Solution, refined: np.ndarray) -> Sigmas:
    """total² = formal² + noise² · coherent χ² / features + the rays' error²

    Least squares is efficient, so another objective's variance is its own plus the square of their difference.
    """
    by, model, covariance = quantity.derivatives, solution.model, solution.covariance
    departure, prior = float(by @ (refined - model.parameters)), float(np.linalg.norm(by * solution.prior.sigma))
    formal, noise = (math.sqrt(max(by @ each @ by, 0) + departure**2) for each in (covariance.total, covariance.noise))
    if quantity.index in RIG:
        return Sigmas(prior, formal, noise, formal)
    mistaken = solution.quality.coherent_chi_square / (APPRAISAL.features_per_boundary * model.boundaries)
    # What the data add may be in error; what the prior says is not made worse by a misfit.
    total = min(math.sqrt(formal**2 + mistaken * noise**2), max(formal, prior))
    return Sigmas(prior, formal, noise, math.hypot(total, quantity.value * _ray_error(solution) * quantity.ray_error))


def doubt_of(quantity: Quantity, sigmas: Sigmas, solution: Solution, refined: np.ndarray) -> str | None:
    """Why a value of the seabed that was free is not to be taken as it stands."""
    index, prior = quantity.index, solution.prior
    if index in RIG or not sigmas.prior:
        return None
    seen = min(quantity.medium, solution.model.layers) < solution.quality.boundaries_seen
    if not (seen and sigmas.formal > 0 and sigmas.total < APPRAISAL.resolved_share * sigmas.prior):
        return "unresolved"
    if solution.ambiguous_layer and solution.ambiguous_layer <= quantity.medium:
        return "ambiguous"
    return "at_bound" if prior.sigma[index] and _at_bound(prior, index, refined[index], sigmas.formal) else None


def _as_reported(quantity: Quantity, sigmas: Sigmas) -> tuple[float, float, float]:
    """The value, its sigma and the noise's part of that. A slope becomes a dip in degrees."""
    value, scale = quantity.value, 1.0
    if quantity.name.endswith("_deg"):
        value, scale = math.degrees(math.atan(value)), math.degrees(1 / (1 + value**2))
    return value, scale * sigmas.total, scale * min(sigmas.noise, sigmas.total)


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
    return first_order * (min(APPRAISAL.second_order * first_order, 1.0) if solution.observed.layout.spherical else 1.0)
