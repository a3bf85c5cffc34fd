"""What is believed of the ground before a gather is seen.

    ln vP = compaction + site + unit + drift + beds,    ln ρ = trend(ln vP) + site + unit + drift + beds

A unit keeps its values down to a boundary, at which it draws new ones. Thin beds return to their unit's level at once.
The band holds no low frequencies, so this is what tells a step that lasts from one that does not: a sharp step in
impedance that stands out from the beds around it is taken for a boundary.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from geoacoustics.earth.profile import StatedUnit
from geoacoustics.earth.rock_physics import MIN_SPEED_RATIO, log_density_trend
from geoacoustics.inversion.waveform.stated import stated_means, with_means
from geoacoustics.inversion.waveform.steps import Steps, steps_of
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
    compaction: float = 0.0055  # the power of depth in vP: none in mud, and 0.015 in sand (Hamilton, 1976)
    gradient_per_s: float = 2.1  # of vP with depth, by consolidation (Hamilton, 1979),
    consolidated_s: float = 0.02  # from this one-way time
    speed: Variability = Variability(0.06, 0.06, 0.014, 0.01, 0.65)
    density: Variability = Variability(0.01, 0.086, 0.011, 0.03, 0.45)  # about its trend with speed
    skin_s: float = 0.002  # two-way, over which a loose seabed firms up,
    skin_from: float = 0.1  # if its density is under the trend by about this share
    trade: float = 0.012  # of ln vP against density, which leaves no echo: as from a stiff clay to a loose sand
    alike_cells: tuple[float, float, float] = (0.7, 80, 20)  # over which beds, the drift and that trade stay alike
    roughness_power: float = 1.6  # of the local beds' steps, in their sigma
    blind_roughness: float = 2.5  # times the usual beds, before any is known
    unit_cells: float = 90  # between boundaries, where the data could not show them:
    hidden_step: float = 0.02  # where one cell's ln Z is known no better than this
    large_step: float = 1.2  # in ln Z
    edge_cells: tuple[float, float] = (0.2, 0.06)  # sigmas of a boundary's place, and of its width
    inverse_q: float = 1 / 70  # between sand's 1/30 and mud's 1/150 (Hamilton, 1972)
    loss_sigma: tuple[float, float] = (0.4, 0.6)  # of its logarithm: shared, and at each knot
    shear_sigma: tuple[float, float] = (0.5, 0.3)


PRIOR = GroundPrior()


def start(at: Unknowns, water_m_s: float) -> np.ndarray:
    vector, log_ratio = (
        np.zeros(at.size),
        np.log(PRIOR.speed_ratio * ((np.arange(at.cells) + 2) / 40) ** PRIOR.compaction),
    )
    log_ratio += PRIOR.gradient_per_s * np.maximum(at.time_s / 2 - PRIOR.consolidated_s, 0)
    vector[at["speed"]] = log_ratio + np.log(water_m_s)
    vector[at["impedance"]] = vector[at["speed"]] + log_density_trend(log_ratio)[0]
    vector[at["loss"]] = np.log(PRIOR.inverse_q)
    return vector


class Prior:
    """A Gaussian about `vector`, whose impedance says where units begin, unless it is `blind`.

    `heard` (cell) is the data's information on each impedance. Where that is little, a boundary may lie unseen.
    """

    def __init__(
        self,
        at: Unknowns,
        vector: np.ndarray,
        water_m_s: float,
        rig_covariance: np.ndarray,
        heard: np.ndarray,
        blind: bool,
        stated: tuple[StatedUnit, ...],
    ) -> None:
        self.at, self.mean, cells = at, start(at, water_m_s), np.arange(at.cells)
        self.steps = steps = steps_of(vector[at["impedance"]] * (not blind))
        same = _same_unit(steps, np.cumsum(1 / PRIOR.unit_cells / (1 + heard * PRIOR.hidden_step**2)))
        large = steps.lasting * steps.size / np.hypot(steps.size, PRIOR.large_step)
        contrast = steps.below * large**2 @ steps.below.T
        nearby, drift, trade = (linalg.toeplitz(np.exp(-cells / each)) for each in PRIOR.alike_cells)
        rough = steps.roughness**PRIOR.roughness_power * PRIOR.blind_roughness**blind
        self._beds = np.outer(rough, rough) * nearby
        # The trend is made straight about the local speed. Were each bed to follow its bends, the fit would seek the
        # speed at which it is steepest, where beds come cheapest.
        local = np.abs(same) * nearby
        about, usual = local @ vector[at["speed"]] / local.sum(1), self.mean[at["speed"]]
        trend, slope = log_density_trend(about - np.log(water_m_s))
        self.mean[at["impedance"]], self._slope = usual + trend + slope * (usual - about), 1 + slope
        density, speed = (
            each.site**2
            + each.unit**2 * same
            + each.drift**2 * drift
            + each.beds**2 * self._beds
            + each.contrast**2 * contrast
            for each in (PRIOR.density, PRIOR.speed)
        )
        # A seabed that is far lighter than its speed suggests is a loose skin, which firms up too smoothly to echo.
        skin = np.exp(-at.time_s / PRIOR.skin_s)
        expected = self.mean[at["impedance"]] + self._slope * (vector[at["speed"]] - usual)
        light = max(np.average(expected - vector[at["impedance"]], weights=skin**2), 0)
        density += (light**2 / (light + PRIOR.skin_from)) ** 2 * np.outer(skin, skin)
        moved, widened = steps.pulses(0.5), np.diff(steps.pulses(0), axis=0, append=0)
        edges = np.c_[moved * steps.lasting * PRIOR.edge_cells[0], widened * steps.lasting * PRIOR.edge_cells[1]]
        shared = speed * self._slope
        ground = np.block(
            [
                [self._slope[:, None] * shared + density + edges @ edges.T, shared.T],
                [shared, speed + PRIOR.trade**2 * np.outer(steps.roughness, steps.roughness) * trade],
            ]
        )
        if stated:
            both = slice(at["speed"].stop)
            self.mean[both], ground = with_means(self.mean[both], ground, *stated_means(stated, at, steps))
        knots = [shared**2 + own**2 * np.eye(at.knots) for shared, own in (PRIOR.loss_sigma, PRIOR.shear_sigma)]
        self.precision = linalg.block_diag(
            *(linalg.inv(each, assume_a="pos") for each in (ground, *knots, rig_covariance))
        )
        # Only gas is slower than mud, and it begins at a large fall in impedance.
        level, self.bounds = (cells[:, None] + 1.5 > steps.edge) @ large, at.bounds.copy()
        fallen = np.maximum(level - np.maximum.accumulate(np.maximum(level, 0)), -0.25)
        self.bounds[0, at["speed"]] = np.log(MIN_SPEED_RATIO * water_m_s) + 5 * fallen
        if stated:
            self.bounds[0, at["speed"]] = np.minimum(self.bounds[0, at["speed"]], self.mean[at["speed"]] - 0.05)

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        """Uphill, of half the cost."""
        return self.precision @ (vector - self.mean)

    def cost(self, vector: np.ndarray) -> float:
        return float((vector - self.mean) @ self.gradient(vector))

    def occam_gradient(
        self, vector: np.ndarray, stepped: np.ndarray, band_hz: tuple[float, float], class_shares: np.ndarray
    ) -> np.ndarray:
        """What integrating over the beds adds to that gradient, on a step from `vector`.

        A higher gain or a lower loss would explain the same echoes by weaker beds, which cost less, but the volume of
        such beds shrinks in step. So what the beds cost is charged to each unknown that scales their echoes.
        """
        at, hz = self.at, np.fft.rfftfreq(2 * self.at.cells, self.at.cell_s)
        now, then = (
            np.array([each[at["impedance"]], each[at["speed"]] + self._slope * each[at["impedance"]]])
            for each in map(self.gradient, (vector, stepped))
        )
        beds = now @ self._beds * np.array([[PRIOR.density.beds**2], [PRIOR.speed.beds**2]])
        by_cell = np.sum(then * beds, 0)
        by_hz = np.sum(np.fft.rfft(then, 2 * at.cells) * np.conj(np.fft.rfft(beds, 2 * at.cells)), 0).real / at.cells
        cycles = np.average(hz, weights=np.abs(by_hz) + 1e-30) * at.cell_s
        nepers, gradient = np.pi * cycles * np.exp(at.tents @ vector[at["loss"]]), np.zeros(at.size)
        gradient[at["level"]], gradient[at["gain"]] = by_hz @ colours(hz, band_hz), by_cell.sum() * class_shares
        gradient[at["loss"]] = -at.tents.T @ (nepers * np.cumsum(by_cell[::-1])[::-1])
        return gradient


def _same_unit(steps: Steps, hidden: np.ndarray) -> np.ndarray:
    """The probability (cell, cell). `hidden` (cell) is the number of unseen boundaries to be expected above each."""
    inside, way = -np.diff(steps.below, axis=1, prepend=1, append=0), np.r_[0, np.cumsum(steps.rate)]
    return inside @ np.exp(-np.abs(way[:, None] - way)) @ inside.T * np.exp(-np.abs(hidden[:, None] - hidden))
