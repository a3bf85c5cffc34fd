"""Moments of a short spectrum that slides along a trace one sample at a time."""

from dataclasses import dataclass

import numba
import numpy as np

from geoacoustics.dsp.simd import PAD, WIDE, aligned, load, sqrt, store, where, zeros


@dataclass(frozen=True)
class Moments:
    """Each as (trace, sample), for the window centred on that sample. Frequencies are in cycles per sample."""

    centroid: np.ndarray
    spread: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray  # excess: 0 for a Gaussian spectrum


@numba.njit(cache=True, nogil=True)
def _slide(
    padded: np.ndarray, weights: np.ndarray, frequency: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    bins, folds, size = weights.shape[0], weights.shape[1], out.shape[2]
    odd, powers, plane = folds * WIDE, 2 * folds * WIDE, out.shape[1] * size
    for trace in range(len(padded)):
        for n in range(0, size, WIDE):
            # The window is symmetric, so folding it about its centre halves the work.
            centre = trace * padded.shape[1] + n + folds - 1
            for j in range(folds):
                after, before = load(padded, centre + j), load(padded, centre - j)
                store(scratch, j * WIDE, after + before)
                store(scratch, odd + j * WIDE, after - before)
            total, mean = zeros(), zeros()
            for k in range(bins):
                real, imag = zeros(), zeros()
                for j in range(folds):
                    real += weights[k, j].real * load(scratch, j * WIDE)
                    imag += weights[k, j].imag * load(scratch, odd + j * WIDE)
                power = real * real + imag * imag
                store(scratch, powers + k * WIDE, power)
                total, mean = total + power, mean + frequency[k] * power
            share = where(total > 1e-30, 1 / total, 0)
            mean, second, third, fourth = mean * share, zeros(), zeros(), zeros()
            for k in range(bins):
                away = frequency[k] - mean
                squared = away * away
                term = load(scratch, powers + k * WIDE) * squared
                second, third, fourth = second + term, third + term * away, fourth + term * squared
            variance, at = second * share, trace * size + n
            spread, inverse = sqrt(variance), where(variance > 1e-15, 1 / variance, 0)
            store(out, at, mean)
            store(out, at + plane, spread)
            store(out, at + 2 * plane, third * share * inverse * (inverse * spread))
            store(out, at + 3 * plane, where(variance > 1e-15, fourth * share * inverse * inverse - 3, 0))


def sliding_moments(traces: np.ndarray, window: np.ndarray) -> Moments:
    """Moments of |DFT(window·trace)|² from 0 to half the rate. `window` is symmetric and of odd length."""
    half, (count, samples) = len(window) // 2, traces.shape
    frequency, size = np.fft.rfftfreq(len(window)), -(-samples // PAD) * PAD
    weights = window[half:] * np.r_[0.5, np.ones(half)] * np.exp(2j * np.pi * frequency[:, None] * np.arange(half + 1))
    scale = np.maximum(traces.max(1), -traces.min(1))[:, None]  # moments ignore scale, but float32 powers do not
    padded, out = np.zeros((count, size + 2 * half), np.float32), np.empty((4, count, size), np.float32)
    np.divide(traces, np.where(scale > 0, scale, 1), out=padded[:, half : half + samples])
    scratch = aligned(2 * (half + 1) + len(frequency), PAD)
    _slide(padded, weights.astype(np.complex64), frequency.astype(np.float32), scratch, out)
    return Moments(*out[..., :samples])
