"""One channel's rows, read along trajectories: the search for the best at each time, and the sum along it.

Rows (pings, or hydrophones) are twice-oversampled baseband traces. Candidate k reads row q at sample
n + shifts[k, q]. Every second sample holds all that a trace says, so trajectories are chosen for pairs of samples.
"""

from collections.abc import Sequence

import numba
import numpy as np

from geoacoustics.dsp.interpolation import PHASES, SINC, TAPS
from geoacoustics.dsp.simd import (
    NARROW,
    PAD,
    WIDE,
    aligned,
    load,
    load_narrow,
    store,
    times_i,
    unzip,
    where,
    zeros,
    zeros_narrow,
)

SUBSTEPS = 8  # between two candidates
CODES = SUBSTEPS + 1  # a trajectory's code is candidate·CODES + substep, with the candidate itself in the middle
CHOICE, NUDGE, POWER, SEMBLANCE = range(4)
HALVES = 4  # to a pair: the search reads the envelope at the nearest half sample, and turns the carrier exactly
NEAR, FAR = 0.5862, -0.0928  # the least-squares weights of the four samples round a half
TILE = 128  # pairs searched together, so that their planes stay in the cache
RUN = NARROW // 2  # samples summed together
COS, SIN, FIRST = TAPS, TAPS + 1, TAPS + 2
WRITE, ADD, SUBTRACT = range(3)


@numba.njit(cache=True, nogil=True)
def _split(rows: np.ndarray, firsts: np.ndarray, tile: int, pairs: int, planes: np.ndarray) -> None:
    """Planes (row, real | imaginary, half sample, pair), which begin one pair early.

    A vector may run over into the unused start of the next plane.
    """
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


@numba.njit(cache=True, nogil=True)
def _search(
    rows: np.ndarray,
    stretches: np.ndarray,
    half: int,
    firsts: np.ndarray,
    reach: int,
    places: np.ndarray,
    turns: np.ndarray,
    planes: np.ndarray,
    powers: np.ndarray,
    found: np.ndarray,
) -> None:
    candidates, count, part = places.shape[0], places.shape[1], HALVES * planes.shape[3]
    width, size = powers.shape[2], found.shape[1]
    energies = candidates * width
    step = width - PAD - 2 * half
    for stretch in range(len(stretches)):
        for tile in range(stretches[stretch, 0], stretches[stretch, 1], step):
            length = min(step, stretches[stretch, 1] - tile)
            _split(rows, firsts, tile, length + 2 * half + reach, planes)
            for n in range(0, length + 2 * half, WIDE):
                for k in range(candidates):
                    real, imag, energy = zeros(), zeros(), zeros()
                    for q in range(count):
                        at, cos, sin = n + places[k, q], turns[k, q].real, turns[k, q].imag
                        x, y = load(planes, at), load(planes, at + part)
                        real = real + cos * x - sin * y
                        imag = imag + sin * x + cos * y
                        energy = energy + x * x + y * y
                    store(powers, k * width + n, real * real + imag * imag)
                    store(powers, energies + k * width + n, energy)
            for n in range(0, length, WIDE):
                chosen, best, before, after, last, loudest = zeros(), zeros(), zeros(), zeros(), zeros(), zeros()
                for k in range(candidates):
                    power, energy = load(powers, k * width + n), load(powers, energies + k * width + n) + 1e-37
                    for lag in range(1, 2 * half + 1):
                        power += load(powers, k * width + n + lag)
                        energy += load(powers, energies + k * width + n + lag)
                    share = power / energy
                    after, better = where(chosen == k - 1, share, after), share > best
                    before, chosen = where(better, last, before), where(better, k, chosen)
                    best, loudest, last = where(better, share, best), where(better, power, loudest), share
                store(found, CHOICE * size + tile + n, chosen)
                store(found, NUDGE * size + tile + n, (after - before) / (2 * (2 * best - before - after) + 1e-9))
                store(found, POWER * size + tile + n, loudest)
                store(found, SEMBLANCE * size + tile + n, best * (1 / count))


@numba.njit(cache=True, nogil=True)
def _tabulate(
    codes: np.ndarray,
    stretches: np.ndarray,
    shifts: np.ndarray,
    steps: np.ndarray,
    carrier: float,
    table: np.ndarray,
    known: np.ndarray,
) -> None:
    """The filter for each row of each trajectory that is used for the first time."""
    for stretch in range(len(stretches)):
        for pair in range(stretches[stretch, 0], stretches[stretch, 1]):
            code = codes[pair]
            if code < 0 or known[code]:
                continue
            known[code] = True
            for q in range(shifts.shape[1]):
                shift = shifts[code // CODES, q] + (code % CODES / SUBSTEPS - 0.5) * steps[code // CODES, q]
                whole = np.floor(shift)
                phase = min(int((shift - whole) * PHASES), PHASES - 1)
                late = (shift - whole) * PHASES - phase
                for j in range(TAPS):
                    table[code, q, j] = SINC[phase, j] + late * (SINC[phase + 1, j] - SINC[phase, j])
                table[code, q, COS], table[code, q, SIN] = np.cos(carrier * shift), np.sin(carrier * shift)
                table[code, q, FIRST] = whole - TAPS // 2 + 1


@numba.njit(cache=True, nogil=True)
def _follow(
    rows: np.ndarray,
    pad: int,
    stretches: np.ndarray,
    codes: np.ndarray,
    table: np.ndarray,
    stacked: np.ndarray,
    few: np.ndarray,
    job: int,
) -> None:
    """A run of up to RUN samples with one code at a time."""
    count, width = rows.shape
    share = np.float32(1 / count)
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


class Trajectories:
    """The candidates, with the tables and working space that every channel shares.

    `search` fills `found`, as (CHOICE | NUDGE | POWER | SEMBLANCE, pair): the candidate of most semblance over ±`half`
    pairs, how far towards the next one the peak lies, and its stack's power and semblance. The most power would be a
    worse guide: beside a strong echo it comes from a false slope, which drags the peak into the window.

    Stretches are (first, end) in pairs.
    """

    def __init__(self, shifts: np.ndarray, carrier: float, half: int, size: int) -> None:
        if not np.isfinite(shifts).all():
            raise ValueError("a trajectory's shift is not a number")
        beyond = size + 4 * TAPS + 2 * half  # from here on a row reads nothing but zeros
        shifts = np.ascontiguousarray(np.clip(shifts, -beyond, beyond), np.float64)
        self.shifts, self.carrier, self.half, self.size, count = shifts, float(carrier), half, size, shifts.shape[1]
        self.pairs = (size + 1) // 2
        self.whole = np.array([[0, self.pairs]])
        self._steps = np.zeros_like(shifts)
        self._steps[1:-1] = (shifts[2:] - shifts[:-2]) / 2
        self._steps[1:-1][np.abs(np.diff(shifts, 2, axis=0)).max(1, initial=0) > 1e-6] = 0  # at the end of a family
        least = np.floor(shifts.min(0)).astype(int)
        pairs, halves = np.divmod(np.rint(2 * (shifts - least)).astype(int), HALVES)
        self.reach = int(pairs.max()) + 1  # the most that two candidates differ by on one row
        self._pad = int(np.abs(shifts).max()) + 2 * (self.reach + half) + PAD
        self._firsts = self._pad - 2 * half + least
        tile = -(-max(TILE, 8 * half) // PAD) * PAD
        span = (tile + self.reach + 1 + NARROW) // NARROW * NARROW
        self._places = ((2 * HALVES * np.arange(count) + halves) * span + pairs + 1).astype(np.int32)
        radians = (carrier * shifts % (2 * np.pi)).astype(np.float32)
        self._turns = np.cos(radians) + 1j * np.sin(radians)
        self._planes, self._powers = aligned(count, 2, HALVES, span), aligned(2, len(shifts), tile + PAD)
        self._table = np.empty((len(shifts) * CODES, count, TAPS + 3), np.float32)
        self._known, self._few = np.zeros(len(self._table), bool), np.zeros(2 * NARROW + RUN, np.complex64)
        self._padded = np.zeros((count, size + 2 * self._pad), np.complex64)
        self.rows = self._padded[:, self._pad : self._pad + size]
        self.found = np.zeros((4, self.pairs + PAD), np.float32)
        self._spilt = False

    def take(self, rows: Sequence[np.ndarray] | np.ndarray) -> None:
        """Go on to another channel's rows."""
        if self._spilt:
            self._padded[:, : self._pad] = self._padded[:, self._pad + self.size :] = self._spilt = False
        for own, row in zip(self.rows, rows, strict=True):
            own[:] = row

    def search(self, stretches: np.ndarray) -> None:
        tables = self._firsts, self.reach, self._places, self._turns
        _search(self._padded, stretches, self.half, *tables, self._planes, self._powers, self.found)

    def follow(self, job: int, stacked: np.ndarray, codes: np.ndarray, stretches: np.ndarray) -> None:
        """WRITE to `stacked`, or ADD to it, the rows' mean along each pair's own code, with band-limited shifts; or
        SUBTRACT from each row what `stacked` predicts, which is the adjoint times the number of rows.

        A negative code is passed over. `stacked` needs RUN spare samples at its end.
        """
        if len(stacked) < self.size + RUN:
            raise ValueError("the stack has no spare samples")
        self._spilt |= job == SUBTRACT
        _tabulate(codes, stretches, self.shifts, self._steps, self.carrier, self._table, self._known)
        _follow(self._padded, self._pad, stretches, codes, self._table, stacked, self._few, job)
