"""The kernels with explicit vectors. `plain_kernels` says what each computes."""

import numpy as np

from geoacoustics.dsp.compiling import compiled, inner, times
from geoacoustics.dsp.simd.lanes import (
    SEARCHED,
    WIDE,
    complex_sum,
    load,
    load_narrow,
    load_searched,
    prefetch,
    sqrt,
    store,
    times_i,
    unzip,
    where,
    zeros,
    zeros_narrow,
    zeros_searched,
)
from geoacoustics.dsp.simd.layout import (
    CHOICE,
    COS,
    FAR,
    FIRST,
    FRACTION,
    HALVES,
    NARROW,
    NEAR,
    PAD,
    PHASES,
    PHASORS,
    POWER,
    RUN,
    SEMBLANCE,
    SIN,
    SUBTRACT,
    TAPS,
    WRITE,
    aligned,
)


def check_lanes() -> None:
    """Raise unless every operation of `lanes` compiles and gives the right answer."""
    values = aligned(PAD)
    values[:] = 4
    if _every_operation(values) != complex(-NARROW, NARROW):
        raise ArithmeticError("a vector operation gave a wrong result")


@compiled()
def _every_operation(values: np.ndarray) -> complex:
    four = load(values, 0)
    store(values, 0, where(four > 3, sqrt(four * four) / 2, zeros()) - where(four == 5, four, 0))
    two, _ = unzip(load_narrow(values, 0), load_narrow(values, 0))
    prefetch(values, 0)
    return complex_sum(times_i(two + zeros_narrow()))


@compiled(fastmath={"contract"})
def interpolate(
    traces: np.ndarray,
    rows: np.ndarray,
    at: np.ndarray,
    carrier: float,
    kept: float,
    taps: np.ndarray,
    phasors: np.ndarray,
) -> np.ndarray:
    out, size = np.zeros(at.shape, np.complex64), traces.shape[1]
    ahead, back = carrier * PHASORS / (2 * np.pi), kept * PHASORS / (2 * np.pi)
    for c in range(len(at)):
        first = rows[c] * size - TAPS // 2 + 1
        for i in range(at.shape[1]):
            here = at[c, i]
            if TAPS // 2 <= here < size - TAPS // 2:
                whole, angle = int(here), ahead * here - back * i
                weights = load_narrow(taps, 2 * TAPS * int((here - whole) * PHASES + 0.5))
                value = complex_sum(weights * load_narrow(traces, 2 * (first + whole)))
                step = int(angle)
                left = np.float32(angle - step) * np.float32(2 * np.pi / PHASORS)
                out[c, i] = times(value, times(phasors[np.uint64(step & (PHASORS - 1))], complex(np.float32(1), left)))
    return out


def spectral_moments(padded: np.ndarray, weights: np.ndarray, frequency: np.ndarray, out: np.ndarray) -> None:
    _spectral_moments(padded, weights, frequency, aligned(2 * weights.shape[1] + len(frequency), PAD), out)


@compiled()
def _spectral_moments(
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
            bandwidth, inverse = sqrt(variance), where(variance > 1e-15, 1 / variance, 0)
            store(out, at, mean)
            store(out, at + plane, bandwidth)
            store(out, at + 2 * plane, third * share * inverse * (inverse * bandwidth))
            store(out, at + 3 * plane, where(variance > 1e-15, fourth * share * inverse * inverse - 3, 0))


@inner(_nrt=False)
def _fill_planes(rows: np.ndarray, firsts: np.ndarray, tile: int, pairs: int, planes: np.ndarray) -> None:
    """A vector may run over into the unused start of the next plane."""
    span = planes.shape[3]
    part = HALVES * span
    for q in range(len(rows)):
        source, plane = 2 * (q * rows.shape[1] + firsts[q] + 2 * tile - 2), 2 * part * q
        for n in range(0, pairs + 2, NARROW):
            at, to = source + 4 * n, plane + n
            x0, y0 = unzip(load_narrow(rows, at), load_narrow(rows, at + NARROW))
            x1, y1 = unzip(load_narrow(rows, at + 2 * NARROW), load_narrow(rows, at + 3 * NARROW))
            even, odd = unzip(x0, x1)
            store(planes, to, even)
            store(planes, to + 2 * span, odd)
            even, odd = unzip(y0, y1)
            store(planes, to + part, even)
            store(planes, to + part + 2 * span, odd)
    for q in range(len(rows)):
        for plane in (2 * part * q, 2 * part * q + part):
            for n in range(plane + 1, plane + 1 + pairs, NARROW):
                even, odd, next_even = (
                    load_narrow(planes, n),
                    load_narrow(planes, n + 2 * span),
                    load_narrow(planes, n + 1),
                )
                store(planes, n + span, NEAR * (even + odd) + FAR * (load_narrow(planes, n + 2 * span - 1) + next_even))
                store(
                    planes,
                    n + 3 * span,
                    NEAR * (odd + next_even) + FAR * (even + load_narrow(planes, n + 2 * span + 1)),
                )


@compiled(_nrt=False)
def search(
    rows: np.ndarray,
    stretches: np.ndarray,
    half: int,
    firsts: np.ndarray,
    reach: int,
    places: np.ndarray,
    phasors: np.ndarray,
    planes: np.ndarray,
    powers: np.ndarray,
    found: np.ndarray,
) -> None:
    candidates, count, part = places.shape[0], places.shape[1], HALVES * planes.shape[3]
    width, size = powers.shape[2], found.shape[1]
    energies, zero = candidates * width, zeros_searched()
    step = width - PAD - 2 * half
    for stretch in range(len(stretches)):
        for tile in range(stretches[stretch, 0], stretches[stretch, 1], step):
            length = min(step, stretches[stretch, 1] - tile)
            _fill_planes(rows, firsts, tile, length + 2 * half + reach, planes)
            for n in range(0, length + 2 * half, SEARCHED):
                for k in range(candidates):
                    real, imag, energy = zero, zero, zero
                    for q in range(count):
                        at, cos, sin = n + places[k, q], phasors[k, q].real, phasors[k, q].imag
                        x, y = load_searched(planes, at), load_searched(planes, at + part)
                        real = real + cos * x - sin * y
                        imag = imag + sin * x + cos * y
                        energy = energy + x * x + y * y
                    store(powers, k * width + n, real * real + imag * imag)
                    store(powers, energies + k * width + n, energy)
            for n in range(0, length, SEARCHED):
                chosen, best, before, after, last, best_power = zero, zero, zero, zero, zero, zero
                for k in range(candidates):
                    power, energy = (
                        load_searched(powers, k * width + n),
                        load_searched(powers, energies + k * width + n) + 1e-37,
                    )
                    for lag in range(1, 2 * half + 1):
                        power += load_searched(powers, k * width + n + lag)
                        energy += load_searched(powers, energies + k * width + n + lag)
                    share = power / energy
                    after, better = where(chosen == k - 1, share, after), share > best
                    before, chosen = where(better, last, before), where(better, k, chosen)
                    best, best_power, last = where(better, share, best), where(better, power, best_power), share
                store(found, CHOICE * size + tile + n, chosen)
                store(found, FRACTION * size + tile + n, (after - before) / (2 * (2 * best - before - after) + 1e-9))
                store(found, POWER * size + tile + n, best_power)
                store(found, SEMBLANCE * size + tile + n, best * (1 / count))


@compiled()
def follow(
    rows: np.ndarray,
    pad: int,
    stretches: np.ndarray,
    codes: np.ndarray,
    table: np.ndarray,
    stacked: np.ndarray,
    job: int,
) -> None:
    """A run of up to RUN samples with one code at a time."""
    count, width = rows.shape
    share, few = np.float32(1 / count), np.zeros(2 * NARROW + RUN, np.complex64)
    for stretch in range(len(stretches)):
        pair, stop = stretches[stretch, 0], stretches[stretch, 1]
        while pair < stop:
            code, n, pairs = codes[pair], 2 * pair, 1
            while 2 * pairs < RUN and pair + pairs < stop and codes[pair + pairs] == code:
                pairs += 1
            pair += pairs
            if code < 0:
                continue
            own = np.uint64(code)
            if job == SUBTRACT:
                for j in range(RUN):
                    few[TAPS + j] = stacked[n + j] if j < 2 * pairs else 0
                for part in range(0, 2 * NARROW, NARROW):
                    for q in range(count):
                        at, echo = 2 * (q * width + pad + n + int(table[own, q, FIRST])) + part, zeros_narrow()
                        for j in range(TAPS):
                            echo += table[own, q, j] * load_narrow(few, 2 * (TAPS - j) + part)
                        echo = table[own, q, COS] * echo - table[own, q, SIN] * times_i(echo)
                        store(rows, at, load_narrow(rows, at) - echo)
                continue
            along, across = zeros_narrow(), zeros_narrow()
            for q in range(count):
                at, value = 2 * (q * width + pad + n + int(table[own, q, FIRST])), zeros_narrow()
                for j in range(TAPS):
                    value += table[own, q, j] * load_narrow(rows, at + 2 * j)
                along += table[own, q, COS] * value
                across += table[own, q, SIN] * value
            mean = (along + times_i(across)) * share
            if job == WRITE:
                store(stacked, 2 * n, mean)  # the next run overwrites what goes beyond this one
            else:
                store(few, 4 * NARROW, mean)
                for j in range(2 * pairs):
                    stacked[n + j] += few[2 * NARROW + j]
