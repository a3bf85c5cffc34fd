"""Levenberg–Marquardt within bounds: the local optimiser of every least-squares inversion here."""

from typing import Protocol, TypeVar

import numpy as np

SETTLED_CHI_SQUARE = 0.3  # a step that promises less moves no value by more than half its sigma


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
    """The Newton step. An unknown that it would carry past `least` or `most` stops there, and the others adjust."""
    step, moving = np.zeros(len(descent)), least < most
    for _ in range(5):
        rows = matrix[moving]
        step[moving] = np.linalg.solve(rows[:, moving], descent[moving] - rows[:, ~moving] @ step[~moving])
        over = moving & ((step < least) | (step > most))
        if not over.any():
            break
        step[over] = np.clip(step, least, most)[over]
        moving &= ~over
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
