"""Moments of a short spectrum that slides along a trace one sample at a time (Gonchar and others, 2013).

With P(f) = |DFT(window·trace)|² scaled to a sum of 1, the centroid is f₀ = Σ f·P and Mₖ = Σ (f − f₀)ᵏ·P. Then

    bandwidth = √M₂        skewness = M₃ / M₂^1.5        kurtosis = M₄ / M₂² − 3
"""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.simd import kernels
from geoacoustics.dsp.simd.layout import PAD


@dataclass(frozen=True)
class Moments:
    """Each as (trace, sample), for the window centred on that sample. Frequencies are in cycles per sample."""

    centroid: np.ndarray
    bandwidth: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray  # excess: 0 for a Gaussian spectrum


def sliding_moments(traces: np.ndarray, window: np.ndarray) -> Moments:
    """Of traces (trace, sample), from 0 to half the rate. `window` is symmetric and of odd length."""
    half, (count, samples) = len(window) // 2, traces.shape
    frequency, size = np.fft.rfftfreq(len(window)), -(-samples // PAD) * PAD
    weights = window[half:] * np.r_[0.5, np.ones(half)] * np.exp(2j * np.pi * frequency[:, None] * np.arange(half + 1))
    scale = np.maximum(traces.max(1), -traces.min(1))[:, None]  # moments ignore scale, but float32 powers do not
    padded, out = np.zeros((count, size + 2 * half), np.float32), np.empty((4, count, size), np.float32)
    np.divide(traces, np.where(scale > 0, scale, 1), out=padded[:, half : half + samples])
    kernels().spectral_moments(padded, weights.astype(np.complex64), frequency.astype(np.float32), out)
    return Moments(*out[..., :samples])
