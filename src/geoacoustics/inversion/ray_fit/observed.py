"""The matched traces of one aperture, as spectra, and the noise in them.

    χ² = 2 · Σ |data − model|² / (level[hydrophone] · shape[bin])

The sum is over the live traces and the bins within the wavelet's band.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.fourier import to_bins, worth_compiling
from geoacoustics.dsp.peaks import noise_rms, running_mean
from geoacoustics.earth.parameters import Layout
from geoacoustics.inversion.ray_fit.tuning import NOISE


def end_taper(frame: Baseband, time_s: np.ndarray) -> np.ndarray:
    """The weight that the fit gives each time: none after the record, where some inputs hold no data."""
    left = (frame.end_s - time_s) * frame.bandwidth_hz / NOISE.taper_pulses
    return np.sin(np.pi / 2 * np.clip(left, 0, 1)) ** 2


def taper(frame: Baseband, time_s: np.ndarray) -> np.ndarray:
    """`end_taper`, with the rise that the baseband already has at its start."""
    risen = (time_s - frame.start_s) * frame.real_rate_hz / (frame.margin / 2)
    return end_taper(frame, time_s) * np.sin(np.pi / 2 * np.clip(risen, 0, 1)) ** 2


def tapered_spectra(frame: Baseband, baseband: np.ndarray) -> np.ndarray:
    tapered = baseband * end_taper(frame, frame.time_s).astype(np.complex64)
    return to_bins(tapered, frame.size, gain=frame.wavelet > 0, compiled=worth_compiling(tapered))


def power(spectra: np.ndarray) -> np.ndarray:
    return np.square(np.abs(spectra))


@dataclass(frozen=True)
class Noise:
    """The variance of a spectral bin is level[hydrophone]·shape[bin]."""

    level: np.ndarray
    shape: np.ndarray

    @classmethod
    def between_echoes(cls, frame: Baseband, spectra: np.ndarray) -> "Noise":
        """Before there is a model: white noise that has been through the matched filter."""
        recorded = taper(frame, frame.time_s) > 0.99
        envelope = np.abs(fft.ifft(spectra))[..., recorded]
        level = np.mean(noise_rms(envelope) ** 2, axis=0) * frame.size
        shape = frame.wavelet + NOISE.min_shape * frame.wavelet.max()
        return cls(np.maximum(level, 1e-9 * envelope.max() ** 2 + 1e-60), shape / frame.wavelet.mean())

    @classmethod
    def of_residual(cls, frame: Baseband, residual: np.ndarray, live: np.ndarray) -> "Noise":
        """Whatever the model leaves, so that hum, coloured noise and a noisy hydrophone all count for less."""
        return cls.of_power(frame, sum(power(one).astype(float) for one in residual), live)

    @classmethod
    def of_power(cls, frame: Baseband, total: Any, live: np.ndarray) -> "Noise":
        """From the residual's power (hydrophone, bin), summed over the pings."""
        total = total / np.mean(taper(frame, frame.time_s) ** 2)
        level = total.mean(1) / np.maximum(live.sum(0), 1)
        level = np.maximum(level, NOISE.min_level * np.median(level[level > 0]))
        raw = fft.fftshift((1 / level) @ total / live.sum())
        half = max(2, NOISE.smoothed_values // int(live.sum()))
        smooth = running_mean(raw, -half, half)
        tonal = raw > (1.5 + 6 / np.sqrt(live.sum())) * smooth  # six sigmas, and an allowance for the smoothing
        shape = fft.ifftshift(np.where(tonal, raw, smooth))
        return cls(level, np.maximum(shape, NOISE.min_shape * np.average(shape, weights=frame.wavelet)))


@dataclass(frozen=True)
class Observed:
    """`spectra` is (ping, hydrophone, bin). A ping's window may open `late_s` after the frame's."""

    frame: Baseband
    layout: Layout
    spectra: np.ndarray
    distance_m: np.ndarray
    late_s: np.ndarray
    live: np.ndarray  # (ping, hydrophone)
    noise: Noise
    wrapped: np.ndarray | None = None  # `Forward.wrapped`, if an earlier fit has found it

    def of_pings(self, pings: list[int]) -> "Observed":
        fields = ("spectra", "distance_m", "late_s", "live")
        return replace(self, wrapped=None, **{name: getattr(self, name)[pings] for name in fields})

    def subarray(self, hydrophones: np.ndarray) -> "Observed":
        """What a coarse model of some hydrophones needs: no spectra, and plane-wave coefficients."""
        layout = replace(self.layout, elements=self.layout.elements[hydrophones], spherical=False)
        noise = Noise(self.noise.level[hydrophones], self.noise.shape)
        return replace(self, layout=layout, spectra=self.spectra[:, :0], live=self.live[:, hydrophones], noise=noise)

    @cached_property
    def trace_weight(self) -> np.ndarray:
        return self.live / self.noise.level

    @cached_property
    def bin_weight(self) -> np.ndarray:
        return (self.frame.wavelet > 0) / self.noise.shape

    @cached_property
    def echo_energy(self) -> float:
        """Σ bin_weight·wavelet²: one unit echo's χ² on a trace of unit weight is twice this."""
        return float(np.sum(self.bin_weight * self.frame.wavelet**2))

    def chi_square(self, amplitude: np.ndarray) -> float:
        """What arrivals (hydrophone, path) are worth over the aperture, if they do not overlap."""
        return 2 * self.echo_energy * float(self.trace_weight.sum(0) @ np.sum(np.abs(amplitude) ** 2, axis=1))

    def noise_ratio(self, residual: np.ndarray) -> tuple[float, np.ndarray]:
        """One ping's χ², and each hydrophone's noise over `noise`, as far as that is no chance."""
        each = 2 * self.trace_weight[0] * (power(residual) @ self.bin_weight.astype(np.float32))
        heard, degrees_of_freedom = each > 0, self._trace_degrees_of_freedom
        usual = np.median(each[heard]) if heard.any() else degrees_of_freedom
        odd = heard & (each > usual * (1 + NOISE.noisy_sigmas * np.sqrt(2 / degrees_of_freedom)))
        return float(each.sum()), np.maximum(np.where(odd, each, usual) / degrees_of_freedom, NOISE.min_ping_ratio)

    @cached_property
    def _trace_degrees_of_freedom(self) -> float:
        return 2 * np.count_nonzero(self.bin_weight) * float(np.mean(taper(self.frame, self.frame.time_s) ** 2))

    @property
    def degrees_of_freedom(self) -> float:
        """The χ² that noise alone would leave."""
        return self._trace_degrees_of_freedom * int(self.live.sum())

    def misfit(self, residual: np.ndarray) -> float:
        """The χ² of residual spectra."""
        return 2 * float(np.sum(self.trace_weight * (power(residual) @ self.bin_weight)))
