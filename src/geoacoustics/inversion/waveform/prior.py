"""What is believed of the ground before a gather is seen.

    ln vP = site + unit + beds,    ln ρ = trend(ln vP) + site + unit + beds

A unit keeps its values until a boundary, at which it draws new ones. Thin beds return to their unit's level within a
few cells. The band holds no low frequencies, so this is what tells a step that lasts from one that does not: a sharp
step in impedance that stands out from the beds around it is taken for a boundary.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from geoacoustics.earth.rock_physics import MIN_SPEED_RATIO, log_density_trend
from geoacoustics.inversion.waveform.unknowns import Unknowns, colours


@dataclass(frozen=True)
class Variability:
    """Sigmas of a logarithm: what all depths share, each unit's own, and that of usual beds."""

    site: float
    unit: float
    beds: float
    contrast: float  # the share of a large step in impedance by which it may leave those, as on rock or gas


@dataclass(frozen=True)
class GroundPrior:
    speed_ratio: float = 1.12  # to the water's: a silty sand
    speed: Variability = Variability(0.06, 0.07, 0.016, 0.7)
    density: Variability = Variability(0.02, 0.06, 0.025, 0.4)  # about its trend with speed
    bed_cells: float = 3  # over which beds are alike,
    unit_cells: float = 300  # and a unit that shows no boundary
    usual_step: float = 0.024  # in ln Z between beds. Where they step by more, they are taken to vary more.
    clear_steps: float = 2.5  # of the local beds', at which a step is as likely to last as not
    new_unit_step: float = 0.08  # in ln Z, beyond which a unit owes little to the one above
    large_step: float = 0.6
    inverse_q: float = 1 / 70  # between sand's 1/30 and mud's 1/150 (Hamilton, 1972)
    loss_sigma: tuple[float, float] = (0.4, 0.6)  # of its logarithm: shared, and at each knot
    shear_sigma: tuple[float, float] = (0.5, 0.3)


PRIOR = GroundPrior()
NEIGHBOURS = 61  # cells, whose steps are the local beds'
BLIND_ROUGHNESS = 2.5  # times the usual beds, before any is known


def start(at: Unknowns, water_m_s: float) -> np.ndarray:
    vector = np.zeros(at.size)
    vector[at["speed"]] = np.log(PRIOR.speed_ratio * water_m_s)
    vector[at["impedance"]] = vector[at["speed"]] + log_density_trend(np.log(PRIOR.speed_ratio))[0]
    vector[at["loss"]] = np.log(PRIOR.inverse_q)
    return vector


def lasting_steps(log_impedance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Between cells: the step, as the band spreads it; the share of its square that lasts; and the local beds' step."""
    steps = np.diff(log_impedance)
    jump = ndimage.convolve1d(steps, [0.5, 1, 0.5], mode="constant")
    usual = np.hypot(1.48 * ndimage.median_filter(np.abs(jump), NEIGHBOURS, mode="mirror"), PRIOR.usual_step)
    own = steps**2 / (ndimage.convolve1d(steps**2, [1, 1, 1], mode="constant") + 1e-12)
    return jump, own * jump**6 / (jump**6 + (PRIOR.clear_steps * usual) ** 6), usual


class Prior:
    """About `vector`, whose impedance says where units begin, unless it is `blind`.

    It is Gaussian in the `departure`, which has ln density less its trend in the place of the impedance.
    """

    def __init__(
        self, at: Unknowns, vector: np.ndarray, water_m_s: float, rig_covariance: np.ndarray, blind: bool
    ) -> None:
        self.at, self._mean = at, start(at, water_m_s)
        jump, lasts, usual = lasting_steps(vector[at["impedance"]] * (not blind))
        self.boundary_rate = 1 / PRIOR.unit_cells + lasts * (jump / PRIOR.new_unit_step) ** 2
        way = np.r_[0, np.cumsum(self.boundary_rate)]
        same, cells = np.exp(-np.minimum(np.abs(way[:, None] - way), 30)), np.arange(at.cells)
        large = np.r_[0, lasts * jump**4 / (jump**2 + PRIOR.large_step**2)]
        contrast = np.minimum.outer(np.cumsum(large), np.cumsum(large))
        rough = (
            ndimage.gaussian_filter1d(np.sqrt(np.r_[usual[0], usual] / PRIOR.usual_step), 5) * BLIND_ROUGHNESS**blind
        )
        nearby = linalg.toeplitz(np.exp(-cells / PRIOR.bed_cells))
        self._beds = np.outer(rough, rough) * nearby
        # The trend is made straight about the local speed. Were each bed to follow its bends, the fit would seek the
        # speed at which it is steepest, where beds come cheapest.
        local = same * nearby
        self._about = local @ vector[at["speed"]] / local.sum(1)
        self._trend, self._slope = log_density_trend(self._about - np.log(water_m_s))
        blocks = [
            each.site**2 + each.unit**2 * same + each.contrast**2 * contrast + each.beds**2 * self._beds
            for each in (PRIOR.density, PRIOR.speed)
        ]
        blocks += [shared**2 + own**2 * np.eye(at.knots) for shared, own in (PRIOR.loss_sigma, PRIOR.shear_sigma)]
        self.precision = linalg.block_diag(*(linalg.inv(each, assume_a="pos") for each in (*blocks, rig_covariance)))
        # Only gas is slower than mud, and it begins at a large fall in impedance.
        falls = np.r_[0, np.cumsum(np.sqrt(large[1:]) * np.sign(jump))]
        self.bounds = at.bounds.copy()
        self.bounds[0, at["speed"]] = np.log(MIN_SPEED_RATIO * water_m_s) + 3 * np.maximum(
            falls - np.maximum.accumulate(falls), -0.4
        )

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
