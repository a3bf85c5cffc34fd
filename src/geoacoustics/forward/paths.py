"""Which rays matter: primaries, converted waves, multiples and their ghosts, pruned by amplitude.

A route is a ray code: the medium, the mode (P or S) and the direction of each leg. A path is a route with or without a
ghost at each end.
"""

import heapq
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from geoacoustics.earth.parameters import ARRAY_DEPTH, DENSITY, SOURCE_DEPTH, THICKNESS, VP, VS, Layout, media
from geoacoustics.forward.coefficients import P, S, zoeppritz
from geoacoustics.forward.rays import DIRECTION, MEDIUM, MODE, Paths

Leg = tuple[int, int, int]  # medium, mode, direction
Route = tuple[Leg, ...]
DIRECT: Route = ()
MIN_REFLECTION = 0.03  # a boundary that is faint in this model may not be in the next
MAX_STEPS = 20_000  # of the search for routes, which bounds its time over a stack of strong boundaries


def primary(boundary: int, down: int = P, up: int = P) -> Route:
    """The echo of one boundary (0 is the seabed), crossing the layer just above it in the modes given."""
    descent = [(m, down if m == boundary else P, 1) for m in range(boundary + 1)]
    return (*descent, *[(m, up if m == boundary else P, -1) for m in range(boundary, -1, -1)])


def with_ghosts(routes: Sequence[Route], layout: Layout) -> Paths:
    """Each route followed by its ghosts."""
    return _with_ghosts(tuple(routes), layout.source_ghost, layout.array_ghost)


@lru_cache(maxsize=64)
def _with_ghosts(routes: tuple[Route, ...], source_ghost: bool, array_ghost: bool) -> Paths:
    sources, arrays = (1, -1)[: 1 + source_ghost], (1, -1)[: 1 + array_ghost]
    direct = [(1, 1), (-1, 1)][: 1 + (source_ghost and array_ghost)]
    echo = [(source, array) for source in sources for array in arrays]
    rows = [(route, mirror) for route in routes for mirror in (echo if route else direct)]
    legs = np.zeros((len(rows), max([1, *map(len, routes)]), 3), np.int64)
    for row, (route, _) in zip(legs, rows, strict=True):
        row[: len(route)] = np.reshape(route, (-1, 3))
    counts = np.array([len(route) for route, _ in rows], np.int64)
    return Paths(legs, counts, np.array([mirror for _, mirror in rows], np.int64).reshape(-1, 2))


def strongest_routes(
    parameters: np.ndarray,
    layout: Layout,
    *,
    boundaries: int,
    shear_layers: Sequence[int],
    latest_s: float,
    min_amplitude: float,
    max_routes: int,
) -> list[Route]:
    """The primaries of the top `boundaries`, then other routes from the strongest down, for a source of 1 at 1 m.

    The estimate is cheap and errs high: one slowness for every leg, and no absorption.
    """
    table = media(parameters).tolist()
    elastic = [(row[VP], row[VS], row[DENSITY]) for row in table]
    towed_m = parameters[SOURCE_DEPTH] + parameters[ARRAY_DEPTH]
    far_m = float(np.abs(layout.offsets_m(parameters)).max())
    sine = far_m / np.hypot(far_m, 2 * table[0][THICKNESS])
    slowness = min(sine / table[0][VP], 0.7 / max(row[VP] for row in table[: boundaries + 1]))
    shear = {m for m in shear_layers if table[m][VS] > 0}
    primaries = [primary(boundary) for boundary in range(boundaries)]
    onward: dict[Leg, list[tuple[Leg, float]]] = {}

    def successors(leg: Leg) -> list[tuple[Leg, float]]:
        m, mode, down = leg
        if m + down < 0:
            return [((0, P, 1), 1.0)]
        found = []
        for medium, turn in ((m, -down), (m + down, down)):
            for new in (P, S) if medium in shear else (P,):
                if medium < boundaries:
                    size = abs(zoeppritz(slowness, elastic[m], elastic[m + down], mode, new, turn != down))
                    # Scaled to energy flux, so that a route can only get weaker as it grows.
                    size *= np.sqrt(elastic[medium][new] * elastic[medium][2] / (elastic[m][mode] * elastic[m][2]))
                    found.append(((medium, new, turn), max(size, MIN_REFLECTION) if new == mode else size))
        return found

    routes = list(primaries)
    shortest_m = max(2 * table[0][THICKNESS] - towed_m, 0.1)
    queue: list[tuple[float, float, float, float, Route]] = [
        (-1.0, 1.0, -towed_m, -towed_m / table[0][VP], ((0, P, 1),))
    ]
    for _ in range(MAX_STEPS):
        if not queue or len(routes) >= max_routes:
            break
        _, product, length_m, time_s, route = heapq.heappop(queue)
        m, mode, down = route[-1]
        length_m += table[m][THICKNESS] * elastic[m][mode] / table[0][VP]
        time_s += table[m][THICKNESS] / elastic[m][mode]
        if time_s > latest_s:
            continue
        if m + down < 0 and route not in primaries:
            routes.append(route)
        if route[-1] not in onward:
            onward[route[-1]] = successors(route[-1])
        for leg, factor in onward[route[-1]]:
            amplitude = product * factor / max(length_m, shortest_m)
            if amplitude >= min_amplitude:
                heapq.heappush(queue, (-amplitude, product * factor, length_m, time_s, (*route, leg)))
    return routes


def kinematic_analogues(paths: Paths, time_s: np.ndarray, tolerance_s: float) -> np.ndarray:
    """For each path, the first one with the same legs in another order that arrives within `tolerance_s` of it."""
    groups: dict[tuple[bytes, bytes], list[int]] = {}
    times_s = np.ascontiguousarray(time_s.T)
    codes = 1 + 4 * paths.legs[..., MEDIUM] + 2 * paths.legs[..., MODE]
    codes = np.sort(np.where(paths.legs[..., DIRECTION] != 0, codes, 0))
    leader = np.arange(len(paths))
    for path in range(len(paths)):
        alike = groups.setdefault((codes[path].tobytes(), paths.mirrors[path].tobytes()), [])
        leader[path] = next((p for p in alike if np.abs(times_s[p] - times_s[path]).max() <= tolerance_s), path)
        if leader[path] == path:
            alike.append(path)
    return leader
