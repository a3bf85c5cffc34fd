"""The ground under each ping: the places on either side of it, carried along the strata and blended."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.imaging.strata import Strata
from geoacoustics.inversion.waveform.place import Place
from geoacoustics.inversion.waveform.unknowns import cell_means

EDGE_CELLS = 1.5  # as a sigma, within which a boundary is moved onto its step


@dataclass(frozen=True)
class Ground:
    """Logs are (cell), of even two-way times below the seabed, and sigmas are relative."""

    nearest: Place
    cell_s: float
    vp_m_s: np.ndarray
    density_kg_m3: np.ndarray
    inverse_q: np.ndarray
    vs_m_s: np.ndarray
    vp_sigma: np.ndarray
    density_sigma: np.ndarray
    deeper_m: float  # the seabed, than the geometry had it
    resolved_s: float
    seen_s: float  # a little deeper: a boundary is seen before the speed under it is known
    beyond_m: float  # the imaged ground
    extrapolated: bool
    edges_s: np.ndarray  # of the nearest place's units
    slopes: np.ndarray  # of those edges, against the seabed

    @property
    def time_s(self) -> np.ndarray:
        """Of the cells' edges."""
        return self.cell_s * np.arange(len(self.vp_m_s) + 1)

    @property
    def below_m(self) -> np.ndarray:
        return np.r_[0, np.cumsum(self.vp_m_s) * self.cell_s / 2]


def grounds_under(x_m: np.ndarray, places: list[Place], strata: Strata, run_m: float) -> list[Ground]:
    """Both ascend. Slopes are taken over `run_m`."""
    cell_s, place_x_m = places[-1].at.cell_s, [place.x_m for place in places]
    edges_s = cell_s * np.arange(max(place.at.cells for place in places) + 1)
    shares = np.array([np.interp(x_m, place_x_m, row) for row in np.eye(len(places))])
    logs, ends = np.zeros((len(x_m), 6, len(edges_s) - 1)), np.zeros((len(x_m), 3))
    units = {}
    for place, share in zip(places, shares, strict=True):
        own_s, profile = place.at.cell_s * np.arange(place.at.cells + 1), place.at.profile(place.vector)
        own = *np.log([profile.vp_m_s, profile.density_kg_m3, profile.inverse_q, profile.vs_m_s]), *place.sigma
        near = np.flatnonzero(share)
        here, before, after = (
            strata.through(place.x_m, own_s, x_m[near] + step_m) for step_m in (0, -run_m / 2, run_m / 2)
        )
        for n, moved_s, rise_s in zip(near.tolist(), here, after - before, strict=True):
            there_s = np.interp(edges_s, moved_s, own_s) + np.maximum(edges_s - moved_s[-1], 0)
            logs[n] += share[n] * np.array([cell_means(each, place.at.cell_s, there_s) for each in own])
            ends[n] += share[n] * np.array(
                [place.deeper_m, *moved_s[[place.resolved, place.seen * (place.resolved > 0)]]]
            )
            if share[n] >= shares[:, n].max():
                slopes = np.r_[0, np.cumsum(np.diff(rise_s) * profile.vp_m_s)] / 2 / run_m
                units[n] = place, moved_s[place.edges], slopes[place.edges]
    gap_m = strata.x_m[1] - strata.x_m[0] if len(strata.x_m) > 1 else 0.0
    grounds = []
    for n, beyond_m in enumerate(np.maximum(np.abs(x_m - np.clip(x_m, *strata.x_m[[0, -1]])) - gap_m, 0)):
        place, bounds_s, slopes = units[n]
        own_s, room_s = bounds_s[1:-1], np.diff(bounds_s).clip(0) / 4  # no unit may be squeezed out
        sharp_s = _sharpened(logs[n, 0] + logs[n, 1], own_s / cell_s) * cell_s
        bounds_s[1:-1] = np.clip(sharp_s, own_s - room_s[:-1], own_s + room_s[1:])
        bounds_s[-1] = ends[n, 1]
        reach = *ends[n], beyond_m, bool(beyond_m or not gap_m), np.maximum.accumulate(bounds_s), slopes
        grounds.append(Ground(place, cell_s, *np.exp(logs[n, :4]), *logs[n, 4:], *reach))
    return grounds


def _sharpened(log: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Edges, in cells, moved to the centres of the steps in the log that lie about them."""
    steps, at = np.diff(log), np.arange(1, len(log))
    near = np.exp(-0.5 * ((at - edges[:, None]) / EDGE_CELLS) ** 2)
    weights = near * np.maximum(steps * np.sign(near @ steps)[:, None], 0) ** 2
    return (weights @ at + 1e-9 * edges) / (weights.sum(1) + 1e-9)
