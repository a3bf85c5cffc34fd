"""A few channels' rows, read along trajectories: the search for the best at each time, and the sum along it.

Rows (pings, or hydrophones) are twice-oversampled baseband traces. Candidate k reads row q at sample
n + shifts[k, q]. Every second sample holds all that a trace says, so trajectories are chosen for pairs of samples.
"""

from collections.abc import Sequence

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.interpolation import SINC
from geoacoustics.dsp.simd import kernels
from geoacoustics.dsp.simd.layout import (
    CODES,
    COS,
    FIRST,
    HALVES,
    NARROW,
    PAD,
    PHASES,
    RUN,
    SIN,
    SUBSTEPS,
    SUBTRACT,
    TAPS,
    aligned,
)

TILE = 128  # pairs searched together, so that their planes stay in the cache


@compiled(_nrt=False)
def _tabulate(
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
    """The candidates, with the tables and working space that every channel shares.

    `search` fills `found`, as (CHOICE | FRACTION | POWER | SEMBLANCE, pair): the candidate of most semblance over
    ±`half` pairs, how far towards the next one the peak lies, and its stack's power and semblance. The most power would
    be a worse guide: beside a strong echo it comes from a false slope, which drags the peak into the window.

    The `channels` lie end to end, `stride` pairs apart, so that one call works on them all. Stretches are (first, end)
    in pairs, and `whole` has one for each channel.
    """

    def __init__(self, shifts: np.ndarray, carrier: float, half: int, size: int, channels: int = 1) -> None:
        if not np.isfinite(shifts).all():
            raise ValueError("a trajectory's shift is not a number")
        beyond = size + 4 * TAPS + 2 * half  # from here on a row reads nothing but zeros
        self.shifts = np.ascontiguousarray(np.clip(shifts, -beyond, beyond), np.float64)
        self.carrier, self.half, self.size, self.pairs = float(carrier), half, size, (size + 1) // 2
        self._lay_out_search()
        self.stride = self.pairs + self._pad
        self.whole = self.stride * np.arange(channels)[:, None] + [0, self.pairs]
        self.found = np.zeros((4, channels * self.stride), np.float32)
        (candidates, count), self._steps = shifts.shape, _grid_steps(self.shifts)
        self._table = np.empty((candidates * CODES, count, TAPS + 3), np.float32)
        self._tabulated = np.zeros(len(self._table), bool)
        self._padded = np.zeros((count, 2 * channels * self.stride), np.complex64)
        self._by_channel = self._padded.reshape(count, channels, -1)
        self.rows = self._by_channel[..., self._pad : self._pad + size]
        self._spilt = False  # whether a subtraction has written into the padding

    def _lay_out_search(self) -> None:
        """Where in the planes of half samples each candidate reads each row, and by what phase it turns it."""
        shifts, half, (candidates, count) = self.shifts, self.half, self.shifts.shape
        earliest = np.floor(shifts.min(0)).astype(int)
        pairs, halves = np.divmod(np.rint(2 * (shifts - earliest)).astype(int), HALVES)
        self.reach = int(pairs.max()) + 1  # the most that two candidates differ by on one row
        self._pad = int(np.abs(shifts).max()) + 2 * (self.reach + half) + PAD
        self._firsts = self._pad - 2 * half + earliest
        tile = -(-max(TILE, 8 * half) // PAD) * PAD
        span = (tile + self.reach + 1 + NARROW) // NARROW * NARROW
        self._places = ((2 * HALVES * np.arange(count) + halves) * span + pairs + 1).astype(np.int32)
        radians = (self.carrier * shifts % (2 * np.pi)).astype(np.float32)
        self._phasors = np.cos(radians) + 1j * np.sin(radians)
        self._planes, self._powers = aligned(count, 2, HALVES, span), aligned(2, candidates, tile + PAD)

    def take(self, rows: Sequence[np.ndarray] | np.ndarray) -> None:
        """Go on to other channels. Each row is (channel, sample), with no more channels than there is room for."""
        if self._spilt:
            self._by_channel[..., : self._pad] = self._by_channel[..., self._pad + self.size :] = self._spilt = False
        for own, row in zip(self.rows, rows, strict=True):
            own[: row.size // self.size] = row

    def search(self, stretches: np.ndarray) -> None:
        tables = self._firsts, self.reach, self._places, self._phasors
        kernels().search(self._padded, stretches, self.half, *tables, self._planes, self._powers, self.found)

    def follow(self, job: int, stacked: np.ndarray, codes: np.ndarray, stretches: np.ndarray) -> None:
        """WRITE to `stacked`, or ADD to it, the rows' mean along each pair's own code, with band-limited shifts; or
        SUBTRACT from each row what `stacked` predicts, which is the adjoint times the number of rows.

        A negative code is passed over. `stacked` needs RUN spare samples at its end.
        """
        if len(stacked) < 2 * self.whole[-1, 0] + self.size + RUN:
            raise ValueError("the stack has no spare samples")
        self._spilt |= job == SUBTRACT
        _tabulate(codes, stretches, self.shifts, self._steps, self.carrier, self._table, self._tabulated)
        kernels().follow(self._padded, self._pad, stretches, codes, self._table, stacked, job)
