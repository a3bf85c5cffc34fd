"""Grids by ordinary kriging in a moving neighbourhood (Chilès and Delfiner 2012).

The weights w of a cell's neighbours solve  [Γ - n I, 1; 1', 0] [w; m] = [g; 1],  where Γ and g hold the variogram
γ(h) = a h^p between the neighbours and from each to the cell, and n is the noise that differs from sample to sample.
The kriging variance is w·g + m. The estimates' own sigmas are mostly shared along a line and do not average out, so
their mean is added whole.
"""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.optimize import nnls
from scipy.spatial import KDTree

from streaming.errors import BadInput

USUAL_CELLS, MOST_CELLS = 100_000, 4_000_000
NEAR, FAR = 6, 14  # neighbours: the nearest samples, and those of a sparse set that reaches the lines around
EXPONENTS = np.linspace(0.2, 1.8, 17)  # at 2 the surface would be a plane, and the system singular
CHUNK = 4000


@dataclass(frozen=True)
class Lattice:
    """North up. `reach_m` is how far from data a cell may lie, and `gap_m` how far the loneliest usually do."""

    west_m: float
    north_m: float
    cell_m: float
    shape: tuple[int, int]
    inside: np.ndarray
    gap_m: float
    reach_m: float

    @property
    def axes_m(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the cells' centres: eastings and northings."""
        rows, columns = (np.arange(count) + 0.5 for count in self.shape)
        return self.west_m + columns * self.cell_m, self.north_m - rows * self.cell_m

    @classmethod
    def over(cls, xy: np.ndarray, cell_m: float | None, reach_m: float | None) -> "Lattice":
        """Nothing is gridded outside the tracks' convex hull, but for a margin of two cells."""
        low, high = xy.min(axis=0), xy.max(axis=0)
        size_m = np.maximum(high - low, max((high - low).max() / 20, 1))
        cell_m = cell_m or _round_up(max(math.sqrt(size_m.prod() / USUAL_CELLS), 0.25))
        if not ((size_m / cell_m + 7).prod() <= MOST_CELLS):
            least_m = _round_up(1.05 * math.sqrt(size_m.prod() / MOST_CELLS))
            raise BadInput(f"--cell {cell_m:g}: gives over {MOST_CELLS:,} cells. Use {least_m:g} m or more.")
        (west, south), (east, north) = np.floor(low / cell_m) - 2, np.ceil(high / cell_m) + 2
        shape = int(north - south), int(east - west)
        x, y = np.meshgrid((west + 0.5 + np.arange(shape[1])) * cell_m, (north - 0.5 - np.arange(shape[0])) * cell_m)
        points = xy[np.unique(_blocks(xy, cell_m), return_index=True)[1]]
        inside = shapely.contains_xy(
            shapely.linestrings(np.r_[points, points[:1]]).convex_hull.buffer(2 * cell_m), x, y
        )
        away_m = KDTree(points).query(np.c_[x[inside], y[inside]])[0]
        gap_m = max(min(float(np.quantile(away_m, 0.9)), math.hypot(*size_m) / 8), 2 * cell_m)
        return cls(west * cell_m, north * cell_m, cell_m, shape, inside, gap_m, reach_m or round(1.5 * gap_m, 1))


def krige(lattice: Lattice, xy: np.ndarray, value: np.ndarray, sigma: np.ndarray, poor: np.ndarray) -> np.ndarray:
    """(2, rows, columns): the value and its sigma, NaN far from data and in cells where all pings are `poor` (n, 2)."""
    grid = np.full((2, *lattice.shape), np.nan, np.float32)
    xy, value, sigma = _averaged(xy, value, sigma, lattice.cell_m)
    centres = np.stack(np.meshgrid(*lattice.axes_m), axis=-1)[lattice.inside]
    away_m = KDTree(xy).query(centres, distance_upper_bound=lattice.reach_m)[0]
    wanted = np.isfinite(away_m)
    if len(poor):
        poor = poor[np.unique(_blocks(poor, lattice.cell_m / 2), return_index=True)[1]]
        poor_m = KDTree(poor).query(centres, distance_upper_bound=1.5 * lattice.cell_m)[0]
        wanted &= ~(poor_m + lattice.cell_m < away_m)
    noise, scale, exponent = fit_variogram(xy, value, 2 * lattice.gap_m, lattice.cell_m)
    sparse = np.zeros(len(xy), bool)
    sparse[np.unique(_blocks(xy, max(lattice.gap_m, 2 * lattice.cell_m)), return_index=True)[1]] = True
    sets = [
        (members, KDTree(xy[members]), min(count, len(members)))
        for members, count in ((np.flatnonzero(~sparse), NEAR), (np.flatnonzero(sparse), FAR))
        if len(members)
    ]
    cells = np.flatnonzero(lattice.inside)[wanted]
    for start in range(0, len(cells), CHUNK):
        at = centres[wanted][start : start + CHUNK]
        near = np.hstack([members[tree.query(at, list(range(1, count + 1)))[1]] for members, tree, count in sets])
        # In units of a cell and of the variogram there, which keeps the system well scaled.
        x, y = np.moveaxis((xy[near] - at[:, None]) / lattice.cell_m, 2, 0).astype(np.float32)
        count, power = near.shape[1], np.float32(exponent / 2)
        system, toward = np.ones((len(at), count + 1, count + 1)), np.ones((len(at), count + 1))
        system[:, :-1, :-1] = ((x[:, :, None] - x[:, None]) ** 2 + (y[:, :, None] - y[:, None]) ** 2) ** power
        system[:, range(count + 1), range(count + 1)] = [*[-max(noise / scale, 0.02)] * count, 0]
        toward[:, :-1] = (x**2 + y**2) ** power
        solved = np.linalg.solve(system, toward[..., None])[..., 0]
        weights, variance = solved[:, :-1], scale * np.maximum((solved * toward).sum(axis=1), 0)
        shared = (np.abs(weights) * sigma[near]).sum(axis=1) / np.abs(weights).sum(axis=1)
        found = (weights * value[near]).sum(axis=1), np.sqrt(variance + shared**2)
        grid.reshape(2, -1)[:, cells[start : start + CHUNK]] = found
    return grid


def fit_variogram(xy: np.ndarray, value: np.ndarray, longest_m: float, cell_m: float) -> tuple[float, float, float]:
    """n, a and p of γ(h) = n + a (h / cell)^p, by least squares in relative error over octaves of distance."""
    rng, tree, lags, halves = np.random.default_rng(0), KDTree(xy), [], []
    first = rng.integers(len(xy), size=4000)
    for lag_m in np.geomspace(cell_m, max(longest_m, 4 * cell_m), 12):
        # Partners are sought all round, so that pairs on different lines count as well as those along one.
        turn = rng.uniform(0, 2 * np.pi, len(first))
        second = tree.query(xy[first] + lag_m * np.c_[np.cos(turn), np.sin(turn)])[1]
        lags.append(np.hypot(*(xy[first] - xy[second]).T) / cell_m)
        halves.append((value[first] - value[second]) ** 2 / 2)
    lag, half = np.concatenate(lags), np.concatenate(halves)
    octave = np.floor(np.log2(np.maximum(lag, 1e-9)))
    groups = [group for each in np.unique(octave[lag > 0.5]) if (group := octave == each).sum() >= 20]
    if not groups or not half.any():
        return 0.0, 1e-12, 1.0
    h, gamma = np.array([(lag[group].mean(), half[group].mean() + 1e-6 * half.mean()) for group in groups]).T
    fits = [(nnls(np.c_[np.ones_like(h), h**p] / gamma[:, None], np.ones_like(h)), p) for p in EXPONENTS]
    ((noise, scale), _), exponent = min(fits, key=lambda fit: fit[0][1])
    return float(noise), max(float(scale), 1e-6 * noise, 1e-12), float(exponent)


def _averaged(xy: np.ndarray, value: np.ndarray, sigma: np.ndarray, cell_m: float) -> tuple[np.ndarray, ...]:
    block = np.unique(_blocks(xy, cell_m), return_inverse=True)[1]
    x, y, value, sigma = (np.bincount(block, each) / np.bincount(block) for each in (*xy.T, value, sigma))
    return np.c_[x, y], value, sigma


def _blocks(xy: np.ndarray, size_m: float) -> np.ndarray:
    column, row = np.floor(xy / size_m).astype(np.int64).T
    return (column - column.min()) * (np.ptp(row) + 1) + row - row.min()


def _round_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return next(power * factor for factor in (1, 2, 2.5, 5, 10) if power * factor >= value)
