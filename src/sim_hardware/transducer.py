"""What the source makes of its drive: a band, a resonance, a bubble, and their changes from shot to shot."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband

SKIRT = 0.25  # of the band: the transducer falls off over this much beyond each edge
BUBBLE_DELAYS = np.array([0.0, 1.0, 1.85, 2.6])  # in periods, which shorten as the bubble loses its energy
# An impulse's spectrum has Butterworth flanks of these orders, the upper at this share of the band.
IMPULSE_ORDERS, IMPULSE_TOP = (2, 6), 0.8


@dataclass(frozen=True)
class Signature:
    """An impulsive source makes its own pulse, of minimum phase and peak 1, when its drive is one spike."""

    impulsive: bool = False
    transducer_q: float = 0.0  # of a resonance; 0 is flat
    transducer_hz: float | None = None  # None for the middle of the band
    bubble_period_s: float = 0.0
    bubble_ratio: float = 0.0  # of each bubble pulse to the pulse before
    shot_variation: float = 0.0  # rms, as a share of the level, the bubble's period and its ratio
    trigger_jitter_s: float = 0.0  # rms


@dataclass(frozen=True)
class Transducer:
    signature: Signature
    band_hz: tuple[float, float]
    rate_hz: float
    latest_s: float
    seed: int

    @property
    def edges_hz(self) -> tuple[float, float, float, float]:
        low_hz, high_hz = self.band_hz
        skirt_hz = SKIRT * (high_hz - low_hz)
        return max(low_hz - skirt_hz, 0), low_hz, high_hz, min(high_hz + skirt_hz, self.rate_hz / 2)

    @cached_property
    def frame(self) -> Baseband:
        """On which a sea gives its spectrum."""
        passed, samples = self.passband(np.linspace(0, self.rate_hz / 2, 16385)), round(self.latest_s * self.rate_hz)
        return Baseband.design(self.rate_hz, samples, 0.0, (self.edges_hz[0], self.edges_hz[3]), passed)

    def passband(self, hz: np.ndarray) -> np.ndarray:
        return np.sin(np.pi / 2 * np.interp(hz, self.edges_hz, [0, 1, 1, 0])) ** 2

    def samples(self, band: np.ndarray, number: int | None) -> np.ndarray:
        """A sea's spectrum on `frame`, as the response to the drive of shot `number`; None is the mean shot."""
        frame, passed = self.frame, self.frame.wavelet > 0
        band = band * self._colour(frame.frequency_hz, number)
        spectrum = np.zeros((len(band), frame.real_size // 2 + 1), complex)
        spectrum[:, frame.bins[passed]] = (band * frame.wavelet / frame.wavelet.max())[:, passed]
        return fft.irfft(spectrum, frame.real_size)

    def mean_response(self) -> np.ndarray:
        """To a spike, from time zero on. The skirts are left out where the drive has a band of its own."""
        size = self.frame.real_size
        hz = fft.rfftfreq(size, 1 / self.rate_hz)
        return fft.irfft(self._colour(hz, None) * (self.passband(hz) if self.signature.impulsive else 1), size)

    def _colour(self, hz: np.ndarray, number: int | None) -> np.ndarray:
        signature, hz = self.signature, np.maximum(hz, 1e-3)
        draws = np.zeros(4) if number is None else np.random.default_rng([self.seed, 5, number]).standard_normal(4)
        level, longer, louder = np.exp(signature.shot_variation * np.clip(draws[:3], -3, 3))
        delays_s = BUBBLE_DELAYS * signature.bubble_period_s * longer + signature.trigger_jitter_s * draws[3]
        heights = (signature.bubble_ratio * louder) ** np.arange(len(delays_s))
        pulses = level * np.exp(-2j * np.pi * np.outer(hz, delays_s)) @ heights
        if signature.impulsive:
            return pulses * self._one_pulse(hz) / self._impulse_peak
        return pulses * self._one_pulse(hz) / np.sum(signature.bubble_ratio ** np.arange(len(delays_s)))

    def _one_pulse(self, hz: np.ndarray) -> np.ndarray:
        tuning = hz / (self.signature.transducer_hz or np.sqrt(np.prod(self.band_hz)))
        resonance = 1 / (1 + 1j * self.signature.transducer_q * (tuning - 1 / tuning))
        if not self.signature.impulsive:
            return resonance
        low_cut = _butterworth(self.band_hz[0] / (1j * hz), IMPULSE_ORDERS[0])
        return resonance * low_cut * _butterworth(1j * hz / (IMPULSE_TOP * self.band_hz[1]), IMPULSE_ORDERS[1])

    @cached_property
    def _impulse_peak(self) -> float:
        hz = np.maximum(fft.rfftfreq(self.frame.real_size, 1 / self.rate_hz), 1e-3)
        return float(np.abs(fft.irfft(self._one_pulse(hz) * self.passband(hz))).max())


def _butterworth(s: np.ndarray, order: int) -> np.ndarray:
    """The analogue low-pass filter with its corner at |s| = 1."""
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return np.prod(1 / (s[:, None] - poles), axis=1)
