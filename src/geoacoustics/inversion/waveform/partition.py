"""A log as a run of units, each with its own level: the product partition model of Barry and Hartigan (1992)."""

import numpy as np

from geoacoustics.dsp.compiling import compiled


def unit_costs(logs: np.ndarray, precision: np.ndarray, level_sigma: float) -> np.ndarray:
    """The negative log likelihood (first, stop) that a span of cells is one unit; infinite unless first < stop.

    `logs` and the `precision` of their beds are (log, cell). A unit's level is known to `level_sigma` beforehand.
    """
    sums = np.pad(np.cumsum([precision, precision * logs, precision * logs**2], -1), ((0, 0), (0, 0), (1, 0)))
    return _costs(sums, level_sigma**2)


@compiled(fastmath={"contract"}, error_model="numpy")
def _costs(sums: np.ndarray, level_variance: float) -> np.ndarray:
    size = sums.shape[2]
    costs = np.full((size, size), np.inf)
    for first in range(size):
        for stop in range(first + 1, size):
            scatter, volume = 0.0, 1.0
            for n in range(sums.shape[1]):
                weight, total = sums[0, n, stop] - sums[0, n, first], sums[1, n, stop] - sums[1, n, first]
                scatter += sums[2, n, stop] - sums[2, n, first] - total * total / weight
                volume *= 1 + weight * level_variance
            costs[first, stop] = (scatter + np.log(volume)) / 2
    return costs


def same_unit(costs: np.ndarray, boundary_cost: float) -> np.ndarray:
    """The probability (cell, cell) that no boundary lies between two cells, over all partitions."""
    gains = -costs - boundary_cost
    before, after = _log_sums(gains), _log_sums(np.ascontiguousarray(gains[::-1, ::-1].T))[::-1]
    unit = np.exp(before[:, None] + gains + after - before[-1])
    covering = np.cumsum(np.cumsum(unit, 0)[:, ::-1], 1)[:, ::-1][:-1, 1:]
    return np.triu(covering) + np.triu(covering, 1).T


@compiled(fastmath={"contract"})
def _log_sums(gains: np.ndarray) -> np.ndarray:
    """ln Σ exp(the units' gains), over the partitions of the cells above each edge."""
    sums = np.zeros(len(gains))
    for stop in range(1, len(gains)):
        best, total = -np.inf, 0.0
        for first in range(stop):
            best = max(best, sums[first] + gains[first, stop])
        for first in range(stop):
            total += np.exp(sums[first] + gains[first, stop] - best)
        sums[stop] = best + np.log(total)
    return sums


def best_edges(costs: np.ndarray, boundary_cost: float, max_units: int) -> np.ndarray:
    """The edges of the likeliest partition into at most so many units, from 0 to the number of cells."""
    totals, came = [costs[0]], []
    for _ in range(max_units - 1):
        ways = totals[-1][:, None] + costs + boundary_cost
        came.append(ways.argmin(0))
        totals.append(ways.min(0))
    edges = [len(costs) - 1]
    for step in came[: int(np.argmin([each[-1] for each in totals]))][::-1]:
        edges.append(int(step[edges[-1]]))
    return np.array([0, *edges[::-1]])
