"""What one echo looks like: known from the pulse, or measured from the record."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.windows import occupied_band_hz, tukey

KNOWN_FLOOR_DB, MEASURED_FLOOR_DB = 50, 35


@dataclass(frozen=True)
class Wavelet:
    """An amplitude spectrum, evenly from 0 Hz to half the rate, and the band that holds it."""

    spectrum: np.ndarray
    low: float  # in cycles per sample
    high: float

    @classmethod
    def within(cls, spectrum: np.ndarray, floor_db: float) -> "Wavelet":
        low, high = occupied_band_hz(spectrum**2, np.linspace(0, 0.5, len(spectrum)), floor_db)
        return cls(spectrum, low, min(high, 0.5))

    def frame(self, rate_hz: float, samples: int, delay_s: float) -> Baseband:
        return Baseband.design(rate_hz, samples, delay_s, (self.low * rate_hz, self.high * rate_hz), self.spectrum)


def of_pulse(pulse: np.ndarray) -> Wavelet:
    return Wavelet.within(np.abs(fft.rfft(pulse, 2 * fft.next_fast_len(16 * len(pulse)))) ** 2, KNOWN_FLOOR_DB)


def of_band(low: float, high: float) -> Wavelet:
    """A flat band with soft edges, in cycles per sample."""
    frequency = np.linspace(0, 0.5, 4097)
    return Wavelet(np.interp(frequency, np.linspace(low, high, 512), tukey(512, 0.3)), low, high)


def of_traces(traces: list[np.ndarray]) -> Wavelet:
    """The mean spectrum of eight periods round each signed trace's strongest arrival."""
    traces = [trace - trace.mean() for trace in traces if np.ptp(trace) > 0]
    if not traces:
        return of_band(0.02, 0.45)
    # Twice the rms frequency in cycles per sample is about the rms step over the rms value, divided by π.
    cycles = np.median([np.diff(trace).std() / trace.std() for trace in traces]) / (2 * np.pi)
    half = int(np.clip(4 / max(cycles, 1e-3), 16, 1024))
    power = np.zeros(2049)
    for trace in traces:
        cut = np.pad(trace, half)[np.abs(trace).argmax() :][: 2 * half + 1] * np.hanning(2 * half + 1)
        power += np.abs(fft.rfft(cut, 4096)) ** 2 / np.sum(cut**2)
    return Wavelet.within(np.sqrt(power), MEASURED_FLOOR_DB)


def of_envelopes(traces: list[np.ndarray]) -> Wavelet:
    """A pass band for the relief of an envelope, from the lag over which its speckle loses its likeness."""
    lags = np.unique(np.rint(np.geomspace(1, max(2, min(map(len, traces)) // 8), 24)).astype(int))
    change = np.array([np.mean([np.abs(trace[lag:] - trace[:-lag]).mean() for trace in traces]) for lag in lags])
    settled = change >= 0.6 * np.interp(4 * lags, lags, change)
    width = max(2.0, float(lags[np.argmax(settled)]))
    frequency = np.linspace(0, 0.5, 1025)
    scaled = frequency * width * 6
    return Wavelet.within(scaled * np.exp(-(scaled**2) / 2), 20)
