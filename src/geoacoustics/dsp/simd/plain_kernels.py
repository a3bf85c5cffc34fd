"""The kernels in ordinary numba. Each has a faster twin, with the same arguments, in `vector_kernels`."""

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.simd.layout import (
    CHOICE,
    COS,
    FAR,
    FIRST,
    FRACTION,
    HALVES,
    NEAR,
    PAD,
    PHASES,
    PHASORS,
    POWER,
    SEMBLANCE,
    SIN,
    SUBTRACT,
    TAPS,
    WRITE,
)

kernel = compiled(error_model="numpy")


@kernel
def interpolate(
    traces: np.ndarray,
    rows: np.ndarray,
    at: np.ndarray,
    carrier: float,
    kept: float,
    taps: np.ndarray,
    phasors: np.ndarray,
) -> np.ndarray:
    """out[c, i] = traces[rows[c]](at[c, i]) · exp(i·(carrier·at[c, i] − kept·i)), or 0 near the traces' ends.

    `taps` is (phase, 2·TAPS), with each weight twice, and `phasors` is one turn of the unit circle.
    """
    out, size = np.zeros(at.shape, np.complex64), traces.shape[1]
    for c in range(len(at)):
        for i in range(at.shape[1]):
            here = at[c, i]
            if TAPS // 2 <= here < size - TAPS // 2:
                whole, value = int(here), np.complex64(0)
                phase = int((here - whole) * PHASES + 0.5)
                for j in range(TAPS):
                    value += taps[phase, 2 * j] * traces[rows[c], whole - TAPS // 2 + 1 + j]
                angle = (carrier * here - kept * i) * PHASORS / (2 * np.pi)
                left = (angle - int(angle)) * 2 * np.pi / PHASORS
                out[c, i] = value * phasors[int(angle) % PHASORS] * complex(1, left)
    return out


@kernel
def spectral_moments(padded: np.ndarray, weights: np.ndarray, frequency: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (centroid | bandwidth | skewness | kurtosis, trace, sample).

    `weights` (bin, lag) is the DFT times the later half of a symmetric window, whose middle lag is halved.
    """
    bins, lags = weights.shape
    power = np.empty(bins)
    for trace in range(len(padded)):
        for n in range(out.shape[2]):
            centre, total, mean = n + lags - 1, 0.0, 0.0
            for k in range(bins):
                real, imag = 0.0, 0.0
                for j in range(lags):
                    after, before = padded[trace, centre + j], padded[trace, centre - j]
                    real += weights[k, j].real * (after + before)
                    imag += weights[k, j].imag * (after - before)
                power[k] = real * real + imag * imag
                total, mean = total + power[k], mean + frequency[k] * power[k]
            scale = 1 / total if total > 1e-30 else 0.0
            mean, second, third, fourth = mean * scale, 0.0, 0.0, 0.0
            for k in range(bins):
                away = frequency[k] - mean
                term = scale * power[k] * away * away
                second, third, fourth = second + term, third + term * away, fourth + term * away * away
            out[0, trace, n], out[1, trace, n] = mean, np.sqrt(second)
            out[2, trace, n] = third / (second * np.sqrt(second)) if second > 1e-15 else 0
            out[3, trace, n] = fourth / (second * second) - 3 if second > 1e-15 else 0


@kernel
def _fill_planes(rows: np.ndarray, firsts: np.ndarray, tile: int, pairs: int, planes: np.ndarray) -> None:
    """Planes (row, real | imaginary, half sample, pair) of the rows from pair `tile` on. They begin one pair early."""
    for q in range(len(rows)):
        start = firsts[q] + 2 * tile - 2
        for n in range(pairs + 2):
            for odd in range(2):
                sample = rows[q, start + 2 * n + odd]
                planes[q, 0, 2 * odd, n], planes[q, 1, 2 * odd, n] = sample.real, sample.imag
        for part in range(2):
            evens, odds = planes[q, part, 0], planes[q, part, 2]
            for n in range(1, pairs + 1):
                planes[q, part, 1, n] = NEAR * (evens[n] + odds[n]) + FAR * (odds[n - 1] + evens[n + 1])
                planes[q, part, 3, n] = NEAR * (odds[n] + evens[n + 1]) + FAR * (evens[n] + odds[n + 1])


@kernel
def _fill_powers(planes: np.ndarray, places: np.ndarray, phasors: np.ndarray, pairs: int, powers: np.ndarray) -> None:
    """Powers (of the rows' sum | summed over the rows, candidate, pair). `places` index the flattened planes."""
    flat, to_imaginary = planes.ravel(), HALVES * planes.shape[3]
    real, imag = np.empty(pairs, np.float32), np.empty(pairs, np.float32)
    for k in range(len(places)):
        energy = powers[1, k]
        real[:] = imag[:] = energy[:] = 0
        for q in range(places.shape[1]):
            x, y, cos, sin = (
                flat[places[k, q] :],
                flat[places[k, q] + to_imaginary :],
                phasors[k, q].real,
                phasors[k, q].imag,
            )
            for n in range(pairs):
                real[n] += cos * x[n] - sin * y[n]
                imag[n] += sin * x[n] + cos * y[n]
                energy[n] += x[n] * x[n] + y[n] * y[n]
        for n in range(pairs):
            powers[0, k, n] = real[n] * real[n] + imag[n] * imag[n]


@kernel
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
    """Fill `found` with the candidate of most semblance at each pair of samples, a tile at a time."""
    step = powers.shape[2] - PAD - 2 * half
    for stretch in range(len(stretches)):
        for tile in range(stretches[stretch, 0], stretches[stretch, 1], step):
            length = min(step, stretches[stretch, 1] - tile)
            _fill_planes(rows, firsts, tile, length + 2 * half + reach, planes)
            _fill_powers(planes, places, phasors, length + 2 * half, powers)
            for n in range(length):
                chosen, best, before, after, last, best_power = 0, 0.0, 0.0, 0.0, 0.0, 0.0
                for k in range(len(places)):
                    power, energy = 0.0, 1e-37
                    for lag in range(2 * half + 1):
                        power, energy = power + powers[0, k, n + lag], energy + powers[1, k, n + lag]
                    ratio = power / energy
                    if k == chosen + 1:
                        after = ratio
                    if ratio > best:
                        chosen, best, before, best_power = k, ratio, last, power
                    last = ratio
                found[CHOICE, tile + n], found[POWER, tile + n] = chosen, best_power
                found[FRACTION, tile + n] = (after - before) / (2 * (2 * best - before - after) + 1e-9)
                found[SEMBLANCE, tile + n] = best / len(rows)


@kernel
def follow(
    rows: np.ndarray,
    pad: int,
    stretches: np.ndarray,
    codes: np.ndarray,
    table: np.ndarray,
    stacked: np.ndarray,
    job: int,
) -> None:
    """WRITE or ADD to `stacked` the rows' mean along each pair's trajectory, or SUBTRACT `stacked` from the rows.

    A negative code is passed over. The vector twin needs RUN spare samples at the end of `stacked`.
    """
    for stretch in range(len(stretches)):
        for n in range(2 * stretches[stretch, 0], 2 * stretches[stretch, 1]):
            code, total = codes[n // 2], 0j
            if code < 0:
                continue
            for q in range(len(rows)):
                first, phasor = pad + n + int(table[code, q, FIRST]), complex(table[code, q, COS], table[code, q, SIN])
                for j in range(TAPS):
                    if job == SUBTRACT:
                        rows[q, first + j] -= table[code, q, j] * phasor.conjugate() * stacked[n]
                    else:
                        total += table[code, q, j] * phasor * rows[q, first + j]
            if job == WRITE:
                stacked[n] = total / len(rows)
            elif job != SUBTRACT:
                stacked[n] += total / len(rows)
