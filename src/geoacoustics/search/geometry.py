"""The top of the search: the rig from the direct arrival, the seabed's echo, and each ping's heave."""

from dataclasses import replace

import numpy as np

from geoacoustics.fit.least_squares import Fit, fit
from geoacoustics.fit.observed import Observed, power
from geoacoustics.model.parameters import CLOCK, CURVATURE, LOG_GAIN, SLOPE, THICKNESS, VP, along_track, at
from geoacoustics.model.priors import PER_PING, Model, Prior
from geoacoustics.propagation.paths import DIRECT, primary, with_ghosts
from geoacoustics.search.boundaries import TEST_CONTRAST, half_cycles, lend_contrast, reflection_of, take_back
from geoacoustics.search.grid_search import SEEN_CHI_SQUARE, Scanner, on_phase
from geoacoustics.search.stated_layers import SAME_CYCLES


def align(observed: Observed, prior: Prior, model: Model, ping: int) -> Model:
    """The model with one ping's heave, clock and level found afresh."""
    if not prior.per_ping_sigma[:-1].any():
        return model
    one = observed.only([ping])
    one = replace(one, distance_m=one.distance_m * (1 + model.stretch))
    scanner, trial = Scanner(one, one.spectra), replace(model, per_ping=np.zeros((1, len(PER_PING))))
    covariance = np.zeros((len(model.parameters),) * 2)
    covariance[PER_PING[:-1], PER_PING[:-1]] = prior.per_ping_sigma[:-1] ** 2
    level = None
    for route in (DIRECT, primary(0)):
        peaks = scanner.scan(trial, with_ghosts([route], one.layout), covariance, reach=4, step=0.3)
        if peaks and peaks[0].chi_square > SEEN_CHI_SQUARE:
            trial, covariance = on_phase(trial, peaks[0], observed, with_ghosts([route], one.layout))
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
    one, layout, frame = replace(observed.only([own]), distance_m=np.zeros(1)), observed.layout, observed.frame
    scanner = Scanner(one, one.spectra)
    model = Model(prior.mean.copy(), np.zeros((1, len(PER_PING))), np.zeros(len(layout.elements)))
    variance = np.zeros(len(prior.mean))
    rig = [*range(CLOCK + 1), at(0, VP)]
    variance[rig] = prior.sigma[rig] ** 2
    variance[PER_PING[:-1]] += prior.per_ping_sigma[:-1] ** 2
    covariance = np.diag(variance)

    direct = scanner.locate(model, with_ghosts([DIRECT], layout), covariance)
    if direct and direct.chi_square > SEEN_CHI_SQUARE:
        model = replace(model, polarity=1 if direct.ratio.real >= 0 else -1)
        direct = replace(direct, ratio=direct.ratio * model.polarity)
        model, covariance = on_phase(model, direct, observed, with_ghosts([DIRECT], layout))
        model.parameters[LOG_GAIN] += np.log(abs(direct.ratio))
    else:
        direct = None

    parameters, speed_m_s = model.parameters, model.parameters[at(0, VP)]
    path_m = np.sqrt(max((speed_m_s * (seabed_s - parameters[CLOCK])) ** 2 - layout.offsets_m(parameters)[0] ** 2, 1.0))
    parameters[at(0, THICKNESS)] = (path_m + parameters[PER_PING[:2]].sum()) / 2
    covariance[at(0, THICKNESS), at(0, THICKNESS)] = (0.3 * speed_m_s / frame.bandwidth_hz) ** 2
    # A dip moves the first hydrophone's echo too, and the pick must stay where it is.
    tilt = np.zeros(len(parameters))
    tilt[[at(0, SLOPE), at(0, THICKNESS)]] = (
        np.array([1, layout.offsets_m(parameters)[0] / 2]) * prior.sigma[at(0, SLOPE)] / 2
    )
    covariance += np.outer(tilt, tilt)
    family = with_ghosts([primary(0)], layout)
    for paths in (family[np.arange(1)], family):
        trial = model.changed(lend_contrast(model.parameters, 0))
        peak = scanner.locate(trial, paths, covariance)
        if peak:
            model, covariance = model.changed(take_back(peak.parameters, model.parameters, 0)), peak.covariance
    if peak and not direct:
        reflection = reflection_of(model.parameters, 0)
        model.parameters[LOG_GAIN] += np.log(
            abs(peak.ratio) * (TEST_CONTRAST - 1) / (TEST_CONTRAST + 1) / max(abs(reflection), 0.05)
        )
        model = replace(model, polarity=1 if peak.ratio.real >= 0 else -1)
        peak = replace(
            peak,
            ratio=peak.ratio
            / abs(peak.ratio)
            * model.polarity
            * reflection
            * (TEST_CONTRAST + 1)
            / (TEST_CONTRAST - 1),
        )
    starts = list(half_cycles(observed, prior, model, peak.ratio, 0)) if peak else [model]
    best, *others = sorted((fit(one, prior, start, rounds=2) for start in starts), key=lambda found: found.cost)
    model, depth = best.model, at(0, THICKNESS)
    cycles = [2 * (other.model.parameters - model.parameters)[depth] / speed_m_s * frame.mean_hz for other in others]
    margins = [other.cost - best.cost for other, apart in zip(others, cycles, strict=True) if abs(apart) > SAME_CYCLES]

    parameters = along_track(len(prior.mean), -observed.distance_m[own]) @ model.parameters
    parameters[PER_PING] += model.per_ping[0]
    model = replace(model, parameters=prior.clip(parameters), per_ping=np.zeros((len(observed.live), len(PER_PING))))
    model.parameters[at(0, CURVATURE)] = prior.mean[at(0, CURVATURE)]
    if not prior.per_ping_sigma[:-1].any() and prior.per_ping_sigma[-1]:
        energy = np.sum(power(observed.spectra).sum(2) * observed.live, axis=1) / np.maximum(observed.live.sum(1), 1)
        model.per_ping[:, -1] = np.log(np.where(energy > 0, energy, energy[own]) / energy[own]) / 2
    for ping in range(len(observed.live)):
        model = align(observed, prior, model, ping)
    return fit(observed, prior, model), min(margins, default=np.inf)
