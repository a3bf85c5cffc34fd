"""Distant sources as a level waveguide carries them to an array: a tone, a train of shots, a passing ship.

Any stretch of what they give follows from the seed and the sample index alone.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.echoes import column, ray
from geoacoustics.waveguide.full_field import FullField, samples_needed
from geoacoustics.waveguide.green import band_window
from geoacoustics.waveguide.model import Waveguide
from geoacoustics.waveguide.modes import ModalField

MOST_SAMPLES = 2e6  # of the full field; a longer path is left to the modes, which is all that gets so far
CHUNK, FINE = 4096, 16  # samples of noise from one seed; and how much finer a ship's noise is made, to be interpolated
BLADE_HZ, BLADE_LINES = 41.0, 3


class Sound(Protocol):
    def samples(self, first: int, end: int) -> np.ndarray:
        """(hydrophone, sample), and then one more row: what is emitted."""


@dataclass(frozen=True)
class Path:
    """A waveguide with one source in it, whose range is the last of `parameters`."""

    guide: Waveguide
    parameters: np.ndarray
    rate_hz: float
    range_rate_m_s: float = 0.0

    def range_m(self, time_s: np.ndarray | float) -> np.ndarray:
        """A source that comes too near stops there."""
        start_m = self.parameters[-1]
        return np.maximum(start_m + self.range_rate_m_s * np.asarray(time_s), min(start_m, 10.0))

    def field(self, frequency_hz: np.ndarray, range_m: float) -> np.ndarray:
        """(hydrophone, frequency), in an FFT's convention."""
        kind = FullField if samples_needed(frequency_hz, range_m) < MOST_SAMPLES else ModalField
        parameters, parts = (
            np.r_[self.parameters[:-1], range_m],
            np.array_split(frequency_hz, len(frequency_hz) // 256 + 1),
        )
        if kind is FullField:
            parts = [frequency_hz]
        return np.concatenate([kind(self.guide, parameters, part).pressure[:, 0] for part in parts]).T.conj()


def white_noise(seed: tuple[int, ...], channels: int, first: int, end: int) -> np.ndarray:
    chunks = range(first // CHUNK, (end - 1) // CHUNK + 1)
    return np.hstack([_chunk((*seed, each % 2**32), channels) for each in chunks])[:, first % CHUNK :][:, : end - first]


@functools.lru_cache(8)
def _chunk(seed: tuple[int, ...], channels: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((channels, CHUNK), np.float32)


class Tones:
    def __init__(self, path: Path, frequency_hz: np.ndarray, seed: int) -> None:
        phase = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(frequency_hz)))
        heard = path.field(frequency_hz, float(path.range_m(0)))
        self.amplitude = phase * np.vstack([heard, np.ones(len(frequency_hz))])
        self.radians = 2 * np.pi * frequency_hz / path.rate_hz

    def samples(self, first: int, end: int) -> np.ndarray:
        return (self.amplitude @ np.exp(1j * np.outer(self.radians, np.arange(first, end)))).real


class Shots:
    """One every `interval` samples, the first at sample `first`."""

    def __init__(self, path: Path, pulse: np.ndarray, band_hz: tuple[float, ...], first: int, interval: int) -> None:
        self.path, self.pulse, self.band_hz, self.first, self.interval = path, pulse, band_hz, first, interval
        self._heard = functools.lru_cache(4)(self._sent)

    def samples(self, first: int, end: int) -> np.ndarray:
        out = np.zeros((len(self.path.guide.elements) + 1, end - first))
        farthest_m = self.path.range_m(np.array([0, end / self.path.rate_hz])).max()
        earliest = max((first - self.first - self._length(farthest_m)) // self.interval, 0)
        for fired in range(self.first + earliest * self.interval, end, self.interval):
            shot = self._heard(float(self.path.range_m(fired / self.path.rate_hz)))
            low, high = max(fired, first), min(fired + shot.shape[1], end)
            if low < high:
                out[:, low - first : high - first] += shot[:, low - fired : high - fired]
        return out

    def _length(self, range_m: float) -> int:
        return len(self.pulse) + round(self.path.rate_hz * (range_m / 600 + 8 / self.band_hz[0]))

    def _sent(self, range_m: float) -> np.ndarray:
        size = fft.next_fast_len(self._length(range_m), real=True)
        frequency_hz, low_hz, high_hz = fft.rfftfreq(size, 1 / self.path.rate_hz), *self.band_hz
        pulse = fft.rfft(self.pulse, size) * band_window(frequency_hz, low_hz, high_hz)
        spectra, band = np.tile(pulse, (len(self.path.guide.elements) + 1, 1)), np.flatnonzero(pulse)
        spectra[:-1, band] *= self.path.field(frequency_hz[band], range_m)
        return fft.irfft(spectra, size)[:, : self._length(range_m)]


def airgun(rate_hz: float, low_hz: float) -> np.ndarray:
    """A spike and the bubble pulses after it, half a second or so from the start."""
    pulse, period = np.zeros(round(6 * rate_hz / low_hz)), round(0.55 * rate_hz / low_hz)
    pulse[len(pulse) // 2 :: period][:4] = 0.35 ** np.arange(4)
    return pulse


class Ship:
    """Broadband noise and blade lines, by rays: the primaries and every second bounce, each with its four ghosts."""

    def __init__(self, path: Path, band_hz: tuple[float, ...], seed: int) -> None:
        self.path, self.band_hz, self.seed = path, band_hz, seed
        bases = range(len(path.guide.loss_units) - 1)
        self.bounces = [(), *((base,) for base in bases), *itertools.product(bases, bases), (0, 0, 0)]
        self._made = functools.lru_cache(2)(self._chunk)

    def samples(self, first: int, end: int) -> np.ndarray:
        chunks = range(first // CHUNK, (end - 1) // CHUNK + 1)
        return np.hstack([self._made(each) for each in chunks])[:, first % CHUNK :][:, : end - first]

    def _chunk(self, number: int) -> np.ndarray:
        path, rate_hz = self.path, self.path.rate_hz
        time_s = (number * CHUNK + np.arange(CHUNK)) / rate_hz
        nodes_s = np.linspace(time_s[0], time_s[-1], 6)
        spread, rays = CubicSpline(nodes_s, np.eye(6))(time_s).T, list(self._rays(nodes_s))
        margin = round(20 * rate_hz / self.band_hz[0])
        first = number * CHUNK - int(max(delay_s.max() for delay_s, _ in rays) * rate_hz) - margin
        source = self._source(first, (number + 1) * CHUNK + margin)
        heard = np.zeros((len(path.guide.elements), CHUNK))
        for delay_s, amplitude in rays:
            place = FINE * ((time_s - delay_s @ spread) * rate_hz - first) + 0.5
            heard += (amplitude @ spread * source[place.astype(int)]).real
        return np.vstack([heard, source[FINE * (number * CHUNK - first) :: FINE][:CHUNK].real])

    def _source(self, first: int, end: int) -> np.ndarray:
        """The analytic signal, `FINE` times as densely as the array samples it."""
        rate_hz, count = self.path.rate_hz, end - first
        noise = white_noise((self.seed, 1), 1, first, end)[0].astype(float)
        for line in range(1, BLADE_LINES + 1):
            noise += 0.5 * np.sin(2 * np.pi * line * BLADE_HZ * np.arange(first, end) / rate_hz)
        size = fft.next_fast_len(count, real=True)
        spectrum = fft.rfft(noise, size) * band_window(fft.rfftfreq(size, 1 / rate_hz), *self.band_hz)
        return 2 * FINE * fft.ifft(spectrum, FINE * size)

    def _rays(self, time_s: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each ray's delay and complex amplitude (hydrophone, time)."""
        guide, parameters, found = self.path.guide, self.path.parameters, []
        (thickness_m, speed_m_s), density = column(guide, parameters), guide.media(parameters)[:, sb.DENSITY]
        loss_np_m = guide.losses(parameters)[0] @ [1, np.mean(self.band_hz)]
        behind_m = parameters[sb.SPACING] * guide.elements[:, None]
        for bounces, source, array in itertools.product(self.bounces, (-1, 1), (-1, 1)):
            vertical_m = 2 * thickness_m * np.sum(np.arange(len(speed_m_s))[:, None] <= np.array(bounces, int), 1)
            vertical_m[0] += source * parameters[sb.SOURCE_DEPTH] + array * parameters[sb.ARRAY_DEPTH]
            if not bounces and array < 0:
                continue  # the direct arrival has one ghost
            vertical_m[0], delay_s = abs(vertical_m[0]) + 1e-9, np.zeros(1)
            for _ in range(2):  # the ship has moved on while its sound travelled
                range_m = self.path.range_m(time_s - delay_s) + behind_m
                delay_s, slowness_s_m = ray(vertical_m, speed_m_s, range_m)
            upright = np.sqrt(speed_m_s**-2 - slowness_s_m[..., None] ** 2 + 0j).conj()
            upper, lower = density[1:] * upright[..., :-1], density[:-1] * upright[..., 1:]
            reflection = (upper - lower) / (upper + lower)
            amplitude = source * array * (-1.0) ** (len(bounces) - 1) + 0j * delay_s
            for base in bounces:
                amplitude *= reflection[..., base] * np.prod(1 - reflection[..., :base] ** 2, -1)
            cosine = np.maximum(upright.real * speed_m_s, 1e-9)
            widening = np.sum(vertical_m * speed_m_s / cosine**3, -1)
            amplitude *= np.sqrt(slowness_s_m / (range_m * widening)) * speed_m_s[0] / cosine[..., 0]
            found.append((delay_s, amplitude * np.exp(-np.sum(vertical_m * loss_np_m / cosine, -1))))
        return found
