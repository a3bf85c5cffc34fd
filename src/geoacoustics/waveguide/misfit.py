"""Least squares under a prior, in the form that `geoacoustics.inversion.ray_fit.levenberg_marquardt` minimises.

cost = ‖(data − model) / noise‖² + ‖(parameters − prior mean) / prior sigma‖²
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoacoustics.earth.priors import Prior
from geoacoustics.inversion.ray_fit.levenberg_marquardt import bounded_step, minimise
from geoacoustics.inversion.ray_fit.tuning import OPTIMISER

# Data less model, in sigmas of the noise; and on demand the model's derivatives by the free parameters.
Comparison = tuple[np.ndarray, Callable[[], np.ndarray]]


@dataclass
class Trial:
    parameters: np.ndarray
    residual: np.ndarray
    departure: np.ndarray  # each free parameter's distance from the prior's mean, in its sigmas
    differentiate: Callable[[], np.ndarray]

    @cached_property
    def chi_square(self) -> float:
        return float(np.nan_to_num(self.residual @ self.residual, nan=np.inf))

    @cached_property
    def cost(self) -> float:
        return self.chi_square + float(self.departure @ self.departure)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """By the free parameters, in prior sigmas."""
        return self.differentiate()

    @cached_property
    def information(self) -> np.ndarray:
        return self.jacobian.T @ self.jacobian


class Misfit:
    """`effort` counts the forward models, and their sets of derivatives, which cost about as much."""

    def __init__(self, prior: Prior, compare: Callable[[np.ndarray], Comparison], effort: Counter[str]) -> None:
        self.prior, self.compare, self.effort, self.free = prior, compare, effort, prior.free
        self.scale = prior.sigma[self.free]

    def at(self, parameters: np.ndarray) -> Trial:
        residual, derivatives = self.compare(parameters)
        self.effort["models"] += 1

        def differentiate() -> np.ndarray:
            self.effort["models"] += 1
            return np.nan_to_num(derivatives()) * self.scale

        return Trial(parameters, residual, (parameters - self.prior.mean)[self.free] / self.scale, differentiate)

    def fit(self, start: np.ndarray, steps: int = 30, tolerance: float = OPTIMISER.tolerance_chi_square / 10) -> Trial:
        return minimise(self, self.at(start), steps, tolerance)[0]

    def gradient(self, point: Trial) -> np.ndarray:
        return point.jacobian.T @ np.nan_to_num(point.residual) - point.departure

    def hessian(self, point: Trial) -> np.ndarray:
        return point.information + np.eye(len(self.free))

    def step(self, point: Trial, gradient: np.ndarray, damping: float) -> np.ndarray:
        # Far from the minimum the residual is no noise, and the damping must grow with it to be felt.
        damping *= max(min(point.chi_square, 1e12) / len(point.residual), 1.0)
        room = ((edge - point.parameters)[self.free] / self.scale for edge in (self.prior.low, self.prior.high))
        return bounded_step(self.hessian(point) + damping * np.eye(len(self.free)), gradient, *room)

    def moved(self, point: Trial, step: np.ndarray) -> Trial:
        parameters = point.parameters.copy()
        parameters[self.free] += step * self.scale
        return self.at(self.prior.clip(parameters))


def with_free_gains(data: np.ndarray, model: np.ndarray, derivatives: Callable[[], np.ndarray]) -> Comparison:
    """Compare rows of complex values whose noise has unit power, each row with a level and phase of its own.

    The gains are solved for, and the derivatives lose what a change of gain could mimic (variable projection).
    """
    power = np.sum(np.abs(model) ** 2, -1, keepdims=True) + 1e-300
    gain = np.sum(model.conj() * data, -1, keepdims=True) / power

    def projected() -> np.ndarray:
        slopes = derivatives()
        slopes = gain[..., None] * (slopes - model[..., None] * ((model.conj() / power)[..., None, :] @ slopes))
        slopes = slopes.reshape(data.size, -1)
        return np.sqrt(2) * np.concatenate([slopes.real, slopes.imag])

    residual = (data - gain * model).ravel()
    return np.sqrt(2) * np.concatenate([residual.real, residual.imag]), projected


def scaled_to(data: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The model with each row's best level and phase."""
    return (
        model
        * np.sum(model.conj() * data, -1, keepdims=True)
        / (np.sum(np.abs(model) ** 2, -1, keepdims=True) + 1e-300)
    )


def differences(predict: Callable[[np.ndarray], np.ndarray], parameters: np.ndarray, prior: Prior) -> np.ndarray:
    """Derivatives by the free parameters, for models so cheap that they need no formula."""
    here = predict(parameters)
    out = np.zeros((len(here), len(prior.free)))
    for column, index in enumerate(prior.free):
        moved = parameters.copy()
        moved[index] += 1e-5 * prior.sigma[index]
        out[:, column] = (predict(moved) - here) / (1e-5 * prior.sigma[index])
    return out
