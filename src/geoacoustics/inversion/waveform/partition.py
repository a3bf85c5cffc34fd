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


def best_edges(costs: np.ndarray, max_units: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the likeliest partition into at most so many units, from 0 to the last cell's end; and sigmas."""
    totals, came = [costs[0]], []
    for _ in range(max_units - 1):
        ways = totals[-1][:, None] + costs
        came.append(ways.argmin(0))
        totals.append(ways.min(0))
    edges = [len(costs) - 1]
    for step in came[: int(np.argmin([each[-1] for each in totals]))][::-1]:
        edges.insert(0, int(step[edges[0]]))
    edges, sigma = [0, *edges], np.zeros(len(edges) + 1)
    for n in range(1, len(edges) - 1):
        moved = costs[edges[n - 1]] + costs[:, edges[n + 1]]
        sigma[n] = np.sqrt(np.average((np.arange(len(costs)) - edges[n]) ** 2, weights=np.exp(moved.min() - moved)))
    return np.array(edges), sigma
