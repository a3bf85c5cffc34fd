"""Sines and cosines in single precision by polynomials, which vectorise where the library's do not."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from geoacoustics.dsp.compiling import compiled, inner

# In the square of the angle, over half a turn each way. Their error is under 1e-6.
_COS, _SINC = (
    tuple(Chebyshev.interpolate(curve, degree, (0, 0.25)).convert(kind=Polynomial).coef[::-1].astype(np.float32))
    for curve, degree in (
        (lambda u: np.cos(2 * np.pi * np.sqrt(u)), 6),
        (lambda u: 2 * np.pi * np.sinc(2 * np.sqrt(u)), 5),
    )
)


@inner(fastmath={"contract"})
def cos_sin(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Of 2π · turns."""
    x = turns - np.rint(turns)
    u, (a, b, c, d, e, f, g), (h, i, j, k, m, n) = x * x, _COS, _SINC
    return (((((a * u + b) * u + c) * u + d) * u + e) * u + f) * u + g, x * (
        ((((h * u + i) * u + j) * u + k) * u + m) * u + n
    )


@compiled(fastmath={"contract"})
def _fill(hz: np.ndarray, delay_s: np.ndarray, real: np.ndarray, imaginary: np.float32, out: np.ndarray) -> None:
    for row in range(len(out)):
        late_s, gain = delay_s[row], real[row]
        for f in range(len(hz)):
            cos, sin = cos_sin(hz[f] * late_s)
            out[row, 2 * f], out[row, 2 * f + 1] = gain * cos, -imaginary * sin


def shift(
    hz: np.ndarray, delay_s: np.ndarray | float, real: np.ndarray | float = 1.0, imaginary: float = 1.0
) -> np.ndarray:
    """The response exp(−2πi f τ), (…, frequency), that delays a trace; with a gain on its real and imaginary parts."""
    shape = np.shape(delay_s) if np.ndim(real) == 0 else np.broadcast(delay_s, real).shape
    each, out = np.empty((2, *shape), np.float32), np.empty((*shape, len(hz)), np.complex64)
    each[0], each[1] = delay_s, real
    flat = out.reshape(-1, len(hz)).view(np.float32)
    _fill(np.ascontiguousarray(hz, np.float32), *each.reshape(2, -1), np.float32(imaginary), flat)
    return out


@inner(fastmath=True)
def ramp_at(position: np.float32) -> np.float32:
    """A raised cosine from 0 at position 0 to 1 at position 1."""
    sin = cos_sin(min(max(position, np.float32(0)), np.float32(1)) * np.float32(0.25))[1]
    return sin * sin


@compiled(fastmath=True)
def _fill_ramps(time_s: np.ndarray, zero_s: np.ndarray, per_s: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        start_s, rate = zero_s[row], per_s[row]
        for n in range(len(time_s)):
            out[row, n] = ramp_at((time_s[n] - start_s) * rate)


def ramps(time_s: np.ndarray, zero_s: np.ndarray, rise_s: np.ndarray | float) -> np.ndarray:
    """Raised cosines (row, time) from 0 at `zero_s` to 1 a time `rise_s` later, or earlier if that is negative."""
    out, each = np.empty((len(zero_s), len(time_s)), np.float32), np.empty((2, len(zero_s)), np.float32)
    each[0], each[1] = zero_s, 1 / rise_s
    _fill_ramps(time_s.astype(np.float32), *each, out)
    return out
