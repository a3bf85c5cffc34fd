"""How a continuous stream is wired and timed."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StreamSettings:
    """Channels are counted from 0. `pulse` is sampled at `rate_hz`; None means an impulsive source."""

    stream: str
    name: str  # of the recording or device, for messages
    rate_hz: float
    pulse: np.ndarray | None
    interval_s: float
    record_s: float
    delay_s: float
    hydrophones: tuple[int, ...]
    offsets_m: np.ndarray
    drive: np.ndarray | None = None  # what the reference channel carries, if that is not `pulse`
    reference_channel: int | None = None
    trigger_channel: int | None = None
    scales: np.ndarray | None = None  # what brings each hydrophone to one sensitivity
    band_hz: tuple[float, float] | None = None  # of an impulsive source
    heave_s_per_m: float = 0.0  # by which the ship's heave delays an echo; 0 if the rig does not move with the hull
