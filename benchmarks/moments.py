"""Sliding spectral moments of 64 traces, beside SciPy's short-time transform with a hop of one sample."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from benchmarks.harness import Row, agree, race
from benchmarks.slant import aperture
from geoacoustics.dsp.moments import sliding_moments
from processors.frames import as_traces


def traces() -> np.ndarray:
    frame, basebands = aperture()
    return as_traces(frame, basebands[0]).traces


def window(length: int) -> np.ndarray:
    return np.hanning(length + 2)[1:-1]


def _theirs(data: np.ndarray, length: int) -> np.ndarray:
    transform = signal.ShortTimeFFT(window(length).astype(np.float32), hop=1, fs=1.0)
    power = transform.spectrogram(data, p0=0, p1=data.shape[1])
    total, first, second, third, fourth = np.moveaxis(transform.f ** np.arange(5)[:, None] @ power, 1, 0)
    mean, second, third, fourth = first / total, second / total, third / total, fourth / total
    variance = second - mean * mean
    third, fourth = (
        third - mean * (3 * variance + mean * mean),
        fourth - 4 * mean * third + mean * mean * (6 * variance + 3 * mean * mean),
    )
    spread = np.sqrt(variance)
    return np.array([mean, spread, third / (variance * spread), fourth / (variance * variance) - 3])


def rows() -> Iterator[Row]:
    data = traces()
    for length in (17, 33):  # the picker's own window, and one of 0.7 ms
        ours, theirs = np.array(list(vars(sliding_moments(data, window(length))).values())), _theirs(data, length)
        check = agree(np.max(np.abs(ours - theirs) / (1 + np.abs(theirs))), 1e-3, "largest difference:")
        times = race(lambda n=length: sliding_moments(data, window(n)), lambda n=length: _theirs(data, n), rounds=3)
        work = f"Sliding moments, 64 traces, window of {length}"
        yield Row(work, "`scipy.signal.ShortTimeFFT` and NumPy", times.ratios, 30, times.detail, check)
