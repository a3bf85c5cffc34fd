"""The drive signal: a pulse every interval, with a level limit, a soft start and an instant mute."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

SOFT_START_DB = 30


@dataclass
class Emitter:
    """Pulse k starts at sample lead + k·interval. `level` is the peak at full power, where 1 is full scale."""

    pulse: np.ndarray
    interval: int
    lead: int
    level: float
    soft_start: int = 0  # samples
    pulses: int | None = None  # how many in all
    muted: bool = False
    ramp_from: int = 0  # no pulse that starts before this sample sounds, so that unmuting never plays half of one
    _unit: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._unit = (self.pulse / np.abs(self.pulse).max()).astype(np.float32)[: self.interval]

    def gain(self, start: int) -> float:
        """The peak of the pulse that starts at this sample. A soft start rises evenly in decibels."""
        spent = self.pulses is not None and start >= self.lead + self.pulses * self.interval
        if self.muted or spent or start < max(self.ramp_from, self.lead):
            return 0.0
        left = max(1 - (start - self.ramp_from) / self.soft_start, 0.0) if self.soft_start else 0.0
        return min(self.level, 1.0) * 10 ** (-SOFT_START_DB * left / 20)

    def fill(self, out: np.ndarray, first_sample: int) -> None:
        """Write the drive from `first_sample` on into `out`, allocating no array: the audio callback calls this."""
        out.fill(0)
        start = first_sample - (first_sample - self.lead) % self.interval
        while start < first_sample + len(out):
            low, high = max(start, first_sample), min(start + len(self._unit), first_sample + len(out))
            if low < high:
                np.multiply(
                    self._unit[low - start : high - start],
                    self.gain(start),
                    out=out[low - first_sample : high - first_sample],
                )
            start += self.interval

    def obey(self, kind: str, detail: dict[str, Any], sample: int) -> None:
        if kind == "mute":
            self.muted = True
        elif kind == "unmute" and self.muted:
            self.ramp_from = sample
            self.muted = False
        elif kind == "set" and detail["key"] == "device.output_level":
            self.level = float(detail["value"])
