"""The search of Kerzhakov and Kulinich: fast simulated annealing with pattern moves, then Nelder–Mead."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from geoacoustics.waveguide.tuning import ANNEALING


def anneal(
    objective: Callable[[np.ndarray], float],
    size: int,
    random: np.random.Generator,
    max_evaluations: int,
    goal: float = ANNEALING.goal,
) -> tuple[np.ndarray, int]:
    """The best point of the unit cube found within about `max_evaluations`, and how many steps improved on the last.

    The paper gives no schedule. Here steps are Cauchy, the temperature falls as 1/step, and a cycle that ends in a
    false minimum is followed by a fresh one.
    """
    best, lowest, used, improvements = random.random(size), np.inf, 0, 0

    def tried(point: np.ndarray) -> float:
        nonlocal best, lowest, used
        value, used = objective(point), used + 1
        if value < lowest:
            best, lowest = point.copy(), value
        return value

    def simplex_step(intermediate_result: object) -> None:
        nonlocal improvements
        improvements += 1
        if lowest < goal:
            raise StopIteration

    while used < max_evaluations and lowest >= goal:
        here = random.random(size)
        value = tried(here)
        for step in range(ANNEALING.cycle_steps):
            temperature = ANNEALING.first_temperature / (1 + step / ANNEALING.cooling_steps)
            move = (
                ANNEALING.step_scale
                * temperature
                * random.standard_cauchy(size)
                * (random.random(size) < ANNEALING.moved_share)
            )
            while move.any() and used < 2 * max_evaluations:  # a tiny move can go on paying for ever
                trial = 1 - np.abs((here + move) % 2 - 1)  # reflected at the walls
                new = tried(trial)
                better = new < value
                if new - value < -ANNEALING.step_scale * temperature * value * np.log(1 - random.random()):
                    here, value = trial, new
                improvements += better
                move = move * better  # the pattern move: go on the same way while it pays
            if value < ANNEALING.hand_over:
                break
        if value < ANNEALING.hand_over:
            corners = here + 0.05 * np.vstack([np.zeros(size), np.diag(np.where(here > 0.5, -1, 1))])
            options = {"initial_simplex": corners, "maxfev": 250 * size, "xatol": 1e-3, "fatol": 1e-4, "adaptive": True}
            minimize(tried, here, method="Nelder-Mead", bounds=[(0, 1)] * size, options=options, callback=simplex_step)
    return best, improvements
