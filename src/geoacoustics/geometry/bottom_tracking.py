"""Finding the seabed in a run of single pings: the first onset that runs on from ping to ping.

No ping is thresholded alone. Each sample's evidence of an onset is summed along the best path through it, which is
known as track-before-detect (Barniv, 1985):

    F(p, n) = e(p, n) + λ max(0, max_k F(p − 1, n + k) − c(k)),    support = F + B − e

B is the same sum from the other end. Arrays are (ping, cell), and a cell is about a quarter of a pulse.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.compiling import compiled


@dataclass(frozen=True)
class BottomTracking:
    """Evidence is in standard deviations of the water's own level, and lengths are in cells unless noted."""

    threshold: float = 1.7  # that an onset must pass to count for a track and not against it
    evidence: tuple[float, float] = (-1.0, 3.2)  # one ping can neither end a track nor make one
    water_pulses: int = 8  # above a cell, and
    water_pings: int = 6  # on each side, over which the water's level and scatter are taken
    glaring: float = 11.0  # of the ping's own water, from which an onset needs no neighbour to be believed
    sidelobes: float = 0.022  # of the echoes that follow it, under which the scatter is never taken to be
    sidelobe_pulses: int = 10
    memory: float = 0.92  # λ
    reach: int = 16  # from ping to ping,
    step_cost: tuple[float, float] = (0.45, 2.4)  # for each cell of it, and at most
    min_support: float = 6.5
    firm: float = 17.0  # the evidence of a track that keeps within a cell a ping, from which it hides those below
    credit: float = 0.65  # at each ping, for the track that is being followed, so that it outlasts a faint stretch
    buried_cost: float = 2.5  # for each ping of a path that has a track above it
    steep_gain: float = 1.2  # more for the clearest onsets, which then pay for the largest steps
    jump_cost: float = 14.0  # so that a shoal of under a dozen pings draws no path away


TRACKING = BottomTracking()
ON, FIRM = 1, 2


def onset_evidence(
    level: np.ndarray, spans: np.ndarray, floors: np.ndarray, pulse: int
) -> tuple[np.ndarray, np.ndarray]:
    """How far each cell stands out of the water above it, less the threshold, and whether it does so glaringly.

    The rate of false alarms is so the same at any gain and noise. `spans` (ping, 2) bound the cells in which echoes
    may be. `floors` (ping, 2) are the least scatter, and by how much a clipped echo is stronger than it looks.
    """
    reach = TRACKING.sidelobe_pulses * pulse
    coming = ndimage.maximum_filter1d(level, reach, origin=-(reach // 2)) * floors[:, 1:]
    floor = np.maximum(TRACKING.sidelobes * coming, floors[:, :1]).astype(np.float32)
    sigmas = _sigmas(level, spans, floor, pulse, TRACKING.water_pulses * pulse, TRACKING.water_pings, TRACKING.glaring)
    return np.clip(sigmas - np.float32(TRACKING.threshold), *TRACKING.evidence), np.isinf(sigmas)


@compiled(error_model="numpy")
def _sigmas(
    level: np.ndarray, spans: np.ndarray, floor: np.ndarray, pulse: int, above: int, each_way: int, glaring: float
) -> np.ndarray:
    pings, cells = level.shape
    sums = np.zeros((3, pings + 1, cells + 1))  # of 1, the level and its square, over all earlier pings and cells
    for p in range(pings):
        count = total = squares = 0.0
        for n in range(cells):
            if spans[p, 0] <= n < spans[p, 1]:
                count, total, squares = count + 1, total + level[p, n], squares + np.float64(level[p, n]) ** 2
            sums[0, p + 1, n + 1] = sums[0, p, n + 1] + count
            sums[1, p + 1, n + 1] = sums[1, p, n + 1] + total
            sums[2, p + 1, n + 1] = sums[2, p, n + 1] + squares
    found, guard = np.zeros((pings, cells), np.float32), (pulse + 1) // 2
    for p in range(pings):
        near = sums[:, min(p + each_way + 1, pings)] - sums[:, max(p - each_way, 0)]
        for n in range(spans[p, 0] + guard + 1, spans[p, 1]):
            top, end = max(n - guard - above, spans[p, 0]), n - guard
            count = near[0, end] - near[0, top]
            mean = (near[1, end] - near[1, top]) / count
            scatter = np.sqrt(max((near[2, end] - near[2, top]) / count - mean**2, 0) + np.float64(floor[p, n]) ** 2)
            own = (sums[1, p + 1, end] - sums[1, p, end] - sums[1, p + 1, top] + sums[1, p, top]) / (end - top)
            own_power = (sums[2, p + 1, end] - sums[2, p, end] - sums[2, p + 1, top] + sums[2, p, top]) / (end - top)
            own_scatter = np.sqrt(max(own_power - own**2, 0) + (2.5 * np.float64(floor[p, n])) ** 2)
            if end - top > above // 2 and level[p, n] - own > glaring * own_scatter:  # on a steep slope too
                found[p, n] = np.inf
                continue
            if own > mean + scatter:  # a burst of noise
                mean, scatter = own, scatter * (own + scatter) / (mean + 2 * scatter)
            # Within a long echo the level is high, but no longer rising.
            found[p, n] = (level[p, n] - max(mean, 0.7 * level[p, max(n - 2 * guard, spans[p, 0])])) / scatter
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


def tracked(evidence: np.ndarray, glaring: np.ndarray) -> np.ndarray:
    """ON where a track runs, by a ping's own onset or between its neighbours'; FIRM where that is beyond doubt."""
    costs, short = _step_costs(), min(1.0, len(evidence) / 16)
    ahead = _summed(evidence, costs, TRACKING.memory) - evidence
    behind = _summed(np.ascontiguousarray(evidence[::-1]), costs, TRACKING.memory)[::-1] - evidence
    needed = TRACKING.min_support * max(short, 0.4)
    on = _ridges(evidence, ahead, behind, needed, max(TRACKING.firm * short, needed), TRACKING.reach)
    on[glaring & (np.maximum(ahead, behind) > 0.5)] = FIRM
    return on


@compiled()
def _ridges(
    evidence: np.ndarray, ahead: np.ndarray, behind: np.ndarray, needed: float, firm: float, reach: int
) -> np.ndarray:
    """A strong track lends its support to all within its reach, so a cell beside one needs evidence of its own."""
    pings, cells = evidence.shape
    on = np.zeros((pings, cells), np.int8)
    for p in range(pings):
        support = ahead[p] + behind[p] + evidence[p]
        for n in range(cells):
            if support[n] > needed and (evidence[p, n] > 0 or min(ahead[p, n], behind[p, n]) > 0.6 * needed):
                own = _own_track(evidence, p, n) if evidence[p, n] > -0.5 else 0.0
                if own > firm:
                    on[p, n] = FIRM
                elif own > needed or support[n] >= support[max(n - reach, 0) : n + reach + 1].max() - 0.3:
                    on[p, n] = ON
    return on


@compiled()
def _own_track(evidence: np.ndarray, ping: int, cell: int) -> float:
    """The evidence that is met by following it a cell at a time, for a dozen pings each way."""
    total = evidence[ping, cell]
    for way in (-1, 1):
        at, run, best = cell, 0.0, 0.0
        for p in range(ping + way, min(max(ping + 13 * way, -1), len(evidence)), way):
            value, to = evidence[p, at], at
            for other in (max(at - 1, 0), min(at + 1, evidence.shape[1] - 1)):
                if evidence[p, other] - 0.5 > value:
                    value, to = evidence[p, other] - 0.5, other
            at, run = to, run + value
            best = max(best, run)
        total += best
    return total


@compiled()
def carry_on(evidence: np.ndarray, on: np.ndarray, start: int, credit: float) -> None:
    """Make the track that leaves from the cell `start` firm, for as far as its evidence and its credit go."""
    low, high = max(start - 3, 0), min(start + 4, evidence.shape[1])
    cell, run, best, last = low + evidence[:, low:high].sum(0).argmax(), 0.0, 0.0, 0
    for p in range(len(evidence)):
        run += evidence[p, cell] + credit
        if run > best:
            best, last = run, p + 1
    if best > 0.5 * len(evidence) * credit:
        for p in range(last):
            if not (on[p, max(cell - 3, 0) : cell + 4] == FIRM).any():
                on[p, cell] = FIRM


def first_path(evidence: np.ndarray, on: np.ndarray, pulse: int, start: int) -> np.ndarray:
    """The cell at each ping of the path that best keeps to the topmost track (Viterbi). It leaves from `start`, if
    that is not negative. A track within `pulse` cells above is the same one."""
    firm = on == FIRM
    under = np.arange(on.shape[1]) - np.where(firm.any(1), firm.argmax(1), on.shape[1])[:, None]
    gain = (on > 0) * (0.4 * on + 0.4 * evidence) - TRACKING.buried_cost * np.clip(under / (pulse + 1), 0, 1) ** 2
    gain += TRACKING.steep_gain * (firm & (evidence == TRACKING.evidence[1]))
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
