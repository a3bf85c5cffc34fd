"""From pressure to the card's inputs: the wiring, noise, and faults to order."""

from dataclasses import dataclass, field

import numpy as np

COUNTER_PERIOD = 1 << 20
NOISE_CHUNK = 4096  # noise is seeded chunk by chunk, so any stretch can be made again alone


@dataclass(frozen=True)
class Faults:
    """Hydrophones are counted from 0. Levels are against the noise's rms, or the largest the signal can be."""

    dead: tuple[int, ...] = ()
    reversed: tuple[int, ...] = ()
    hum_hz: tuple[float, ...] = ()
    hum_db: float = 20.0
    spikes_per_s: float = 0.0  # on each hydrophone
    overdrive_db: float = 0.0  # extra gain, so that loud arrivals clip
    dropouts_s: tuple[tuple[float, float], ...] = ()  # start and length; every channel reads zero
    clock_drift_ppm: float = 0.0  # positive if the recorder's clock runs fast


@dataclass(frozen=True)
class Wiring:
    """Inputs, counted from 0. The counter carries the sample index, to prove that none is lost."""

    inputs: int
    hydrophones: tuple[int, ...]
    reference: int | None = None
    trigger: int | None = None
    counter: int | None = None
    gains: tuple[float, ...] | None = None
    first: int = 0  # of this streamer's hydrophones, among all the sea's


@dataclass(frozen=True)
class Streamer:
    wiring: Wiring
    faults: Faults
    noise_rms: float
    rate_hz: float
    seed: int
    _latest: dict[int, np.ndarray] = field(default_factory=dict, init=False, compare=False)  # one chunk of noise

    def record(self, first: int, pressure: np.ndarray, drive: np.ndarray, trigger: np.ndarray) -> np.ndarray:
        """The card's inputs (input, sample) from sample `first` on."""
        faults, wiring, count = self.faults, self.wiring, pressure.shape[1]
        chunks = range(first // NOISE_CHUNK, (first + count - 1) // NOISE_CHUNK + 1)
        made = [self._latest.pop(chunk) if chunk in self._latest else self._noise(chunk) for chunk in chunks]
        self._latest.clear()
        self._latest[chunks[-1]] = made[-1]  # the next block begins in it
        noise = np.concatenate(made, axis=1)[:, first % NOISE_CHUNK :][:, :count]
        sample = first + np.arange(count)
        heard = pressure[wiring.first : wiring.first + len(noise)] + noise
        for hum_hz in faults.hum_hz:
            heard += (
                self.noise_rms
                * np.sqrt(2)
                * 10 ** (faults.hum_db / 20)
                * np.sin(2 * np.pi * hum_hz * sample / self.rate_hz)
            )
        heard[list(faults.reversed)] *= -1
        heard[list(faults.dead)] = 0.02 * noise[list(faults.dead)]
        heard *= 10 ** (faults.overdrive_db / 20) * np.array(wiring.gains or [1.0])[:, None]
        out = np.zeros((wiring.inputs, count), np.float32)
        out[list(wiring.hydrophones)] = np.clip(heard, -1, 1)
        for channel, signal in (
            (wiring.reference, drive),
            (wiring.trigger, trigger),
            (wiring.counter, sample % COUNTER_PERIOD / COUNTER_PERIOD),
        ):
            if channel is not None:
                out[channel] = signal
        for start_s, length_s in faults.dropouts_s:
            out[:, (sample >= start_s * self.rate_hz) & (sample < (start_s + length_s) * self.rate_hz)] = 0
        return out

    def _noise(self, chunk: int) -> np.ndarray:
        random, shape = (
            np.random.default_rng([self.seed, 2, self.wiring.first, chunk]),
            (len(self.wiring.hydrophones), NOISE_CHUNK),
        )
        noise = np.float32(self.noise_rms) * random.standard_normal(shape, np.float32)
        spikes = random.poisson(self.faults.spikes_per_s * noise.size / self.rate_hz)
        noise.flat[random.integers(noise.size, size=spikes)] += random.choice([-1, 1], spikes) * random.uniform(
            0.3, 0.6, spikes
        )
        return noise
