"""The forward model of a whole aperture: rays traced once, and carried to each ping along their derivatives.

    spectrum[ping, hydrophone](f) = gain[ping, hydrophone] · wavelet(f) · Σ_arrivals a · exp(−2πi·f·z)

a is an arrival's complex amplitude and z its complex time, whose imaginary part is its absorption.
"""

from copy import copy

import numpy as np
from scipy import fft

from geoacoustics.dsp import nufft
from geoacoustics.earth.parameters import LOG_GAIN, PHASE, along_track, per_metre
from geoacoustics.earth.priors import PER_PING, Model
from geoacoustics.forward import paths as routes
from geoacoustics.forward import rays
from geoacoustics.forward.rays import Arrivals, Paths
from geoacoustics.inversion.ray_fit.information import information
from geoacoustics.inversion.ray_fit.linearised_rays import LinearisedRays, jacobian_columns
from geoacoustics.inversion.ray_fit.observed import Observed, taper
from geoacoustics.inversion.ray_fit.tuning import FORWARD


def significant_paths(observed: Observed, model: Model) -> Paths:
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
        min_amplitude=np.sqrt(FORWARD.min_chi_square / unit),
        max_routes=FORWARD.max_routes,
    )
    return routes.with_ghosts([routes.DIRECT, *found], observed.layout)


class Forward:
    """Valid near the model that it was made at. `columns` lists the parameters that `jacobian` is taken for, and
    `moves` (ping, parameter, parameter) carries the model along the track to each ping."""

    def __init__(self, observed: Observed, model: Model, paths: Paths, free: np.ndarray) -> None:
        self.observed, self.paths, self.anchor = observed, paths, model.parameters
        self.columns, self.moves = jacobian_columns(model, free), along_track(len(self.anchor), observed.distance_m)
        extremes = self._changes(model)[[0, -1]]
        self.rays = LinearisedRays(self.anchor, observed.layout, paths, observed.frame, self.columns, extremes)
        self.direct, self.jacobian = self.rays.direct, self.rays.jacobian

    @property
    def echo_amplitudes(self) -> np.ndarray:
        """(hydrophone, arrival) at the anchor, without the direct arrival."""
        return self.rays.base.amplitude[:, len(self.direct) :]

    def on(self, observed: Observed) -> "Forward":
        """The same rays for other pings."""
        other = copy(self)
        other.observed, other.moves = observed, along_track(len(self.anchor), observed.distance_m)
        return other

    def heaved_to(self, parameters: np.ndarray, basis: np.ndarray) -> "Forward":
        """With the direct arrival's derivatives taken there, such that times `basis` they are exact. It is so strong
        that small errors in them would show."""
        if not len(self.direct) or np.abs(parameters - self.anchor)[PER_PING[:2]].max() < FORWARD.min_heave_m:
            return self
        exact = rays.derivatives(parameters, self.observed.layout, self.paths[self.direct], self.columns)
        other, back = copy(self), np.linalg.inv(basis)
        other.jacobian = Arrivals(self.jacobian.time_s.copy(), self.jacobian.amplitude.copy())
        other.jacobian.time_s[:, self.direct] = exact.time_s @ back
        other.jacobian.amplitude[:, self.direct] = exact.amplitude @ back
        return other

    def stretching(self, model: Model) -> np.ndarray:
        """How what each ping sees changes with `Model.stretch`."""
        return self.observed.distance_m[:, None] * (self.moves @ model.parameters @ per_metre(len(self.anchor)).T)

    def under_pings(self, model: Model) -> np.ndarray:
        """The parameters (ping, parameter), before each ping's own heave."""
        level = self.moves @ model.parameters
        return level + model.stretch * self.stretching(model) if model.stretch and len(level) > 1 else level

    def _local(self, model: Model) -> np.ndarray:
        local = self.under_pings(model)
        local[:, PER_PING[:-1]] += model.per_ping[:, :-1]  # the level is applied exactly, in `_gain`
        return local

    def _changes(self, model: Model) -> np.ndarray:
        return (self._local(model) - model.parameters)[:, self.columns]

    def arrivals(self, model: Model) -> Arrivals:
        """As (ping, hydrophone, arrival), for hydrophones of sensitivity 1, on the frame's time axis."""
        layout, change, base = self.observed.layout, self._changes(model), self.rays.at(model.parameters)
        shape = (len(change), *base.time_s.shape)
        time_s, amplitude = np.broadcast_to(base.time_s, shape).copy(), np.broadcast_to(base.amplitude, shape).copy()
        if change.any():
            for part, slope in ((time_s, self.jacobian.time_s), (amplitude, self.jacobian.amplitude)):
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
        return self._gain(model) * taper(self.observed.frame, arrivals.time_s.real)

    def _gain(self, model: Model) -> np.ndarray:
        return (model.polarity * np.exp(model.log_sensitivity + model.per_ping[:, -1:]) * self.observed.live)[..., None]

    def spectra(self, model: Model, arrivals: Arrivals) -> np.ndarray:
        frame = self.observed.frame
        return nufft.spectrum(frame, arrivals.time_s, arrivals.amplitude * self.scale(model, arrivals), frame.wavelet)

    def tones(self, model: Model, arrivals: Arrivals, frequency_hz: np.ndarray) -> np.ndarray:
        """(ping, hydrophone, frequency) as the raw samples have them: of every arrival, and timed from the emission."""
        time_s = arrivals.time_s + self.observed.late_s[:, None, None]
        radians = (time_s.real[..., None] * frequency_hz % 1 * (-2 * np.pi)).astype(np.float32)
        size = np.exp((time_s.imag[..., None] * (2 * np.pi * frequency_hz)).astype(np.float32))
        recorded = arrivals.time_s.real > self.observed.frame.start_s
        amplitude = (arrivals.amplitude * self._gain(model) * recorded)[:, :, None]
        return (amplitude @ (size * np.cos(radians) + 1j * (size * np.sin(radians))))[:, :, 0]

    @property
    def wraps(self) -> bool:
        return self.observed.frame.samples < FORWARD.short_frame_margins * self.observed.frame.margin

    def wrapped(self, model: Model, arrivals: Arrivals, modelled: np.ndarray) -> np.ndarray:
        """What `spectra` has and the data have not: sidelobes that leave the frame wrap round in it, but are cut off
        in the data. It hardly depends on the model, so it is found once and added to the data."""
        if not self.wraps:
            return np.zeros((), np.complex64)
        frame = self.observed.frame
        traces = nufft.echoes(frame.lengthened, arrivals.time_s, arrivals.amplitude * self._gain(model))
        cut = fft.fft(traces[..., : frame.size] * taper(frame, frame.time_s).astype(np.float32))
        return modelled - cut * (frame.wavelet > 0)

    def gradients(self, model: Model, arrivals: Arrivals, residual: np.ndarray) -> np.ndarray:
        """Each ping's, over the columns and then each hydrophone's sensitivity, from its residual spectra."""
        observed, pings, columns = self.observed, len(residual), len(self.columns)
        response = observed.bin_weight * observed.frame.wavelet
        plain, rising = nufft.correlate(observed.frame, arrivals.time_s, residual, response)
        scale = 2 * self.scale(model, arrivals) * observed.trace_weight[..., None]
        plain, rising = np.conj(plain * scale), -1j * np.conj(rising * scale) * arrivals.amplitude
        changed = model.parameters - self.anchor
        plain *= np.exp(changed[LOG_GAIN] + 1j * changed[PHASE])
        local = plain.reshape(pings, -1) @ self.jacobian.amplitude.reshape(-1, columns)
        local += rising.reshape(pings, -1) @ self.jacobian.time_s.reshape(-1, columns)
        # By the gain's own derivative, or raising it and lowering every sensitivity would seem to be worth something.
        sensitivity = np.sum(plain * self.jacobian.amplitude[..., np.searchsorted(self.columns, LOG_GAIN)], axis=2)
        return np.hstack([local.real, sensitivity.real])

    def information(self, model: Model, arrivals: Arrivals, ping: int) -> np.ndarray:
        """One ping's (hydrophone, column, column), at level 1 and before each trace's weight."""
        time_s = arrivals.time_s[ping]
        scale = np.exp(model.log_sensitivity)[:, None] * taper(self.observed.frame, time_s.real)
        jacobian = Arrivals(self.jacobian.time_s, self.jacobian.amplitude * scale[..., None])
        return information(self.observed, Arrivals(time_s, arrivals.amplitude[ping] * scale), jacobian)

    def hessian(self, each: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """`information` summed over the traces, as a matrix over what `gradients` lists."""
        gain, count = int(np.searchsorted(self.columns, LOG_GAIN)), len(self.columns)
        matrix = np.diag(np.r_[np.zeros(count), each[:, gain, gain] * weight])
        matrix[:count, :count] = (weight @ each.reshape(len(each), -1)).reshape(count, count)
        matrix[count:, :count] = each[:, gain] * weight[:, None]
        matrix[:count, count:] = matrix[count:, :count].T
        return matrix
