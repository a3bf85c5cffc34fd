"""Where lines cross, how their depths differ there, and the shifts that level them."""

from dataclasses import dataclass

import numpy as np
import shapely

from streaming.messages import SEABED
from towline.products.maps.lines import Line

PIECE = 16  # segments of track that are searched as one
APART_M = 25.0  # two crossings nearer than this along both lines are one, and a smaller loop is a drifting fix
BREAK_STEPS, LEAST_BREAK_M = 20, 50.0  # a longer step between fixes is no track
TIE_PINGS, TIE_M = 5, 10.0  # a depth at a crossing is the median of so many pings, this near
BLUNDER_SIGMAS, LEAST_BLUNDER_M = 4, 0.5


@dataclass(frozen=True)
class Crossing:
    """`rows` count each line's pings from 0."""

    lines: tuple[Line, Line]
    rows: tuple[int, int]
    xy: tuple[float, float]

    def near(self, side: int, values: np.ndarray) -> float:
        """Of one line's values, at the crossing."""
        line, row = self.lines[side], self.rows[side]
        rows = np.arange(max(row - 10 * TIE_PINGS, 0), min(row + 10 * TIE_PINGS + 1, len(values)))
        away_m = np.hypot(*(line.xy[rows] - self.xy).T)
        rows = rows[np.isfinite(values[rows]) & ((away_m <= TIE_M) | (np.abs(rows - row) <= 1))]
        nearest = sorted(values[rows[np.argsort(np.abs(rows - row), kind="stable")[:TIE_PINGS]]].tolist())
        return (nearest[len(nearest) // 2] + nearest[(len(nearest) - 1) // 2]) / 2 if nearest else np.nan


def misties(crossings: list[Crossing], values: dict[str, np.ndarray]) -> np.ndarray:
    """The first line's value minus the second's, NaN where either has none. `values` go by the lines' names."""
    return np.array(
        [
            each.near(0, values[a.name]) - each.near(1, values[b.name]) if {a.name, b.name} <= values.keys() else np.nan
            for each in crossings
            for a, b in [each.lines]
        ]
    )


def stretches(line: Line) -> list[np.ndarray]:
    """The rows at which the ship had moved, split where the track is not known."""
    rows = np.flatnonzero(np.isfinite(line.xy[:, 0]))
    rows = rows[np.r_[True, (np.diff(line.xy[rows], axis=0) != 0).any(axis=1)][: len(rows)]]
    if len(rows) < 2:
        return []
    step_m = np.hypot(*np.diff(line.xy[rows], axis=0).T)
    broken = (step_m > max(BREAK_STEPS * np.median(step_m), LEAST_BREAK_M)) | (np.diff(line.part[rows]) != 0)
    return [each for each in np.split(rows, np.flatnonzero(broken) + 1) if len(each) > 1]


def find_crossings(lines: list[Line]) -> list[Crossing]:
    """Also of a line with itself. They are ordered by line, then by ping."""
    owners, pieces = [], []
    for number, line in enumerate(lines):
        for rows in stretches(line):
            starts = np.arange(0, len(rows) - 1, PIECE)
            pieces.append(rows[np.minimum(np.add.outer(starts, np.arange(PIECE + 1)), len(rows) - 1)])
            owners.append(np.full(len(starts), number))
    if not pieces:
        return []
    points = np.concatenate([lines[owner[0]].xy[rows] for owner, rows in zip(owners, pieces, strict=True)])
    owner, piece = np.concatenate(owners), np.concatenate(pieces)
    shapes = shapely.linestrings(points)
    first, second = shapely.STRtree(shapes).query(shapes, "intersects")
    wanted = (first < second) & ((owner[first] != owner[second]) | (piece[first, -1] != piece[second, 0]))
    first, second = first[wanted], second[wanted]
    hits = []
    for start in range(0, len(first), 2000):
        a, b = first[start : start + 2000], second[start : start + 2000]
        pair, i, j, along_a, along_b = _intersections(points[a], points[b])
        a, b = a[pair], b[pair]
        rows_a, rows_b = (
            np.rint(piece[k, n] + along * (piece[k, n + 1] - piece[k, n]))
            for k, n, along in ((a, i, along_a), (b, j, along_b))
        )
        xy = points[a, i] + along_a[:, None] * (points[a, i + 1] - points[a, i])
        hits += np.column_stack([owner[a], owner[b], rows_a, rows_b, xy]).tolist()
    found: list[Crossing] = []
    kept: dict[tuple[float, float], list[Crossing]] = {}
    for line_a, line_b, row_a, row_b, x, y in sorted(hits):
        crossing = Crossing((lines[int(line_a)], lines[int(line_b)]), (int(row_a), int(row_b)), (x, y))
        others = kept.setdefault((line_a, line_b), [])
        if line_a == line_b and _stays(crossing.lines[0], *crossing.rows):
            continue
        if not any(all(map(_stays, crossing.lines, crossing.rows, other.rows)) for other in others[-8:]):
            others.append(crossing)
            found.append(crossing)
    return found


def _stays(line: Line, row: int, other: int) -> bool:
    between = line.xy[min(row, other) : max(row, other) + 1]
    between = between[np.isfinite(between[:, 0])]
    return not len(between) or bool(np.hypot(*(between - between[0]).T).max() < APART_M)


def _intersections(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of pairs of pieces (pair, point, 2): the pair, the segment of each, and the share of the way along each."""

    def cross(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]

    step_a, step_b, apart = (
        np.diff(a, axis=1)[:, :, None],
        np.diff(b, axis=1)[:, None],
        b[:, None, :-1] - a[:, :-1, None],
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        along_a, along_b = cross(apart, step_b) / cross(step_a, step_b), cross(apart, step_a) / cross(step_a, step_b)
    hit = np.nonzero((np.abs(along_a - 0.5) <= 0.5 + 1e-9) & (np.abs(along_b - 0.5) <= 0.5 + 1e-9))
    return *hit, along_a[hit], along_b[hit]


@dataclass(frozen=True)
class Levelling:
    """`shifts_m` are added to each line's depths. The rest has an entry for each crossing."""

    shifts_m: dict[str, float]
    residual_m: np.ndarray
    blunder: np.ndarray


def level(lines: list[Line], crossings: list[Crossing], mistie_m: np.ndarray) -> Levelling:
    """One shift s a line, that minimises the sum of (mistie + s_a - s_b)² over the seabed's crossings.

    The shifts of lines that are tied together sum to zero. A mistie far beyond the others is a wrong pick, which would
    spread to every line: it is left out.
    """
    from scipy import sparse

    number = {line.name: index for index, line in enumerate(lines)}
    a, b = (np.array([number[each.lines[side].name] for each in crossings], int) for side in (0, 1))
    rows = np.arange(len(a))
    design = sparse.csr_array((np.repeat([1.0, -1.0], len(a)), (np.r_[rows, rows], np.r_[a, b])), (len(a), len(lines)))
    known = np.isfinite(mistie_m)
    used, shifts_m = known.copy(), np.zeros(len(lines))
    for _ in range(20 * bool(known.any())):
        part = design[np.flatnonzero(used)]
        shifts_m = np.linalg.lstsq((part.T @ part).toarray(), -part.T @ mistie_m[used], rcond=1e-9)[0]
        size_m = np.where(used, np.abs(mistie_m + design @ shifts_m), 0)
        limit_m = max(BLUNDER_SIGMAS * 1.48 * np.median(size_m[used]), LEAST_BLUNDER_M)
        if size_m.max() <= limit_m:
            break
        used &= size_m < max(limit_m, 0.9 * size_m.max())
    return Levelling(dict(zip(number, shifts_m.tolist(), strict=True)), mistie_m + design @ shifts_m, known & ~used)


def horizon_misties(lines: list[Line], crossings: list[Crossing], horizon: str = SEABED) -> np.ndarray:
    return misties(crossings, {line.name: line.depth_m(horizon) for line in lines if horizon in line.horizons})
