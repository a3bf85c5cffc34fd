"""One channel's rows, read along trajectories: the tables for the search at each time, and for the sum along it.

Rows (pings, or hydrophones) are twice-oversampled baseband traces. Candidate k reads row q at sample
n + shifts[k, q]. Every second sample holds all that a trace says, so trajectories are chosen for pairs of samples.
"""

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.interpolation import SINC
from geoacoustics.dsp.simd.layout import (
    CODES,
    COS,
    FIRST,
    HALVES,
    NARROW,
    PAD,
    PHASES,
    SIN,
    SUBSTEPS,
    TAPS,
    aligned,
)

TILE = 128  # pairs searched together, so that their planes stay in the cache


@compiled(_nrt=False)
def tabulate(
    codes: np.ndarray,
    stretches: np.ndarray,
    shifts: np.ndarray,
    steps: np.ndarray,
    carrier: float,
    table: np.ndarray,
    tabulated: np.ndarray,
) -> None:
    """The filter for each row of each trajectory that is used for the first time."""
    for stretch in range(len(stretches)):
        for pair in range(stretches[stretch, 0], stretches[stretch, 1]):
            code = codes[pair]
            if code < 0 or tabulated[code]:
                continue
            tabulated[code] = True
            for q in range(shifts.shape[1]):
                shift = shifts[code // CODES, q] + (code % CODES / SUBSTEPS - 0.5) * steps[code // CODES, q]
                whole = np.floor(shift)
                phase = min(int((shift - whole) * PHASES), PHASES - 1)
                late = (shift - whole) * PHASES - phase
                for j in range(TAPS):
                    table[code, q, j] = SINC[phase, j] + late * (SINC[phase + 1, j] - SINC[phase, j])
                table[code, q, COS], table[code, q, SIN] = np.cos(carrier * shift), np.sin(carrier * shift)
                table[code, q, FIRST] = whole - TAPS // 2 + 1


def _grid_steps(shifts: np.ndarray) -> np.ndarray:
    """The change of the shifts from each candidate to the next; 0 at the ends of an evenly spaced family."""
    steps = np.zeros_like(shifts)
    steps[1:-1] = (shifts[2:] - shifts[:-2]) / 2
    steps[1:-1][np.abs(np.diff(shifts, 2, axis=0)).max(1, initial=0) > 1e-6] = 0
    return steps


class Trajectories:
    """The candidates, with the tables and the working space that the kernels take, for one channel after another.

    `search` fills `found`, as (CHOICE | FRACTION | POWER | SEMBLANCE, pair): the candidate of most semblance over
    ±`half` pairs, how far towards the next one the peak lies, and its stack's power and semblance. The most power would
    be a worse guide: beside a strong echo it comes from a false slope, which drags the peak into the window.

    Stretches are (first, end) in pairs, and `whole` is the one that covers the `rows`.
    """

    def __init__(self, shifts: np.ndarray, carrier: float, half: int, size: int) -> None:
        if not np.isfinite(shifts).all():
            raise ValueError("a trajectory's shift is not a number")
        beyond = size + 4 * TAPS + 2 * half  # from here on a row reads nothing but zeros
        self.shifts = shifts = np.ascontiguousarray(np.clip(shifts, -beyond, beyond), np.float64)
        (candidates, count), self.pairs = shifts.shape, (size + 1) // 2
        # Where in the planes of half samples each candidate reads each row, and by what phase it turns it.
        earliest = np.floor(shifts.min(0)).astype(int)
        pairs, halves = np.divmod(np.rint(2 * (shifts - earliest)).astype(int), HALVES)
        self.reach = int(pairs.max()) + 1  # the most that two candidates differ by on one row
        self.pad = int(np.abs(shifts).max()) + 2 * (self.reach + half) + PAD
        tile = -(-max(TILE, 8 * half) // PAD) * PAD
        span = (tile + self.reach + 1 + NARROW) // NARROW * NARROW
        places = ((2 * HALVES * np.arange(count) + halves) * span + pairs + 1).astype(np.int32)
        radians = (carrier * shifts % (2 * np.pi)).astype(np.float32)

        self.whole, self.found = np.array([[0, self.pairs]]), np.zeros((4, self.pairs + self.pad), np.float32)
        self.padded = np.zeros((count, 2 * (self.pairs + self.pad)), np.complex64)
        self.rows = self.padded[:, self.pad : self.pad + size]
        self.table = np.empty((candidates * CODES, count, TAPS + 3), np.float32)
        self.for_tabulate = shifts, _grid_steps(shifts), float(carrier), self.table, np.zeros(len(self.table), bool)
        self.for_search = (
            half,
            self.pad - 2 * half + earliest,
            self.reach,
            places,
            np.cos(radians) + 1j * np.sin(radians),
            aligned(count, 2, HALVES, span),
            aligned(2, candidates, tile + PAD),
            self.found,
        )
