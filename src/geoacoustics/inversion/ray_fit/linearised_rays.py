"""Rays traced at one model, the anchor, and carried to models near it along their derivatives.

    arrivals(m) ≈ arrivals(anchor) + J·(m − anchor)

Arrivals are (hydrophone, arrival), and their Jacobian J is (hydrophone, arrival, column).
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.earth.parameters import CURVATURE, PHASE, SLOPE, THICKNESS, Layout, at, media
from geoacoustics.earth.priors import PER_PING, Model
from geoacoustics.forward import rays, spherical
from geoacoustics.forward.paths import kinematic_analogues
from geoacoustics.forward.rays import Arrivals, Paths
from geoacoustics.inversion.ray_fit.tuning import FORWARD


def jacobian_columns(model: Model, free: np.ndarray) -> np.ndarray:
    """The free parameters that the modelled boundaries' echoes depend on, and those that change from ping to ping."""
    deepest = at(model.boundaries, THICKNESS)
    shape = [at(m, q) for m in range(len(media(model.parameters)) - 1) for q in (THICKNESS, SLOPE)]
    moving = [index for index in shape if index < deepest]
    below = (free > at(model.boundaries, CURVATURE)) & (free < at(model.boundaries + 1, 0))
    return np.unique([*free[(free < deepest) | below], *moving, *PER_PING]).astype(int)


@dataclass(frozen=True)
class Merger:
    """Turns paths into fewer arrivals: kinematic analogues are summed, and paths that are not wanted are dropped."""

    order: np.ndarray  # the paths that are kept, arrival by arrival
    firsts: np.ndarray  # where each arrival begins in that order
    shares: np.ndarray  # (hydrophone, path): each path's share of its arrival's amplitude

    @classmethod
    def of(cls, leader: np.ndarray, wanted: np.ndarray, amplitude: np.ndarray) -> "Merger":
        """`leader` is each path's first analogue. An arrival is kept if any of its paths is `wanted`."""
        kept = np.unique(leader[wanted])
        order = np.flatnonzero(np.isin(leader, kept))
        order = order[np.argsort(leader[order], kind="stable")]
        size = np.abs(amplitude) + 1e-300
        merger = cls(order, np.searchsorted(leader[order], kept), size)
        if not len(kept):
            return merger
        arrival = np.searchsorted(kept, leader).clip(max=len(kept) - 1)
        return replace(merger, shares=size / merger._summed(size)[:, arrival])

    def merged(self, paths: Arrivals) -> Arrivals:
        """Amplitudes are summed and times averaged. A Jacobian, with its third axis, is merged alike."""
        shares = self.shares if paths.time_s.ndim == 2 else self.shares[..., None]
        return Arrivals(self._summed(paths.time_s * shares), self._summed(paths.amplitude))

    def _summed(self, values: np.ndarray) -> np.ndarray:
        values = values[:, self.order]
        return values if len(self.order) == len(self.firsts) else np.add.reduceat(values, self.firsts, axis=1)


@dataclass(frozen=True)
class OffsetNodes:
    """Echoes change smoothly along the array, so their changes are traced to a few offsets and interpolated."""

    layout: Layout  # with a hydrophone at each node; the array's own if nodes would save nothing
    weights: np.ndarray  # (hydrophone, node)

    @classmethod
    def of(cls, parameters: np.ndarray, layout: Layout, echoes: bool) -> "OffsetNodes":
        height_m = max(parameters[at(0, THICKNESS)] - parameters[PER_PING[:2]].mean(), 0.1)
        count = 3 + int(np.ceil(FORWARD.nodes_per_depth * np.ptp(layout.offsets_m(parameters)) / height_m))
        if not echoes or count > min(len(layout.elements) / 2, FORWARD.max_nodes):
            return cls(layout, np.eye(len(layout.elements)))
        nodes, weights = _chebyshev(tuple(layout.elements), count)
        return cls(replace(layout, elements=nodes), weights)

    def interpolated(self, values: np.ndarray) -> np.ndarray:
        """From complex (node, …) to (hydrophone, …), without making the weights complex."""
        flat = np.ascontiguousarray(values.reshape(len(values), -1))
        return (self.weights @ flat.view(float)).view(complex).reshape(len(self.weights), *values.shape[1:])


@lru_cache(maxsize=32)
def _chebyshev(elements: tuple[float, ...], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev's nodes along the array, and the weights (hydrophone, node) that interpolate between them."""
    nodes, across = np.cos(np.pi * np.arange(count) / (count - 1))[::-1], (min(elements), max(elements))
    basis = chebvander(np.interp(elements, across, (-1, 1)), count - 1)
    return np.interp(nodes, (-1, 1), across), basis @ np.linalg.inv(chebvander(nodes, count - 1))


class LinearisedRays:
    """`base` and `jacobian` hold at `anchor`. The direct arrival and its ghost come first, at `direct`.

    `extremes` (2, column) are the changes that the aperture's end pings see. Paths merge only if they do so there too.
    """

    def __init__(
        self,
        anchor: np.ndarray,
        layout: Layout,
        paths: Paths,
        frame: Baseband,
        columns: np.ndarray,
        extremes: np.ndarray,
    ) -> None:
        self.anchor, self.layout, self.paths, self.frame, self.columns = anchor, layout, paths, frame, columns
        self.direct = np.flatnonzero(paths.counts == 0)
        self._nodes = OffsetNodes.of(anchor, layout, len(paths) > len(self.direct))
        self._traced = rays.trace(anchor, layout, paths)
        self._spherical = spherical.correction(anchor, layout, paths, self._traced.amplitude, frame)
        self._at_nodes, node_jacobian = rays.linearise(anchor, self._nodes.layout, paths, columns)
        jacobian = self._on_every_hydrophone(node_jacobian)
        self._merger = self._merger_within(jacobian, extremes)
        self.base, self.jacobian = self._finished(self._traced), self._merger.merged(jacobian)

    def at(self, parameters: np.ndarray) -> Arrivals:
        """Along the derivatives where that is exact enough, and otherwise traced again."""
        change = (parameters - self.anchor)[self.columns]
        if not change.any():
            return self.base
        if np.abs(change) @ self._nonlinearity < 1:
            base, jacobian = self.base, self.jacobian
            return Arrivals(base.time_s + jacobian.time_s @ change, base.amplitude + jacobian.amplitude @ change)
        return self._finished(self._retraced(parameters))

    def _on_every_hydrophone(self, at_nodes: Arrivals) -> Arrivals:
        time_s, amplitude = self._nodes.interpolated(at_nodes.time_s), self._nodes.interpolated(at_nodes.amplitude)
        if len(self.direct) and self._nodes.layout is not self.layout:
            exact = rays.derivatives(self.anchor, self.layout, self.paths[self.direct], self.columns)
            time_s[:, self.direct], amplitude[:, self.direct] = exact.time_s, exact.amplitude
        amplitude *= self._spherical.amplitude[..., None]
        return Arrivals(time_s, amplitude)

    def _merger_within(self, jacobian: Arrivals, extremes: np.ndarray) -> Merger:
        frame, time_s = self.frame, self._traced.time_s.real
        ends_s = np.concatenate([time_s + jacobian.time_s.real @ change for change in extremes])
        leader = kinematic_analogues(self.paths, ends_s, FORWARD.analogue_cycles / frame.mean_hz)
        recorded = (time_s < frame.end_s + 2 / frame.bandwidth_hz).any(0)
        return Merger.of(leader, recorded | (self.paths.counts == 0), self._traced.amplitude)

    def _finished(self, paths: Arrivals) -> Arrivals:
        """With the spherical-wave correction, and merged."""
        correction = self._spherical
        return self._merger.merged(Arrivals(paths.time_s + correction.time_s, paths.amplitude * correction.amplitude))

    @cached_property
    def _nonlinearity(self) -> np.ndarray:
        """For each column, one over the change that is surely still linear."""
        echoes = np.s_[[0, -1], len(self.direct) :]
        size, time_s = np.abs(self.base.amplitude[echoes]), np.abs(self.base.time_s[echoes])
        if not size.any():
            return np.full(len(self.columns), 1e300)
        weight = np.sqrt(size / size.max() / FORWARD.linear_error)[..., None]
        per_second = np.sqrt(self.frame.mean_hz * 2 * np.pi / (time_s + 1e-9))
        radians = np.abs(self.jacobian.time_s[echoes]) * per_second[..., None]
        shares = np.abs(self.jacobian.amplitude[echoes]) / np.maximum(size, 0.1 * size.max())[..., None]
        return np.max((radians + shares) * weight, axis=(0, 1))

    def _retraced(self, parameters: np.ndarray) -> Arrivals:
        now, before = rays.trace(parameters, self._nodes.layout, self.paths), self._at_nodes
        if self._nodes.layout is self.layout:
            return now
        time_s = self._traced.time_s + self._nodes.interpolated(now.time_s - before.time_s)
        amplitude = self._traced.amplitude + self._nodes.interpolated(now.amplitude - before.amplitude)
        rough = _rough(now, parameters[PHASE]) | _rough(before, self.anchor[PHASE])
        if rough.any():
            exact = rays.trace(parameters, self.layout, self.paths[rough])
            time_s[:, rough], amplitude[:, rough] = exact.time_s, exact.amplitude
        return Arrivals(time_s, amplitude)


def _rough(paths: Arrivals, phase: float) -> np.ndarray:
    """Which paths are not smooth along the array: those that miss some offsets, or pass a critical angle."""
    amplitude = paths.amplitude * np.exp(-1j * phase)
    return ((paths.time_s == 0) | (np.abs(amplitude.imag) > 1e-3 * np.abs(amplitude.real))).any(0)
