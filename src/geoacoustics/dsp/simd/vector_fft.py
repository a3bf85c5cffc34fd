"""The Fourier transform of eight traces at once, one in each lane: in place, by decimation in frequency.

`work` is (point, real | imaginary, lane), and a place in it counts float32s. Results are left digit-reversed.
"""

import numpy as np

from geoacoustics.dsp.compiling import compiled, inner
from geoacoustics.dsp.simd.lanes import load_columns, store, store_columns, zeros_narrow
from geoacoustics.dsp.simd.lanes import load_eight as load
from geoacoustics.dsp.simd.layout import EIGHT

POINT = 2 * EIGHT
SIN_60 = np.sqrt(0.75)
COS_72, SIN_72, COS_144, SIN_144 = (part(np.radians(angle)) for angle in (72, 144) for part in (np.cos, np.sin))


@inner(_nrt=False)
def _get(work, at):  # type: ignore[no-untyped-def]  # Python has no type for vectors
    return load(work, at), load(work, at + EIGHT)


@inner(_nrt=False)
def _put(work, at, x, y):  # type: ignore[no-untyped-def]
    store(work, at, x)
    store(work, at + EIGHT, y)


@inner(_nrt=False)
def _times(x, y, factor):  # type: ignore[no-untyped-def]
    return x * factor.real - y * factor.imag, x * factor.imag + y * factor.real


@inner(_nrt=False)
def _put_pair(work, one, other, x, y, u, v, first, second):  # type: ignore[no-untyped-def]
    """(x + iy) ∓ i (u + iv), times their twiddles."""
    _put(work, one, *_times(x + v, y - u, first))
    _put(work, other, *_times(x - v, y + u, second))


@inner(_nrt=False)
def _butterflies(work: np.ndarray, size: int, radix: int, span: int, twiddles: np.ndarray) -> None:
    """One pass. `twiddles` has radix − 1 of them for each of the `span` butterflies of a block."""
    step = span * POINT
    for block in range(0, size * POINT, radix * step):
        for j in range(span):
            at, w = block + j * POINT, np.uint64(j * (radix - 1))
            (x0, y0), (x1, y1) = _get(work, at), _get(work, at + step)
            if radix == 4:
                (x2, y2), (x3, y3) = _get(work, at + 2 * step), _get(work, at + 3 * step)
                a, b, c, d = x0 + x2, y0 + y2, x1 + x3, y1 + y3
                _put(work, at, a + c, b + d)
                _put(work, at + 2 * step, *_times(a - c, b - d, twiddles[w + np.uint64(1)]))
                turns = twiddles[w], twiddles[w + np.uint64(2)]
                _put_pair(work, at + step, at + 3 * step, x0 - x2, y0 - y2, x1 - x3, y1 - y3, *turns)
            elif radix == 5:
                (x2, y2), (x3, y3) = _get(work, at + 2 * step), _get(work, at + 3 * step)
                x4, y4 = _get(work, at + 4 * step)
                a, b, c, d = x1 + x4, y1 + y4, x2 + x3, y2 + y3
                e, f, g, h = x1 - x4, y1 - y4, x2 - x3, y2 - y3
                _put(work, at, x0 + a + c, y0 + b + d)
                x, y = x0 + a * COS_72 + c * COS_144, y0 + b * COS_72 + d * COS_144
                u, v = e * SIN_72 + g * SIN_144, f * SIN_72 + h * SIN_144
                _put_pair(work, at + step, at + 4 * step, x, y, u, v, twiddles[w], twiddles[w + np.uint64(3)])
                x, y = x0 + a * COS_144 + c * COS_72, y0 + b * COS_144 + d * COS_72
                u, v = e * SIN_144 - g * SIN_72, f * SIN_144 - h * SIN_72
                turns = twiddles[w + np.uint64(1)], twiddles[w + np.uint64(2)]
                _put_pair(work, at + 2 * step, at + 3 * step, x, y, u, v, *turns)
            elif radix == 3:
                x2, y2 = _get(work, at + 2 * step)
                a, b, u, v = x1 + x2, y1 + y2, (x1 - x2) * SIN_60, (y1 - y2) * SIN_60
                _put(work, at, x0 + a, y0 + b)
                turns = twiddles[w], twiddles[w + np.uint64(1)]
                _put_pair(work, at + step, at + 2 * step, x0 - a * 0.5, y0 - b * 0.5, u, v, *turns)
            else:
                _put(work, at, x0 + x1, y0 + y1)
                _put(work, at + step, *_times(x0 - x1, y0 - y1, twiddles[w]))


@inner(_nrt=False)
def _take_in(work, x, y, places, factors, term, n):  # type: ignore[no-untyped-def]
    at, factor = places[np.uint64(term), np.uint64(n)], factors[np.uint64(term), np.uint64(n)]
    if term:
        (x, y), (u, v) = _times(x, 0 - y, factor), _get(work, at)
        _put(work, at, x + u, y + v)
    else:
        _put(work, at, *_times(x, y, factor))


@inner(_nrt=False)
def _result(work, places, factors, n):  # type: ignore[no-untyped-def]
    x, y = _get(work, places[0, np.uint64(n)])
    x, y = _times(x, y, factors[0, np.uint64(n)])
    if len(places) > 1:
        u, v = _get(work, places[1, np.uint64(n)])
        u, v = _times(u, 0 - v, factors[1, np.uint64(n)])
        return x + u, y + v
    return x, y


@compiled(_nrt=False)
def transform(
    rows: np.ndarray,
    places: np.ndarray,
    factors: np.ndarray,
    passes: np.ndarray,
    twiddles: np.ndarray,
    out_places: np.ndarray,
    out_factors: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each value of a row, times its factor, goes to its place. Each result is that at its place, times its factor.

    Places and factors are (term, value). A second term is of the conjugate, and adds to the first. Rows and results
    have at least four values, since they are moved four at a time.
    """
    size, given, wanted = len(work), rows.shape[1], out.shape[1]
    for first in range(0, len(rows), EIGHT):
        count = min(len(rows) - first, EIGHT)
        if given < size:
            for at in range(0, size * POINT, POINT):
                store(work, at, zeros_narrow())
        for term in range(len(places)):
            for group in range(0, given, 4):
                n = min(group, given - 4)
                parts = load_columns(rows, 2 * (first * given + n), 2 * given, count)
                if n == group:
                    _take_in(work, parts[0], parts[1], places, factors, term, n)
                if n + 1 >= group:
                    _take_in(work, parts[2], parts[3], places, factors, term, n + 1)
                if n + 2 >= group:
                    _take_in(work, parts[4], parts[5], places, factors, term, n + 2)
                _take_in(work, parts[6], parts[7], places, factors, term, n + 3)
        for k in range(len(passes)):
            _butterflies(work, size, passes[k, 0], passes[k, 1], twiddles[passes[k, 2] :])
        for group in range(0, wanted, 4):
            n = min(group, wanted - 4)
            early = _result(work, out_places, out_factors, n) + _result(work, out_places, out_factors, n + 1)
            late = _result(work, out_places, out_factors, n + 2) + _result(work, out_places, out_factors, n + 3)
            store_columns(out, 2 * (first * wanted + n), 2 * wanted, count, early + late)
