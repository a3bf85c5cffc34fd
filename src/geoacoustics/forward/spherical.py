"""What a point source adds to plane-wave coefficients, to first order in 1/kR.

A ray is the stationary point of ∫∫ g(p²)·exp(−iω(p_x·r + τ(p²))) d²p, with g the product of its coefficients over the
water's vertical slowness. The next term of that expansion multiplies it by 1 + C/iω. Absorption makes the speeds
complex, which changes the coefficients by as much, so that is taken here too. Both are small, and the boundaries are
taken as level for them.
"""

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.compiling import compiled, inner
from geoacoustics.earth.parameters import ARRAY_DEPTH, DENSITY, SOURCE_DEPTH, THICKNESS, VP, VS, Layout, media
from geoacoustics.forward.coefficients import zoeppritz
from geoacoustics.forward.rays import DIRECTION, MEDIUM, MODE, Arrivals, Paths, tabulate

MIN_SHARE = 0.01  # of the strongest echo: the correction of a weaker one is lost in any noise
MAX_CORRECTION = 0.3  # near a critical angle or a null the expansion fails, so a correction fades out towards this size


@inner(error_model="numpy")
def _product(table: np.ndarray, legs: np.ndarray, count: int, slowness: float) -> complex:
    product = 1 + 0j
    for i in range(count - 1):
        m, down = legs[i, MEDIUM], legs[i, DIRECTION]
        if m + down >= 0:
            near = (table[m, VP], table[m, VS], table[m, DENSITY])
            far = (table[m + down, VP], table[m + down, VS], table[m + down, DENSITY])
            product *= zoeppritz(slowness, near, far, legs[i, MODE], legs[i + 1, MODE], legs[i + 1, DIRECTION] != down)
    return product


@compiled(error_model="numpy")
def _products(table: np.ndarray, legs: np.ndarray, counts: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    out = np.empty(slowness.shape, np.complex128)
    for row in range(len(slowness)):
        for path in range(len(counts)):
            out[row, path] = _product(table, legs[path], counts[path], slowness[row, path])
    return out


def _stationary(height_m: np.ndarray, limit: np.ndarray, offsets_m: np.ndarray) -> np.ndarray:
    """The slowness (hydrophone, path). The offset is concave in the fastest leg's tangent, so Newton converges."""
    least = limit.min(1)
    ratio = np.sqrt(least[:, None] / limit)
    tangent = np.zeros((len(offsets_m), len(least)))
    for _ in range(4):
        cosine = 1 / np.sqrt(1 + (1 - ratio**2) * tangent[..., None] ** 2)
        reach = height_m * ratio * cosine
        tangent += (offsets_m[:, None] - tangent * reach.sum(2)) / np.sum(reach * cosine**2, axis=2)
    return np.sqrt(least / (1 + tangent**2)) * tangent


def first_order(
    parameters: np.ndarray, layout: Layout, paths: Paths, amplitude: np.ndarray, mean_hz: float
) -> tuple[np.ndarray, np.ndarray]:
    """C and D, as (hydrophone, path), such that each arrival is to be multiplied by 1 + C/iω + iD."""
    falling, steady = np.zeros((2, *amplitude.shape), complex)
    size = np.abs(amplitude).max(0) * (paths.counts > 0)
    which = np.flatnonzero(size > MIN_SHARE * size.max())
    if not (layout.spherical and len(which)):
        return falling, steady
    paths, table = paths[which], media(parameters)
    legs, counts = np.ascontiguousarray(paths.legs[:, : paths.counts.max()]), paths.counts
    height_m = table[legs[..., MEDIUM], THICKNESS] * (legs[..., DIRECTION] != 0)
    height_m[:, 0] -= paths.mirrors @ parameters[[SOURCE_DEPTH, ARRAY_DEPTH]]
    limit = table[legs[..., MEDIUM], VP + legs[..., MODE]] ** -2.0
    with np.errstate(all="ignore"):
        p = _stationary(height_m, limit, np.abs(layout.offsets_m(parameters)))
        s, step = p * p, 1e-4 * limit[:, 0]
        products = [_products(table, legs, counts, np.sqrt(s + k * step)) for k in range(3)]
        g0, ahead, further = (product / np.sqrt(limit[:, 0] - s - k * step) for k, product in enumerate(products))
        g1, g2 = (4 * ahead - 3 * g0 - further) / (2 * step * g0), (further - 2 * ahead + g0) / (step**2 * g0)
        square = 1 / (limit - s[..., None])
        terms = height_m * np.sqrt(square)
        t1, t2, t3, t4 = (
            k * np.sum(terms * square**n, axis=2) for n, k in enumerate((-1 / 2, -1 / 4, -3 / 8, -15 / 16))
        )
        xx, yy, xxx, xyy = 2 * t1 + 4 * s * t2, 2 * t1, p * (12 * t2 + 8 * s * t3), 4 * p * t2
        third = xxx / xx + xyy / yy
        fourth = (
            (12 * t2 + 48 * s * t3 + 16 * s * s * t4) / xx**2 + (8 * t2 + 16 * s * t3) / (xx * yy) + 12 * t2 / yy**2
        )
        c = (g1 + 2 * s * g2) / xx + g1 / yy - p * g1 * third / xx - fourth / 8 + third**2 / (8 * xx)
        c += (xxx**2 / xx**3 + 3 * xyy**2 / (xx * yy**2)) / 12

        def absorbed(nepers_m: np.ndarray) -> np.ndarray:
            """The change of the coefficients for speeds v·(1 + α·v)."""
            if not nepers_m.any():
                return np.zeros_like(c)
            moved, small = table.copy(), 1e-6 / np.abs(nepers_m * table[:, [VP, VS]]).max()
            moved[:, [VP, VS]] *= 1 + small * nepers_m * table[:, [VP, VS]]
            return (_products(moved, legs, counts, p) / products[0] - 1) / small

        loss = tabulate(np.array(parameters, float), np.array(layout.loss_units, np.int64))[1]
        c, d = c - absorbed(loss[..., 0]), absorbed(loss[..., 1] / (2 * np.pi))
        trust = np.clip(2 - 2 * (np.abs(c) / (2 * np.pi * mean_hz) + np.abs(d)) / MAX_CORRECTION, 0, 1)
        falling[:, which], steady[:, which] = np.nan_to_num(c * trust), np.nan_to_num(d * trust)
    return falling, steady


def correction(
    parameters: np.ndarray, layout: Layout, paths: Paths, amplitude: np.ndarray, frame: Baseband
) -> Arrivals:
    """A delay to add and a factor to apply. 1/ω is replaced by the straight line that fits it best over the band."""
    if not layout.spherical:
        return Arrivals(np.zeros_like(amplitude), np.ones_like(amplitude))
    falling, steady = first_order(parameters, layout, paths, amplitude, frame.mean_hz)
    heard = frame.wavelet > 0
    radians_s, weight = 2 * np.pi * frame.frequency_hz[heard], frame.wavelet[heard] / frame.wavelet.sum()
    away = radians_s - weight @ radians_s
    slope = (weight @ (away / radians_s)) / (weight @ away**2)
    level = weight @ (1 / radians_s - slope * radians_s)
    return Arrivals(slope * falling, np.exp(1j * (steady - level * falling)))
