"""Each channel's sensitivity, told apart from the change of the seabed's echo with angle."""

from dataclasses import dataclass

import numpy as np

SPEED_RATIOS = np.linspace(0.97, 1.6, 64)  # of the seabed's sound to the water's: from gassy mud to till
SPEED_RATIO_PRIOR = (1.08, 0.1)
DENSITY_RATIO = 1.75  # of a usual sediment to water; the curve's shape depends on it little
SCATTER = 0.12  # of the logarithm of sensitivity, 1 dB
CRITICAL_MARGIN = 0.95  # of the critical sine, beyond which a head wave joins the echo


@dataclass(frozen=True)
class Levels:
    """An echo's mean amplitude on a channel is normal · by_angle · sensitivity."""

    normal: float
    by_angle: np.ndarray
    sensitivity: np.ndarray
    max_sine: float

    @property
    def channel(self) -> np.ndarray:
        return self.normal * self.by_angle * self.sensitivity


def rayleigh(speed_ratio: np.ndarray, density_ratio: float, sine: np.ndarray) -> np.ndarray:
    """The magnitude of the reflection coefficient between two fluids."""
    above, below = density_ratio * speed_ratio * np.sqrt(1 - sine**2), np.sqrt(1 - (speed_ratio * sine) ** 2 + 0j)
    return np.abs((above - below) / (above + below))


def fit_sensitivities(amplitude: np.ndarray, measured: np.ndarray, sine: np.ndarray) -> Levels:
    """From the echo's amplitudes (ping, channel). The trend with angle is the seabed's, and the rest the channels'."""
    ratios = SPEED_RATIOS[:, None]
    curves = rayleigh(ratios, DENSITY_RATIO, np.minimum(sine, 0.999)) / rayleigh(ratios, DENSITY_RATIO, np.zeros(1))
    mean = np.sum(amplitude * measured, 0) / np.maximum(measured.sum(0), 1)
    known = (measured.sum(0) >= measured.sum(0).max() / 3) & (mean > 0)
    if not known.any():
        return Levels(1.0, np.ones(len(sine)), np.ones(len(sine)), 1.0)
    logs = np.log(mean[known] / curves[:, known])
    departures = (logs - np.median(logs, 1, keepdims=True)) / SCATTER
    costs = 5 * np.log1p(departures**2 / 4).sum(1) + ((SPEED_RATIOS - SPEED_RATIO_PRIOR[0]) / SPEED_RATIO_PRIOR[1]) ** 2
    best = int(costs.argmin())
    normal, sensitivity = float(np.exp(logs[best].mean())), np.ones(len(sine))
    sensitivity[known] = np.exp(logs[best]) / normal
    return Levels(normal, curves[best], sensitivity, CRITICAL_MARGIN / SPEED_RATIOS[best])
