"""Emitted pulses."""

import numpy as np


def tukey(count: int, taper: float) -> np.ndarray:
    """A flat window whose ends, `taper` of its length in all, fall as a raised cosine."""
    if taper <= 0 or count < 2:
        return np.ones(count)
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) / (taper * (count - 1) / 2)
    return np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2


def chirp(start_hz: float, stop_hz: float, duration_s: float, taper: float, rate_hz: float) -> np.ndarray:
    """sin(2π(f0·t + (f1 − f0)·t²/2T)) under a Tukey window."""
    time_s = np.arange(max(2, round(duration_s * rate_hz))) / rate_hz
    cycles = start_hz * time_s + (stop_hz - start_hz) * time_s**2 / (2 * duration_s)
    return np.sin(2 * np.pi * cycles) * tukey(len(time_s), taper)


def occupied_band_hz(power: np.ndarray, frequency_hz: np.ndarray, floor_db: float) -> tuple[float, float]:
    """The lowest and highest frequency at which a power spectrum is within `floor_db` of its peak."""
    inside = np.flatnonzero(power >= power.max() * 10 ** (-floor_db / 10))
    step_hz = frequency_hz[1] - frequency_hz[0]
    return max(float(frequency_hz[inside[0]] - step_hz), 0.0), float(frequency_hz[inside[-1]] + step_hz)
