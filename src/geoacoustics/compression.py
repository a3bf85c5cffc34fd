"""Pulse compression of one overlap-save frame, and timing within it."""

import numpy as np
from scipy import fft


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

    def traces(self, spectrum: np.ndarray, advance: float = 0.0) -> np.ndarray:
        """The lags that the circular correlation has not wrapped, read `advance` of a sample later."""
        if advance:
            spectrum = spectrum * np.exp(1j * self.radians * advance).astype(np.complex64)
        return fft.irfft(spectrum, self.size)[..., : self.lags]

    def power(self, spectrum: np.ndarray) -> np.ndarray:
        """The squared envelope of `traces`."""
        analytic = fft.ifft(spectrum, self.size)[..., : self.lags]
        return 4 * (analytic.real**2 + analytic.imag**2)

    def peak(self, spectrum: np.ndarray, near: float) -> float:
        """The lag of the envelope's peak beside `near`, by Newton's method on the band-limited correlation.

        The envelope, not the carrier, so that neither a reversed wire nor a phase shift moves it.
        """
        lag = float(near)
        for _ in range(4):
            terms = spectrum * np.exp(1j * self.radians * lag)
            value, first, second = terms.sum(), 1j * (terms @ self.radians), -(terms @ self.radians**2)
            curvature = abs(first) ** 2 + (second * np.conj(value)).real
            if curvature >= 0:
                break
            lag -= float(np.clip((first * np.conj(value)).real / curvature, -1, 1))
        return lag
