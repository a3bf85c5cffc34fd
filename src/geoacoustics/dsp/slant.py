"""Slant stacks whose slope changes with time: behind CTN, the local Radon transform and the moveout sum.

At each sample n, the N rows x are stacked along the candidate k of most semblance (Neidell and Taner, 1971):

    stack[n] = Σ_q x_q[n + shift[k, q]] / N        semblance = Σ_w |Σ_q x_q|² / (N · Σ_w Σ_q |x_q|²)

w is a window of about two pulse widths. The best slope on noise would invent reflectors, so it must pass a test.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.simd.layout import ADD, CHOICE, CODES, FRACTION, POWER, SEMBLANCE, SUBSTEPS, SUBTRACT, WRITE
from geoacoustics.dsp.threads import shared, spans
from geoacoustics.dsp.trajectories import Trajectories
from geoacoustics.dsp.tuning import SLANT_STACK

PART_SAMPLES = 8000  # of each row, that are worked on together
HEAVY_READS = 1_500_000  # in the search of one part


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


@compiled(_nrt=False)
def _decide(
    found: np.ndarray,
    whole: np.ndarray,
    count: int,
    threshold: float,
    clear_power: np.ndarray,
    crowded_power: np.ndarray,
    fallback: int,
    reach: int,
    min_second_share: float,
    max_lull_pairs: int,
    around: int,
    choice: np.ndarray,
    significant: np.ndarray,
    codes: np.ndarray,
    stretches: np.ndarray,
    wider: np.ndarray,
) -> int:
    """Each pair's code. Also lists, and counts, the stretches where more than `crowded_power` is left unexplained.

    `wider` are those with `around` more pairs on each side, and no overlap.
    """
    listed = 0
    for c in range(len(whole)):
        first, end, before = whole[c, 0], whole[c, 1], listed
        last = first - reach - 1
        for pair in range(first, end):
            # Crossing events share the semblance between them, and few rows can prove little of it. So a stack that
            # also stands clear_power of the noise gets its slope on half that evidence.
            power, semblance, n = found[POWER, pair], found[SEMBLANCE, pair], pair - first
            significant[c, n] = semblance > threshold
            if not semblance > (threshold / 2 if power > clear_power[c] else threshold):
                choice[c, n] = fallback
                codes[pair] = codes[last] if pair - last <= reach else fallback * CODES + SUBSTEPS // 2
                continue
            # The grid costs little power, but in a lopsided aperture its error turns the phase of a strong echo.
            choice[c, n], fraction = found[CHOICE, pair], found[FRACTION, pair]
            if not abs(fraction) < 0.5:  # even a NaN must give a code in the table
                fraction = 0.5 if fraction > 0 else -0.5
            codes[pair] = choice[c, n] * CODES + int(SUBSTEPS * (fraction + 0.5) + 0.5)
            for earlier in range(max(pair - reach, (pair + last) // 2 + 1 if last >= first else first), pair):
                codes[earlier] = codes[pair]  # sidelobes go with the nearest echo
            last = pair
            if power / (count * semblance) * (1 - semblance - min_second_share) > crowded_power[c]:
                if listed == before or pair - stretches[listed - 1, 1] > max_lull_pairs:
                    stretches[listed, 0] = pair
                    listed += 1
                stretches[listed - 1, 1] = pair + 1
        for k in range(before, listed):
            wider[k, 0] = max(stretches[k, 0] - around, wider[k - 1, 1] if k > before else first)
            wider[k, 1] = min(stretches[k, 1] + around, end)
    return listed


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
    by_chance = (
        float(special.gammainccinv(cells, SLANT_STACK.false_alarm / len(shifts))) / cells
    )  # times one candidate's mean
    candidates, pairs = np.asarray(shifts, float).tobytes(), (size + 1) // 2
    traces = np.empty((channels, size), np.complex64)
    choice, significant = np.empty((channels, pairs), np.int32), np.zeros((channels, pairs), bool)
    reach = 0 if noise is None else round(SLANT_STACK.sidelobe_pulses * pulse_samples)
    rules = int(fallback), reach, SLANT_STACK.min_second_share, SLANT_STACK.max_lull_pairs

    window_noise = np.full(channels, np.inf) if noise is None else (2 * half + 1) * noise.astype(float) ** 2
    clear_power, crowded_power = count * by_chance * window_noise, (count - 2 + by_chance) * window_noise
    together = min(PART_SAMPLES // size + 1, channels)

    def stack(part: slice) -> None:
        paths = _recent.trajectories(candidates, count, carrier, half, size, together)
        whole, codes = paths.whole[: part.stop - part.start], np.empty(paths.found.shape[1], np.int32)
        stacked = np.empty(2 * len(codes), np.complex64)
        stretches, wider = np.empty((2, len(whole) * (pairs // SLANT_STACK.max_lull_pairs + 1), 2), np.int64)
        paths.take([row[part] for row in rows])
        paths.search(whole)
        limits = count, threshold, clear_power[part], crowded_power[part], *rules, paths.reach + half + 4
        listed = _decide(paths.found, whole, *limits, choice[part], significant[part], codes, stretches, wider)
        paths.follow(WRITE, stacked, codes, whole)
        if listed and count > 3:  # a second event may lie in what the first leaves
            paths.follow(SUBTRACT, stacked, codes, wider[:listed])
            paths.search(stretches[:listed])
            choices, semblances = paths.found[CHOICE].astype(np.int32), paths.found[SEMBLANCE]
            second = np.where(semblances > threshold, choices * CODES + SUBSTEPS // 2, np.int32(-1))
            paths.follow(ADD, stacked, second, stretches[:listed])
        traces[part] = stacked.reshape(together, -1)[: len(whole), :size]

    shared(stack, spans(channels, together), heavy=together * size * shifts.size > HEAVY_READS)
    return Stack(traces, choice, significant)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    adaptive_stack(np.ones((2, 1, 8), np.complex64), np.zeros((1, 2)), 1.0, 2.0, 0)
