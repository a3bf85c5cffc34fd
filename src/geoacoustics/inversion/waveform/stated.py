"""Units that a config states, as the prior of the profile's means between their boundaries."""

import numpy as np

from geoacoustics.earth.profile import StatedUnit
from geoacoustics.inversion.waveform.steps import Steps
from geoacoustics.inversion.waveform.unknowns import Unknowns

MIN_SIGMA = 0.005  # no unit of real ground is known better, even if its number is given as exact
FREE_SIGMA = 1.0  # that rock physics is loosened by, so that it has no say in a stated mean
REACH_SIGMAS = 3  # of its stated time, within which a boundary is the largest step


def stated_means(units: tuple[StatedUnit, ...], at: Unknowns, steps: Steps) -> tuple[np.ndarray, ...]:
    """Rows (mean, impedance and speed of each cell), the values that they should give, and the sigmas of those."""
    cells, top, blur, found = np.arange(at.cells), 0.0, 0.0, []
    for unit in units:
        speed, base = (np.log(unit.vp_m_s[0]), max(unit.vp_m_s[1], MIN_SIGMA)), float(at.cells)
        if unit.thickness_m:
            length = 2 * unit.thickness_m[0] / unit.vp_m_s[0] / at.cell_s
            base, spread = top + length, np.linalg.norm([blur, length * unit.thickness_m[1], length * speed[1], 1])
            sizes = np.abs(steps.size) * (np.abs(steps.edge - base) < REACH_SIGMAS * spread) * (steps.edge > top + 1)
            weights = sizes * np.exp(-0.5 * ((steps.edge - base) / spread / REACH_SIGMAS) ** 2)
            timed = weights.any() and not blur
            base, blur = (float(steps.edge[weights.argmax()]), 0.0) if weights.any() else (base, float(spread))
            if timed:  # its thickness then tells its speed too
                told = np.log(2 * unit.thickness_m[0] / (base - top) / at.cell_s)
                precision = np.array([speed[1], np.hypot(unit.thickness_m[1], 0.5 / (base - top))]) ** -2
                speed = precision @ [speed[0], told] / precision.sum(), precision.sum() ** -0.5
        inside = np.clip(base - cells, 0, 1) - np.clip(top - cells, 0, 1)
        if inside.sum() >= 1:
            mean, density = inside / inside.sum(), unit.density_kg_m3
            found += [(np.r_[0 * mean, mean], *speed), (np.r_[mean, -mean], np.log(density[0]), density[1])]
        top = base
    rows, values, sigmas = (np.array([each[k] for each in found]) for k in range(3))
    return rows.reshape(-1, 2 * at.cells), values, np.maximum(sigmas, MIN_SIGMA)


def with_means(
    mean: np.ndarray, covariance: np.ndarray, rows: np.ndarray, values: np.ndarray, sigmas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Gaussian in which `rows` give `values` ± `sigmas`, whatever they gave before."""
    shapes = np.linalg.pinv(rows)
    covariance = covariance + FREE_SIGMA**2 * shapes @ shapes.T
    cross = covariance @ rows.T
    gain = np.linalg.solve(rows @ cross + np.diag(sigmas**2), cross.T).T
    return mean + gain @ (values - rows @ mean), covariance - gain @ cross.T


def stated_start(units: tuple[StatedUnit, ...], at: Unknowns, vector: np.ndarray) -> np.ndarray:
    """`vector`, with the stated speeds. Only the first unit's impedance is put in: a false step would hold the fit."""
    vector, top_s = vector.copy(), 0.0
    for unit in units:
        vector[at["speed"]][at.time_s > top_s] = np.log(unit.vp_m_s[0])
        top_s += 2 * unit.thickness_m[0] / unit.vp_m_s[0] if unit.thickness_m else 0
    if units:
        vector[at["impedance"]] = np.log(units[0].vp_m_s[0] * units[0].density_kg_m3[0])
    return vector
