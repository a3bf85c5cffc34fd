"""Tapers in time, and the band that a spectrum occupies."""

import numpy as np


def tukey(count: int, taper: float) -> np.ndarray:
    """A flat window whose ends, `taper` of its length in all, fall as a raised cosine."""
    if taper <= 0 or count < 2:
        return np.ones(count)
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) / (taper * (count - 1) / 2)
    return np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2


def occupied_band_hz(power: np.ndarray, frequency_hz: np.ndarray, floor_db: float) -> tuple[float, float]:
    """The lowest and highest frequency at which a power spectrum is within `floor_db` of its peak."""
    inside = np.flatnonzero(power >= power.max() * 10 ** (-floor_db / 10))
    step_hz = frequency_hz[1] - frequency_hz[0]
    return max(float(frequency_hz[inside[0]] - step_hz), 0.0), float(frequency_hz[inside[-1]] + step_hz)
