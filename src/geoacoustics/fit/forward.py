"""The forward model of a whole aperture: rays traced once, and carried to each ping along their derivatives."""

from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft

from geoacoustics.dsp import nufft
from geoacoustics.fit.information import information
from geoacoustics.fit.observed import Observed, window
from geoacoustics.model.parameters import (
    CURVATURE,
    LOG_GAIN,
    PHASE,
    SLOPE,
    THICKNESS,
    Layout,
    along_track,
    at,
    media,
    per_metre,
)
from geoacoustics.model.priors import PER_PING, Model
from geoacoustics.propagation import paths as routes
from geoacoustics.propagation import rays, spherical
from geoacoustics.propagation.rays import Arrivals, Paths

MOST_ROUTES = 48
LEAST_CHI_SQUARE = 0.3  # of a route and its ghosts over the aperture
SHORT_FRAME_MARGINS = 20  # in a longer frame, what wraps round lies far from every echo that matters
LINEAR = 1e-3
STILL_M = 0.01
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


@lru_cache(maxsize=32)
def _interpolation(elements: tuple[float, ...], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev's nodes along the array, and the weights (hydrophone, node) that interpolate between them."""
    nodes, across = np.cos(np.pi * np.arange(count) / (count - 1))[::-1], (min(elements), max(elements))
    basis = chebvander(np.interp(elements, across, (-1, 1)), count - 1)
    return np.interp(nodes, (-1, 1), across), basis @ np.linalg.inv(chebvander(nodes, count - 1))


def _few_offsets(parameters: np.ndarray, layout: Layout, echoes: bool) -> tuple[Layout, np.ndarray]:
    """Echoes change smoothly along the array, so their changes are traced to a few offsets and interpolated."""
    height_m = max(parameters[at(0, THICKNESS)] - parameters[PER_PING[:2]].mean(), 0.1)
    count = 3 + int(np.ceil(2.5 * np.ptp(layout.offsets_m(parameters)) / height_m))
    if not echoes or count > min(len(layout.elements) / 2, 12):
        return layout, np.eye(len(layout.elements))
    nodes, weights = _interpolation(tuple(layout.elements), count)
    return replace(layout, elements=nodes), weights


def _mixed(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Real weights (…, m, n) times complex values (…, n, k), without making the weights complex."""
    return (weights @ np.ascontiguousarray(values).view(float)).view(complex)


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
        self.moves = along_track(size, observed.distance_m)
        self.anchor, self.direct = model.parameters, np.flatnonzero(paths.counts == 0)
        self.few, self.weights = _few_offsets(model.parameters, layout, len(paths) > len(self.direct))

        self.traced = base = rays.trace(model.parameters, layout, paths)
        self.curving = spherical.correction(model.parameters, layout, paths, base.amplitude, observed.frame)
        slopes = self._slopes(base)
        ends = self._changes(model)[[0, -1]]
        reach_s = np.concatenate([base.time_s.real + slopes.time_s.real @ change for change in ends])
        twin = routes.twins(paths, reach_s, TWIN_CYCLES / observed.frame.mean_hz)
        audible = (base.time_s.real < observed.frame.end_s + 2 / observed.frame.bandwidth_hz).any(0)
        kept = np.unique(twin[audible | (paths.counts == 0)])
        self.order = np.flatnonzero(np.isin(twin, kept))
        self.order = self.order[np.argsort(twin[self.order], kind="stable")]
        self.firsts = np.searchsorted(twin[self.order], kept)
        size_of = np.abs(base.amplitude) + 1e-300
        self.shares = (
            size_of / self._summed(size_of)[:, np.searchsorted(kept, twin).clip(max=len(kept) - 1)]
            if len(kept)
            else size_of
        )
        self.base = self._merged(base)
        self.slopes = Arrivals(self._summed(slopes.time_s * self.shares[..., None]), self._summed(slopes.amplitude))

    def on(self, observed: Observed) -> "Forward":
        """The same rays for other pings."""
        other = copy(self)
        other._bending = self._bending  # found once for all of them
        other.observed, other.moves = observed, along_track(len(self.anchor), observed.distance_m)
        return other

    def heaved_to(self, parameters: np.ndarray, basis: np.ndarray) -> "Forward":
        """With the direct arrival's derivatives taken there, such that times `basis` they are exact. It is so strong
        that small errors in them would show."""
        if not len(self.direct) or np.abs(parameters - self.anchor)[PER_PING[:2]].max() < STILL_M:
            return self
        exact = rays.derivatives(parameters, self.observed.layout, self.paths[self.direct], self.columns)
        other, back = copy(self), np.linalg.inv(basis)
        other.slopes = Arrivals(self.slopes.time_s.copy(), self.slopes.amplitude.copy())
        other.slopes.time_s[:, self.direct] = exact.time_s @ back
        other.slopes.amplitude[:, self.direct] = exact.amplitude @ back
        return other

    def _slopes(self, base: Arrivals) -> Arrivals:
        layout, shape = self.observed.layout, (*base.time_s.shape, len(self.columns))
        self.at_few, few = rays.linearise(self.anchor, self.few, self.paths, self.columns)
        time_s, amplitude = (
            _mixed(self.weights, part.reshape(len(part), -1)).reshape(shape) for part in (few.time_s, few.amplitude)
        )
        if len(self.direct) and self.few is not layout:
            exact = rays.derivatives(self.anchor, layout, self.paths[self.direct], self.columns)
            time_s[:, self.direct], amplitude[:, self.direct] = exact.time_s, exact.amplitude
        amplitude *= self.curving.amplitude[..., None]
        return Arrivals(time_s, amplitude)

    def _summed(self, values: np.ndarray) -> np.ndarray:
        """Twins added up, along the second axis."""
        values = values[:, self.order]
        return values if len(self.order) == len(self.firsts) else np.add.reduceat(values, self.firsts, axis=1)

    def _merged(self, arrivals: Arrivals) -> Arrivals:
        time_s, amplitude = arrivals.time_s + self.curving.time_s, arrivals.amplitude * self.curving.amplitude
        return Arrivals(self._summed(time_s * self.shares), self._summed(amplitude))

    @cached_property
    def _bending(self) -> np.ndarray:
        """For each column, one over the change that is surely still linear, to LINEAR of the strongest echo."""
        echoes = np.s_[[0, -1], len(self.direct) :]
        size, time_s = np.abs(self.base.amplitude[echoes]), np.abs(self.base.time_s[echoes])
        if not size.any():
            return np.full(len(self.columns), 1e300)
        weight = np.sqrt(size / size.max() / LINEAR)[..., None]
        radians = (
            np.abs(self.slopes.time_s[echoes])
            * np.sqrt(self.observed.frame.mean_hz * 2 * np.pi / (time_s + 1e-9))[..., None]
        )
        shares = np.abs(self.slopes.amplitude[echoes]) / np.maximum(size, 0.1 * size.max())[..., None]
        return np.max((radians + shares) * weight, axis=(0, 1))

    def _retraced(self, parameters: np.ndarray) -> Arrivals:
        change = (parameters - self.anchor)[self.columns]
        if not change.any():
            return self.base
        if np.abs(change) @ self._bending < 1:
            linear = (
                getattr(self.base, name) + getattr(self.slopes, name) @ change for name in ("time_s", "amplitude")
            )
            return Arrivals(*linear)
        now, before = rays.trace(parameters, self.few, self.paths), self.at_few
        if self.few is self.observed.layout:
            return self._merged(now)
        time_s = self.traced.time_s + _mixed(self.weights, now.time_s - before.time_s)
        amplitude = self.traced.amplitude + _mixed(self.weights, now.amplitude - before.amplitude)
        # A ray that misses some offsets, or passes a critical angle, is not smooth.
        rough = ((now.time_s == 0) | (before.time_s == 0)).any(0)
        for part in (
            now.amplitude * np.exp(-1j * parameters[PHASE]),
            before.amplitude * np.exp(-1j * self.anchor[PHASE]),
        ):
            rough |= (np.abs(part.imag) > 1e-3 * np.abs(part.real)).any(0)
        if rough.any():
            exact = rays.trace(parameters, self.observed.layout, self.paths[rough])
            time_s[:, rough], amplitude[:, rough] = exact.time_s, exact.amplitude
        return self._merged(Arrivals(time_s, amplitude))

    def stretching(self, model: Model) -> np.ndarray:
        """How what each ping sees changes with `Model.stretch`."""
        return self.observed.distance_m[:, None] * (self.moves @ model.parameters @ per_metre(len(self.anchor)).T)

    def seen(self, model: Model) -> np.ndarray:
        """The parameters under each ping."""
        level = self.moves @ model.parameters
        return level + model.stretch * self.stretching(model) if model.stretch and len(level) > 1 else level

    def _local(self, model: Model) -> np.ndarray:
        local = self.seen(model)
        local[:, PER_PING[:-1]] += model.per_ping[:, :-1]  # the level is applied exactly, in `_gain`
        return local

    def _changes(self, model: Model) -> np.ndarray:
        return (self._local(model) - model.parameters)[:, self.columns]

    def arrivals(self, model: Model) -> Arrivals:
        """As (ping, hydrophone, arrival), for hydrophones of sensitivity 1, on the frame's time axis."""
        layout, change, base = self.observed.layout, self._changes(model), self._retraced(model.parameters)
        shape = (len(change), *base.time_s.shape)
        time_s, amplitude = np.broadcast_to(base.time_s, shape).copy(), np.broadcast_to(base.amplitude, shape).copy()
        if change.any():
            for part, slope in ((time_s, self.slopes.time_s), (amplitude, self.slopes.amplitude)):
                part += (change @ slope.reshape(-1, len(self.columns)).T).reshape(shape)
        if len(self.direct):
            # So strong and so near that even the second order of heave would show.
            direct, exact = self.paths[self.direct], base
            for ping, local in enumerate(self._local(model)):
                if not ping or model.per_ping[:, :-1].any():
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
        return nufft.spectrum(frame, arrivals.time_s, arrivals.amplitude * self.scale(model, arrivals), frame.wavelet)

    def tones(self, model: Model, arrivals: Arrivals, frequency_hz: np.ndarray) -> np.ndarray:
        """(ping, hydrophone, frequency) as the raw samples have them: of every arrival, and timed from the emission."""
        time_s = arrivals.time_s + self.observed.late_s[:, None, None]
        turns = (time_s.real[..., None] * frequency_hz % 1 * (-2 * np.pi)).astype(np.float32)
        size = np.exp((time_s.imag[..., None] * (2 * np.pi * frequency_hz)).astype(np.float32))
        recorded = arrivals.time_s.real > self.observed.frame.start_s
        amplitude = (arrivals.amplitude * self._gain(model) * recorded)[:, :, None]
        return (amplitude @ (size * np.cos(turns) + 1j * (size * np.sin(turns))))[:, :, 0]

    @property
    def wraps(self) -> bool:
        return self.observed.frame.samples < SHORT_FRAME_MARGINS * self.observed.frame.margin

    def wrapped(self, model: Model, arrivals: Arrivals, modelled: np.ndarray) -> np.ndarray:
        """What `spectra` has and the data have not: sidelobes that leave the frame wrap round in it, but are cut off
        in the data. It hardly depends on the model, so it is found once and added to the data."""
        if not self.wraps:
            return np.zeros((), np.complex64)
        frame = self.observed.frame
        traces = nufft.echoes(frame.lengthened, arrivals.time_s, arrivals.amplitude * self._gain(model))
        cut = fft.fft(traces[..., : frame.size] * window(frame, frame.time_s).astype(np.float32))
        return modelled - cut * (frame.wavelet > 0)

    def pulls(self, model: Model, arrivals: Arrivals, residual: np.ndarray) -> np.ndarray:
        """Minus half the gradient of each ping's χ², over the columns and then each hydrophone's sensitivity."""
        observed, pings, columns = self.observed, len(residual), len(self.columns)
        response = observed.bin_weight * observed.frame.wavelet
        plain, rising = nufft.correlate(observed.frame, arrivals.time_s, residual, response)
        scale = 2 * self.scale(model, arrivals) * observed.trace_weight[..., None]
        plain, rising = np.conj(plain * scale), -1j * np.conj(rising * scale) * arrivals.amplitude
        changed = model.parameters - self.anchor
        plain *= np.exp(changed[LOG_GAIN] + 1j * changed[PHASE])
        local = plain.reshape(pings, -1) @ self.slopes.amplitude.reshape(-1, columns)
        local += rising.reshape(pings, -1) @ self.slopes.time_s.reshape(-1, columns)
        # By the gain's own derivative, or raising it and lowering every sensitivity would seem to be worth something.
        sensitivity = np.sum(plain * self.slopes.amplitude[..., np.searchsorted(self.columns, LOG_GAIN)], axis=2)
        return np.hstack([local.real, sensitivity.real])

    def information(self, model: Model, arrivals: Arrivals, ping: int) -> np.ndarray:
        """One ping's (hydrophone, column, column), at level 1 and before each trace's weight."""
        time_s = arrivals.time_s[ping]
        scale = np.exp(model.log_sensitivity)[:, None] * window(self.observed.frame, time_s.real)
        slopes = Arrivals(self.slopes.time_s, self.slopes.amplitude * scale[..., None])
        return information(self.observed, Arrivals(time_s, arrivals.amplitude[ping] * scale), slopes)

    def weighed(self, each: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """`information` summed over the traces, as a matrix over what `pulls` lists."""
        gain, count = int(np.searchsorted(self.columns, LOG_GAIN)), len(self.columns)
        matrix = np.diag(np.r_[np.zeros(count), each[:, gain, gain] * weight])
        matrix[:count, :count] = (weight @ each.reshape(len(each), -1)).reshape(count, count)
        matrix[count:, :count] = each[:, gain] * weight[:, None]
        matrix[:count, count:] = matrix[count:, :count].T
        return matrix
