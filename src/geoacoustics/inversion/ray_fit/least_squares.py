"""Least-squares fit of a whole aperture's waveforms under the priors, by Levenberg–Marquardt.

    cost = χ²(data − model) + Σ ((unknown − prior mean) / prior sigma)²

Its minimum is the maximum a posteriori estimate, and the inverse of its Hessian the covariance (Tarantola, 2005).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from geoacoustics.earth.priors import Model, Prior
from geoacoustics.forward.rays import Arrivals
from geoacoustics.inversion.ray_fit.forward import Forward, significant_paths
from geoacoustics.inversion.ray_fit.levenberg_marquardt import minimise
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.ray_fit.tuning import LEAST_SQUARES
from geoacoustics.inversion.ray_fit.unknowns import Covariance, Unknowns


@dataclass(frozen=True)
class Fit:
    model: Model
    cost: float  # χ² of the data and the priors
    covariance: Covariance
    residual: np.ndarray  # spectra (ping, hydrophone, bin)
    wrapped: np.ndarray
    promised: float  # the χ² that a further step promises


@dataclass(frozen=True)
class Point:
    model: Model
    cost: float
    arrivals: Arrivals
    residual: np.ndarray


def overlap_alike(forward: Forward, time_s: np.ndarray, other_s: np.ndarray) -> bool:
    """Whether two pings' echoes lie alike against one another."""
    weight = np.abs(forward.echo_amplitudes) ** 2 + 1e-300
    later_s = (time_s - other_s).real[:, len(forward.direct) :]
    if not later_s.size:
        return True
    later_s = later_s - np.average(later_s, weights=weight)
    return bool(
        np.sqrt(np.average(later_s**2, weights=weight)) * forward.observed.frame.mean_hz < LEAST_SQUARES.alike_cycles
    )


def informations(forward: Forward, model: Model, arrivals: Arrivals) -> np.ndarray:
    """Each ping's. Pings differ only in how their echoes overlap, so three at most stand for all."""
    pings, time_s = len(arrivals.time_s), arrivals.time_s
    alike = all(overlap_alike(forward, time_s[pings // 2], time_s[end]) for end in (0, -1))
    weights = forward.observed.trace_weight * np.exp(2 * model.per_ping[:, -1:])
    found = []
    for group in np.array_split(np.arange(pings), 1 if alike else min(pings, 3)):
        each = forward.information(model, arrivals, group[len(group) // 2])
        found += [forward.hessian(each, weights[ping]) for ping in group]
    return np.array(found)


class Problem:
    """The cost near one model, as an objective to minimise."""

    def __init__(self, observed: Observed, prior: Prior, model: Model) -> None:
        self.observed, self.forward = observed, Forward(observed, model, significant_paths(observed, model), prior.free)
        self.unknowns = Unknowns(prior, self.forward, model)
        arrivals = self.forward.arrivals(model)
        modelled = self.forward.spectra(model, arrivals)
        self.wrapped = self.forward.wrapped(model, arrivals, modelled) if observed.wrapped is None else observed.wrapped
        self.target = (observed.spectra + self.wrapped) * observed.live[..., None]
        self.start = self._point(model, arrivals, modelled)
        self._hessian = self.unknowns.hessian(informations(self.forward, model, arrivals))
        self._gradients: tuple[Point, np.ndarray] | None = None

    def _point(self, model: Model, arrivals: Arrivals, modelled: np.ndarray) -> Point:
        residual = self.target - modelled
        cost = self.observed.misfit(residual) + float(np.sum(self.unknowns.standardised(model) ** 2))
        return Point(model, cost, arrivals, residual)

    def evaluate(self, model: Model) -> Point:
        arrivals = self.forward.arrivals(model)
        return self._point(model, arrivals, self.forward.spectra(model, arrivals))

    def moved(self, point: Point, step: np.ndarray) -> Point:
        return self.evaluate(self.unknowns.stepped(point.model, step))

    def hessian(self, point: Point) -> np.ndarray:
        return self._hessian

    def gradient(self, point: Point) -> np.ndarray:
        return self.gradients(point).sum(0) - self.unknowns.standardised(point.model)

    def gradients(self, point: Point) -> np.ndarray:
        if not (self._gradients and self._gradients[0] is point):
            self._gradients = (
                point,
                self.unknowns.gradients(self.forward.gradients(point.model, point.arrivals, point.residual)),
            )
        return self._gradients[1]

    def step(self, point: Point, gradient: np.ndarray, damping: float) -> np.ndarray:
        return self.unknowns.step(point.model, self._hessian + damping * np.eye(len(gradient)), gradient)


def best_fits(fit_of: Callable[[Model, int, int], Fit], starts: Iterable[Model]) -> list[Fit]:
    """Multi-start: a few steps from each start, then more from those that could still win.

    `fit_of` takes a start, rounds and steps.
    """
    tried = sorted((fit_of(start, 1, 3) for start in starts), key=lambda found: found.cost)
    reach = tried[0].cost + LEAST_SQUARES.finalist_chi_square if tried else 0
    finalists = [
        found
        for found in tried[: LEAST_SQUARES.finalists]
        if found.cost - LEAST_SQUARES.max_gain_ratio * found.promised < reach
    ]
    return [fit_of(found.model, 2, 8) if found.promised > 1 else found for found in finalists]


def fit(observed: Observed, prior: Prior, model: Model, rounds: int = 4, steps: int = 10) -> Fit:
    """The minimum nearest to `model`. Each round traces the rays' derivatives afresh."""
    for _ in range(rounds):
        problem = Problem(observed, prior, model)
        point, converged = minimise(problem, problem.start, steps)
        model = point.model
        echoes = observed.chi_square(point.arrivals.amplitude[0][:, len(problem.forward.direct) :])
        if converged and problem.start.cost - point.cost < LEAST_SQUARES.relinearise_share * echoes:
            break
    covariance = problem.unknowns.covariance(problem.hessian(point), problem.gradients(point))
    gradient = problem.gradient(point)
    promised = 0.0 if converged else float(problem.step(point, gradient, 0.0) @ gradient)
    return Fit(model, point.cost, covariance, point.residual, problem.wrapped, promised)
