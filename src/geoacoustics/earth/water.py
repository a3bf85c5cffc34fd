"""A sound-speed profile, as a perturbation of straight rays through water of one speed.

With u(z) = c₀/c(z) − 1, a leg of length L at angle θ from the vertical takes L/c₀·(1 + mean u − ½·tan²θ·variance of u).
The last term is the gain from bending. What is left out is of third order in u.
"""

import numpy as np

from geoacoustics.dsp.compiling import compiled

DEPTH, EXCESS, FIRST, SECOND = range(4)  # rows of a column: z, u, ∫u dz and ∫u² dz from the surface
MAX_TAN_SQUARED = 25.0  # flatter rays turn within the profile, and the expansion fails


def column(profile: np.ndarray, reference_m_s: float) -> np.ndarray:
    """From points (depth, speed). The speed stays the same above the first and below the last."""
    depth_m = np.unique(np.r_[0.0, profile[:, 0], profile[-1, 0] + 1e5])
    excess = reference_m_s / np.interp(depth_m, *profile.T) - 1
    top, base, step_m = excess[:-1], excess[1:], np.diff(depth_m)
    sums = np.cumsum([step_m * (top + base) / 2, step_m * (top**2 + top * base + base**2) / 3], axis=1)
    return np.vstack([depth_m, excess, np.pad(sums, ((0, 0), (1, 0)))])


@compiled(error_model="numpy", _nrt=False)
def at_depth(water: np.ndarray, depth_m: float) -> tuple[float, float, float]:
    """u and its two integrals. Above the surface lies the mirror image of the water."""
    i, end = 0, water.shape[1] - 1
    while end - i > 1:  # numba's own searchsorted takes a second to compile
        middle = (i + end) // 2
        i, end = (middle, end) if water[DEPTH, middle] <= abs(depth_m) else (i, middle)
    top, down_m, sign = water[EXCESS, i], abs(depth_m) - water[DEPTH, i], np.sign(depth_m)
    here = top + (water[EXCESS, i + 1] - top) * down_m / (water[DEPTH, i + 1] - water[DEPTH, i])
    first = water[FIRST, i] + down_m * (top + here) / 2
    return here, sign * first, sign * (water[SECOND, i] + down_m * (top * top + top * here + here * here) / 3)


@compiled(error_model="numpy", _nrt=False)
def slowing(water: np.ndarray, from_m: float, to_m: float, length_m: float) -> float:
    """The share by which a straight leg between two depths takes longer."""
    start, end, fall_m = at_depth(water, from_m), at_depth(water, to_m), to_m - from_m
    if abs(fall_m) < 1e-3:
        return (start[0] + end[0]) / 2
    mean, square = (end[1] - start[1]) / fall_m, (end[2] - start[2]) / fall_m
    return mean - 0.5 * min((length_m / fall_m) ** 2 - 1, MAX_TAN_SQUARED) * (square - mean * mean)
