"""From a case to the waveguide and the prior that the methods work on, and from their parameters back to names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geoacoustics.earth import parameters as sb
from geoacoustics.earth.priors import Prior
from geoacoustics.waveguide.model import Waveguide
from geoacoustics.waveguide.problem import Problem
from streaming.errors import BadInput
from towline.config.inversion import LOSS_KEYS
from towline.config.values import Quantity
from towline.long_range.case import DISPERSION, SHIP_NOISE, Case, Fluid, Layer

REACH = 5.0  # sigmas, beyond which a measurement is not searched
MOST_MODES = 300  # beyond this the full field overflows, and rays would serve better
MOST_WAVELENGTHS = 30_000  # of range
STAND_IN = Fluid(vp_m_s=Quantity(2000.0))  # for a half-space that no ray enters
USUAL_DENSITY = Quantity(1800.0)


def build(case: Case, media: Sequence[Fluid], overrides: dict[int, Quantity]) -> Problem:
    """The case's rig and water over `media`. A plain number is exact, and an interval has a uniform draw's spread."""
    array, column = case.array, case.inversion.water
    units = (sb.DB_PER_M, *(medium.loss()[0] for medium in media))
    speed, profile = column.speed_m_s or case.water.speed_m_s, None
    if case.water.profile:
        # The cast gives the speeds, and [water] speed_m_s stands for it: any other speed moves the whole cast.
        profile = np.array(sorted(case.water.profile)) - [0, case.water.speed_m_s.value]
    guide = Waveguide(units, np.arange(float(array.channels)), array.layout == "vertical", profile)
    given = {
        sb.SOURCE_DEPTH: case.source.depth_m,
        sb.ARRAY_DEPTH: array.depth_m,
        sb.SPACING: Quantity(array.spacing_m or 0.0),
        sb.at(0, sb.THICKNESS): column.depth_m,
        sb.at(0, sb.VP): speed,
        sb.at(0, sb.DENSITY): case.water.density_kg_m3,
    }
    for index, medium in enumerate(media, start=1):
        given[sb.at(index, sb.THICKNESS)] = medium.thickness_m if isinstance(medium, Layer) else None
        given[sb.at(index, sb.VP)] = medium.vp_m_s
        given[sb.at(index, sb.DENSITY)] = medium.density_kg_m3 or USUAL_DENSITY
        given[sb.at(index, sb.LOSS_P)] = medium.loss()[1]
    given |= {guide.size + index: each.range_m for index, each in enumerate(case.recording)}
    mean, sigma, low, high = np.zeros((4, guide.size + len(case.recording)))
    for index, value in (given | overrides).items():
        if value and value.interval:
            mean[index], (low[index], high[index]) = value.value, value.interval
            sigma[index] = (high[index] - low[index]) / np.sqrt(12)
        elif value:
            mean[index], sigma[index] = value.value, value.sigma or 0.0
            low[index] = max(value.value - REACH * sigma[index], 0.1 * value.value)
            high[index] = value.value + REACH * sigma[index]
    return Problem(guide, Prior(mean, sigma, low, high, np.zeros(4), 0.0), case.frequency_hz, case.inversion.seed)


def problem_of(case: Case, origin: str = "the case") -> Problem:
    problem = build(case, [*case.inversion.layer, case.inversion.halfspace or STAND_IN], {})
    if fault := impossible(case, problem):
        raise BadInput(f"{origin}: {fault}")
    if not len(problem.prior.free):
        raise BadInput(f"{origin}: has nothing to find. Give at least one value as a pair [low, high].")
    return problem


def moved(problem: Problem, further_m: float, sigma_m: float, start: np.ndarray | None) -> Problem:
    """With the last range changed by `further_m` ± `sigma_m`, and an earlier answer to try first."""
    prior, last = problem.prior, np.arange(len(problem.prior.mean)) == len(problem.prior.mean) - 1
    mean, low, high = (each + further_m * last for each in (prior.mean, prior.low, prior.high))
    reach = REACH * sigma_m * last
    prior = replace(prior, mean=mean, sigma=np.hypot(prior.sigma, sigma_m * last), low=low - reach, high=high + reach)
    return replace(problem, prior=prior, start=None if start is None else prior.clip(start))


def impossible(case: Case, problem: Problem) -> str | None:
    """What keeps the method from modelling this waveguide at all."""
    guide, prior, top_hz = problem.guide, problem.prior, max(problem.frequency_hz)
    least, most = guide.media(prior.low), guide.media(prior.high)
    depth_m, ranges_m = most[0, sb.THICKNESS], prior.low[guide.size :]
    for what, deepest_m in ("source", prior.low[sb.SOURCE_DEPTH]), ("last hydrophone", guide.depths_m(prior.low)[-1]):
        if deepest_m > depth_m:
            return f"the {what}, at {deepest_m:g} m, is under the seabed, at {depth_m:g} m. Check depth_m."
    if case.method == SHIP_NOISE:
        return None
    if most[-1, sb.VP] <= least[0, sb.VP]:
        return "inversion.halfspace.vp_m_s is not above the water's speed, so no mode is trapped. Raise it."
    if ranges_m.min() < least[0, sb.THICKNESS]:
        return f"range_m = {ranges_m.min():g} is less than the water's depth, too near for modes. Is it in metres?"
    modes = 2 * top_hz * np.sum(most[:, sb.THICKNESS] / least[:, sb.VP])
    if modes > MOST_MODES:
        return (
            f"at {top_hz:g} Hz the water and layers hold some {modes:.0f} modes, and the limit is {MOST_MODES}. Use "
            "lower frequencies."
        )
    if case.method != DISPERSION and top_hz * prior.high[guide.size :].max() / 1500 > MOST_WAVELENGTHS:
        return f"range_m is over {MOST_WAVELENGTHS:,} wavelengths, too far to match a phase. Use lower frequencies."
    return None


def names(case: Case, problem: Problem) -> dict[str, int]:
    """Where each reported value lies in the vector: all that the case states."""
    guide, inversion, several = problem.guide, case.inversion, len(case.recording) > 1
    found = {"water_depth_m": sb.at(0, sb.THICKNESS), "water_speed_m_s": sb.at(0, sb.VP)}
    if problem.prior.sigma[sb.at(0, sb.DENSITY)]:
        found["water_density_kg_m3"] = sb.at(0, sb.DENSITY)
    keys = {"thickness_m": sb.THICKNESS, "vp_m_s": sb.VP, "density_kg_m3": sb.DENSITY}
    for index, medium in enumerate([*inversion.layer, inversion.halfspace], start=1):
        name = f"layer{index}" if isinstance(medium, Layer) else "halfspace"
        for key, quantity in (keys | dict.fromkeys(LOSS_KEYS, sb.LOSS_P)).items():
            if getattr(medium, key, None):
                found[f"{name}_{key}"] = sb.at(index, quantity)
    for name, table, index in ("source", case.source, sb.SOURCE_DEPTH), ("array", case.array, sb.ARRAY_DEPTH):
        if table.depth_m:
            found[f"{name}_depth_m"] = index
    for index in range(len(case.recording)):
        found[f"recording{index + 1}_range_m" if several else "range_m"] = guide.size + index
    return found
