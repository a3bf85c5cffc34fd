"""The global search: the rig from the direct arrival, then the seabed, then one boundary after another."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from geoacoustics import rays
from geoacoustics.coefficients import P, S
from geoacoustics.fitting import Fit, fit
from geoacoustics.observed import Observed
from geoacoustics.paths import DIRECT, primary, with_ghosts
from geoacoustics.priors import PER_PING, Model, Prior
from geoacoustics.scanning import Peak, Scanner
from geoacoustics.seabed import CLOCK, CURVATURE, DENSITY, LOG_GAIN, SLOPE, THICKNESS, VP, VS, along_track, at, media

SEEN_CHI_SQUARE = 30  # the best of a scan over noise gains about 18
TEST_CONTRAST = 1.2  # impedance ratio lent to a boundary while it is sought
BEAM = 2  # partial models carried down to the next boundary
COARSE_HYDROPHONES = 16


def search(observed: Observed, prior: Prior, own: int, seabed_s: float) -> list[Fit]:
    """Fits from scratch, best first. `seabed_s` is the seabed's picked time on the own ping's first hydrophone."""
    heard = np.flatnonzero(observed.live.any(1))
    fits = [_water(observed, prior, int(heard[np.abs(heard - own).argmin()]), seabed_s)]
    for layer in range(1, len(media(prior.mean)) - 1):
        deeper = [
            fit(observed, prior, start, rounds=2)
            for above in fits[:BEAM]
            for start in _layer_starts(observed, prior, above, layer)
        ]
        fits = _distinct(observed, deeper) or fits
        if not deeper:
            break
    return sorted([fit(observed, prior, fits[0].model), *fits[1:]], key=lambda found: found.cost)


def align(observed: Observed, prior: Prior, model: Model, ping: int) -> Model:
    """The model with one ping's heave, clock and level found afresh."""
    if not prior.per_ping_sigma.any():
        return model
    one = observed.only([ping])
    scanner, trial = Scanner(one, one.spectra), replace(model, per_ping=np.zeros((1, len(PER_PING))))
    covariance = np.zeros((len(model.parameters),) * 2)
    covariance[PER_PING[:-1], PER_PING[:-1]] = prior.per_ping_sigma[:-1] ** 2
    level = None
    for route in (DIRECT, primary(0)):
        peaks = scanner.scan(trial, with_ghosts([route], one.layout), covariance, reach=4, step=0.3)
        if peaks and peaks[0].chi_square > SEEN_CHI_SQUARE:
            trial, covariance = _on_phase(trial, peaks[0], observed, with_ghosts([route], one.layout))
            level = level or abs(peaks[0].ratio)
    per_ping = model.per_ping.copy()
    per_ping[ping] = (trial.parameters - model.parameters)[PER_PING]
    per_ping[ping, -1] = np.log(level) if level and prior.per_ping_sigma[-1] else 0.0
    return replace(model, per_ping=per_ping)


def _on_phase(model: Model, peak: Peak, observed: Observed, paths: rays.Paths) -> tuple[Model, np.ndarray]:
    """The peak moved to where its phase is the model's too, by the likeliest change of the parameters."""
    columns = np.flatnonzero(np.diag(peak.covariance) > 0)
    delay = np.zeros(len(peak.parameters))
    delay[columns] = rays.derivatives(peak.parameters, observed.layout, paths, columns).time_s.real[0, 0]
    variance = float(delay @ peak.covariance @ delay)
    late_s = -np.angle(peak.ratio) / (2 * np.pi * observed.frame.mean_hz)
    if late_s**2 > 16 * variance:
        return model.changed(peak.parameters), peak.covariance
    return model.changed(peak.parameters + peak.covariance @ delay * late_s / variance), peak.covariance


def with_shear(observed: Observed, prior: Prior, best: Fit) -> Fit:
    """Look for converted waves in each layer, and model those that are there.

    Modelling them unseen would be worse than leaving them out: the fit would lock them onto noise, and their times
    would then pin vS to a wrong value with a tiny sigma.
    """
    for layer in range(1, best.model.boundaries):
        index, model = at(layer, VS), best.model
        if layer in model.shear_layers or prior.high[index] <= 0:
            continue
        paths = with_ghosts([primary(layer, P, S), primary(layer, S, P)], observed.layout)
        trial = model.parameters.copy()
        if prior.sigma[index] > 0:
            trial[index] = min(trial[index] + 2 * np.sqrt(best.covariance[index, index]), prior.high[index])
        if 2 * observed.chi_square(rays.trace(trial, observed.layout, paths).amplitude) < SEEN_CHI_SQUARE:
            continue
        if prior.sigma[index] > 0:
            peak = _shear_peak(Scanner(observed, best.residual), prior, best, paths, index)
            if peak is None:
                continue
            model = _on_phase(model, peak, observed, paths)[0]
        again = fit(observed, prior, replace(model, shear_layers=(*model.shear_layers, layer)))
        if again.cost < best.cost - (SEEN_CHI_SQUARE if prior.sigma[index] > 0 else 0):
            best = again
    return best


def _shear_peak(scanner: Scanner, prior: Prior, best: Fit, paths: rays.Paths, index: int) -> Peak | None:
    value, sigma = best.model.parameters[index], np.sqrt(best.covariance[index, index])
    low, high = max(value - 4 * sigma, prior.low[index], 50.0), min(value + 4 * sigma, prior.high[index])
    peaks = []
    for speed_m_s in np.exp(np.arange(np.log(low) + 0.04, np.log(max(high, low)) + 0.04, 0.08)):
        trial, covariance = best.model.parameters.copy(), np.zeros_like(best.covariance)
        trial[index], covariance[index, index] = speed_m_s, (0.04 * speed_m_s) ** 2
        peaks += scanner.scan(best.model.changed(trial), paths, covariance, reach=1.1)
    peak = max(peaks, key=lambda peak: peak.chi_square, default=None)
    return scanner.sharpen(best.model, paths, peak) if peak and peak.chi_square > SEEN_CHI_SQUARE else None


def _water(observed: Observed, prior: Prior, own: int, seabed_s: float) -> Fit:
    """The rig and the seabed, on the own ping and then on all."""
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
        model, covariance = _on_phase(model, direct, observed, with_ghosts([DIRECT], layout))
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
        trial = model.changed(_lend_contrast(model.parameters, 0))
        peak = scanner.locate(trial, paths, covariance)
        if peak:
            model, covariance = model.changed(_take_back(peak.parameters, model.parameters, 0)), peak.covariance
    if peak and not direct:
        reflection = _reflection(model.parameters, 0)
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
    starts = list(_phases(observed, prior, model, peak.ratio, 0)) if peak else [model]
    model = min((fit(one, prior, start, rounds=2) for start in starts), key=lambda found: found.cost).model

    parameters = along_track(len(prior.mean), -observed.distance_m[own]) @ model.parameters
    parameters[PER_PING] += model.per_ping[0]
    model = replace(model, parameters=prior.clip(parameters), per_ping=np.zeros((len(observed.live), len(PER_PING))))
    model.parameters[at(0, CURVATURE)] = prior.mean[at(0, CURVATURE)]
    for ping in range(len(observed.live)):
        model = align(observed, prior, model, ping)
    return fit(observed, prior, model)


def _layer_starts(observed: Observed, prior: Prior, above: Fit, layer: int) -> Iterator[Model]:
    """Models with the layer's base on each of the likeliest echoes that the model above leaves unexplained."""
    scanner, model = Scanner(observed, above.residual), replace(above.model, boundaries=layer + 1)
    paths = with_ghosts([primary(layer)], observed.layout)
    thickness, slope, speed = at(layer, THICKNESS), at(layer, SLOPE), at(layer, VP)
    half = np.where(prior.sigma > 0, np.minimum((prior.high - prior.low) / 2, 3 * prior.sigma), 0)
    edges_m = np.linspace(-1, 1, 5 if half[thickness] else 2) * half[thickness] + prior.mean[thickness]
    peaks = []
    for low_m, high_m in pairwise(edges_m):
        trial, variance = model.parameters.copy(), np.zeros(len(half))
        trial[[thickness, slope, speed]] = (low_m + high_m) / 2, trial[at(layer - 1, SLOPE)], prior.mean[speed]
        variance[[thickness, slope, speed]] = np.square([(high_m - low_m) / 2, prior.sigma[slope], half[speed]])
        trial = _lend_contrast(trial, layer)
        peaks += scanner.scan(
            model.changed(trial), paths, np.diag(variance), reach=1.6, hydrophones=COARSE_HYDROPHONES, peaks=3
        )
    allowed = [peak for peak in peaks if _plausible(peak.parameters, prior, layer)] or peaks
    chosen: list[tuple[float, Peak]] = []
    for peak in sorted(allowed, key=lambda peak: -peak.chi_square):
        time_s = 2 * peak.parameters[thickness] / peak.parameters[speed]
        strong = not chosen or peak.chi_square > max(0.3 * chosen[0][1].chi_square, SEEN_CHI_SQUARE / 2)
        if strong and all(abs(time_s - other_s) > 1.5 / observed.frame.bandwidth_hz for other_s, _ in chosen):
            chosen.append((time_s, peak))
    for _, peak in chosen[:3]:
        peak = scanner.locate(model.changed(_lend_contrast(peak.parameters, layer)), paths, 4 * peak.covariance) or peak
        parameters = _take_back(peak.parameters, model.parameters, layer)
        # Within the bounds, keeping the echo's time and the impedance that the boundary above has measured.
        parameters[speed] = prior.clip(parameters)[speed]
        parameters[thickness] *= parameters[speed] / peak.parameters[speed]
        parameters[at(layer, DENSITY)] *= model.parameters[speed] / parameters[speed]
        yield from _phases(observed, prior, model.changed(parameters), peak.ratio, layer)


def _plausible(parameters: np.ndarray, prior: Prior, layer: int) -> bool:
    thickness, speed = at(layer, THICKNESS), at(layer, VP)
    slowness = parameters[thickness] / parameters[speed]
    return bool(
        0.95 * prior.low[thickness] / prior.high[speed] <= slowness <= 1.05 * prior.high[thickness] / prior.low[speed]
    )


def _phases(observed: Observed, prior: Prior, model: Model, ratio: complex, boundary: int) -> Iterator[Model]:
    """The boundary on each half cycle that its envelope allows, with the contrast that would then be needed."""
    frame = observed.frame
    for turn in range(-4, 5):
        late_s = -(np.angle(ratio) + np.pi * turn) / (2 * np.pi * frame.mean_hz)
        if abs(late_s) > max(0.4 / frame.mean_hz, 0.25 / frame.bandwidth_hz):
            continue
        parameters = model.parameters.copy()
        above, below = media(parameters)[boundary : boundary + 2]
        above[THICKNESS] += late_s * above[VP] / 2
        reflection = np.clip((-1) ** turn * abs(ratio) * (TEST_CONTRAST - 1) / (TEST_CONTRAST + 1), -0.9, 0.9)
        wanted = above[VP] * above[DENSITY] * (1 + reflection) / (1 - reflection) / (below[VP] * below[DENSITY])
        below[DENSITY] *= wanted ** (2 / 3)
        below[VP] *= wanted ** (1 / 3)
        yield model.changed(prior.clip(parameters))


def _reflection(parameters: np.ndarray, boundary: int) -> float:
    above, below = (row[VP] * row[DENSITY] for row in media(parameters)[boundary : boundary + 2])
    return float((below - above) / (below + above))


def _lend_contrast(parameters: np.ndarray, boundary: int) -> np.ndarray:
    """The boundary with a known reflection coefficient, the same at all angles."""
    parameters = parameters.copy()
    above, below = media(parameters)[boundary : boundary + 2]
    below[[VP, VS, DENSITY]] = above[VP], above[VS], TEST_CONTRAST * above[DENSITY]
    return parameters


def _take_back(parameters: np.ndarray, before: np.ndarray, boundary: int) -> np.ndarray:
    return np.concatenate([parameters[: at(boundary + 1, 0)], before[at(boundary + 1, 0) :]])


def _distinct(observed: Observed, fits: list[Fit]) -> list[Fit]:
    """Best first, without those that ended in a minimum already listed."""
    kept: list[Fit] = []
    for found in sorted(fits, key=lambda found: found.cost):
        times_s = [two_way_times_s(each.model) for each in (found, *kept)]
        if all(np.abs(times_s[0] - other_s).max() > 0.2 / observed.frame.mean_hz for other_s in times_s[1:]):
            kept.append(found)
    return kept


def two_way_times_s(model: Model) -> np.ndarray:
    """Through each modelled layer."""
    layers = media(model.parameters)[1 : model.boundaries]
    return 2 * layers[:, THICKNESS] / layers[:, VP]
