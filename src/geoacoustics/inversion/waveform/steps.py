"""The sharp steps of an impedance log, and which of them are boundaries between units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage


@dataclass(frozen=True)
class StepSettings:
    """Steps are in ln Z."""

    neighbours: int = 61  # cells, whose steps are the local beds'
    usual_step: float = 0.036  # that is added in quadrature to the local beds', so that noise makes no boundary
    clear_steps: float = 1.9  # of that sum, from which a step begins a new unit,
    abruptness: float = 14  # as the power of its size


SETTINGS = StepSettings()
LOBES = 4  # of the windowed sinc that places a step between cells


@dataclass(frozen=True)
class Steps:
    """Arrays are (step) unless noted."""

    edge: np.ndarray  # in cells from the seabed, and not a whole number
    size: np.ndarray
    rate: np.ndarray  # the unit under it is like the one above with the probability exp(−rate)
    roughness: np.ndarray  # (cell): the local beds' steps over the usual ones

    @property
    def lasting(self) -> np.ndarray:
        return np.abs(self.size) * np.sqrt(-np.expm1(-self.rate))

    def pulses(self, shift: float) -> np.ndarray:
        """(cell, step): each as the band has it, read `shift` cells below the cells' tops."""
        lag = np.arange(len(self.roughness))[:, None] + shift - self.edge
        return np.sinc(lag) * np.sinc(lag / LOBES) * (np.abs(lag) < LOBES)

    @cached_property
    def below(self) -> np.ndarray:
        """(cell, step): 0 above each, and 1 under it."""
        pulses = self.pulses(0)
        return np.cumsum(pulses / pulses.sum(0), 0)


def steps_of(log_impedance: np.ndarray) -> Steps:
    jump = ndimage.convolve1d(np.diff(log_impedance), [0.5, 1, 0.5], mode="constant")
    size = np.abs(jump)
    usual = np.hypot(1.48 * ndimage.median_filter(size, SETTINGS.neighbours, mode="mirror"), SETTINGS.usual_step)
    peak = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
    before, own, after = jump[peak - 1], jump[peak], jump[peak + 1]
    later = (after - before) / (2 * own - before - after) / 2
    own = own + (after - before) * later / 4
    rate = np.minimum(np.abs(own / usual[peak] / SETTINGS.clear_steps) ** SETTINGS.abruptness, 30)
    roughness = ndimage.gaussian_filter1d(np.r_[usual[0], usual] / SETTINGS.usual_step, SETTINGS.neighbours / 12)
    kept = rate > 1e-3
    return Steps((peak + 1 + later)[kept], own[kept], rate[kept], roughness)
