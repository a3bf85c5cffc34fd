"""Slant stacks whose slope changes with time: the scan behind CTN, the local Radon transform and the moveout sum.

Rows (pings, or hydrophones) are complex baseband traces. Candidate k reads row q at sample n + shifts[k, q].
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import special

TAPS = 8
SUBSTEPS = 8
FALSE_ALARM = 1e-3  # chance that noise alone passes the test at one sample, over all candidates


@dataclass(frozen=True)
class Stack:
    """All (channel, sample). `choice` indexes the candidates; it is the fallback where nothing is `significant`."""

    traces: np.ndarray
    choice: np.ndarray
    semblance: np.ndarray
    significant: np.ndarray


@numba.njit(cache=True, nogil=True, fastmath=True)
def _planar(rows: np.ndarray, channel: int, pad: int, out: np.ndarray) -> None:
    """One channel's real part, imaginary part and power, each contiguous so that the loops over time vectorise."""
    for q in range(rows.shape[0]):
        source, real, imag, power = rows[q, channel], out[q, 0, pad:], out[q, 1, pad:], out[q, 2, pad:]
        for n in range(len(source)):
            real[n], imag[n] = source[n].real, source[n].imag
            power[n] = real[n] * real[n] + imag[n] * imag[n]


@numba.njit(cache=True, nogil=True, fastmath=True)
def scan(rows: np.ndarray, shifts: np.ndarray, carrier: float, half: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For rows (row, channel, sample): the candidate with the most stacked power over ±`half` samples, its
    semblance, and the power of (the candidate before | it | the one after). The envelope is interpolated linearly and
    the carrier exactly, which is enough to choose by."""
    count, channels, size = rows.shape
    pad = int(np.abs(shifts).max()) + half + 2
    wide = size + 2 * half
    planes = np.zeros((count, 3, size + 2 * pad), np.float32)
    choice, semblance = np.zeros((channels, size), np.int32), np.zeros((channels, size), np.float32)
    real, imag, energy = np.empty(wide, np.float32), np.empty(wide, np.float32), np.empty(wide, np.float32)
    power, total, last = np.empty(size, np.float32), np.empty(size, np.float32), np.zeros(size, np.float32)
    most = np.zeros((3, channels, size), np.float32)
    for c in range(channels):
        _planar(rows, c, pad, planes)
        chosen, share, before, best, after = choice[c], semblance[c], most[0, c], most[1, c], most[2, c]
        for k in range(len(shifts)):
            real[:], imag[:], energy[:] = 0, 0, 0
            for q in range(count):
                whole = int(np.floor(shifts[k, q]))
                late, first = np.float32(shifts[k, q] - whole), pad - half + whole
                early = np.float32(1) - late
                cos, sin = np.float32(np.cos(carrier * shifts[k, q])), np.float32(np.sin(carrier * shifts[k, q]))
                x, y, e = planes[q, 0, first:], planes[q, 1, first:], planes[q, 2, first:]
                for n in range(wide):
                    a, b = early * x[n] + late * x[n + 1], early * y[n] + late * y[n + 1]
                    real[n] += cos * a - sin * b
                    imag[n] += sin * a + cos * b
                for n in range(wide):
                    energy[n] += early * e[n] + late * e[n + 1]
            for n in range(wide):
                real[n] = real[n] * real[n] + imag[n] * imag[n]
            power[:], total[:] = 0, 0
            for lag in range(2 * half + 1):
                stacked, summed = real[lag:], energy[lag:]
                for n in range(size):
                    power[n] += stacked[n]
                    total[n] += summed[n]
            for n in range(size):
                after[n] = power[n] if chosen[n] == k - 1 else after[n]
                before[n] = last[n] if power[n] > best[n] else before[n]
                last[n] = power[n]
            for n in range(size):
                better = power[n] > best[n]
                best[n] = power[n] if better else best[n]
                chosen[n] = k if better else chosen[n]
                share[n] = total[n] if better else share[n]
        for n in range(size):
            share[n] = best[n] / (count * share[n]) if share[n] > 0 else 0
    return choice, semblance, most


@numba.njit(cache=True, nogil=True, fastmath=True)
def _follow(
    rows: np.ndarray, stacked: np.ndarray, choice: np.ndarray, first: np.ndarray, taps: np.ndarray, adjoint: bool
) -> None:
    """Add rows along each sample's candidate into `stacked`, or the reverse. A negative choice is left out."""
    count, channels, size = rows.shape
    for c in range(channels):
        start = 0
        while start < size:
            k, stop = choice[c, start], start + 1
            while stop < size and choice[c, stop] == k:
                stop += 1
            for q in range(count if k >= 0 else 0):
                for j in range(TAPS):
                    shift, tap = first[k, q] + j, taps[k, q, j]
                    low, high = max(start, -shift), min(stop, size - shift)
                    if high <= low:
                        continue
                    row, out = rows[q, c, low + shift : high + shift], stacked[c, low:high]
                    if adjoint:
                        for n in range(high - low):
                            row[n] += np.conj(tap) * out[n]
                    else:
                        for n in range(high - low):
                            out[n] += tap * row[n]
            start = stop


def sinc_taps(shifts: np.ndarray, carrier: float) -> tuple[np.ndarray, np.ndarray]:
    """First index and TAPS weights that read a twice-oversampled baseband at each fractional shift."""
    first = np.floor(shifts).astype(np.int64) - TAPS // 2 + 1
    away = first[..., None] + np.arange(TAPS) - shifts[..., None]
    taps = np.sinc(away) * special.i0(6 * np.sqrt(np.maximum(1 - (2 * away / TAPS) ** 2, 0)))
    taps = taps / taps.sum(-1, keepdims=True) * np.exp(1j * carrier * shifts)[..., None]
    return first, taps.astype(np.complex64)


def mean_along(rows: np.ndarray, shifts: np.ndarray, carrier: float, choice: np.ndarray) -> np.ndarray:
    """The mean of the rows along each sample's own candidate, with band-limited shifts."""
    stacked = np.zeros(rows.shape[1:], np.complex64)
    _follow(np.ascontiguousarray(rows), stacked, choice.astype(np.int32), *sinc_taps(shifts, carrier), False)
    return stacked / np.float32(len(rows))


def spread_along(stacked: np.ndarray, shifts: np.ndarray, carrier: float, choice: np.ndarray) -> np.ndarray:
    """The rows that `stacked` predicts: the adjoint of `mean_along`, times the number of rows."""
    rows = np.zeros((shifts.shape[1], *stacked.shape), np.complex64)
    _follow(rows, np.ascontiguousarray(stacked), choice.astype(np.int32), *sinc_taps(shifts, carrier), True)
    return rows


def least_semblance(rows: int, candidates: int, cells: float) -> float:
    """Semblance that the best of `candidates` exceeds on Gaussian noise with probability FALSE_ALARM.

    Over a window of `cells` independent samples, one candidate's semblance is Beta(cells, cells·(rows − 1)).
    """
    return float(special.betainccinv(cells, cells * (rows - 1), FALSE_ALARM / candidates)) if rows > 1 else np.inf


def adaptive_stack(
    rows: np.ndarray,
    shifts: np.ndarray,
    carrier: float,
    pulse_samples: float,
    fallback: int,
    noise: np.ndarray | None = None,
) -> Stack:
    """Stack along the best candidate where it is significant, and along `fallback` elsewhere.

    `pulse_samples` is 1 / bandwidth. Given each channel's rms `noise`, what the first pass leaves unexplained is
    scanned again, and a second event at the same time is added.
    """
    half = max(1, round(pulse_samples))
    cells = max(1.0, (2 * half + 1) / pulse_samples)
    least = least_semblance(len(rows), len(shifts), cells)
    rows, shifts = np.ascontiguousarray(rows, np.complex64), np.ascontiguousarray(shifts, np.float64)
    choice, semblance, power = scan(rows, shifts, carrier, half)
    significant = semblance > least
    followed = significant
    if noise is not None:
        # Crossing events share the semblance between them, and few rows can prove little of it. So a stack that
        # also stands clear of the noise gets its slope on half that evidence.
        by_chance = len(rows) * (2 * half + 1) * special.gammainccinv(cells, FALSE_ALARM / len(shifts)) / cells
        followed = significant | ((power[1] > by_chance * noise[:, None] ** 2) & (semblance > least / 2))
    choice = np.where(followed, choice, fallback)
    finer, fine_choice = _between_candidates(shifts, choice, power, followed)
    if noise is not None:
        fine_choice = np.take_along_axis(fine_choice, _nearest(followed, 3 * half), -1)  # sidelobes go with their echo
    traces = mean_along(rows, finer, carrier, fine_choice)
    if noise is not None and len(rows) > 3:
        left = rows - spread_along(traces, finer, carrier, fine_choice)
        second, share, _ = scan(left, shifts, carrier, half)
        traces += mean_along(left, shifts, carrier, np.where(followed & (share > least), second, -1))
    return Stack(traces, choice, semblance, significant)


def _between_candidates(
    shifts: np.ndarray, choice: np.ndarray, power: np.ndarray, followed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Shifts and choices at the peak of the parabola through each chosen candidate and its neighbours.

    The grid costs little power, but in a lopsided aperture its error turns the phase, which shows on a strong echo.
    """
    steps = np.zeros_like(shifts)
    steps[1:-1] = (shifts[2:] - shifts[:-2]) / 2
    steps[1:-1][np.abs(np.diff(shifts, 2, axis=0)).max(1, initial=0) > 1e-6] = 0  # at the end of a family
    before, best, after = power[:, followed]
    codes = choice * (SUBSTEPS + 1) + SUBSTEPS // 2
    codes[followed] += np.rint(
        SUBSTEPS * np.clip((after - before) / (2 * (2 * best - before - after) + 1e-37), -0.5, 0.5)
    ).astype(np.int32)
    used = np.flatnonzero(np.bincount(codes.ravel()))
    renumbered = np.zeros(used[-1] + 1, np.int32)
    renumbered[used] = np.arange(len(used))
    candidate, substep = np.divmod(used, SUBSTEPS + 1)
    return shifts[candidate] + steps[candidate] * (substep / SUBSTEPS - 0.5)[:, None], renumbered[codes]


def _nearest(marked: np.ndarray, reach: int) -> np.ndarray:
    """For each sample, the nearest marked one within `reach`, or else itself."""
    sample, far = np.arange(marked.shape[1]), 2 * marked.shape[1]
    before = np.maximum.accumulate(np.where(marked, sample, -far), axis=1)
    after = np.minimum.accumulate(np.where(marked, sample, 2 * far)[:, ::-1], axis=1)[:, ::-1]
    nearest = np.where(sample - before <= after - sample, before, after)
    return np.where(np.abs(nearest - sample) <= reach, nearest, sample)
