"""Least-squares fit of a whole aperture's waveforms under the priors, by Levenberg–Marquardt."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from geoacoustics.fit.forward import Forward, audible_paths
from geoacoustics.fit.levenberg_marquardt import descend
from geoacoustics.fit.observed import Observed
from geoacoustics.fit.unknowns import Spread, Unknowns
from geoacoustics.model.priors import Model, Prior
from geoacoustics.propagation.rays import Arrivals

RELINEARISE_CHI_SQUARE = 0.05  # of the echoes' own
HOPE = 5  # times what its next step promises: the most that a descent is thought able to gain yet
ALIKE_CYCLES = 0.05  # pings whose echoes overlap alike to within this share one information matrix


@dataclass(frozen=True)
class Fit:
    model: Model
    cost: float  # χ² of the data and the priors
    spread: Spread
    residual: np.ndarray  # spectra (ping, hydrophone, bin)
    wrapped: np.ndarray
    unsettled: float  # the χ² that a further step promises

    @property
    def covariance(self) -> np.ndarray:
        return self.spread.covariance


@dataclass(frozen=True)
class Point:
    model: Model
    cost: float
    arrivals: Arrivals
    residual: np.ndarray


def overlap_alike(forward: Forward, time_s: np.ndarray, other_s: np.ndarray) -> bool:
    """Whether two pings' echoes lie alike against one another."""
    weight = np.abs(forward.base.amplitude[:, len(forward.direct) :]) ** 2 + 1e-300
    later_s = (time_s - other_s).real[:, len(forward.direct) :]
    if not later_s.size:
        return True
    later_s = later_s - np.average(later_s, weights=weight)
    return bool(np.sqrt(np.average(later_s**2, weights=weight)) * forward.observed.frame.mean_hz < ALIKE_CYCLES)


def informations(forward: Forward, model: Model, arrivals: Arrivals) -> np.ndarray:
    """Each ping's. Pings differ only in how their echoes overlap, so three at most stand for all."""
    pings, time_s = len(arrivals.time_s), arrivals.time_s
    alike = all(overlap_alike(forward, time_s[pings // 2], time_s[end]) for end in (0, -1))
    weights = forward.observed.trace_weight * np.exp(2 * model.per_ping[:, -1:])
    found = []
    for group in np.array_split(np.arange(pings), 1 if alike else min(pings, 3)):
        each = forward.information(model, arrivals, group[len(group) // 2])
        found += [forward.weighed(each, weights[ping]) for ping in group]
    return np.array(found)


class Problem:
    """The cost near one model, as a valley to descend."""

    def __init__(self, observed: Observed, prior: Prior, model: Model) -> None:
        self.observed, self.forward = observed, Forward(observed, model, audible_paths(observed, model), prior.free)
        self.unknowns = Unknowns(prior, self.forward, model)
        arrivals = self.forward.arrivals(model)
        modelled = self.forward.spectra(model, arrivals)
        self.wrapped = self.forward.wrapped(model, arrivals, modelled) if observed.wrapped is None else observed.wrapped
        self.target = (observed.spectra + self.wrapped) * observed.live[..., None]
        self.start = self._point(model, arrivals, modelled)
        self.matrix = self.unknowns.matrix(informations(self.forward, model, arrivals))
        self._pulled: tuple[Point, np.ndarray] | None = None

    def _point(self, model: Model, arrivals: Arrivals, modelled: np.ndarray) -> Point:
        residual = self.target - modelled
        cost = self.observed.misfit(residual) + float(np.sum(self.unknowns.standardised(model) ** 2))
        return Point(model, cost, arrivals, residual)

    def evaluate(self, model: Model) -> Point:
        arrivals = self.forward.arrivals(model)
        return self._point(model, arrivals, self.forward.spectra(model, arrivals))

    def moved(self, point: Point, step: np.ndarray) -> Point:
        return self.evaluate(self.unknowns.stepped(point.model, step))

    def curvature(self, point: Point) -> np.ndarray:
        return self.matrix

    def descent(self, point: Point) -> np.ndarray:
        return self.pulls(point).sum(0) - self.unknowns.standardised(point.model)

    def pulls(self, point: Point) -> np.ndarray:
        if not (self._pulled and self._pulled[0] is point):
            self._pulled = point, self.unknowns.pulls(self.forward.pulls(point.model, point.arrivals, point.residual))
        return self._pulled[1]

    def step(self, point: Point, descent: np.ndarray, damping: float) -> np.ndarray:
        return self.unknowns.step(point.model, self.matrix + damping * np.eye(len(descent)), descent)


def best_fits(fit_of: Callable[[Model, int, int], Fit], starts: Iterable[Model]) -> list[Fit]:
    """A few steps from each start, then more from those that could still win. `fit_of` takes rounds and steps."""
    tried = sorted((fit_of(start, 1, 3) for start in starts), key=lambda found: found.cost)
    hopeful = [found for found in tried[:3] if found.cost - HOPE * found.unsettled < tried[0].cost + 30]
    return [fit_of(found.model, 2, 8) if found.unsettled > 1 else found for found in hopeful]


def fit(observed: Observed, prior: Prior, model: Model, rounds: int = 4, steps: int = 10) -> Fit:
    """Descend from `model` to the nearest minimum. Each round traces the rays' derivatives afresh."""
    for _ in range(rounds):
        problem = Problem(observed, prior, model)
        point, settled = descend(problem, problem.start, steps)
        model = point.model
        echoes = observed.chi_square(point.arrivals.amplitude[0][:, len(problem.forward.direct) :])
        if settled and problem.start.cost - point.cost < RELINEARISE_CHI_SQUARE * echoes:
            break
    spread = problem.unknowns.spread(problem.matrix, problem.pulls(point))
    descent = problem.descent(point)
    unsettled = 0.0 if settled else float(problem.step(point, descent, 0.0) @ descent)
    return Fit(model, point.cost, spread, point.residual, problem.wrapped, unsettled)
