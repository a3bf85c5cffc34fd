"""Imaging's two heaviest loops in ordinary numba. Each has a faster twin in `vector_imaging`."""

import numpy as np

from geoacoustics.dsp.compiling import compiled, inner
from geoacoustics.dsp.simd.layout import EIGHT
from geoacoustics.dsp.turns import cos_sin


@compiled(fastmath=True)
def add_bounces(
    summed: np.ndarray,
    down: np.ndarray,
    up: np.ndarray,
    first_bounce: int,
    stop_bounce: int,
    first: np.ndarray,
    second: np.ndarray,
    gain: np.ndarray,
    delay_s: np.ndarray,
    first_hz: float,
    step_hz: float,
) -> None:
    """summed[c] += gain[b, c] · down[first[b]] · up[second[b, c]] · exp(−2πi f delay_s[b, c]).

    Spectra are (row, real | imaginary, frequency), in whole narrow vectors.
    """
    for b in range(first_bounce, stop_bounce):
        for c in range(len(summed)):
            one, other = down[first[b]], up[second[b, c]]
            for f in range(summed.shape[2] if gain[b, c] else 0):
                cos, sin = cos_sin(np.float32(-(first_hz + f * step_hz) * delay_s[b, c]))
                value = (
                    complex(one[0, f], one[1, f]) * complex(other[0, f], other[1, f]) * complex(cos, sin) * gain[b, c]
                )
                summed[c, 0, f] += value.real
                summed[c, 1, f] += value.imag


@inner(fastmath=True, _nrt=False)
def _fill_knots(tables: np.ndarray, source: float, receiver: float, x: int, knots: np.ndarray) -> None:
    """The two-way times to column `x`, from `tables` (surface column, column about it, knot)."""
    s, r, reach = int(source), int(receiver), tables.shape[1] // 2
    s_share, r_share = np.float32(source - s), np.float32(receiver - r)
    s0, s1 = tables[s, x - s + reach], tables[s + 1, x - s - 1 + reach]
    r0, r1 = tables[r, x - r + reach], tables[r + 1, x - r - 1 + reach]
    for k in range(len(knots)):
        knots[k] = s0[k] + s_share * (s1[k] - s0[k]) + r0[k] + r_share * (r1[k] - r0[k])


@compiled(fastmath=True)
def kirchhoff(
    samples: np.ndarray,
    ends: np.ndarray,
    spacing_m: np.ndarray,
    tables: np.ndarray,
    first: int,
    kinks: np.ndarray,
    taper: np.ndarray,
    image: np.ndarray,
    adjoint: bool = False,
) -> None:
    """Add traces to an image (x, depth) along their diffraction curves; or with `adjoint`, the image to the traces.

    `ends` (trace, source | receiver) are in the tables' columns, whose first is column `first` of the image. Times are
    in samples, at every eighth depth. Between those they are straight, but for `kinks` (x, depth). `taper` is
    (columns from the midpoint, depth).
    """
    knots, last = np.empty(tables.shape[2], np.float32), np.float32(samples.shape[1] - 1.01)
    for n in range(len(samples)):
        trace, centre = samples[n], round((ends[n, 0] + ends[n, 1]) / 2) + first
        for x in range(max(centre - len(taper) + 1, 0), min(centre + len(taper), len(image))):
            _fill_knots(tables, ends[n, 0], ends[n, 1], x - first, knots)
            stop = image.shape[1] // EIGHT
            while stop and not knots[stop - 1] < last:  # the record has ended
                stop -= 1
            for z in range(EIGHT * stop):
                k, weight = z // EIGHT, spacing_m[n] * taper[abs(x - centre), z]
                at = min(max(knots[k] + (knots[k + 1] - knots[k]) * (z % EIGHT) / EIGHT + kinks[x, z], 0), last)
                i = int(at)
                if adjoint:
                    trace[i] += (i + 1 - at) * weight * image[x, z]
                    trace[i + 1] += (at - i) * weight * image[x, z]
                else:
                    image[x, z] += weight * (trace[i] + (at - i) * (trace[i + 1] - trace[i]))
