"""What every long-range method is given."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.earth.priors import Prior
from geoacoustics.waveguide.model import Waveguide


@dataclass(frozen=True)
class Record:
    """One recording: (hydrophone, sample), with a dead hydrophone all zeros."""

    samples: np.ndarray
    rate_hz: float
    emitted: np.ndarray | None = None  # the source's pulse, at the same rate
    range_rate_m_s: float = 0.0

    @property
    def live(self) -> np.ndarray:
        return np.asarray(self.samples.any(1))


@dataclass(frozen=True)
class Problem:
    guide: Waveguide
    prior: Prior
    frequency_hz: tuple[float, ...]  # the tones, or the two ends of the band
    seed: int = 0
    start: np.ndarray | None = None  # an earlier answer, which is tried first

    @property
    def band_hz(self) -> tuple[float, float]:
        return min(self.frequency_hz), max(self.frequency_hz)
