"""Traces as spectra over the source's band alone, so that cost follows bandwidth and not sample rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from geoacoustics.dsp.fourier import Gain, to_bins, to_real_samples, to_samples
from geoacoustics.dsp.phasor import phasor

OVERSAMPLING = 2  # analytic samples a cycle of the highest frequency: room for a gain in time to widen the band
FINE = 4  # times as many, where a trace is read by linear interpolation


@dataclass(frozen=True)
class Passband:
    """The frequencies k / duration_s that lie in a band, for a window that opens at `start_s`.

    Spectra are (…, frequency), in amplitude per hertz, with their phase referred to `start_s`.
    """

    low_hz: float
    high_hz: float
    start_s: float
    duration_s: float

    @cached_property
    def bins(self) -> np.ndarray:
        return np.arange(max(1, int(np.ceil(self.low_hz * self.duration_s))), int(self.high_hz * self.duration_s) + 1)

    @cached_property
    def first_bin(self) -> int:
        return int(self.bins[0])

    @cached_property
    def hz(self) -> np.ndarray:
        return (self.bins / self.duration_s).astype(np.float32)

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz

    @property
    def centre_hz(self) -> float:
        return (self.high_hz + self.low_hz) / 2

    @cached_property
    def size(self) -> int:
        """Samples in the window, of `analytic`."""
        return int(fft.next_fast_len(OVERSAMPLING * (int(self.bins[-1]) + 1), real=True))

    @cached_property
    def time_s(self) -> np.ndarray:
        return self.start_s + np.arange(self.size) * self.duration_s / self.size

    def delay(self, time_s: np.ndarray | float) -> np.ndarray:
        """The spectrum of a unit impulse at each of these times."""
        return phasor(-2 * np.pi * self.hz * np.asarray(np.subtract(time_s, self.start_s), np.float32)[..., None])

    def from_real(self, traces: np.ndarray, rate_hz: float) -> np.ndarray:
        """Of real traces that begin at `start_s`. The window must be a whole number of their samples."""
        return to_bins(traces, round(self.duration_s * rate_hz), self.first_bin, len(self.bins), 1 / rate_hz)

    def to_real(self, spectra: np.ndarray, rate_hz: float, samples: int) -> np.ndarray:
        size = round(self.duration_s * rate_hz)
        return to_real_samples(spectra, size, self.first_bin, rate_hz / size)[..., :samples]

    def analytic(self, spectra: np.ndarray, gain: Gain = 1) -> np.ndarray:
        """At `time_s`, after a `gain` in frequency. Its real part is the trace, and its magnitude the envelope."""
        return to_samples(spectra, self.size, self.first_bin, gain=gain * 2 / self.duration_s)

    def finely(self, spectra: np.ndarray, gain: Gain = 1) -> np.ndarray:
        """Real traces at `fine_rate_hz`."""
        return to_real_samples(spectra, FINE * self.size, self.first_bin, gain / self.duration_s)

    def for_interpolation(self, spectra: np.ndarray, gain: Gain = 1) -> np.ndarray:
        """As `finely`, with the high frequencies lifted by what linear interpolation takes from them."""
        return self.finely(spectra, gain * self.lift)

    @cached_property
    def lift(self) -> np.ndarray:
        return np.sinc(self.hz / np.float32(self.fine_rate_hz)) ** -2

    @property
    def fine_rate_hz(self) -> float:
        return FINE * self.size / self.duration_s

    def from_analytic(self, traces: np.ndarray) -> np.ndarray:
        return to_bins(traces, self.size, self.first_bin, len(self.bins), self.duration_s / self.size / 2)

    def windowed(self, spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The spectra after a gain in time, given at `time_s`."""
        return self.from_analytic(self.analytic(spectra) * weights.astype(np.float32, copy=False))

    def taper(self, share: float) -> np.ndarray:
        """1 within the band, falling as a raised cosine over `share` of its width at each end.

        The low end takes at most half an octave, since impedance is told by the low frequencies.
        """
        fall_hz = share * self.width_hz
        return ramp(
            np.minimum((self.hz - self.low_hz) / min(fall_hz, 0.41 * self.low_hz), (self.high_hz - self.hz) / fall_hz)
        )


def ramp(position: np.ndarray) -> np.ndarray:
    """A raised cosine from 0 at position 0 to 1 at position 1."""
    return np.sin(np.float32(np.pi / 2) * np.clip(position, 0, 1).astype(np.float32)) ** 2
