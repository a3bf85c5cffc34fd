"""The ground between the horizons, gathered into units that run along the line."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoacoustics.imaging.gathers import Grid
from geoacoustics.imaging.horizons import Horizon


@dataclass(frozen=True)
class Units:
    """Arrays are (x, boundary), from the seabed down. A column with fewer boundaries ends in infinite depths."""

    grid: Grid
    top_m: np.ndarray
    horizon: np.ndarray  # which one the boundary is
    reflection: np.ndarray  # in the image; 0 where the horizon is only carried on
    unit: np.ndarray  # under the boundary

    @cached_property
    def present(self) -> np.ndarray:
        return np.isfinite(self.top_m)

    @property
    def count(self) -> int:
        return int(self.unit.max()) + 1

    @cached_property
    def edges_m(self) -> np.ndarray:
        """The tops, and then the bottom of the grid, which also stands in for boundaries that are absent."""
        bottom_m = self.grid.depth_m[-1] + self.grid.step_z_m
        return np.minimum(np.pad(self.top_m, ((0, 0), (0, 1)), constant_values=np.inf), bottom_m)

    @cached_property
    def thickness_m(self) -> np.ndarray:
        return np.diff(self.edges_m)

    @cached_property
    def cells(self) -> np.ndarray:
        """The unit of each point (x, depth), and −1 in the water."""
        boundary = np.sum(self.grid.depth_m + self.grid.step_z_m / 2 >= self.top_m[..., None], 1) - 1
        return np.where(boundary < 0, -1, np.take_along_axis(self.unit, np.maximum(boundary, 0), 1))

    def slopes(self, reach: int) -> np.ndarray:
        """Of each boundary, over `reach` columns on each side; NaN where its horizon does not run so far."""
        columns, top_m = np.arange(len(self.top_m)), np.where(self.present, self.top_m, np.nan)
        first, last = (np.clip(columns + step, 0, columns[-1]) for step in (-reach, reach))

        def of_same_horizon(others: np.ndarray) -> np.ndarray:
            same = (self.horizon[others][:, None] == self.horizon[..., None]) & self.present[others][:, None]
            return np.where(same.any(-1), np.take_along_axis(top_m[others], same.argmax(-1), 1), np.nan)

        run_m = np.where(last > first, last - first, np.nan)[:, None] * self.grid.step_x_m
        return (of_same_horizon(last) - of_same_horizon(first)) / run_m

    def slowness(self, speed_m_s: np.ndarray, water_m_s: float) -> np.ndarray:
        """(x, depth), each the mean from its depth to the next, so that a boundary between samples counts in full."""
        return self.blocky(1 / speed_m_s, 1 / water_m_s, ahead=1.0)

    def blocky(self, values: np.ndarray, in_water: float, ahead: float = 0.5) -> np.ndarray:
        """Each unit's value on the grid, averaged over one step that reaches this share of itself `ahead`."""
        steps = np.diff(values[self.unit], prepend=in_water) * self.present
        below = np.clip((self.grid.depth_m - self.edges_m[:, :-1, None]) / self.grid.step_z_m + ahead, 0, 1)
        return in_water + np.einsum("xb,xbz->xz", steps, below)

    def mean(self, field: np.ndarray) -> np.ndarray:
        """Of a field (x, depth) over each unit."""
        sums, sizes = (np.bincount(self.cells.ravel() + 1, each, self.count + 1)[1:] for each in (field.ravel(), None))
        return np.where(sizes > 0, sums / np.maximum(sizes, 1), field.mean())

    def stretched(self, factor: np.ndarray) -> "Units":
        """With each unit's thickness times its factor: the same times under other speeds."""
        below_m = np.cumsum(self.thickness_m * factor[self.unit], 1)[:, :-1]
        top_m = self.top_m[:, :1] + np.pad(below_m, ((0, 0), (1, 0)))
        return replace(self, top_m=np.where(self.present, top_m, np.inf))

    def contacts(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs (upper, lower) of units that touch, and the pair at each (x, boundary). −1 is the water."""
        above = np.pad(self.unit[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
        codes, pair = np.unique(((above + 1) * self.count + self.unit)[self.present], return_inverse=True)
        pairs = np.full(self.unit.shape, -1)
        pairs[self.present] = pair
        return np.column_stack([codes // self.count - 1, codes % self.count]), pairs


def units_between(grid: Grid, horizons: list[Horizon]) -> Units:
    """An interval carries on the unit of the column before if each overlaps the other more than any else.

    So where a horizon sets in, the thin side of it is the new unit, be it a channel's fill or a wedge.
    """
    depths_m = np.nan_to_num(
        grid.depth_m[0] + grid.step_z_m * np.array([each.sample for each in horizons]).T, nan=np.inf
    )
    depths_m[:, 1:][(depths_m[:, 1:] <= depths_m[:, :1]) | (depths_m[:, 1:] > grid.depth_m[-1])] = np.inf
    order = np.argsort(depths_m, 1)[:, : np.isfinite(depths_m).sum(1).max()]
    reflection = np.take_along_axis(np.array([each.reflection for each in horizons]).T, order, 1)
    units = Units(grid, np.take_along_axis(depths_m, order, 1), order, reflection, np.zeros(order.shape, int))
    edges_m, count = units.edges_m, 0
    for x, unit in enumerate(units.unit):
        present = int(units.present[x].sum())
        if x and np.array_equal(order[x, :present], order[x - 1][units.present[x - 1]]):
            unit[:] = units.unit[x - 1]
            continue
        overlap = np.minimum.outer(edges_m[x, 1:], edges_m[x - 1, 1:]) - np.maximum.outer(
            edges_m[x, :-1], edges_m[x - 1, :-1]
        )
        for k in range(present):
            before = int(overlap[k].argmax())
            if x and overlap[:, before].argmax() == k and units.present[x - 1, before]:
                unit[k] = units.unit[x - 1, before]
            else:
                unit[k], count = count, count + 1
        unit[present:] = unit[present - 1]
    return units
