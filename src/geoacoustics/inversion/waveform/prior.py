"""What is believed of the ground before a gather is seen.

    ln vP = compaction + site + unit + drift + beds,    ln ρ = trend(ln vP) + site + unit + drift + beds

A unit keeps its values down to a boundary, at which it draws new ones. Thin beds return to their unit's level at once.
The band holds no low frequencies, so this is what tells a step that lasts from one that does not: a sharp step in
impedance that stands out from the beds around it is taken for a boundary.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from geoacoustics.earth.rock_physics import MIN_SPEED_RATIO, log_density_trend
from geoacoustics.inversion.waveform.steps import steps_of
from geoacoustics.inversion.waveform.unknowns import Unknowns, colours


@dataclass(frozen=True)
class Variability:
    """Sigmas of a logarithm."""

    site: float  # that all depths share
    unit: float
    drift: float  # through a unit
    beds: float
    contrast: float  # the share of a large step in impedance by which it may leave all those, as on rock or gas


@dataclass(frozen=True)
class GroundPrior:
    speed_ratio: float = 1.12  # to the water's: a silty sand
    compaction: float = 0.008  # the power of depth in vP: none in mud, and 0.015 in sand (Hamilton, 1976)
    speed: Variability = Variability(0.06, 0.06, 0.018, 0.01, 0.65)
    density: Variability = Variability(0.01, 0.08, 0.012, 0.03, 0.45)  # about its trend with speed
    bed_cells: float = 0.7  # over which beds are alike,
    drift_cells: float = 80  # and the drift
    roughness_power: float = 1.6  # of the local beds' steps, in their sigma
    blind_roughness: float = 2.5  # times the usual beds, before any is known
    large_step: float = 1.2  # in ln Z
    edge_cells: tuple[float, float] = (0.2, 0.06)  # sigmas of a boundary's place, and of its width
    inverse_q: float = 1 / 70  # between sand's 1/30 and mud's 1/150 (Hamilton, 1972)
    loss_sigma: tuple[float, float] = (0.4, 0.6)  # of its logarithm: shared, and at each knot
    shear_sigma: tuple[float, float] = (0.5, 0.3)


PRIOR = GroundPrior()


def start(at: Unknowns, water_m_s: float) -> np.ndarray:
    vector, log_ratio = np.zeros(at.size), np.log(PRIOR.speed_ratio * ((np.arange(at.cells) + 2) / 40) ** PRIOR.compaction)
    vector[at["speed"]] = log_ratio + np.log(water_m_s)
    vector[at["impedance"]] = vector[at["speed"]] + log_density_trend(log_ratio)[0]
    vector[at["loss"]] = np.log(PRIOR.inverse_q)
    return vector


class Prior:
    """About `vector`, whose impedance says where units begin, unless it is `blind`.

    It is Gaussian in the `departure`, which has ln density less its trend in the place of the impedance.
    """

    def __init__(
        self, at: Unknowns, vector: np.ndarray, water_m_s: float, rig_covariance: np.ndarray, blind: bool
    ) -> None:
        self.at, self._mean, cells = at, start(at, water_m_s), np.arange(at.cells)
        self.steps = steps = steps_of(vector[at["impedance"]] * (not blind))
        below, way = steps.below, np.r_[0, np.cumsum(steps.rate)]
        inside = -np.diff(below, axis=1, prepend=1, append=0)
        same = inside @ np.exp(-np.abs(way[:, None] - way)) @ inside.T
        large = steps.lasting * steps.size / np.hypot(steps.size, PRIOR.large_step)
        contrast, nearby = below * large**2 @ below.T, linalg.toeplitz(np.exp(-cells / PRIOR.bed_cells))
        rough = steps.roughness**PRIOR.roughness_power * PRIOR.blind_roughness**blind
        self._beds, drift = np.outer(rough, rough) * nearby, linalg.toeplitz(np.exp(-cells / PRIOR.drift_cells))
        # The trend is made straight about the local speed. Were each bed to follow its bends, the fit would seek the
        # speed at which it is steepest, where beds come cheapest.
        local = np.abs(same) * nearby
        self._about = local @ vector[at["speed"]] / local.sum(1)
        self._trend, self._slope = log_density_trend(self._about - np.log(water_m_s))
        moved, widened = steps.pulses(0.5), np.diff(steps.pulses(0), axis=0, append=0)
        edges = np.c_[moved * steps.lasting * PRIOR.edge_cells[0], widened * steps.lasting * PRIOR.edge_cells[1]]
        blocks = [
            each.site**2
            + each.unit**2 * same
            + each.drift**2 * drift
            + each.beds**2 * self._beds
            + each.contrast**2 * contrast
            for each in (PRIOR.density, PRIOR.speed)
        ]
        blocks[0] += edges @ edges.T
        blocks += [shared**2 + own**2 * np.eye(at.knots) for shared, own in (PRIOR.loss_sigma, PRIOR.shear_sigma)]
        self.precision = linalg.block_diag(*(linalg.inv(each, assume_a="pos") for each in (*blocks, rig_covariance)))
        # Only gas is slower than mud, and it begins at a large fall in impedance.
        level, self.bounds = (cells[:, None] + 1.5 > steps.edge) @ large, at.bounds.copy()
        fallen = np.maximum(level - np.maximum.accumulate(np.maximum(level, 0)), -0.25)
        self.bounds[0, at["speed"]] = np.log(MIN_SPEED_RATIO * water_m_s) + 5 * fallen

    def departure(self, vector: np.ndarray) -> np.ndarray:
        at, off = self.at, vector - self._mean
        speed = vector[at["speed"]]
        off[at["impedance"]] = vector[at["impedance"]] - speed - self._trend - self._slope * (speed - self._about)
        return off

    def cost(self, vector: np.ndarray) -> float:
        off = self.departure(vector)
        return float(off @ self.precision @ off)

    def normal_equations(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian and the downhill gradient of half the cost."""
        impedance, speed, slope = self.at["impedance"], self.at["speed"], 1 + self._slope
        hessian, gradient = self.precision.copy(), -self.precision @ self.departure(vector)
        hessian[:, speed] -= hessian[:, impedance] * slope
        hessian[speed] -= hessian[impedance] * slope[:, None]
        gradient[speed] -= gradient[impedance] * slope
        return hessian, gradient

    def occam_gradient(
        self, vector: np.ndarray, stepped: np.ndarray, band_hz: tuple[float, float], class_shares: np.ndarray
    ) -> np.ndarray:
        """What integrating over the beds adds to the uphill gradient of half the cost, on a step from `vector`.

        A higher gain or a lower loss would explain the same echoes by weaker beds, which cost less, but the volume of
        such beds shrinks in step. So what the beds cost is charged to each unknown that scales their echoes.
        """
        at = self.at
        now, pulls = ((self.precision @ self.departure(each))[: 2 * at.cells].reshape(2, -1) for each in (vector, stepped))
        beds = now @ self._beds * np.array([[PRIOR.density.beds**2], [PRIOR.speed.beds**2]])
        by_cell, hz = np.sum(pulls * beds, 0), np.fft.rfftfreq(2 * at.cells, at.cell_s)
        by_hz = np.sum(np.fft.rfft(pulls, 2 * at.cells) * np.conj(np.fft.rfft(beds, 2 * at.cells)), 0).real / at.cells
        nepers = (
            np.pi * np.average(hz, weights=np.abs(by_hz) + 1e-30) * at.cell_s * np.exp(at.tents @ vector[at["loss"]])
        )
        gradient = np.zeros(at.size)
        gradient[at["level"]], gradient[at["gain"]] = by_hz @ colours(hz, band_hz), by_cell.sum() * class_shares
        gradient[at["loss"]] = -at.tents.T @ (nepers * np.cumsum(by_cell[::-1])[::-1])
        return gradient
