"""Finding one more boundary in a residual, and starts for a fit on each half cycle of its echo."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from geoacoustics.dsp import nufft
from geoacoustics.earth.parameters import (
    DENSITY,
    LOG_DIRECT,
    LOG_GAIN,
    LOSS_P,
    QUALITY,
    SLOPE,
    THICKNESS,
    VP,
    VS,
    at,
    media,
)
from geoacoustics.earth.priors import Model, Prior
from geoacoustics.forward.paths import primary, with_ghosts
from geoacoustics.forward.rays import Paths, tabulate
from geoacoustics.inversion.ray_fit.forward import Forward
from geoacoustics.inversion.ray_fit.least_squares import Fit, fit
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.search.grid_search import Peak, Scanner
from geoacoustics.inversion.search.tuning import BOUNDARIES, GRID


def fits_to_scan(observed: Observed, prior: Prior, found: Fit) -> list[Fit]:
    """The fits whose residuals are worth scanning.

    An echo that lies on the seabed's multiple is taken for part of it, and the fit then makes the direct arrival far
    louder or fainter than it should be. Such a fit is made again with that level held.
    """
    parameters, sigma = found.model.parameters.copy(), prior.sigma.copy()
    excess = parameters[LOG_DIRECT] - prior.mean[LOG_DIRECT]
    if abs(excess) <= BOUNDARIES.max_direct_sigmas * sigma[LOG_DIRECT]:
        return [found]
    before = reflection_of(parameters, 0)
    after = np.clip(before * np.exp(-excess), -BOUNDARIES.max_reflection, BOUNDARIES.max_reflection)
    media(parameters)[1 : found.model.boundaries + 1, DENSITY] *= (
        (1 + after) / (1 - after) * (1 - before) / (1 + before)
    )
    parameters[LOG_GAIN] += excess
    sigma[LOG_DIRECT] = 0
    held = replace(prior, sigma=sigma)
    return [fit(observed, held, found.model.changed(held.clip(parameters)), rounds=2), found]


def echoes_within(
    scanner: Scanner, prior: Prior, model: Model, layer: int, edges_m: Sequence[float], speeds_m_s: tuple[float, float]
) -> list[Peak]:
    """The best few bases for `layer` between each two thicknesses, at a sound speed between these two."""
    paths, peaks = with_ghosts([primary(layer)], scanner.observed.layout), []
    thickness, slope, speed = at(layer, THICKNESS), at(layer, SLOPE), at(layer, VP)
    for low_m, high_m in pairwise(edges_m):
        trial, variance = model.parameters.copy(), np.zeros(len(model.parameters))
        trial[[thickness, slope, speed]] = (low_m + high_m) / 2, trial[at(layer - 1, SLOPE)], np.mean(speeds_m_s)
        variance[[thickness, slope, speed]] = np.square(
            [(high_m - low_m) / 2, prior.sigma[slope], np.ptp(speeds_m_s) / 2]
        )
        start = replace(model, parameters=with_test_contrast(trial, layer), boundaries=layer + 1)
        for peak in scanner.scan(
            start, paths, np.diag(variance), reach=1.6, near=True, peaks=BOUNDARIES.max_candidates
        ):
            # The scan took the echo's time to be linear in both.
            faster = peak.parameters[speed] / trial[speed]
            peak.parameters[thickness] = (peak.parameters[thickness] - (faster - 1) * trial[thickness]) * faster
            peaks += [peak] * bool(peak.parameters[thickness] > 0)
    return peaks


def strongest_echoes(observed: Observed, peaks: list[Peak], times_s: Sequence[float]) -> list[int]:
    """Which of these echoes are strong enough to try, strongest first, and each only once."""
    chosen: list[int] = []
    for index in sorted(range(len(peaks)), key=lambda index: -peaks[index].chi_square):
        needed = (
            max(BOUNDARIES.candidate_share * peaks[chosen[0]].chi_square, GRID.detection_chi_square / 2)
            if chosen
            else 0
        )
        new = all(
            abs(times_s[index] - times_s[other]) > BOUNDARIES.resolution_pulses / observed.frame.bandwidth_hz
            for other in chosen
        )
        if new and peaks[index].chi_square >= needed:
            chosen.append(index)
    return chosen[: BOUNDARIES.max_candidates]


def starts_on(scanner: Scanner, prior: Prior, model: Model, layer: int, peak: Peak) -> Iterator[Model]:
    """Models with the base of `layer` on this echo."""
    model, paths = replace(model, boundaries=layer + 1), with_ghosts([primary(layer)], scanner.observed.layout)
    speed = at(layer, VP)
    peak = scanner.locate(model.changed(with_test_contrast(peak.parameters, layer)), paths, 4 * peak.covariance) or peak
    if prior.sigma[at(layer, LOSS_P)] > 0:
        peak = _with_measured_loss(scanner, prior, model, layer, paths, peak)
    parameters = with_media_below(peak.parameters, model.parameters, layer)
    parameters[at(layer, DENSITY)] *= model.parameters[speed] / parameters[speed]  # the impedance has been measured
    yield from half_cycle_starts(scanner.observed, prior, model.changed(parameters), peak.ratio, layer)


def _with_measured_loss(scanner: Scanner, prior: Prior, model: Model, layer: int, paths: Paths, peak: Peak) -> Peak:
    """A loss of γ nepers a hertz lowers the centroid of an echo's spectrum by γ times its second moment."""
    observed, frame, index = scanner.observed, scanner.observed.frame, at(layer, LOSS_P)
    parameters, units = peak.parameters.copy(), np.array(observed.layout.loss_units, np.int64)
    quality = units[layer, 0] == QUALITY
    parameters[index] = 1.0
    per_unit = 2 * parameters[at(layer, THICKNESS)] * tabulate(parameters, units)[1][layer, 0, 1]
    if not per_unit > 0 or peak.chi_square < GRID.detection_chi_square:
        return peak
    model = model.changed(peak.parameters)
    forward = Forward(observed, model, paths, np.zeros(0, int))
    arrivals, centroids_hz = forward.arrivals(model), []
    weights = np.conj(arrivals.amplitude * forward.scale(model, arrivals)) * observed.trace_weight[..., None]
    for spectra in (scanner.residual, forward.spectra(model, arrivals)):
        plain, rising = nufft.correlate(frame, arrivals.time_s, spectra, observed.bin_weight * frame.wavelet)
        centroids_hz.append(float((np.sum(weights * rising) / np.sum(weights * plain)).real) / (2 * np.pi))
    power = observed.bin_weight * frame.wavelet**2
    second_hz2 = float(np.cov(frame.frequency_hz, aweights=power, bias=True))
    before = peak.parameters[index] ** (-1 if quality else 1)
    after = before + (centroids_hz[1] - centroids_hz[0]) / second_hz2 / per_unit
    parameters[index] = 1 / max(after, 1e-9) if quality else after
    parameters[index] = prior.clip(parameters)[index]
    nepers = (parameters[index] ** (-1 if quality else 1) - before) * per_unit * centroids_hz[0]
    return replace(peak, parameters=parameters, ratio=peak.ratio * np.exp(nepers))


def half_cycle_starts(observed: Observed, prior: Prior, model: Model, ratio: complex, boundary: int) -> Iterator[Model]:
    """The boundary on each half cycle that its envelope allows, with the contrast that would then be needed."""
    frame = observed.frame
    for turn in range(-4, 5):
        late_s = -(np.angle(ratio) + np.pi * turn) / (2 * np.pi * frame.mean_hz)
        if abs(late_s) > max(0.4 / frame.mean_hz, 0.25 / frame.bandwidth_hz):
            continue
        parameters = model.parameters.copy()
        above, below = media(parameters)[boundary : boundary + 2]
        above[THICKNESS] += late_s * above[VP] / 2
        if boundary:
            within_bounds(parameters, prior, boundary)
        reflection = np.clip(
            (-1) ** turn * abs(ratio) * BOUNDARIES.test_reflection,
            -BOUNDARIES.max_reflection,
            BOUNDARIES.max_reflection,
        )
        wanted = above[VP] * above[DENSITY] * (1 + reflection) / (1 - reflection) / (below[VP] * below[DENSITY])
        below[DENSITY] *= wanted**BOUNDARIES.density_exponent
        below[VP] *= wanted ** (1 - BOUNDARIES.density_exponent)
        yield model.changed(prior.clip(parameters))


def within_bounds(parameters: np.ndarray, prior: Prior, layer: int) -> None:
    """Change the layer's speed as little as will bring it and the thickness in, keeping its time and impedance."""
    own = [at(layer, THICKNESS), at(layer, VP)]
    low, high = (
        np.where(prior.sigma > 0, bound, prior.mean)[own] / parameters[own] for bound in (prior.low, prior.high)
    )
    faster = np.clip(np.clip(1.0, low[0], high[0]), low[1], high[1])
    parameters[own] *= faster
    parameters[at(layer, DENSITY)] /= faster


def reflection_of(parameters: np.ndarray, boundary: int) -> float:
    """At normal incidence: (Z₂ − Z₁) / (Z₂ + Z₁), with Z = density · vP."""
    above, below = (row[VP] * row[DENSITY] for row in media(parameters)[boundary : boundary + 2])
    return float((below - above) / (below + above))


def with_test_contrast(parameters: np.ndarray, boundary: int) -> np.ndarray:
    """The boundary with a known reflection coefficient, the same at all angles."""
    parameters = parameters.copy()
    above, below = media(parameters)[boundary : boundary + 2]
    below[[VP, VS, DENSITY]] = above[VP], above[VS], BOUNDARIES.test_contrast * above[DENSITY]
    return parameters


def with_media_below(parameters: np.ndarray, before: np.ndarray, boundary: int) -> np.ndarray:
    """Undoes `with_test_contrast`: the media below the boundary are those of `before`."""
    return np.concatenate([parameters[: at(boundary + 1, 0)], before[at(boundary + 1, 0) :]])
