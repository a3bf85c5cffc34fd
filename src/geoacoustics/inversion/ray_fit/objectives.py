"""The objectives of Kalinina and others (2021), each a function of the model's accumulated data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoacoustics.inversion.ray_fit.tuning import REFINEMENT

Objective = Callable[[np.ndarray], float]
SUBSPACE = ("music", "amusic", "amusic-r", "amusic-f")


def lp(measured: np.ndarray, modelled: np.ndarray, p: float) -> float:
    """Σ |a − b|ᵖ"""
    return float(np.sum(np.abs(measured - modelled) ** p))


def neuron(measured: np.ndarray, modelled: np.ndarray) -> float:
    """Σ over the rows of 1 − 2‖Q‖ / (‖a‖ + ‖b‖), where Q is the smaller of two samples of one sign."""
    shared = np.minimum(np.abs(measured), np.abs(modelled)) * (measured * modelled > 0)
    q, a, b = (np.sqrt(np.einsum("ij,ij->i", each, each)) for each in (shared, measured, modelled))
    return float(np.sum(1 - 2 * q / np.maximum(a + b, 1e-300)))


@dataclass(frozen=True)
class Subspace:
    """Of the array's covariance at each frequency, with the pings as snapshots.

    One source sounds one seabed, so the signal has rank 1 however many rays there are. Its eigenvector is a weighted
    sum of the snapshots, and the model's snapshots are summed with the same weights.
    """

    signal: np.ndarray  # (frequency, hydrophone)
    weights: np.ndarray  # (frequency, ping)

    @classmethod
    def of(cls, snapshots: np.ndarray) -> "Subspace":
        """From (ping, hydrophone, frequency)."""
        left, _, right = np.linalg.svd(snapshots.T, full_matrices=False)
        return cls(left[..., 0], np.conj(right[:, 0]))

    def summed(self, snapshots: np.ndarray) -> np.ndarray:
        return np.einsum("phf,fp->fh", snapshots, self.weights)

    def music(self, vectors: np.ndarray) -> np.ndarray:
        """Σ |ψᴴe|² over the noise eigenvectors, at each frequency: all of e that is not along the signal's."""
        along = np.sum(np.conj(self.signal) * vectors, axis=1, keepdims=True) * self.signal
        return np.sum(np.abs(vectors - along) ** 2, axis=1) / np.maximum(np.sum(np.abs(vectors) ** 2, axis=1), 1e-300)


def amusic(music: np.ndarray, epsilon: float) -> np.ndarray:
    """The least MUSIC value within ‖e′ − e‖² ≤ ε, which is had by turning e straight towards the signal."""
    angle = np.arcsin(np.sqrt(np.clip(music, 0, 1)))
    return np.sin(np.maximum(angle - 2 * np.arcsin(np.sqrt(epsilon) / 2), 0)) ** 2


def on_subspace(
    name: str, snapshots: np.ndarray, epsilon: float
) -> tuple[Callable[[np.ndarray], np.ndarray], Objective]:
    """How to sum the model's snapshots, and the logarithm of the objective of that sum."""
    arrays = (slice(None, -1), slice(1, None)) if name == "amusic-r" else (slice(None),)
    spaces = [Subspace.of(snapshots[:, array]) for array in arrays]

    def summed(modelled: np.ndarray) -> np.ndarray:
        return np.array([space.summed(modelled[:, array]) for space, array in zip(spaces, arrays, strict=True)])

    def objective(vectors: np.ndarray) -> float:
        values = np.array([space.music(each) for space, each in zip(spaces, vectors, strict=True)]) + 1e-30
        if name != "music":
            values = amusic(values, epsilon) + REFINEMENT.music_share * values
        return float(np.mean(np.log(values if name == "amusic-f" else values.mean(1))))

    return summed, objective
