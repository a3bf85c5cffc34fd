"""The moving sea surface."""

import numpy as np

WAVES = 32
PERIOD_SPREAD = 0.2  # rms, of the logarithm of the waves' periods
CREST_RMS = 3.5  # the surface is held within this many times its rms


class Swell:
    """Long-crested waves that meet the ship head on. A wave's length goes as the square of its period."""

    def __init__(self, rms_m: float, period_s: float, length_m: float, seed: int) -> None:
        random = np.random.default_rng([seed, 4])
        longer = np.exp(PERIOD_SPREAD * np.clip(random.standard_normal(WAVES), -2, 2))
        self.radians_s, self.radians_m = 2 * np.pi / (period_s * longer), 2 * np.pi / (length_m * longer**2)
        self.phases = random.uniform(0, 2 * np.pi, WAVES)
        self.amplitude_m, self.highest_m = rms_m * np.sqrt(2 / WAVES), CREST_RMS * rms_m

    def depth_m(self, along_m: np.ndarray | float, time_s: float) -> np.ndarray:
        """Of the surface below its mean, so that a trough is positive."""
        turns = np.multiply.outer(along_m, self.radians_m) + self.radians_s * time_s + self.phases
        return np.clip(self.amplitude_m * np.cos(turns).sum(-1), -self.highest_m, self.highest_m)
