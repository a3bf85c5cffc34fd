"""Pulse compression (the matched filter) of one overlap-save frame, and timing within it.

    y[n] = Σₘ x[n + m]·pulse[m] / Σₘ pulse[m]²

Against white noise a chirp of bandwidth B and length T gains 10 lg BT decibels.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.fourier import to_bins, to_samples, worth_compiling
from geoacoustics.dsp.phasor import phasor
from geoacoustics.dsp.threads import spans

CACHED_SAMPLES = 200_000  # transformed together, so that each step finds them in the cache


class Compressor:
    """Correlates frames of raw samples with a pulse. An echo that is the pulse times a comes out with peak a."""

    def __init__(self, pulse: np.ndarray, lags: int) -> None:
        self.lags = lags
        self.frame_samples = lags + len(pulse) - 1
        self.size = fft.next_fast_len(self.frame_samples, real=True)
        self.response = (np.conj(fft.rfft(pulse, self.size)) / np.sum(pulse**2)).astype(np.complex64)
        self.radians = 2 * np.pi * fft.rfftfreq(self.size)

    def spectrum(self, frame: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft(frame, self.size)
        spectrum *= self.response
        return spectrum

    def traces(self, spectrum: np.ndarray) -> np.ndarray:
        """The lags that the circular correlation has not wrapped."""
        return fft.irfft(spectrum, self.size)[..., : self.lags]

    def power(self, spectrum: np.ndarray) -> np.ndarray:
        """The squared envelope of `traces`."""
        analytic = fft.ifft(spectrum, self.size)[..., : self.lags]
        return 4 * (analytic.real**2 + analytic.imag**2)

    def turned(self, spectrum: np.ndarray, lag: float) -> np.ndarray:
        """The terms whose sum is the analytic correlation at `lag`."""
        steps = np.full(len(spectrum), np.exp(1j * self.radians[1] * lag))
        steps[0] = 1
        return spectrum * steps.cumprod()

    def peak(self, spectrum: np.ndarray, near: float) -> float:
        """The lag of the envelope's peak beside `near`, by Newton's method on the band-limited correlation.

        The envelope, not the carrier, so that neither a reversed wire nor a phase shift moves it.
        """
        lag = float(near)
        for _ in range(4):
            terms = self.turned(spectrum, lag)
            value, first, second = terms.sum(), 1j * (terms @ self.radians), -(terms @ self.radians**2)
            curvature = abs(first) ** 2 + (second * np.conj(value)).real
            if curvature >= 0:
                break
            lag -= (step := float(np.clip((first * np.conj(value)).real / curvature, -1, 1)))
            if abs(step) < 1e-3:  # the next would be a millionth
                break
        return lag


class BandCompressor:
    """Correlates frames of raw samples with a pulse straight into a frame's baseband: only the band is multiplied and
    transformed back, and no real trace is made. An echo that is the pulse times a comes out with peak a."""

    def __init__(self, pulse: np.ndarray, frame: Baseband) -> None:
        self.pulse, self.frame, self.frame_samples = pulse, frame, frame.samples + 2 * frame.margin + len(pulse) - 1
        # Both transforms must span the same time, so their sizes keep the frame's ratio.
        common = math.gcd(frame.real_size, frame.size)
        real_unit, unit = frame.real_size // common, frame.size // common
        units = fft.next_fast_len(max(-(-self.frame_samples // real_unit), common), real=True)
        self.size, self._band_size = units * real_unit, units * unit
        centre = frame.centre_bin * self.size / frame.real_size
        lowest = round(centre) - self._band_size // 2
        self._band = slice(max(lowest, 1), min(lowest + self._band_size, (self.size + 1) // 2))
        self._radians = (2 * np.pi * fft.rfftfreq(self.size)[self._band]).astype(np.float32)
        gain = 2 / (self.size * np.sum(pulse**2))
        self._response = (gain * np.conj(fft.rfft(pulse, self.size)[self._band])).astype(np.complex64)
        # The band goes in from its first bin, and is moved to the frame's centre on the way out.
        moved = np.exp(2j * np.pi * (self._band.start - centre) * np.arange(frame.size) / self._band_size)
        self._shaping = (moved * frame.baseband_window).astype(np.complex64)

    def baseband(
        self,
        raw: np.ndarray,
        advance: float = 0.0,
        phase: float = 0.0,
        listen: Callable[[np.ndarray], None] | None = None,
    ) -> np.ndarray:
        """Of raw samples (channel, sample), read `advance` of a sample later, with the carrier turned back by `phase`.

        It takes `frame_samples` of them; `size` spares a copy. `listen` is shown their spectra, a few at a time.
        """
        turn = self._radians * np.float32(advance) - np.float32(phase)
        response, band, bins = self._response * phasor(turn), self._band, self.size // 2 + 1
        out, compiled = np.empty((len(raw), self.frame.size), np.complex64), worth_compiling(raw)
        for rows in spans(len(raw), 16 * max(1, CACHED_SAMPLES // (16 * self.size))):
            if listen:
                listen(spectrum := to_bins(raw[rows], self.size, 0, bins, compiled=compiled))
            heard = (
                spectrum[:, band] if listen else to_bins(raw[rows], self.size, band.start, len(turn), compiled=compiled)
            )
            out[rows] = to_samples(heard, self._band_size, 0, self.frame.size, response, self._shaping, compiled)
        return out


def tones(raw: np.ndarray, first: float, cycles: np.ndarray, pulse: np.ndarray) -> np.ndarray:
    """The response (channel, frequency) at `cycles` per sample: the DFT of raw samples that begin `first` samples after
    the emission, over that of the pulse."""
    turns = np.exp(-2j * np.pi * np.arange(max(raw.shape[1], len(pulse)))[:, None] * cycles)
    emitted = pulse @ turns[: len(pulse)]
    heard = (raw.astype(np.float32, copy=False) @ turns[: raw.shape[1]].astype(np.complex64).view(np.float32)).view(
        np.complex64
    )
    return heard * np.exp(-2j * np.pi * first * cycles) * np.conj(emitted) / np.maximum(np.abs(emitted) ** 2, 1e-30)
