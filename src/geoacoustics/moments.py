"""Moments of a short spectrum that slides along a trace one sample at a time."""

from dataclasses import dataclass

import numba
import numpy as np

LANES = 256  # samples worked on together; their sums stay in the first-level cache


@dataclass(frozen=True)
class Moments:
    """Each as (trace, sample), for the window centred on that sample. Frequencies are in cycles per sample."""

    centroid: np.ndarray
    spread: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray  # excess: 0 for a Gaussian spectrum


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _slide(padded: np.ndarray, cosines: np.ndarray, sines: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    bins, half = cosines.shape[0], cosines.shape[1] - 1
    size = padded.shape[1] - 2 * half
    out = np.zeros((4, len(padded), size), np.float32)
    even, odd = np.empty((half + 1, LANES), np.float32), np.empty((half + 1, LANES), np.float32)
    power, real, imag = np.empty((bins, LANES), np.float32), np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    sums = np.empty((5, LANES), np.float32)
    total, mean, second, third, fourth = sums[0], sums[1], sums[2], sums[3], sums[4]
    for trace in range(len(padded)):
        for start in range(0, size, LANES):
            count = min(LANES, size - start)
            # The window is symmetric, so folding it about its centre halves the work.
            for j in range(half + 1):
                after, before = padded[trace, start + half + j :], padded[trace, start + half - j :]
                for n in range(count):
                    even[j, n], odd[j, n] = after[n] + before[n], after[n] - before[n]
            sums[:] = 0
            for k in range(bins):
                real[:], imag[:] = 0, 0
                for j in range(half + 1):
                    cos, sin = cosines[k, j], sines[k, j]
                    for n in range(count):
                        real[n] += cos * even[j, n]
                        imag[n] += sin * odd[j, n]
                for n in range(count):
                    power[k, n] = real[n] * real[n] + imag[n] * imag[n]
                    total[n] += power[k, n]
                    mean[n] += power[k, n] * frequency[k]
            for n in range(count):
                total[n] = 1 / total[n] if total[n] > 1e-30 else 0
                mean[n] *= total[n]
            for k in range(bins):
                for n in range(count):
                    away = frequency[k] - mean[n]
                    term = power[k, n] * total[n] * away * away
                    second[n] += term
                    third[n] += term * away
                    fourth[n] += term * away * away
            for n in range(count):
                if second[n] > 0:
                    spread = np.sqrt(second[n])
                    out[0, trace, start + n], out[1, trace, start + n] = mean[n], spread
                    out[2, trace, start + n] = third[n] / (second[n] * spread)
                    out[3, trace, start + n] = fourth[n] / (second[n] * second[n]) - 3
    return out


def sliding_moments(traces: np.ndarray, window: np.ndarray) -> Moments:
    """Moments of |DFT(window·trace)|² from 0 to half the rate. `window` is symmetric and of odd length."""
    half = len(window) // 2
    frequency = np.fft.rfftfreq(len(window))
    angle = 2 * np.pi * frequency[:, None] * np.arange(half + 1)
    weights = window[half:] * np.r_[0.5, np.ones(half)]
    scale = np.abs(traces).max(-1, keepdims=True)  # moments ignore scale, but float32 powers do not
    padded = np.pad(traces / np.where(scale > 0, scale, 1), ((0, 0), (half, half)))
    tables = (weights * np.cos(angle), weights * np.sin(angle), frequency)
    return Moments(*_slide(padded.astype(np.float32), *(table.astype(np.float32) for table in tables)))
