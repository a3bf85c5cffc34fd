"""Fourier transforms of many traces in single precision, between a window of time and a run of bins.

Padding, the choice of bins and a gain on either side are part of the one pass over the traces. SciPy does the work
where the vector kernel cannot, and for a caller that sets `compiled` false so as not to load numba.
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from geoacoustics.dsp.simd import vector_transform
from geoacoustics.dsp.simd.layout import EIGHT, aligned
from geoacoustics.dsp.threads import shared, spans

MIN_ROWS, LARGE_VALUES = 16, 250_000
PART_POINTS = 160_000  # for one thread at a time
_this_thread = threading.local()
Gain = np.ndarray | complex


def to_bins(
    traces: np.ndarray, size: int, first_bin: int = 0, bins: int | None = None, gain: Gain = 1, compiled: bool = True
) -> np.ndarray:
    """X[k] = gain[k] Σₙ x[n] exp(−2πi (first_bin + k) n / size), of real or complex traces (…, sample)."""
    bins, traces = size if bins is None else bins, traces[..., :size]
    real = traces.dtype.kind != "c"
    halved = real and size % 2 == 0
    shape = _Shape(size, -(-traces.shape[-1] // 2) if halved else traces.shape[-1], bins, first_bin, False, halved)
    if not (compiled and shape.suits(traces)):
        whole = (fft.rfft if real and 0 <= first_bin <= size // 2 + 1 - bins else fft.fft)(_single(traces), size)
        within = 0 <= first_bin <= whole.shape[-1] - bins
        return _scaled(whole[..., first_bin : first_bin + bins] if within else whole.take(shape.bins, -1), gain)
    if halved:
        traces = np.pad(traces, [*[(0, 0)] * (traces.ndim - 1), (0, 1)]) if traces.shape[-1] % 2 else traces
        traces = np.ascontiguousarray(traces, np.float32).view(np.complex64)
    return _transformed(traces, shape, 1, gain)


def to_samples(
    spectra: np.ndarray,
    size: int,
    first_bin: int = 0,
    samples: int | None = None,
    gain: Gain = 1,
    window: Gain = 1,
    compiled: bool = True,
) -> np.ndarray:
    """x[n] = window[n] Σₖ gain[k] X[k] exp(2πi (first_bin + k) n / size), of spectra (…, bin)."""
    shape = _Shape(size, spectra.shape[-1], size if samples is None else samples, first_bin, True, False)
    if compiled and shape.suits(spectra):
        return _transformed(spectra, shape, gain, window)
    first, whole = first_bin % size, _scaled(_single(spectra), gain)
    if first:
        spectra, whole = whole, np.zeros((*spectra.shape[:-1], size), np.complex64)
        whole[..., first : first + shape.given] = spectra[..., : size - first]
        whole[..., : max(first + shape.given - size, 0)] = spectra[..., size - first :]
    return _scaled(fft.ifft(whole, size, norm="forward")[..., : shape.wanted], window)


def to_real_samples(spectra: np.ndarray, size: int, first_bin: int, gain: Gain = 1) -> np.ndarray:
    """Twice the real part of `to_samples`, for bins above 0 and below size / 2."""
    shape = _Shape(size, spectra.shape[-1], size // 2, first_bin, True, True)
    if size % 2 == 0 and shape.suits(spectra):
        return _transformed(spectra, shape, gain, 1).view(np.float32)
    whole = np.zeros((*spectra.shape[:-1], size // 2 + 1), np.complex64)
    whole[..., shape.bins] = spectra * np.asarray(gain, np.complex64)
    return fft.irfft(whole, size, norm="forward", overwrite_x=True)


def worth_compiling(values: np.ndarray) -> bool:
    """Whether transforms of this size repay the kernel's compiling, and numba's memory, in a process without them."""
    return values.size >= LARGE_VALUES


def _single(values: np.ndarray) -> np.ndarray:
    return values.astype(np.complex64 if values.dtype.kind == "c" else np.float32, copy=False)


def _scaled(values: np.ndarray, gain: Gain) -> np.ndarray:
    if isinstance(gain, np.ndarray):
        return values * _single(gain)
    return values if gain == 1 else values * (np.complex64(gain) if isinstance(gain, complex) else np.float32(gain))


class _Shape(NamedTuple):
    """If `halved`, each two real samples are one complex value, in a transform of half the size."""

    size: int
    given: int
    wanted: int
    first_bin: int
    inverse: bool
    halved: bool

    @property
    def bins(self) -> np.ndarray:
        return (self.first_bin + np.arange(self.given if self.inverse else self.wanted)) % self.size

    @property
    def points(self) -> int:
        return self.size // 2 if self.halved else self.size

    def suits(self, rows: np.ndarray) -> bool:
        enough = rows.size >= MIN_ROWS * rows.shape[-1] and 4 <= self.given <= self.points and self.wanted >= 4
        return enough and fft.next_fast_len(self.points, real=True) == self.points and bool(vector_transform())


@lru_cache(32)
def _passes(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pass's radix, span and first twiddle; the twiddles; and the place at which each result is left."""
    passes, twiddles, span = [], [np.zeros(0)], points
    digits, places = np.arange(points), np.zeros(points, int)
    while span > 1:
        radix = next(each for each in (4, 5, 3, 2) if span % each == 0)
        passes.append((radix, span // radix, sum(map(len, twiddles))))
        twiddles.append(np.exp(-2j * np.pi / span * np.outer(np.arange(span // radix), np.arange(1, radix))).ravel())
        span //= radix
        digits, places = digits // radix, places + digits % radix * span
    return np.array(passes), np.concatenate(twiddles).astype(np.complex64), places


@lru_cache(64)
def _terms(shape: _Shape) -> tuple[np.ndarray, ...]:
    """The kernel's places and factors on the way in, and on the way out. The inverse reads its result backwards."""
    bins, points, left_at = shape.bins, shape.points, _passes(shape.points)[2]
    samples = np.arange(shape.wanted if shape.inverse else shape.given)[None]
    at, factors = bins[None], np.ones((1, len(bins)))
    if shape.halved:
        turn = 1j * np.exp((2j if shape.inverse else -2j) * np.pi * bins / shape.size)
        at = np.array([bins, -bins]) % points
        factors = np.array([1 + turn, np.conj(1 - turn)]) if shape.inverse else np.array([1 - turn, 1 + turn]) / 2
    sides = [(at, factors), (left_at[-samples], np.ones(samples.shape))]
    if not shape.inverse:
        sides = [(samples, np.ones(samples.shape)), (left_at[at], factors)]
    return tuple(each for at, by in sides for each in ((2 * EIGHT * at).astype(np.int32), by.astype(np.complex64)))


def _work(points: int) -> np.ndarray:
    if len(getattr(_this_thread, "work", ())) < points:
        _this_thread.work = aligned(points, 2, EIGHT)
    return _this_thread.work[:points]


def _transformed(values: np.ndarray, shape: _Shape, before: Gain, after: Gain) -> np.ndarray:
    rows = np.ascontiguousarray(values, np.complex64).reshape(-1, shape.given)
    out, (places, factors, out_places, out_factors) = np.empty((len(rows), shape.wanted), np.complex64), _terms(shape)
    factors, out_factors = _scaled(factors, before), _scaled(out_factors, after)
    if shape.halved and shape.inverse and np.iscomplexobj(before):
        factors[1] = _scaled(_terms(shape)[1][1], np.conj(before))
    kernel, tables = vector_transform(), (places, factors, *_passes(shape.points)[:2], out_places, out_factors)
    assert kernel
    parts = spans(len(rows), EIGHT * max(1, PART_POINTS // (EIGHT * shape.points)))
    shared(lambda part: kernel(rows[part], *tables, _work(shape.points), out[part]), parts)
    return out.reshape(*values.shape[:-1], shape.wanted)
