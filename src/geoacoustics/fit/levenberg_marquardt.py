"""Levenberg–Marquardt within bounds: the local optimiser of every least-squares inversion here."""

from typing import Protocol, TypeVar

import numpy as np

SETTLED_CHI_SQUARE = 0.3  # a step that promises less moves no value by more than half its sigma
MOST_BOUNDS = 30  # met or left in one step


class Costed(Protocol):
    @property
    def cost(self) -> float: ...


Point = TypeVar("Point", bound=Costed)


class Valley(Protocol[Point]):
    """A χ² whose unknowns are measured in prior sigmas, so that one damping suits them all."""

    def descent(self, point: Point) -> np.ndarray:
        """Minus half the gradient."""

    def curvature(self, point: Point) -> np.ndarray:
        """Half the Gauss–Newton Hessian. It may be that of a point nearby."""

    def step(self, point: Point, descent: np.ndarray, damping: float) -> np.ndarray:
        """Usually `bounded_step`."""

    def moved(self, point: Point, step: np.ndarray) -> Point: ...


def bounded_step(matrix: np.ndarray, descent: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The Newton step, or the best one that keeps each unknown between `least` and `most` (an active-set method)."""
    step = np.zeros(len(descent))
    moving = (least < most) & ~((least >= 0) & (descent < 0)) & ~((most <= 0) & (descent > 0))
    for _ in range(MOST_BOUNDS):
        onward = np.zeros(len(step))
        onward[moving] = np.linalg.solve(matrix[moving][:, moving], (descent - matrix @ step)[moving])
        room = np.where(onward > 0, most, least) - step
        shares = np.divide(room, onward, out=np.full(len(step), np.inf), where=np.abs(onward) > np.abs(room))
        if (share := shares.min()) < 1:
            step += max(share, 0) * onward
            moving &= shares > share
            continue
        step += onward
        pull = descent - matrix @ step
        held = np.abs(pull) * (~moving & (np.where(pull > 0, most - step, step - least) > 1e-9))
        if held.max() < 1e-6:
            break
        moving[held.argmax()] = True
    return step


def descend(
    valley: Valley[Point], point: Point, steps: int = 10, settled: float = SETTLED_CHI_SQUARE
) -> tuple[Point, bool]:
    """The nearest minimum, and whether it was reached within `steps`."""
    damping, descent = 0.0, valley.descent(point)
    for _ in range(steps):
        step = valley.step(point, descent, damping)
        promised = float(step @ (2 * descent - valley.curvature(point) @ step))
        if promised < settled:
            return point, True
        trial = valley.moved(point, step)
        if not trial.cost < point.cost:
            # A strong arrival makes the valley narrow and curved: one more step often finds its floor again.
            trial = valley.moved(trial, valley.step(trial, valley.descent(trial), max(10 * damping, 100)))
        if trial.cost < point.cost:
            damping = damping / 5 if point.cost - trial.cost > 0.25 * promised else max(3 * damping, 1)
            point, descent = trial, valley.descent(trial)
        else:
            damping = max(10 * damping, 10)
    return point, False
