"""Complex baseband: the band of a real trace, moved to 0 Hz and sampled at twice its width."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from geoacoustics.dsp.fourier import to_bins, to_samples
from geoacoustics.dsp.peaks import noise_rms
from geoacoustics.dsp.tuning import BASEBAND
from geoacoustics.dsp.windows import tukey

FINE = 4  # the wavelet's spectrum is kept this much denser than the frame's bins


def margin_samples(band_hz: tuple[float, float], rate_hz: float) -> int:
    """How far a trace must run on at each end for its own samples to be free of edge effects."""
    return int(np.ceil(BASEBAND.margin_pulses * rate_hz / (band_hz[1] - band_hz[0])))


@dataclass(frozen=True, eq=False)
class Baseband:
    """The sampling shared by a real trace with a margin at each end, and its baseband.

    The baseband is b(t) = analytic(t)·exp(−2πi·centre·(t − start)), so |b| is the envelope.
    `fine_wavelet` is the zero-phase spectrum of one echo whose peak is 1, FINE times as dense as the frame's bins.
    """

    real_rate_hz: float
    samples: int  # of the real trace, without margins
    margin: int
    real_size: int
    size: int
    centre_bin: int
    delay_s: float  # of the first sample after the margin
    fine_wavelet: np.ndarray

    @classmethod
    def design(
        cls, rate_hz: float, samples: int, delay_s: float, band_hz: tuple[float, float], echo: np.ndarray
    ) -> "Baseband":
        """Sampling for `band_hz`. `echo` is one echo's amplitude spectrum, evenly from 0 Hz to half the rate."""
        margin = margin_samples(band_hz, rate_hz)
        real_size = fft.next_fast_len(samples + 2 * margin, real=True)
        step_hz = rate_hz / real_size
        # "Real" sizes have no factor of 7 or 11, which are slower in complex transforms too.
        size = fft.next_fast_len(int(2 * (band_hz[1] - band_hz[0]) / step_hz) + 1, real=True)
        centre_bin = round(sum(band_hz) / 2 / step_hz)
        frequency_hz = (centre_bin + fft.fftfreq(FINE * size, 1 / size)) * step_hz
        wavelet = np.interp(frequency_hz, np.linspace(0, rate_hz / 2, len(echo)), echo)
        wavelet *= (frequency_hz > band_hz[0]) & (frequency_hz < min(band_hz[1], rate_hz / 2))
        return cls(rate_hz, samples, margin, real_size, size, centre_bin, delay_s, wavelet / wavelet.mean())

    def plain(self) -> dict[str, Any]:
        """The fields, to travel in a message."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def lengthened(self) -> "Baseband":
        """The same sampling over FINE times as long, in which sidelobes do not wrap round."""
        return replace(
            self,
            real_size=FINE * self.real_size,
            size=FINE * self.size,
            centre_bin=FINE * self.centre_bin,
            fine_wavelet=np.repeat(self.fine_wavelet, FINE),
        )

    @cached_property
    def wavelet(self) -> np.ndarray:
        return self.fine_wavelet[::FINE]

    @property
    def rate_hz(self) -> float:
        return self.real_rate_hz * self.size / self.real_size

    @property
    def start_s(self) -> float:
        return self.delay_s - self.margin / self.real_rate_hz

    @property
    def end_s(self) -> float:
        """Where the record ends and the trailing margin begins."""
        return self.delay_s + self.samples / self.real_rate_hz

    @property
    def centre_hz(self) -> float:
        return self.centre_bin * self.real_rate_hz / self.real_size

    @property
    def carrier(self) -> float:
        """The centre frequency in radians per baseband sample."""
        return 2 * np.pi * self.centre_bin / self.size

    @cached_property
    def time_s(self) -> np.ndarray:
        return self.start_s + np.arange(self.size) / self.rate_hz

    @cached_property
    def recorded(self) -> slice:
        """The baseband's samples without the margins, which may be empty and must stay out of any noise estimate."""
        return slice(int(np.ceil(self.index(self.delay_s))), int(np.ceil(self.index(self.end_s))))

    @cached_property
    def bins(self) -> np.ndarray:
        return self.centre_bin + fft.fftfreq(self.size, 1 / self.size).round().astype(int)

    @cached_property
    def frequency_hz(self) -> np.ndarray:
        return self.bins * self.real_rate_hz / self.real_size

    @cached_property
    def mean_hz(self) -> float:
        return float(np.average(self.frequency_hz, weights=self.wavelet**2))

    @cached_property
    def bandwidth_hz(self) -> float:
        """The width of the flat band that resolves times as well as the wavelet does."""
        return float(np.sqrt(12 * np.average((self.frequency_hz - self.mean_hz) ** 2, weights=self.wavelet**2)))

    @cached_property
    def window(self) -> np.ndarray:
        """The weight of each real sample: 1, fading to 0 over the outer half of each margin."""
        count = self.samples + 2 * self.margin
        return tukey(count, self.margin / count).astype(np.float32)

    @cached_property
    def baseband_window(self) -> np.ndarray:
        """`window` at the baseband's samples."""
        at = np.arange(self.size) * self.real_size / self.size
        return np.interp(at, np.arange(len(self.window)), self.window, right=0).astype(np.float32)

    @cached_property
    def hann(self) -> np.ndarray:
        """A filter that trades the wavelet's sidelobes for width, and keeps its peak at 1."""
        across = np.clip((self.frequency_hz - self.mean_hz) / (BASEBAND.hann_bandwidths * self.bandwidth_hz), -0.5, 0.5)
        taper = np.cos(np.pi * across) ** 2
        return taper / np.mean(taper * self.wavelet)

    @cached_property
    def sidelobes(self) -> np.ndarray:
        """The most that the wavelet's envelope reaches at each number of samples from its peak, or further."""
        return self._max_beyond(self.fine_wavelet)

    @cached_property
    def hann_sidelobes(self) -> np.ndarray:
        """`sidelobes` after the `hann` filter."""
        return self._max_beyond(self.fine_wavelet * self.lengthened.hann)

    def index(self, time_s: Any) -> Any:
        """Fractional baseband sample at a time from emission."""
        return (time_s - self.start_s) * self.rate_hz

    def from_real(self, padded: np.ndarray, response: np.ndarray | None = None, compiled: bool = True) -> np.ndarray:
        """Baseband of real traces (…, samples + 2·margin), `filtered` by any `response`. `compiled` is `fourier`'s."""
        first, bins = self._held_run
        spectrum = to_bins(padded * self.window, self.real_size, first, bins, compiled=compiled)
        gain = 1 if response is None else response[first - self.centre_bin + np.arange(bins)]
        return to_samples(
            spectrum, self.size, first - self.centre_bin, gain=2 / self.real_size * gain, compiled=compiled
        )

    @cached_property
    def _held_run(self) -> tuple[int, int]:
        held = self.bins[self._held()]
        return int(held.min()), len(held)

    def to_real(self, baseband: np.ndarray) -> np.ndarray:
        """Real traces (…, samples), without their margins."""
        held = self._held()
        spectrum = np.zeros((*baseband.shape[:-1], self.real_size // 2 + 1), np.complex64)
        spectrum[..., self.bins[held]] = fft.fft(baseband)[..., held] * np.float32(self.real_size / self.size / 2)
        return np.ascontiguousarray(fft.irfft(spectrum, self.real_size)[..., self.margin : self.margin + self.samples])

    def noise_rms(self, baseband: np.ndarray) -> np.ndarray:
        """Of each trace, from the record's independent samples."""
        return noise_rms(np.abs(baseband[..., self.recorded][..., ::2]))

    def filtered(self, baseband: np.ndarray, response: np.ndarray) -> np.ndarray:
        single = response.astype(np.complex64 if np.iscomplexobj(response) else np.float32)
        return fft.ifft(fft.fft(baseband.astype(np.complex64, copy=False)) * single, overwrite_x=True)

    def delay(self, delay_s: Any) -> np.ndarray:
        """The response that delays the real trace."""
        return np.exp(-2j * np.pi * self.frequency_hz * np.asarray(delay_s)[..., None])

    def _max_beyond(self, fine_spectrum: np.ndarray) -> np.ndarray:
        envelope = np.abs(fft.ifft(fine_spectrum)[: self.size])
        return np.maximum.accumulate(envelope[::-1])[::-1]

    def _held(self) -> np.ndarray:
        return (self.bins > 0) & (self.bins < self.real_size / 2)
