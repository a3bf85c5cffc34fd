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
from geoacoustics.dsp.simd.layout import ADD, CHOICE, CODES, FRACTION, POWER, RUN, SEMBLANCE, SUBSTEPS, SUBTRACT, WRITE
from geoacoustics.dsp.trajectories import Trajectories
from geoacoustics.dsp.tuning import SLANT_STACK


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


@compiled()
def _decide(
    found: np.ndarray,
    count: int,
    threshold: float,
    clear_power: float,
    crowded_power: float,
    fallback: int,
    reach: int,
    min_second_share: float,
    max_lull_pairs: int,
    choice: np.ndarray,
    codes: np.ndarray,
    stretches: np.ndarray,
) -> int:
    """Each pair's code. Also lists, and counts, the stretches where more than `crowded_power` is left unexplained."""
    last, listed, pairs = -reach - 1, 0, len(codes)
    for pair in range(pairs):
        # Crossing events share the semblance between them, and few rows can prove little of it. So a stack that also
        # stands clear_power of the noise gets its slope on half that evidence.
        power, semblance = found[POWER, pair], found[SEMBLANCE, pair]
        if not semblance > (threshold / 2 if power > clear_power else threshold):
            choice[pair] = fallback
            codes[pair] = codes[last] if pair - last <= reach else fallback * CODES + SUBSTEPS // 2
            continue
        # The grid costs little power, but in a lopsided aperture its error turns the phase of a strong echo.
        choice[pair] = found[CHOICE, pair]
        fraction = found[FRACTION, pair]
        if not abs(fraction) < 0.5:  # even a NaN must give a code in the table
            fraction = 0.5 if fraction > 0 else -0.5
        codes[pair] = choice[pair] * CODES + int(SUBSTEPS * (fraction + 0.5) + 0.5)
        for earlier in range(max(pair - reach, (pair + last) // 2 + 1 if last >= 0 else 0), pair):
            codes[earlier] = codes[pair]  # sidelobes go with the nearest echo
        last = pair
        if power / (count * semblance) * (1 - semblance - min_second_share) > crowded_power:
            if not listed or pair - stretches[listed - 1, 1] > max_lull_pairs:
                stretches[listed, 0] = pair
                listed += 1
            stretches[listed - 1, 1] = pair + 1
    return listed


@lru_cache(2)
def _recent_trajectories(shifts: bytes, rows: int, carrier: float, half: int, size: int, _thread: int) -> Trajectories:
    """For one channel their tables cost more than the search, and the next ping often has the same."""
    return Trajectories(np.frombuffer(shifts).reshape(-1, rows), carrier, half, size)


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
    if channels > 1:
        paths = Trajectories(shifts, carrier, half, size)
    else:
        paths = _recent_trajectories(
            np.asarray(shifts, float).tobytes(), count, carrier, half, size, threading.get_ident()
        )
    found, codes = paths.found[:, : paths.pairs], np.empty(paths.pairs, np.int32)
    traces, trace = np.empty((channels, size), np.complex64), np.empty(size + RUN, np.complex64)
    choice, significant = np.empty((channels, paths.pairs), np.int32), np.zeros((channels, paths.pairs), bool)
    stretches = np.empty((paths.pairs // SLANT_STACK.max_lull_pairs + 1, 2), np.int64)
    reach = 0 if noise is None else round(SLANT_STACK.sidelobe_pulses * pulse_samples)
    rules = int(fallback), reach, SLANT_STACK.min_second_share, SLANT_STACK.max_lull_pairs
    for channel in range(channels):
        window_noise = np.inf if noise is None else (2 * half + 1) * float(noise[channel]) ** 2
        clear_power, crowded_power = count * by_chance * window_noise, (count - 2 + by_chance) * window_noise
        paths.take([row[channel] for row in rows])
        paths.search(paths.whole)
        np.greater(found[SEMBLANCE], threshold, out=significant[channel])
        listed = _decide(
            paths.found, count, threshold, clear_power, crowded_power, *rules, choice[channel], codes, stretches
        )
        paths.follow(WRITE, trace, codes, paths.whole)
        if listed and count > 3:
            _add_second_events(paths, trace, codes, stretches[:listed], threshold)
        traces[channel] = trace[:size]
    return Stack(traces, choice, significant)


def _add_second_events(
    paths: Trajectories, trace: np.ndarray, codes: np.ndarray, stretches: np.ndarray, threshold: float
) -> None:
    around = paths.reach + paths.half + 4
    wider = np.minimum(np.maximum(stretches + np.array([-around, around]), 0), paths.pairs)
    wider[1:, 0] = np.maximum(wider[1:, 0], wider[:-1, 1])
    paths.follow(SUBTRACT, trace, codes, wider)
    paths.search(stretches)
    found = paths.found[:, : paths.pairs]
    second = np.where(found[SEMBLANCE] > threshold, found[CHOICE] * CODES + SUBSTEPS // 2, -1)
    paths.follow(ADD, trace, second.astype(np.int32), stretches)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    adaptive_stack(np.ones((2, 1, 8), np.complex64), np.zeros((1, 2)), 1.0, 2.0, 0)
