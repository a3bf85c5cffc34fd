"""Emitted pulses."""

import numpy as np

from geoacoustics.dsp.windows import tukey


def chirp(start_hz: float, stop_hz: float, duration_s: float, taper: float, rate_hz: float) -> np.ndarray:
    """sin(2π(f0·t + (f1 − f0)·t²/2T)) under a Tukey window."""
    time_s = np.arange(max(2, round(duration_s * rate_hz))) / rate_hz
    cycles = start_hz * time_s + (stop_hz - start_hz) * time_s**2 / (2 * duration_s)
    return np.sin(2 * np.pi * cycles) * tukey(len(time_s), taper)
