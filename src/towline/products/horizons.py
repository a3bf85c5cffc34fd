"""A line's named horizons: its automatic picks, with the interpreter's edits laid over them."""

from dataclasses import dataclass

import numpy as np

from streaming.messages import SEABED
from towline.products.edits import Adopt, Draw, Edits, Erase


@dataclass(frozen=True)
class Picks:
    """Automatic picks, one entry each. `row` is the place of its ping among the pings asked for."""

    row: np.ndarray
    time_s: np.ndarray
    is_seabed: np.ndarray

    @classmethod
    def of(cls, picks: list[list[tuple[int, float, str]]]) -> "Picks":
        flat = [(row, time_s, kind == SEABED) for row, each in enumerate(picks) for _, time_s, kind in each]
        row, time_s, is_seabed = np.reshape(flat, (-1, 3)).T
        return cls(row.astype(int), time_s, is_seabed.astype(bool))


@dataclass(frozen=True)
class Horizon:
    """An entry for each ping. `pick` is the automatic pick that it took there, or -1; it keeps that of a pick which
    was then redrawn or erased. `edited` is true where it was drawn or erased by hand."""

    time_s: np.ndarray
    pick: np.ndarray
    edited: np.ndarray


def named_horizons(edits: Edits, pings: np.ndarray, picks: Picks) -> dict[str, Horizon]:
    """Each ping is settled alone, so any choice of pings gives the same times."""
    found = {}
    for name, made in edits.by_horizon().items():
        horizon = Horizon(np.full(len(pings), np.nan), np.full(len(pings), -1), np.zeros(len(pings), bool))
        if name == SEABED:
            _take(horizon, picks, np.flatnonzero(picks.is_seabed), edited=False)
        for edit in made:
            if isinstance(edit, Erase):
                within = (pings >= edit.first_ping) & (pings <= edit.last_ping)
                horizon.time_s[within], horizon.edited[within] = np.nan, True
            elif isinstance(edit, Draw):
                drawn = np.isfinite(time_s := curve_times_s(edit, pings))
                horizon.time_s[drawn], horizon.edited[drawn] = time_s[drawn], True
            else:
                miss_s = np.abs(picks.time_s - curve_times_s(edit, pings)[picks.row])
                near = np.flatnonzero(miss_s <= edit.tolerance_s)
                near = near[np.argsort(miss_s[near], kind="stable")]
                nearest = near[np.unique(picks.row[near], return_index=True)[1]]
                # To call another echo the seabed changes the depth, where to name a reflector changes nothing.
                _take(horizon, picks, nearest, edited=(name == SEABED) & ~picks.is_seabed[nearest])
        found[name] = horizon
    return found


def _take(horizon: Horizon, picks: Picks, chosen: np.ndarray, edited: np.ndarray | bool) -> None:
    rows = picks.row[chosen]
    horizon.time_s[rows], horizon.pick[rows], horizon.edited[rows] = picks.time_s[chosen], chosen, edited


def curve_times_s(curve: Draw | Adopt, pings: np.ndarray) -> np.ndarray:
    """NaN outside the curve and in its breaks."""
    return np.interp(pings, curve.pings, np.array(curve.times_s, float), np.nan, np.nan)


def adoption(name: str, pings: np.ndarray, times_s: np.ndarray, tolerance_s: float) -> Adopt:
    """The edit that names these automatic picks, by as few points as keep within a quarter of the tolerance."""
    import shapely

    points = np.column_stack([pings, times_s / tolerance_s])
    if len(points) > 2:
        # Pings are spaced out, so that the distance to the simplified line is a difference in time alone.
        wide = shapely.simplify(shapely.linestrings(points * [1e6, 1]), 0.25, preserve_topology=False)
        points = shapely.get_coordinates(wide) / [1e6, 1]
    kept_pings, kept_s = np.rint(points[:, 0]).astype(int).tolist(), (points[:, 1] * tolerance_s).tolist()
    return Adopt(horizon=name, pings=kept_pings, times_s=kept_s, tolerance_s=tolerance_s)
