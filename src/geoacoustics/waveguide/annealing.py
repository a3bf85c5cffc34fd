"""The search of Kerzhakov and Kulinich: fast annealing with pattern moves, then Nelder–Mead."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

HAND_OVER, GOAL = 0.3, 0.005  # of the objective: where the simplex takes over, and where the paper stops
FIRST_TEMPERATURE, COOLING_STEPS, CYCLE = 1.0, 50, 1500


def anneal(
    objective: Callable[[np.ndarray], float], size: int, random: np.random.Generator, most: int, goal: float = GOAL
) -> tuple[np.ndarray, int]:
    """The best point of the unit cube found within about `most` evaluations, and how many steps improved on the last.

    The paper gives no schedule. Here steps are Cauchy, the temperature falls as 1/step, and a cycle that ends in a
    false minimum is followed by a fresh one.
    """
    best, least, used, gains = random.random(size), np.inf, 0, 0

    def tried(point: np.ndarray) -> float:
        nonlocal best, least, used
        value, used = objective(point), used + 1
        if value < least:
            best, least = point.copy(), value
        return value

    def simplex_step(intermediate_result: object) -> None:
        nonlocal gains
        gains += 1
        if least < goal:
            raise StopIteration

    while used < most and least >= goal:
        here = random.random(size)
        value = tried(here)
        for step in range(CYCLE):
            temperature = FIRST_TEMPERATURE / (1 + step / COOLING_STEPS)
            move = 0.3 * temperature * random.standard_cauchy(size) * (random.random(size) < 0.4)
            while move.any() and used < 2 * most:  # a tiny move can go on paying for ever
                trial = 1 - np.abs((here + move) % 2 - 1)  # reflected at the walls
                new = tried(trial)
                better = new < value
                if new - value < -0.3 * temperature * value * np.log(1 - random.random()):
                    here, value = trial, new
                gains += better
                move = move * better  # the pattern move: go on the same way while it pays
            if value < HAND_OVER:
                break
        if value < HAND_OVER:
            corners = here + 0.05 * np.vstack([np.zeros(size), np.diag(np.where(here > 0.5, -1, 1))])
            options = {"initial_simplex": corners, "maxfev": 250 * size, "xatol": 1e-3, "fatol": 1e-4, "adaptive": True}
            minimize(tried, here, method="Nelder-Mead", bounds=[(0, 1)] * size, options=options, callback=simplex_step)
    return best, gains
