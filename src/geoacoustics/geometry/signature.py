"""The source's signature, by least squares from arrivals whose ghosts and spreading are known."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from geoacoustics.dsp.passband import Passband, ramp
from geoacoustics.dsp.phasor import phasor
from geoacoustics.dsp.turns import shift


@dataclass(frozen=True)
class SignatureSettings:
    """Times are in units of 1 / bandwidth."""

    lead: float = 6  # a compressed chirp has sidelobes before its peak
    tail: float = 12  # a bubble rings on for several pulses
    echo_tail: float = 7  # taken from the seabed's echo, a longer tail would be mostly beds
    onset: float = 0.4  # of the envelope's peak: above a pulse's sidelobes
    fade: float = 3
    water_level: float = 0.08  # of the spectrum's peak, below which it is not inverted
    min_likeness: float = 0.7  # of the direct arrival to the seabed's echo, unless the source is directional
    shot_damping: float = 0.05  # of the mean power, in each shot's departure from the mean


SETTINGS = SignatureSettings()


def stacked(short: Passband, cuts: np.ndarray, models: np.ndarray, weights: np.ndarray, tail: float) -> np.ndarray:
    """W(f) = Σ w conj(M) y / Σ w |M|² over (ping, channel), limited in time about its own peak."""
    weighted = weights[..., None].astype(np.float32) * np.conj(models)
    power = np.sum((weighted * models).real, (0, 1))
    spectrum = np.sum(weighted * cuts, (0, 1)) / (power + 1e-3 * power.mean() + 1e-30)
    return _limited(short, spectrum, peak_time_s(short, spectrum), tail)


def edge_correction(short: Passband, band: Passband, taper: float) -> np.ndarray:
    """The factor (frequency of `band`) that gives back what the limit in time took from the band's tapered edges."""
    limited = resampled(short, _limited(short, short.taper(taper).astype(np.complex64), 0.0, SETTINGS.tail), band.hz)
    return band.taper(taper) * np.conj(limited) / (np.abs(limited) ** 2 + 1e-3)


def _limited(short: Passband, spectrum: np.ndarray, peak_s: float, tail: float) -> np.ndarray:
    pulses = (short.time_s - peak_s) * short.width_hz
    window = ramp(np.minimum(pulses + SETTINGS.lead, tail - pulses) / SETTINGS.fade)
    origin = short.delay(0.0)
    return short.windowed(spectrum * origin, window) / origin


def peak_time_s(short: Passband, spectrum: np.ndarray) -> float:
    """Of the first lobe of the envelope that comes near the highest: the pulse, and not its bubble."""
    envelope = np.abs(short.analytic(spectrum * short.delay(0.0)))
    rising = np.argmax(envelope > 0.7 * envelope.max())
    return float(short.time_s[rising + np.argmax(np.diff(envelope[rising:], append=0) < 0)])


def minimum_phase(short: Passband, amplitude: np.ndarray) -> np.ndarray:
    """The spectrum of this amplitude whose energy comes soonest, as an impulsive source's does (Kolmogorov)."""
    bins = np.arange(2 * short.size + 1) / 4
    cepstrum = fft.irfft(
        np.interp(bins, short.bins, np.log(np.maximum(amplitude, SETTINGS.water_level * amplitude.max())))
    )
    cepstrum[1 : len(cepstrum) // 2] *= 2
    cepstrum[len(cepstrum) // 2 + 1 :] = 0
    return amplitude * np.exp(1j * fft.rfft(cepstrum).imag[4 * short.bins])


def lateness_s(short: Passband, spectrum: np.ndarray) -> float:
    """How much later it sets in than a zero-phase pulse of the same spectrum at time 0 would.

    An airgun or a sparker begins at its echo's time and peaks after it, so its peak is no clock.
    """
    smooth = ndimage.gaussian_filter1d(np.abs(spectrum), len(spectrum) / 8)  # filled notches would ring before it
    weight = whitener(short, smooth)
    onsets_s = []
    for each in (weight * spectrum, weight * smooth):
        envelope = np.hypot(*(short.finely(each * turn * short.delay(0.0)) for turn in (1, 1j)))
        onsets_s.append(np.argmax(envelope > SETTINGS.onset * envelope.max()) / short.fine_rate_hz)
    return float(onsets_s[0] - onsets_s[1])


def whitener(short: Passband, signature: np.ndarray) -> np.ndarray:
    """The real weight (frequency) that evens out the signature's spectrum, down to the water level."""
    size = np.abs(signature)
    return (short.taper(0.15) / np.hypot(size, 2 * SETTINGS.water_level * size.max() + 1e-30)).astype(np.float32)


def likeness(short: Passband, one: np.ndarray, other: np.ndarray) -> float:
    """The normalised correlation of two signatures at its best lag."""
    correlation = short.finely(one * np.conj(other)) * short.duration_s / 2
    return float(correlation.max() / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-30))


def shot_filters(cuts: np.ndarray, models: np.ndarray, weights: np.ndarray, pings: float) -> np.ndarray:
    """Each shot against its neighbours, (ping, frequency), from the seabed's echo.

    The beds under the seabed are alike over `pings` shots, so they cancel in the ratio.
    """
    weighted = weights[..., None].astype(np.float32) * np.conj(models)
    cross, power = (ndimage.uniform_filter1d(np.sum(weighted * each, 1), 3, axis=1) for each in (cuts, models))
    usual = ndimage.gaussian_filter1d(cross, pings, axis=0) / (
        ndimage.gaussian_filter1d(power.real, pings, axis=0) + 1e-30
    )
    expected = power.real * np.abs(usual) ** 2
    departure = np.conj(usual) * (cross - usual * power.real)
    return 1 + departure / (expected + SETTINGS.shot_damping * expected.mean() + 1e-30)


def resampled(short: Passband, spectra: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """Spectra on the frequencies of a cut, at other frequencies."""
    kernel = phasor(-2 * np.pi * np.outer(short.time_s, hz)) * np.float32(short.duration_s / short.size / 2)
    return short.analytic(spectra * shift(short.hz, np.array(-short.start_s))) @ kernel
