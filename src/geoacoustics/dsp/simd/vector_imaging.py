"""Imaging's two heaviest loops with explicit vectors. `plain_imaging` says what each computes."""

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.simd.lanes import (
    load_eight,
    load_narrow,
    load_pairs,
    load_shorts,
    prefetch,
    store,
    store_whole,
    where,
)
from geoacoustics.dsp.simd.layout import EIGHT, NARROW
from geoacoustics.dsp.turns import cos_sin

SHARES = np.arange(EIGHT, dtype=np.float32) / EIGHT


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
    """The delay's phase is turned on from one vector of frequencies to the next."""
    size, start = summed.shape[2], np.empty(2 * NARROW, np.float32)
    for b in range(first_bounce, stop_bounce):
        for c in range(len(summed)):
            if not gain[b, c]:
                continue
            turns, more = np.float32(-first_hz * delay_s[b, c]), np.float32(-step_hz * delay_s[b, c])
            for f in range(NARROW):
                start[f], start[NARROW + f] = cos_sin(turns + np.float32(f) * more)
            cos, sin = load_narrow(start, 0) * gain[b, c], load_narrow(start, NARROW) * gain[b, c]
            by_cos, by_sin = cos_sin(np.float32(NARROW) * more)
            one, other, to = 2 * size * first[b], 2 * size * second[b, c], 2 * size * c
            coming = 2 * size * second[b, min(c + 1, len(summed) - 1)]  # from main memory
            for f in range(0, size, NARROW):
                prefetch(up, coming + 2 * f)
                x, y = load_shorts(down, one + f), load_shorts(down, one + size + f)
                u, v = load_shorts(up, other + f), load_shorts(up, other + size + f)
                p, q = x * u - y * v, x * v + y * u
                store(summed, to + f, load_narrow(summed, to + f) + p * cos - q * sin)
                store(summed, to + size + f, load_narrow(summed, to + size + f) + p * sin + q * cos)
                cos, sin = cos * by_cos - sin * by_sin, cos * by_sin + sin * by_cos


@compiled(fastmath={"contract"})
def kirchhoff(
    samples: np.ndarray,
    ends: np.ndarray,
    spacing_m: np.ndarray,
    tables: np.ndarray,
    first: int,
    kinks: np.ndarray,
    taper: np.ndarray,
    image: np.ndarray,
) -> None:
    """`tables` may be read a vector beyond their end."""
    columns, count = tables.shape[1], tables.shape[2]
    knots, last = np.empty(count + EIGHT, np.float32), np.float32(samples.shape[1] - 1.01)
    shares, depths = load_eight(SHARES, 0), image.shape[1]
    places, fractions = np.empty(depths, np.uint32), np.empty(depths, np.float32)
    opens = np.zeros(len(taper), np.int64)  # the first knot at which the aperture has each width
    for away in range(len(taper)):
        while opens[away] < depths // EIGHT and taper[away, EIGHT * opens[away] + EIGHT - 1] == 0:
            opens[away] += 1
    for n in range(len(samples)):
        trace, centre, spacing = n * samples.shape[1], round((ends[n, 0] + ends[n, 1]) / 2) + first, spacing_m[n]
        s, r = int(ends[n, 0]), int(ends[n, 1])
        s_share, r_share, onward = np.float32(ends[n, 0] - s), np.float32(ends[n, 1] - r), (columns - 1) * count
        for x in range(max(centre - len(taper) + 1, 0), min(centre + len(taper), len(image))):
            down, up = s * onward + (x - first + columns // 2) * count, r * onward + (x - first + columns // 2) * count
            for k in range(0, count, EIGHT):
                s0, s1 = load_eight(tables, down + k), load_eight(tables, down + onward + k)
                r0, r1 = load_eight(tables, up + k), load_eight(tables, up + onward + k)
                store(knots, k, s0 + s_share * (s1 - s0) + r0 + r_share * (r1 - r0))
            column, away = x * depths, abs(x - centre)
            stop = depths // EIGHT
            while stop and not knots[stop - 1] < last:
                stop -= 1
            for k in range(opens[away], stop):  # two loops, so that no read waits for its place
                z, early, late = EIGHT * k, knots[np.uint64(k)], knots[np.uint64(k + 1)]
                at = load_eight(kinks, column + z) + early + shares * (late - early)
                at = where(at > 0, at, 0)
                store(fractions, z, store_whole(places, z, where(last > at, at, last)))
            for z in range(EIGHT * opens[away], EIGHT * stop, EIGHT):
                before, after = load_pairs(samples, trace, places, z)
                value = (before + load_eight(fractions, z) * (after - before)) * spacing
                store(image, column + z, load_eight(image, column + z) + load_eight(taper, away * depths + z) * value)
