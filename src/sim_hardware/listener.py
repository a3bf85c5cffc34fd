"""An array that listens to a simulated distant source, as a device."""

import time

import numpy as np

from daq.device import LivePlace
from sim_hardware.afar import Sound, white_noise
from streaming.messages import Block, Message

BLOCK_S = 0.1
PEAK = 0.25  # of full scale, over the first stretch


class Listener:
    """`wiring` is the input of each hydrophone and then, if it is recorded, of the emitted signal.

    `snr` is in power on one hydrophone, over the first `stretch` samples. `pace` is times real time; 0 is flat out.
    """

    def __init__(
        self, sound: Sound, rate_hz: float, wiring: tuple[int, ...], snr: float, stretch: int, seed: tuple[int, ...]
    ) -> None:
        self.sound, self.rate_hz, self.wiring, self.seed = sound, rate_hz, wiring, seed
        self.opening = sound.samples(0, stretch)
        heard, emitted = self.opening[:-1], self.opening[-1]
        noise = np.sqrt(np.mean(heard**2) / snr)
        gain = PEAK / (np.abs(heard).max() + 4 * noise or 1.0)
        self.gains = np.r_[np.full(len(heard), gain), PEAK / (np.abs(emitted).max() or 1.0)][:, None]
        self.noise = np.r_[np.full(len(heard), gain * noise), 1e-5][:, None]
        self.state, self.pace = LivePlace(), 0.0
        self.end: int | None = None
        self._clock: tuple[float, int, float] | None = None

    def samples(self, first: int, end: int) -> np.ndarray:
        clean = self.opening[:, first:end] if end <= self.opening.shape[1] else self.sound.samples(first, end)
        recorded = self.gains * clean + self.noise * white_noise(self.seed, len(clean), first, end)
        inputs = np.zeros((max(self.wiring) + 1, end - first), np.float32)
        inputs[list(self.wiring)] = recorded[: len(self.wiring)].clip(-1, 1)
        return inputs

    def read(self) -> list[Message] | None:
        place = self.state
        self._clock = began_s, began, utc_s = self._clock or (
            time.monotonic(),
            place.sample,
            place.utc_s or time.time(),
        )
        end = place.sample + max(round(BLOCK_S * self.rate_hz * (1 if self.pace else 10)), 1)
        end = end if self.end is None else min(end, self.end)
        if end <= place.sample:
            return None
        if self.pace and (wait_s := began_s + (end - began) / self.rate_hz / self.pace - time.monotonic()) > 0:
            time.sleep(min(wait_s, 0.02))
            return []
        first, place.sample, place.utc_s = place.sample, end, utc_s
        return [Block("array", first, self.rate_hz, utc_s, self.samples(first, end))]

    def close(self) -> None:
        """There is nothing to release."""
