"""Levenberg–Marquardt within bounds (Marquardt, 1963): the local optimiser of every least-squares inversion here.

step = (hessian + damping·I)⁻¹ · gradient
"""

from typing import Protocol, TypeVar

import numpy as np

from geoacoustics.inversion.ray_fit.tuning import OPTIMISER


class Costed(Protocol):
    @property
    def cost(self) -> float: ...


Point = TypeVar("Point", bound=Costed)


class Objective(Protocol[Point]):
    """A χ² whose unknowns are measured in prior sigmas, so that one damping suits them all."""

    def gradient(self, point: Point) -> np.ndarray:
        """Of −χ²/2."""

    def hessian(self, point: Point) -> np.ndarray:
        """The Gauss–Newton Hessian of χ²/2. It may be that of a point nearby."""

    def step(self, point: Point, gradient: np.ndarray, damping: float) -> np.ndarray:
        """Usually `bounded_step`."""

    def moved(self, point: Point, step: np.ndarray) -> Point: ...


def bounded_step(hessian: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The Newton step, or the best one that keeps each unknown between `low` and `high` (an active-set method)."""
    step = np.zeros(len(gradient))
    moving = (low < high) & ~((low >= 0) & (gradient < 0)) & ~((high <= 0) & (gradient > 0))
    for _ in range(OPTIMISER.max_active_sets):
        onward = np.zeros(len(step))
        onward[moving] = np.linalg.solve(hessian[moving][:, moving], (gradient - hessian @ step)[moving])
        room = np.where(onward > 0, high, low) - step
        shares = np.divide(room, onward, out=np.full(len(step), np.inf), where=np.abs(onward) > np.abs(room))
        if (share := shares.min()) < 1:
            step += max(share, 0) * onward
            moving &= shares > share
            continue
        step += onward
        left = gradient - hessian @ step
        held = np.abs(left) * (~moving & (np.where(left > 0, high - step, step - low) > 1e-9))
        if held.max() < 1e-6:
            break
        moving[held.argmax()] = True
    return step


def minimise(
    objective: Objective[Point], point: Point, steps: int = 10, tolerance: float = OPTIMISER.tolerance_chi_square
) -> tuple[Point, bool]:
    """The nearest minimum, and whether it was reached within `steps`."""
    damping, gradient = 0.0, objective.gradient(point)
    for _ in range(steps):
        step = objective.step(point, gradient, damping)
        promised = float(step @ (2 * gradient - objective.hessian(point) @ step))
        if promised < tolerance:
            return point, True
        trial = objective.moved(point, step)
        if not trial.cost < point.cost:
            # A strong arrival makes the basin narrow and curved: one more step often finds its floor again.
            trial = objective.moved(
                trial, objective.step(trial, objective.gradient(trial), max(OPTIMISER.reject * damping, 100))
            )
        if trial.cost < point.cost:
            good = point.cost - trial.cost > OPTIMISER.good_gain_ratio * promised
            damping = damping / OPTIMISER.relax if good else max(OPTIMISER.stiffen * damping, 1)
            point, gradient = trial, objective.gradient(trial)
        else:
            damping = max(OPTIMISER.reject * damping, 10)
    return point, False
