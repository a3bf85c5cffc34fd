"""The source's depth from the modes' strengths: a mode is weak when the source is near one of its nodes.

strength ∝ |ψ(source)| · ‖ψ(hydrophones)‖ · exp(−Im κ · range) / √Re κ
"""

import numpy as np

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.arrivals import Picks
from geoacoustics.waveguide.modes import solve_modes
from geoacoustics.waveguide.problem import Problem
from geoacoustics.waveguide.tuning import RIDGES, SOURCE_DEPTH


def source_depth(
    problem: Problem, parameters: np.ndarray, grid_hz: np.ndarray, picks: list[Picks], live: list[np.ndarray]
) -> tuple[float, float]:
    """The likeliest depth, and the rms distance from it of all that are likely. The source's spectrum is unknown."""
    guide, prior = problem.guide, problem.prior
    deepest_m = min(prior.high[sb.SOURCE_DEPTH], parameters[sb.at(0, sb.THICKNESS)])
    depths_m = np.linspace(min(prior.low[sb.SOURCE_DEPTH], deepest_m), deepest_m, SOURCE_DEPTH.depths)
    modes = solve_modes(
        guide.slabs(parameters, grid_hz[-1]), grid_hz, np.r_[depths_m, guide.depths_m(parameters)], RIDGES.max_modes
    )
    cost, count = np.zeros((len(SOURCE_DEPTH.loss_scales), SOURCE_DEPTH.depths)), 0
    for each, used, range_m in zip(picks, live, parameters[guide.size :], strict=True):
        shapes, wavenumber = modes.shapes[each.row, each.mode], modes.wavenumber[each.row, each.mode]
        fading = np.exp(-np.outer(SOURCE_DEPTH.loss_scales, wavenumber.imag * range_m)) / np.sqrt(wavenumber.real)
        model = (fading * np.linalg.norm(shapes[:, SOURCE_DEPTH.depths :][:, used], axis=1))[:, None] * np.abs(
            shapes[:, : SOURCE_DEPTH.depths].T
        )
        for level in np.unique(each.row // SOURCE_DEPTH.rows_per_level):
            band = each.row // SOURCE_DEPTH.rows_per_level == level
            weight = 1 / np.hypot(each.strength_sigma[band], 0.1 * each.strength[band].max())
            seen = np.sqrt(np.maximum(each.strength[band] ** 2 - each.strength_sigma[band] ** 2 / 2, 0)) * weight
            wanted = model[..., band] * weight
            cost += seen @ seen - (wanted @ seen) ** 2 / (np.sum(wanted**2, -1) + 1e-300)
            count += band.sum() - 1
    departure = (depths_m - prior.mean[sb.SOURCE_DEPTH]) / prior.sigma[sb.SOURCE_DEPTH]
    odds = np.exp(
        -0.5 * (cost - cost.min()) / (SOURCE_DEPTH.correlated_bands * max(cost.min() / max(count, 1), 0.25))
    ).sum(0) * np.exp(-0.5 * departure**2)
    best_m = depths_m[np.argmax(odds)]
    return float(best_m), float(
        np.sqrt(odds @ (depths_m - best_m) ** 2 / odds.sum() + (depths_m[1] - depths_m[0]) ** 2)
    )
