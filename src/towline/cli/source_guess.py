"""What the first seconds of a continuous recording say of its source: how often it fires, and its chirp."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

MIN_LIKENESS = 0.3  # of one interval to the next
QUIET = 1e-3  # between pulses, over the peak, on an input that carries the drive


@dataclass(frozen=True)
class Chirp:
    start_hz: float
    stop_hz: float
    duration_s: float
    taper: float


@dataclass(frozen=True)
class Guess:
    """The chirp is read only off a reference channel (counted from 1): in the water, its echoes overlap it."""

    interval_s: float | None = None
    reference_channel: int | None = None
    chirp: Chirp | None = None
    band_hz: tuple[float, float] | None = None


def guess_source(samples: np.ndarray, rate_hz: float) -> Guess:
    samples = np.nan_to_num(samples - samples.mean(axis=1, keepdims=True), posinf=0, neginf=0)
    peaks = np.quantile(np.abs(samples), 0.999, axis=1)
    if samples.shape[1] < 256 or not peaks.any():
        return Guess()
    block = max(round(rate_hz / 500), 4)
    levels = samples[:, : samples.shape[1] // block * block].reshape(len(samples), -1, block).std(axis=2)
    floors = np.where(peaks > 0, np.quantile(levels, 0.05, axis=1) / np.maximum(peaks, 1e-30), np.inf)
    cleanest = int(floors.argmin())
    analytic = signal.hilbert(samples[cleanest], fft.next_fast_len(samples.shape[1]))[: samples.shape[1]]
    if not (interval := _period(samples[cleanest])):
        return Guess()
    chirp = _chirp(analytic, interval, rate_hz) if len(samples) > 1 else None
    if chirp and floors[cleanest] < max(QUIET, np.partition(floors, 1)[1] / 10):
        return Guess(interval / rate_hz, cleanest + 1, chirp)
    frequency_hz, power = signal.welch(samples[cleanest], rate_hz, nperseg=min(256, interval))
    loud_hz = frequency_hz[ndimage.median_filter(power, 5) > ndimage.median_filter(power, 5).max() / 6]
    return Guess(interval / rate_hz, band_hz=(max(loud_hz[0], frequency_hz[1]), loud_hz[-1]))


def _period(samples: np.ndarray) -> int | None:
    """The first lag at which the record is nearly as like itself as at any. Whitened, so that hum is no period."""
    size = fft.next_fast_len(2 * len(samples), real=True)
    power = np.abs(fft.rfft(samples, size)) ** 2
    smooth = ndimage.uniform_filter1d(power, max(len(power) // 200, 1))
    likeness = np.abs(fft.ifft(np.minimum(power, 30 * smooth), size))[: len(samples) // 2]
    likeness /= likeness[0] * (1 - np.arange(len(likeness)) / len(samples))
    # Echoes make likenesses of their own, but those do not come round again at twice the lag.
    lags = signal.find_peaks(likeness[: len(likeness) // 2], MIN_LIKENESS * likeness[32:].max(initial=0))[0]
    near = ndimage.maximum_filter1d(likeness, 5)
    scores = np.minimum(likeness[lags], near[2 * lags]) * (lags > 32)
    if not len(lags) or scores.max() < MIN_LIKENESS / 3:
        return None
    lag = int(lags[scores > 0.8 * scores.max()][0])
    # One ringing call repeats too, but not for long.
    times = (len(likeness) - 1) // (lag + 1)
    return lag if likeness[times * (lag - 1) : times * (lag + 1) + 1].max() > 0.3 * scores.max() else None


def _chirp(analytic: np.ndarray, interval: int, rate_hz: float) -> Chirp | None:
    """A Tukey window is at 10 % and 90 % of its height 0.205 and 0.795 of the way through its rise."""
    size = np.abs(analytic)
    inner = size[interval : -interval or None]
    if not len(inner):
        return None
    peak = interval + int(inner.argmax())
    quiet = np.flatnonzero(size[peak - interval : peak + interval] < 0.05 * size[peak]) + peak - interval
    if not ((quiet < peak).any() and (quiet > peak).any()):
        return None
    first, last = quiet[quiet < peak][-1], quiet[quiet > peak][0]
    pulse = size[first : last + 1]
    if len(pulse) < 16:
        return None
    height = np.median(pulse[pulse > 0.9 * pulse.max()])
    (a10, b10), (a50, b50), (a90, b90) = (np.flatnonzero(pulse > s * height)[[0, -1]] for s in (0.1, 0.5, 0.9))
    rise = (a90 - a10 + b10 - b90) / 2 / 0.59
    length, middle = b50 - a50 + 1 + rise, (a50 + b50) / 2
    index = np.arange(a50, b50 + 1)
    phase = np.unwrap(np.angle(analytic[first + index]))
    curve = np.polyfit(index - middle, phase, 2)
    centre_hz, sweep_hz = curve[1] * rate_hz / (2 * np.pi), curve[0] * length * rate_hz / np.pi
    if np.std(phase - np.polyval(curve, index - middle)) > 0.1 or abs(sweep_hz) * length / rate_hz < 2:
        return None
    return Chirp(centre_hz - sweep_hz / 2, centre_hz + sweep_hz / 2, length / rate_hz, min(2 * rise / length, 1))
