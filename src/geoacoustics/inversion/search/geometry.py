"""The top of the search: the rig from the direct arrival, the seabed's echo, and each ping's heave."""

from dataclasses import replace

import numpy as np

from geoacoustics.earth.parameters import CLOCK, CURVATURE, LOG_GAIN, SLOPE, THICKNESS, VP, along_track, at
from geoacoustics.earth.priors import PER_PING, Model, Prior
from geoacoustics.forward.paths import DIRECT, primary, with_ghosts
from geoacoustics.inversion.ray_fit.least_squares import Fit, fit
from geoacoustics.inversion.ray_fit.observed import Observed, power
from geoacoustics.inversion.search.boundaries import (
    half_cycle_starts,
    reflection_of,
    with_media_below,
    with_test_contrast,
)
from geoacoustics.inversion.search.grid_search import Peak, Scanner, phase_aligned
from geoacoustics.inversion.search.tuning import BOUNDARIES, GEOMETRY, GRID


def search_heave(observed: Observed, prior: Prior, model: Model, ping: int) -> Model:
    """The model with one ping's heave, clock and level found afresh."""
    if not prior.per_ping_sigma[:-1].any():
        return model
    one = observed.of_pings([ping])
    one = replace(one, distance_m=one.distance_m * (1 + model.stretch))
    scanner, trial = Scanner(one, one.spectra), replace(model, per_ping=np.zeros((1, len(PER_PING))))
    covariance = np.zeros((len(model.parameters),) * 2)
    covariance[PER_PING[:-1], PER_PING[:-1]] = prior.per_ping_sigma[:-1] ** 2
    level = None
    for route in (DIRECT, primary(0)):
        peaks = scanner.scan(
            trial,
            with_ghosts([route], one.layout),
            covariance,
            reach=GEOMETRY.heave_reach_sigmas,
            step=GEOMETRY.heave_step_radians,
        )
        if peaks and peaks[0].chi_square > GRID.detection_chi_square:
            trial, covariance = phase_aligned(trial, peaks[0], observed, with_ghosts([route], one.layout))
            level = level or abs(peaks[0].ratio)
    per_ping = model.per_ping.copy()
    per_ping[ping] = (trial.parameters - model.parameters)[PER_PING]
    per_ping[ping, -1] = np.log(level) if level and prior.per_ping_sigma[-1] else 0.0
    return replace(model, per_ping=per_ping)


def fit_seabed(observed: Observed, prior: Prior, own: int, seabed_s: float) -> tuple[Fit, float]:
    """The rig and the seabed, on the own ping and then on all; and by what χ² its cycle was better than any other.

    `seabed_s` is its pick on the first hydrophone.
    """
    heard = np.flatnonzero(observed.live.any(1))
    own = int(heard[np.abs(heard - own).argmin()])
    one = replace(observed.of_pings([own]), distance_m=np.zeros(1))
    scanner = Scanner(one, one.spectra)
    model, covariance, direct_seen = _rig_from_direct(scanner, prior)
    model, covariance = _seabed_on_pick(one, prior, model, covariance, seabed_s)
    speed_m_s = model.parameters[at(0, VP)]
    model, peak = _locate_seabed(scanner, model, covariance)
    if peak and not direct_seen:
        model, peak = _gain_from_seabed(model, peak)
    starts = list(half_cycle_starts(one, prior, model, peak.ratio, 0)) if peak else [model]
    best, *others = sorted((fit(one, prior, start, rounds=2) for start in starts), key=lambda found: found.cost)
    depth, cycles_per_m = at(0, THICKNESS), 2 * one.frame.mean_hz / speed_m_s
    margins = [
        other.cost - best.cost
        for other in others
        if abs(other.model.parameters[depth] - best.model.parameters[depth]) * cycles_per_m > BOUNDARIES.same_cycles
    ]
    return fit(observed, prior, _on_every_ping(observed, prior, best.model, own)), min(margins, default=np.inf)


def _rig_from_direct(scanner: Scanner, prior: Prior) -> tuple[Model, np.ndarray, bool]:
    """One ping's rig, gain and polarity; their covariance; and whether a direct arrival was there to give them."""
    one, rig = scanner.observed, [*range(CLOCK + 1), at(0, VP)]
    model = Model(prior.mean.copy(), np.zeros((1, len(PER_PING))), np.zeros(len(one.layout.elements)))
    variance, paths = np.zeros(len(prior.mean)), with_ghosts([DIRECT], one.layout)
    variance[rig] = prior.sigma[rig] ** 2
    variance[PER_PING[:-1]] += prior.per_ping_sigma[:-1] ** 2
    direct = scanner.locate(model, paths, np.diag(variance))
    if not (direct and direct.chi_square > GRID.detection_chi_square):
        return model, np.diag(variance), False
    model = replace(model, polarity=1 if direct.ratio.real >= 0 else -1)
    model, covariance = phase_aligned(model, replace(direct, ratio=direct.ratio * model.polarity), one, paths)
    model.parameters[LOG_GAIN] += np.log(abs(direct.ratio))
    return model, covariance, True


def _seabed_on_pick(
    one: Observed, prior: Prior, model: Model, covariance: np.ndarray, seabed_s: float
) -> tuple[Model, np.ndarray]:
    """The water depth that the pick gives over a level seabed, (√((c·t)² − offset²) + both tow depths) / 2."""
    parameters, covariance, depth = model.parameters.copy(), covariance.copy(), at(0, THICKNESS)
    speed_m_s, offset_m = parameters[at(0, VP)], one.layout.offsets_m(parameters)[0]
    path_m = np.sqrt(max((speed_m_s * (seabed_s - parameters[CLOCK])) ** 2 - offset_m**2, 1.0))
    parameters[depth] = (path_m + parameters[PER_PING[:2]].sum()) / 2
    covariance[depth, depth] = (GEOMETRY.pick_sigma_pulses * speed_m_s / one.frame.bandwidth_hz) ** 2
    # A dip moves the first hydrophone's echo too, and the pick must stay where it is.
    tilt = np.zeros(len(parameters))
    tilt[[at(0, SLOPE), depth]] = np.array([1, offset_m / 2]) * prior.sigma[at(0, SLOPE)] / 2
    return model.changed(parameters), covariance + np.outer(tilt, tilt)


def _locate_seabed(scanner: Scanner, model: Model, covariance: np.ndarray) -> tuple[Model, Peak | None]:
    """Its echo alone, and then with its ghosts."""
    family = with_ghosts([primary(0)], scanner.observed.layout)
    for paths in (family[np.arange(1)], family):
        if peak := scanner.locate(model.changed(with_test_contrast(model.parameters, 0)), paths, covariance):
            model, covariance = model.changed(with_media_below(peak.parameters, model.parameters, 0)), peak.covariance
    return model, peak


def _gain_from_seabed(model: Model, peak: Peak) -> tuple[Model, Peak]:
    """With no direct arrival, the gain and polarity at which the prior's seabed gives this echo; and the echo then."""
    parameters, reflection = model.parameters.copy(), reflection_of(model.parameters, 0)
    heard, polarity = abs(peak.ratio) * BOUNDARIES.test_reflection, 1 if peak.ratio.real >= 0 else -1
    parameters[LOG_GAIN] += np.log(heard / max(abs(reflection), GEOMETRY.min_reflection))
    ratio = peak.ratio / abs(peak.ratio) * polarity * reflection / BOUNDARIES.test_reflection
    return replace(model, parameters=parameters, polarity=polarity), replace(peak, ratio=ratio)


def _on_every_ping(observed: Observed, prior: Prior, model: Model, own: int) -> Model:
    """A model of the ping `own` as one of the aperture, with each ping's heave and level."""
    parameters = along_track(len(prior.mean), -observed.distance_m[own]) @ model.parameters
    parameters[PER_PING] += model.per_ping[0]
    model = replace(model, parameters=prior.clip(parameters), per_ping=np.zeros((len(observed.live), len(PER_PING))))
    model.parameters[at(0, CURVATURE)] = prior.mean[at(0, CURVATURE)]
    if not prior.per_ping_sigma[:-1].any() and prior.per_ping_sigma[-1]:
        energy = np.sum(power(observed.spectra).sum(2) * observed.live, axis=1) / np.maximum(observed.live.sum(1), 1)
        model.per_ping[:, -1] = np.log(np.where(energy > 0, energy, energy[own]) / energy[own]) / 2
    for ping in range(len(observed.live)):
        model = search_heave(observed, prior, model, ping)
    return model
