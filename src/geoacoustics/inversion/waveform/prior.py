"""What is believed of the ground and the rig before a gather is seen."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from geoacoustics.earth.rock_physics import log_density_trend
from geoacoustics.inversion.waveform.unknowns import Unknowns


@dataclass(frozen=True)
class Variability:
    """Sigmas of a logarithm: what all depths share, each unit's own, a slow drift, and the beds."""

    site: float
    unit: float
    drift: float
    beds: float


@dataclass(frozen=True)
class GroundPrior:
    speed_ratio: float = 1.12
    speed: Variability = Variability(0.06, 0.07, 0.015, 0.013)
    density: Variability = Variability(0.03, 0.05, 0.02, 0.02)  # about its trend with speed
    drift_cells: float = 40
    bed_cells: float = 4
    smooth_cells: float = 8
    window: int = 61
    quiet: float = 0.01
    usual: float = 0.025
    adapt: float = 1
    clear: float = 3
    power: float = 4
    unit_cells: float = 150
    step: float = 0.08
    big: float = 0.2
    big_cells: float = 100
    big_share: tuple[float, float] = (0.2, 1.0)
    inverse_q: float = 1 / 70
    loss_sigma: tuple[float, float] = (0.4, 0.6)
    shear_sigma: tuple[float, float] = (0.5, 0.3)


PRIOR = GroundPrior()


def start(at: Unknowns, water_m_s: float) -> np.ndarray:
    vector = np.zeros(at.size)
    vector[at["speed"]] = np.log(PRIOR.speed_ratio * water_m_s)
    vector[at["impedance"]] = vector[at["speed"]] + log_density_trend(np.log(PRIOR.speed_ratio))[0]
    vector[at["loss"]] = np.log(PRIOR.inverse_q)
    return vector


class Prior:
    """About `vector`, whose impedance says where units begin."""

    def __init__(
        self, at: Unknowns, vector: np.ndarray, water_m_s: float, rig_covariance: np.ndarray, units: bool = True
    ) -> None:
        self.at, self._water_m_s, self._mean = at, water_m_s, start(at, water_m_s)
        steps = np.diff(vector[at["impedance"]])
        jump = np.abs(np.convolve(steps, [0.5, 1, 0.5], "same"))
        usual = np.hypot(1.48 * ndimage.median_filter(jump, PRIOR.window, mode="mirror"), PRIOR.quiet)
        lasting = 1 / (1 + (PRIOR.clear * usual / (jump + 1e-9)) ** PRIOR.power) * units
        share = steps**2 / (np.convolve(steps**2, [1, 1, 1], "same") + 1e-12)
        breaks = lasting * share * jump**2
        way = np.r_[0, np.cumsum(1 / PRIOR.unit_cells + breaks / PRIOR.step**2)]
        self.same = same = np.exp(-np.abs(way[:, None] - way))
        self.boundary_rate = np.diff(way)
        apart = np.abs(np.arange(at.cells)[:, None] - np.arange(at.cells))
        drift, beds = np.exp(-apart / PRIOR.drift_cells), np.exp(-apart / PRIOR.bed_cells)
        rough = np.r_[usual[0], usual] / PRIOR.usual
        rough = ndimage.gaussian_filter1d(rough, 5) ** PRIOR.adapt if units else np.full(at.cells, 3.0)
        summed = np.tril(np.exp(-apart / PRIOR.big_cells), -1)[:, :-1]
        big = summed * (breaks * jump**2 / (jump**2 + PRIOR.big**2)) @ summed.T
        near = same * np.exp(-apart / PRIOR.smooth_cells)
        self._about = near @ vector[at["speed"]] / near.sum(1)
        self._trend, self._slope = log_density_trend(self._about - np.log(water_m_s))
        blocks = []
        for sigma, share in ((PRIOR.density, PRIOR.big_share[0]), (PRIOR.speed, PRIOR.big_share[1])):
            blocks.append(
                sigma.site**2
                + sigma.unit**2 * same
                + share * big
                + sigma.drift**2 * drift
                + sigma.beds**2 * np.outer(rough, rough) * beds
            )
        blocks += [shared**2 + own**2 * np.eye(at.knots) for shared, own in (PRIOR.loss_sigma, PRIOR.shear_sigma)]
        self.precision = linalg.block_diag(*(linalg.inv(each, assume_a="pos") for each in (*blocks, rig_covariance)))

    def departure(self, vector: np.ndarray) -> np.ndarray:
        """From the mean. In the place of the impedance it has ln density less its trend."""
        at, off = self.at, vector - self._mean
        speed = vector[at["speed"]]
        off[at["impedance"]] = vector[at["impedance"]] - speed - self._trend - self._slope * (speed - self._about)
        return off

    def cost(self, vector: np.ndarray) -> float:
        off = self.departure(vector)
        return float(off @ self.precision @ off)

    def normal_equations(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its Gauss–Newton Hessian and its downhill gradient, both of half the cost."""
        impedance, speed = self.at["impedance"], self.at["speed"]
        slope = 1 + self._slope
        hessian, gradient = self.precision.copy(), -self.precision @ self.departure(vector)
        hessian[:, speed] -= hessian[:, impedance] * slope
        hessian[speed] -= hessian[impedance] * slope[:, None]
        gradient[speed] -= gradient[impedance] * slope
        return hessian, gradient
