"""Slant stacks whose slope changes with time: behind CTN, the local Radon transform and the moveout sum.

At each sample n, the N rows x are stacked along the candidate k of most semblance (Neidell and Taner, 1971):

    stack[n] = Σ_q x_q[n + shift[k, q]] / N        semblance = Σ_w |Σ_q x_q|² / (N · Σ_w Σ_q |x_q|²)

w is a window of about two pulse widths. The best slope on noise would invent reflectors, so it must pass a test.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from geoacoustics.dsp.compiling import copy_samples, inner, with_kernels
from geoacoustics.dsp.simd import kernels
from geoacoustics.dsp.simd.layout import ADD, CHOICE, CODES, FRACTION, POWER, RUN, SEMBLANCE, SUBSTEPS, SUBTRACT, WRITE
from geoacoustics.dsp.simd.plain_kernels import follow, search
from geoacoustics.dsp.threads import shared, spans
from geoacoustics.dsp.trajectories import Trajectories, tabulate
from geoacoustics.dsp.tuning import SLANT_STACK

PART_READS = 20_000_000  # in the search of the channels that one thread takes at a time


class _Rules(NamedTuple):
    rows: int
    threshold: float
    by_chance: float  # the most power that noise gives, over one candidate's mean
    fallback: int
    reach: int  # of an echo's sidelobes, in pairs
    around: int
    min_second_share: float = SLANT_STACK.min_second_share
    max_lull_pairs: int = SLANT_STACK.max_lull_pairs


@dataclass(frozen=True)
class Stack:
    """`traces` is (channel, sample). What was decided is kept for each pair of samples."""

    traces: np.ndarray
    _choice: np.ndarray
    _significant: np.ndarray

    def choice(self, channels: int | slice) -> np.ndarray:
        """Each sample's candidate: the fallback where nothing stands out."""
        return self._choice[channels].repeat(2, -1)[..., : self.traces.shape[1]]

    def significant(self, channels: int | slice) -> np.ndarray:
        return self._significant[channels].repeat(2, -1)[..., : self.traces.shape[1]]


@inner(_nrt=False)
def _decide(
    found: np.ndarray,
    rules: _Rules,
    window_noise: float,
    choice: np.ndarray,
    significant: np.ndarray,
    codes: np.ndarray,
    stretches: np.ndarray,
    wider: np.ndarray,
) -> int:
    """Each pair's code. Also lists, and counts, the stretches where more than noise is left unexplained.

    `wider` are those with `rules.around` more pairs on each side, and no overlap.
    """
    count, threshold, reach, fallback = rules.rows, rules.threshold, rules.reach, rules.fallback
    clear_power, crowded_power = count * rules.by_chance * window_noise, (count - 2 + rules.by_chance) * window_noise
    listed, last = 0, -reach - 1
    for pair in range(len(choice)):
        # Crossing events share the semblance between them, and few rows can prove little of it. So a stack that
        # also stands clear of the noise gets its slope on half that evidence.
        power, semblance = found[POWER, pair], found[SEMBLANCE, pair]
        significant[pair] = semblance > threshold
        if not semblance > (threshold / 2 if power > clear_power else threshold):
            choice[pair] = fallback
            codes[pair] = codes[last] if pair - last <= reach else fallback * CODES + SUBSTEPS // 2
            continue
        # The grid costs little power, but in a lopsided aperture its error turns the phase of a strong echo.
        choice[pair], fraction = found[CHOICE, pair], found[FRACTION, pair]
        if not abs(fraction) < 0.5:  # even a NaN must give a code in the table
            fraction = 0.5 if fraction > 0 else -0.5
        codes[pair] = choice[pair] * CODES + int(SUBSTEPS * (fraction + 0.5) + 0.5)
        for earlier in range(max(pair - reach, (pair + last) // 2 + 1 if last >= 0 else 0), pair):
            codes[earlier] = codes[pair]  # sidelobes go with the nearest echo
        last = pair
        if power / (count * semblance) * (1 - semblance - rules.min_second_share) > crowded_power:
            if not listed or pair - stretches[listed - 1, 1] > rules.max_lull_pairs:
                stretches[listed, 0] = pair
                listed += 1
            stretches[listed - 1, 1] = pair + 1
    for k in range(listed):
        wider[k, 0] = max(stretches[k, 0] - rules.around, wider[k - 1, 1] if k else 0)
        wider[k, 1] = min(stretches[k, 1] + rules.around, len(choice))
    return listed


@with_kernels
def _stack(
    addresses: np.ndarray,
    channels: tuple[int, int],
    rules: _Rules,
    window_noise: np.ndarray,
    paths: tuple[Any, ...],
    out: tuple[np.ndarray, ...],
    room: tuple[np.ndarray, ...],
) -> None:
    """One call for many channels, so that the interpreter's lock is free meanwhile."""
    padded, pad, whole, found, table, for_search, for_tabulate = paths
    (traces, choice, significant), (stacked, codes, stretches, wider) = out, room
    size, (write, subtract, add) = traces.shape[1], (np.intp(WRITE), np.intp(SUBTRACT), np.intp(ADD))
    for c in range(channels[0], channels[1]):
        for q in range(len(padded)):
            copy_samples(addresses[q] + 8 * size * c, padded[q, pad:].ctypes.data, size)
        search(padded, whole, *for_search)
        listed = _decide(found, rules, window_noise[c], choice[c], significant[c], codes, stretches, wider)
        tabulate(codes, whole, *for_tabulate)
        follow(padded, pad, whole, codes, table, stacked, write)
        if listed and rules.rows > 3:  # a second event may lie in what the first leaves
            follow(padded, pad, wider[:listed], codes, table, stacked, subtract)
            search(padded, stretches[:listed], *for_search)
            for pair in range(len(codes)):
                second = found[SEMBLANCE, pair] > np.float32(rules.threshold)
                codes[pair] = int(found[CHOICE, pair]) * CODES + SUBSTEPS // 2 if second else -1
            tabulate(codes, stretches[:listed], *for_tabulate)
            follow(padded, pad, stretches[:listed], codes, table, stacked, add)
            for q in range(len(padded)):  # the subtraction has spilt into the padding
                for n in range(padded.shape[1] - size):
                    padded[q, n if n < pad else n + size] = 0
        copy_samples(stacked.ctypes.data, traces[c].ctypes.data, size)


class _Recent(threading.local):
    """For one channel the tables cost more than the search, and the next ping often has the same."""

    def __init__(self) -> None:
        self.trajectories = lru_cache(2)(
            lambda shifts, rows, *others: Trajectories(np.frombuffer(shifts).reshape(-1, rows), *others)
        )


_recent = _Recent()


@lru_cache(64)
def semblance_threshold(rows: int, candidates: int, cells: float) -> float:
    """Semblance that the best of `candidates` exceeds on Gaussian noise at the false-alarm rate.

    Over a window of `cells` independent samples, one candidate's semblance is Beta(cells, cells·(rows − 1)).
    """
    return (
        float(special.betainccinv(cells, cells * (rows - 1), SLANT_STACK.false_alarm / candidates))
        if rows > 1
        else np.inf
    )


def adaptive_stack(
    rows: Sequence[np.ndarray] | np.ndarray,
    shifts: np.ndarray,
    carrier: float,
    pulse_samples: float,
    fallback: int,
    noise: np.ndarray | None = None,
) -> Stack:
    """Stack rows of (channel, sample) along the best candidate where it is significant, and `fallback` elsewhere.

    Candidate k reads row q at sample n + shifts[k, q], and `pulse_samples` is 1 / bandwidth. Given each channel's rms
    `noise`, what the first pass leaves unexplained is searched again, and a second event at the same time is added.
    """
    count, (channels, size), half = len(rows), rows[0].shape, max(1, round(pulse_samples / 2))
    cells = float(np.clip(2 * (2 * half + 1) / pulse_samples, 1, 2 * half + 1))
    threshold = semblance_threshold(count, len(shifts), cells)
    by_chance = float(special.gammainccinv(cells, SLANT_STACK.false_alarm / len(shifts))) / cells
    candidates, pairs = np.asarray(shifts, float).tobytes(), (size + 1) // 2
    out = (
        np.empty((channels, size), np.complex64),
        np.empty((channels, pairs), np.int32),
        np.empty((channels, pairs), bool),
    )
    reach = 0 if noise is None else round(SLANT_STACK.sidelobe_pulses * pulse_samples)
    window_noise = np.full(channels, np.inf) if noise is None else (2 * half + 1) * noise.astype(float) ** 2
    if isinstance(rows, np.ndarray):
        rows = np.ascontiguousarray(rows, np.complex64)
        addresses = rows.ctypes.data + rows[0].nbytes * np.arange(count)
    else:  # by address, since a kernel that took a tuple would be compiled for each number of rows
        rows = [np.ascontiguousarray(row, np.complex64).reshape(channels, size) for row in rows]
        addresses = np.array([row.ctypes.data for row in rows])
    if (shifts.shape[1], len(window_noise)) != (count, channels):
        raise ValueError("the rows, the shifts and the noise do not fit together")

    def stack(part: slice) -> None:
        on = _recent.trajectories(candidates, count, carrier, half, size)
        rules = _Rules(count, threshold, by_chance, int(fallback), reach, on.reach + half + 4)
        paths = on.padded, on.pad, on.whole, on.found, on.table, on.for_search, on.for_tabulate
        stretches = np.empty((2, pairs // SLANT_STACK.max_lull_pairs + 1, 2), np.int64)
        room = np.empty(2 * pairs + RUN, np.complex64), np.empty(pairs, np.int32), *stretches
        _stack(kernels())(addresses, (part.start, part.stop), rules, window_noise, paths, out, room)

    shared(stack, spans(channels, PART_READS // (size * shifts.size) + 1))
    return Stack(*out)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    adaptive_stack(np.ones((2, 1, 8), np.complex64), np.zeros((1, 2)), 1.0, 2.0, 0)
