"""Peaks of sampled curves, and levels to judge them by."""

import numpy as np

from geoacoustics.dsp.tuning import BASEBAND


def local_maxima(curve: np.ndarray) -> np.ndarray:
    return np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:])) + 1


def refine(curve: np.ndarray, index: int) -> float:
    """The position of a maximum between samples, from the parabola through its neighbours."""
    if not 0 < index < len(curve) - 1:
        return float(index)
    before, here, after = curve[index - 1 : index + 2].tolist()
    bend = before - 2 * here + after
    return float(index + min(max(0.5 * (before - after) / bend, -0.5), 0.5)) if bend < 0 else float(index)


def prominences(curve: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """As `scipy.signal.peak_prominences`, whose package takes 45 MB and most of a second to load."""
    index, height = np.arange(len(curve)), curve[peaks, None]
    higher, before = curve > height, index < peaks[:, None]
    first = np.where(higher & before, index, -1).max(1, keepdims=True)
    last = np.where(higher & ~before, index, len(curve)).min(1, keepdims=True)
    bases = [np.where((index > first) & (index < last) & side, curve, height).min(1) for side in (before, ~before)]
    return curve[peaks] - np.maximum(*bases)


def median(values: np.ndarray) -> float:
    """The upper middle value, several times as fast as NumPy's on a short array."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def noise_rms(envelope: np.ndarray) -> np.ndarray:
    """The rms of complex Gaussian noise from a low quantile q of its envelope, which is Rayleigh: a / √−ln(1 − q)."""
    rank = int(BASEBAND.noise_quantile * envelope.shape[-1])
    return np.partition(envelope, rank, axis=-1)[..., rank] / np.sqrt(-np.log(1 - BASEBAND.noise_quantile))


def running_mean(curve: np.ndarray, first: int, last: int) -> np.ndarray:
    """At each n, the mean of curve[n + first : n + last + 1], with the end samples continued."""
    pad = max(abs(first), abs(last)) + 1
    total = np.cumsum(np.concatenate([np.full(pad, curve[0]), curve, np.full(pad, curve[-1])]), dtype=np.float64)
    count = len(curve)
    return (total[pad + last :][:count] - total[pad + first - 1 :][:count]) / (last - first + 1)


def refined_peak(curves: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and height of the parabola through each curve's sample at `index` and its two neighbours."""
    last = curves.shape[-1] - 1
    rows = np.indices(index.shape, sparse=True)
    left, middle, right = (curves[*rows, at] for at in (np.maximum(index - 1, 0), index, np.minimum(index + 1, last)))
    bend = 2 * middle - left - right
    inside = (index > 0) & (index < last) & (bend > 0)
    step = np.clip(np.divide(right - left, 2 * bend, out=np.zeros(bend.shape), where=inside), -1, 1)
    return index + step, middle + step * (right - left) / 2 - step**2 * bend / 2
