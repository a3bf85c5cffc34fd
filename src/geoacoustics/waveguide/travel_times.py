"""Fitting the modes' arrival times, when it is not known at what time the source gave out each frequency.

    time(mode, f) = emission + delay(f) + range / group speed(mode, f)

A bubble pulse or a whale's sweep delays all the modes alike, by an amount that depends on frequency. That delay is
taken for a Gaussian process, a slow sweep plus a ripple, and each is as large as makes the picks likeliest.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from geoacoustics.waveguide.misfit import Comparison, Misfit, Trial
from geoacoustics.waveguide.modes import Modes, solve_modes
from geoacoustics.waveguide.problem import Problem
from geoacoustics.waveguide.tuning import RIDGES, SOURCE_DELAY

FREQUENCY_STEP = 1e-7  # relative, of the difference that gives the group slowness's derivatives


@dataclass(frozen=True)
class Times:
    """One shot's arrivals at the middle of the array, `middle_m` beyond its range."""

    row: np.ndarray
    mode: np.ndarray
    time_s: np.ndarray
    sigma_s: np.ndarray
    middle_m: float


@dataclass(frozen=True)
class TimesFit:
    trial: Trial
    emitted_s: np.ndarray  # (shot, frequency)
    penalty: float  # what the source's delay costs, as a natural logarithm of odds
    variance: Callable[[], np.ndarray]  # of the free parameters in their prior's, from leaving out each mode in turn


def modes_at(problem: Problem, parameters: np.ndarray, grid_hz: np.ndarray) -> Modes:
    return solve_modes(problem.guide.slabs(parameters, grid_hz[-1]), grid_hz, np.zeros(0), RIDGES.max_modes)


class SourceDelay:
    """The likeliest process for one shot, given how early its picks would have had to leave."""

    def __init__(self, grid_hz: np.ndarray, times: Times, early_s: np.ndarray, slopes: np.ndarray) -> None:
        apart = np.log(grid_hz[:, None] / grid_hz[times.row])
        sweep = np.exp(-0.5 * (apart / SOURCE_DELAY.sweep_length) ** 2) / (grid_hz[0] * grid_hz[-1])
        ripple = np.exp(
            -0.5 * ((grid_hz[:, None] - grid_hz[times.row]) / (SOURCE_DELAY.ripple_length * grid_hz[-1])) ** 2
        ) / (grid_hz[0] * grid_hz[-1])
        self.times, early_s, lowest = times, early_s - early_s.mean(), np.inf
        # The emission time is free, and so is the waveguide, as far as its prior allows: `slopes` are in its sigmas.
        loose = np.c_[slopes, np.full(len(early_s), 100 * times.sigma_s.max())]
        own = np.diag(times.sigma_s**2)
        for a, b in itertools.product(SOURCE_DELAY.sweep_cycles, SOURCE_DELAY.ripple_cycles):
            across = a**2 * sweep + b**2 * ripple
            root = np.linalg.cholesky(across[times.row] + own + loose @ loose.T)
            cost = np.sum(solve_triangular(root, early_s, lower=True) ** 2) / 2 + np.log(np.diag(root)).sum()
            if cost < lowest - 1:
                lowest, self.across = cost, across
        root = np.linalg.cholesky(self.across[times.row] + own)
        self.inverse_root = solve_triangular(root, np.eye(len(root)), lower=True)
        level = self.inverse_root.sum(1)
        self.mean = level @ self.inverse_root / (level @ level)
        self.whitener = self.inverse_root - np.outer(level, self.mean)

    def emitted_s(self, early_s: np.ndarray) -> tuple[np.ndarray, float]:
        """At each frequency; and the odds against a source so unlike an impulse."""
        weights = self.inverse_root.T @ (self.whitener @ early_s)
        delay_s = self.across @ weights
        cost = weights @ delay_s[self.times.row] / 2 - np.log(np.diag(self.inverse_root) * self.times.sigma_s).sum()
        return self.mean @ early_s + delay_s, float(cost)


def fit_times(
    problem: Problem, grid_hz: np.ndarray, shots: Sequence[Times], start: np.ndarray, modes: Modes
) -> TimesFit:
    """`modes` are those of `start`."""
    guide, prior, free = problem.guide, problem.prior, problem.prior.free
    solved = {start.tobytes(): modes}

    def at(parameters: np.ndarray) -> tuple[Modes, list[tuple[np.ndarray, np.ndarray]], list[float]]:
        if (key := parameters.tobytes()) not in solved:
            solved[key] = modes_at(problem, parameters, grid_hz)
        found = solved[key] if solved[key].trapped.size else modes
        places = [(shot.row, np.minimum(shot.mode, found.trapped.shape[1] - 1)) for shot in shots]
        return found, places, [parameters[guide.size + index] + shot.middle_m for index, shot in enumerate(shots)]

    def early_s(parameters: np.ndarray) -> list[np.ndarray]:
        found, places, ranges_m = at(parameters)
        each = zip(shots, places, ranges_m, strict=True)
        return [shot.time_s - range_m * found.group_slowness_s_m[place] for shot, place, range_m in each]

    def slopes(parameters: np.ndarray) -> list[np.ndarray]:
        # Group slowness is dk/dω, so its derivatives are the slopes of the wavenumber's own.
        found, places, ranges_m = at(parameters)
        slabs = guide.slabs(parameters, grid_hz[-1])
        above = solve_modes(slabs, grid_hz * (1 + FREQUENCY_STEP), np.zeros(0), found.trapped.shape[1]).derivatives
        by_medium = (
            (above - found.derivatives) * [1, 1, 1, 0] / (2 * np.pi * FREQUENCY_STEP * grid_hz[:, None, None, None])
        )
        by_parameter, out = guide.by_parameter(parameters, grid_hz, by_medium), []
        for index, (place, range_m) in enumerate(zip(places, ranges_m, strict=True)):
            rows = range_m * by_parameter[place]
            rows[:, guide.size + index] = found.group_slowness_s_m[place]
            out.append((rows - rows.mean(0))[:, free])
        return out

    each = zip(shots, early_s(start), slopes(start), strict=True)
    sources = [SourceDelay(grid_hz, shot, early, rows * prior.sigma[free]) for shot, early, rows in each]

    def whitened(values: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([source.whitener @ each for source, each in zip(sources, values, strict=True)])

    def compare(parameters: np.ndarray) -> Comparison:
        return whitened(early_s(parameters)), lambda: whitened(slopes(parameters))

    trial = Misfit(prior, compare, Counter()).fit(start, 4, 0.02)
    found = [source.emitted_s(early) for source, early in zip(sources, early_s(trial.parameters), strict=True)]

    def variance() -> np.ndarray:
        whitener, mode = block_diag(*(source.whitener for source in sources)), np.concatenate([s.mode for s in shots])
        return _jackknife(trial, [whitener[:, mode == each] for each in np.unique(mode)])

    return TimesFit(trial, np.array([each[0] for each in found]), sum(each[1] for each in found), variance)


def _jackknife(trial: Trial, groups: list[np.ndarray]) -> np.ndarray:
    """A wrong model errs alike all along a ridge, which only a whole mode's absence reveals. Each group holds what an
    error in any of its picks would add to the residual."""
    steps = []
    for group in groups:
        jacobian = trial.jacobian - group @ np.linalg.lstsq(group, trial.jacobian)[0]
        hessian = jacobian.T @ jacobian + np.eye(len(trial.departure))
        steps.append(np.linalg.solve(hessian, jacobian.T @ trial.residual - trial.departure))
    return np.var(steps, 0) * (len(steps) - 1)
