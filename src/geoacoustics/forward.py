"""The forward model of a whole aperture: rays traced once, and carried to each ping along their derivatives."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft

from geoacoustics import paths as routes
from geoacoustics import rays, spikes
from geoacoustics.observed import Observed, window
from geoacoustics.priors import PER_PING, Model
from geoacoustics.rays import Arrivals, Paths
from geoacoustics.seabed import CURVATURE, LOG_GAIN, SLOPE, THICKNESS, Layout, along_track, at, media

MOST_ROUTES = 48
LEAST_CHI_SQUARE = 0.3  # of a route and its ghosts over the aperture
TWIN_CYCLES = 0.02


def audible_paths(observed: Observed, model: Model) -> Paths:
    """The direct arrival and every route that the noise does not hide."""
    gain = np.exp(model.parameters[LOG_GAIN])
    ghosts = (1 + observed.layout.source_ghost) * (1 + observed.layout.array_ghost)
    unit = observed.chi_square(np.full((len(observed.layout.elements), ghosts), gain))
    found = routes.strongest_routes(
        model.parameters,
        observed.layout,
        boundaries=model.boundaries,
        shear_layers=model.shear_layers,
        latest_s=observed.frame.end_s,
        least_amplitude=np.sqrt(LEAST_CHI_SQUARE / unit),
        most=MOST_ROUTES,
    )
    return routes.with_ghosts([routes.DIRECT, *found], observed.layout)


def _smooth_derivatives(parameters: np.ndarray, layout: Layout, paths: Paths, columns: np.ndarray) -> Arrivals:
    """Echoes change slowly along the array, so their derivatives are taken at a few offsets and interpolated."""
    height_m = max(parameters[at(0, THICKNESS)] - parameters[PER_PING[:2]].mean(), 0.1)
    count = 3 + int(np.ceil(2.5 * np.ptp(layout.offsets_m(parameters)) / height_m))
    direct = paths.counts == 0
    if count > min(len(layout.elements) / 2, 12) or direct.all():
        return rays.derivatives(parameters, layout, paths, columns)
    nodes, across = np.cos(np.pi * np.arange(count) / (count - 1))[::-1], (layout.elements.min(), layout.elements.max())
    weights = chebvander(np.interp(layout.elements, across, (-1, 1)), count - 1) @ np.linalg.inv(
        chebvander(nodes, count - 1)
    )
    few = rays.derivatives(parameters, replace(layout, elements=np.interp(nodes, (-1, 1), across)), paths, columns)
    slopes = Arrivals(np.tensordot(weights, few.time_s, 1), np.tensordot(weights, few.amplitude, 1))
    if direct.any():
        exact = rays.derivatives(parameters, layout, paths[direct], columns)
        slopes.time_s[:, direct], slopes.amplitude[:, direct] = exact.time_s, exact.amplitude
    return slopes


class Forward:
    """Valid near the model that it was made at. `columns` lists the parameters that `slopes` is taken for."""

    def __init__(self, observed: Observed, model: Model, paths: Paths, free: np.ndarray) -> None:
        self.observed, self.paths = observed, paths
        layout, size = observed.layout, len(model.parameters)
        shape = [at(m, q) for m in range(len(media(model.parameters)) - 1) for q in (THICKNESS, SLOPE)]
        deepest = at(model.boundaries, THICKNESS)
        moving = [index for index in shape if index < deepest]
        seen = free[
            (free < deepest) | ((free > at(model.boundaries, CURVATURE)) & (free < at(model.boundaries + 1, 0)))
        ]
        self.columns = np.unique([*seen, *moving, *PER_PING]).astype(int)
        self.moves = np.stack([along_track(size, distance_m) for distance_m in observed.distance_m])
        self.anchor = model.parameters

        base = rays.trace(model.parameters, layout, paths)
        slopes = _smooth_derivatives(model.parameters, layout, paths, self.columns)
        ends = self._changes(model)[[0, -1]]
        reach_s = np.concatenate([base.time_s + slopes.time_s @ change for change in ends]).real
        twin = routes.twins(paths, reach_s, TWIN_CYCLES / observed.frame.mean_hz)
        audible = (base.time_s.real < observed.frame.end_s + 2 / observed.frame.bandwidth_hz).any(0)
        self.merge = (twin[:, None] == np.unique(twin[audible | (paths.counts == 0)])).astype(float)
        size_of = np.abs(base.amplitude)[..., None] * self.merge + 1e-300 * self.merge
        self.shares = size_of / size_of.sum(1, keepdims=True)
        self.direct = np.flatnonzero(paths.counts == 0)
        self.base = self._merged(base)
        self.slopes = Arrivals(self.shares.transpose(0, 2, 1) @ slopes.time_s, self.merge.T @ slopes.amplitude)

    def _merged(self, arrivals: Arrivals) -> Arrivals:
        return Arrivals((arrivals.time_s[:, None] @ self.shares)[:, 0], arrivals.amplitude @ self.merge)

    def _local(self, model: Model) -> np.ndarray:
        local = self.moves @ model.parameters
        local[:, PER_PING[:-1]] += model.per_ping[:, :-1]  # the level is applied exactly, in `_gain`
        return local

    def _changes(self, model: Model) -> np.ndarray:
        return (self._local(model) - model.parameters)[:, self.columns]

    def arrivals(self, model: Model) -> Arrivals:
        """As (ping, hydrophone, arrival), for hydrophones of sensitivity 1, on the frame's time axis."""
        layout, change = self.observed.layout, self._changes(model).T
        same = np.array_equal(model.parameters, self.anchor)
        base = self.base if same else self._merged(rays.trace(model.parameters, layout, self.paths))
        time_s = np.moveaxis(base.time_s[..., None] + self.slopes.time_s @ change, -1, 0).copy()
        amplitude = np.moveaxis(base.amplitude[..., None] + self.slopes.amplitude @ change, -1, 0).copy()
        if len(self.direct):
            # So strong and so near that even the second order of heave would show.
            direct = self.paths[self.direct]
            for ping, local in enumerate(self._local(model)):
                exact = rays.trace(local, layout, direct)
                time_s[ping][:, self.direct], amplitude[ping][:, self.direct] = exact.time_s, exact.amplitude
        return Arrivals(time_s - self.observed.late_s[:, None, None], amplitude)

    def scale(self, model: Model, arrivals: Arrivals) -> np.ndarray:
        """What multiplies each amplitude on its way into the spectra."""
        return self._gain(model) * window(self.observed.frame, arrivals.time_s.real)

    def _gain(self, model: Model) -> np.ndarray:
        return (model.polarity * np.exp(model.log_sensitivity + model.per_ping[:, -1:]) * self.observed.live)[..., None]

    def spectra(self, model: Model, arrivals: Arrivals) -> np.ndarray:
        frame = self.observed.frame
        return spikes.spectrum(frame, arrivals.time_s, arrivals.amplitude * self.scale(model, arrivals)) * frame.wavelet

    def wrapped(self, model: Model, arrivals: Arrivals, modelled: np.ndarray, ping: int) -> np.ndarray:
        """What `spectra` has and the data have not: sidelobes that leave the frame wrap round in it, but are cut off
        in the data. It hardly depends on the model, so it is found once for a ping and added to that ping's data."""
        frame = self.observed.frame
        traces = spikes.echoes(
            frame.lengthened, arrivals.time_s[ping], arrivals.amplitude[ping] * self._gain(model)[ping]
        )
        cut = fft.fft(traces[:, : frame.size] * window(frame, frame.time_s)) * (frame.wavelet > 0)
        return (modelled[ping] - cut).astype(np.complex64)
