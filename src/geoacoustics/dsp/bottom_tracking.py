"""Finding the seabed in a run of single pings: the first onset that runs on from ping to ping.

No ping is thresholded alone. Each sample's evidence of an onset is summed along the best path through it, which is
known as track-before-detect (Barniv, 1985):

    F(p, n) = e(p, n) + λ max(0, max_k F(p − 1, n + k) − c(k)),    support = F + B − e

B is the same sum from the other end. Arrays are (ping, cell), and a cell is about a quarter of a pulse.
"""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.compiling import compiled


@dataclass(frozen=True)
class BottomTracking:
    """Evidence is in nepers of contrast, and lengths are in cells unless noted."""

    min_contrast: float = 2.0  # of an onset over the level before it; speckle alone has 1 ± 0.5
    evidence: tuple[float, float] = (-0.6, 2.5)  # one ping can neither end a track nor make one
    floor: float = 0.02  # of the trace's peak, added to both levels, so that sidelobes and silence give no onset
    memory: float = 0.92  # λ
    reach: int = 16  # from ping to ping,
    step_cost: tuple[float, float] = (0.22, 1.7)  # for each cell of it, and at most
    min_support: float = 4.0
    buried_cost: float = 2.5  # for each ping of a path that has a track above it
    jump_cost: float = 14.0  # so that a shoal of under a dozen pings draws no path away


TRACKING = BottomTracking()


@compiled()
def onset_evidence(
    level: np.ndarray, width: int, cell: int, first: int, floor: float, tuning: tuple[float, float, float]
) -> np.ndarray:
    """Of one envelope, in cells: ln(mean of the next `width` samples / the level before), less what noise may give.

    A ratio needs no noise level, so it holds through a gain that changes with time or from ping to ping.
    """
    min_contrast, low, high = tuning
    total, found = np.zeros(len(level) + 1), np.full((len(level) + cell - 1) // cell, low, np.float32)
    total[1:] = np.cumsum(level)
    for n in range(first + 1, len(level) - width + 1):
        far, near = max(n - 8 * width, first), max(n - 2 * width, first)
        before = min((total[n] - total[far]) / (n - far), 1.6 * (total[n] - total[near]) / (n - near))
        contrast = ((total[n + width] - total[n]) / width + floor) / (before + floor)
        if contrast > 0.5 * min_contrast:
            found[n // cell] = max(found[n // cell], min(np.log(contrast / min_contrast), high))
    return found


@compiled(fastmath=True)
def _summed(evidence: np.ndarray, costs: np.ndarray, memory: float) -> np.ndarray:
    pings, cells = evidence.shape
    reach, sums = len(costs) // 2, np.empty_like(evidence)
    last, best = np.zeros(cells + 2 * reach, np.float32), np.empty(cells, np.float32)
    for p in range(pings):
        best[:] = 0
        for k in range(len(costs)):
            moved, cost = last[k : k + cells], costs[k]
            for n in range(cells):
                best[n] = max(best[n], moved[n] - cost)
        for n in range(cells):
            sums[p, n] = last[reach + n] = evidence[p, n] + np.float32(memory) * best[n]
    return sums


def _step_costs() -> np.ndarray:
    steps = np.abs(np.arange(-TRACKING.reach, TRACKING.reach + 1))
    return np.minimum(TRACKING.step_cost[0] * steps, TRACKING.step_cost[1]).astype(np.float32)


def tracked(evidence: np.ndarray) -> np.ndarray:
    """Where a track runs: by a ping's own onset, or between those of its neighbours on both sides."""
    costs, needed = _step_costs(), min(TRACKING.min_support, 0.7 * len(evidence))
    ahead = _summed(evidence, costs, TRACKING.memory) - evidence
    behind = _summed(np.ascontiguousarray(evidence[::-1]), costs, TRACKING.memory)[::-1] - evidence
    return _ridges(evidence, ahead, behind, needed, TRACKING.reach)


@compiled()
def _ridges(evidence: np.ndarray, ahead: np.ndarray, behind: np.ndarray, needed: float, reach: int) -> np.ndarray:
    """A strong track lends its support to all within its reach, so a cell beside one needs evidence of its own."""
    pings, cells = evidence.shape
    on = np.zeros((pings, cells), np.bool_)
    for p in range(pings):
        support = ahead[p] + behind[p] + evidence[p]
        for n in range(cells):
            if support[n] > needed and (evidence[p, n] > 0 or min(ahead[p, n], behind[p, n]) > 0.6 * needed):
                best = support[max(n - reach, 0) : n + reach + 1].max()
                on[p, n] = support[n] >= best - 0.3 or _has_own_track(evidence, p, n, needed)
    return on


@compiled()
def _has_own_track(evidence: np.ndarray, ping: int, cell: int, needed: float) -> bool:
    """Followed a cell at a time, for some pings each way."""
    total = evidence[ping, cell]
    for way in (-1, 1):
        at, run, best = cell, 0.0, 0.0
        for p in range(ping + way, min(max(ping + 13 * way, -1), len(evidence)), way):
            value, to = evidence[p, at], at
            for other in (max(at - 1, 0), min(at + 1, evidence.shape[1] - 1)):
                if evidence[p, other] - 0.3 > value:
                    value, to = evidence[p, other] - 0.3, other
            at, run = to, run + value
            best = max(best, run)
        total += best
    return total > needed and evidence[ping, cell] > -0.3


def first_path(evidence: np.ndarray, on: np.ndarray, pulse: int, start: int) -> np.ndarray:
    """The cell at each ping of the path that best keeps to the topmost track (Viterbi). It leaves from `start`, if
    that is not negative. A track within `pulse` cells above is the same one."""
    top = np.where(on.any(1), on.argmax(1), on.shape[1])[:, None]
    gain = on * (1 + 0.4 * evidence) - TRACKING.buried_cost * (np.arange(on.shape[1]) > top + pulse)
    return _viterbi(gain.astype(np.float32), _step_costs(), TRACKING.jump_cost, start)


@compiled(fastmath=True)
def _viterbi(gain: np.ndarray, costs: np.ndarray, jump_cost: float, start: int) -> np.ndarray:
    pings, cells = gain.shape
    reach, best = len(costs) // 2, np.empty(cells, np.float32)
    totals = np.full((pings + 1, cells + 2 * reach), -1e9, np.float32)
    totals[0, reach : reach + cells] = -jump_cost if 0 <= start < cells else 0
    totals[0, reach + min(max(start, 0), cells - 1)] = 0
    for p in range(pings):
        best[:] = totals[p].max() - jump_cost
        for k in range(len(costs)):
            moved, cost = totals[p, k : k + cells], costs[k]
            for n in range(cells):
                best[n] = max(best[n], moved[n] - cost)
        totals[p + 1, reach : reach + cells] = best + gain[p]
    path = np.empty(pings, np.int64)
    path[-1] = totals[-1].argmax() - reach
    for p in range(pings - 1, 0, -1):
        near = totals[p, path[p] : path[p] + len(costs)] - costs
        far = totals[p].argmax()
        path[p - 1] = path[p] + near.argmax() - reach if near.max() >= totals[p, far] - jump_cost else far - reach
    return path
