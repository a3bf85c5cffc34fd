"""The iterated Born inversion: a profile of the seabed from one broadband pulse.

Each step linearises the Green's function in the layers' wavenumbers, and solves by regularised least squares. That
holds only while the phase is wrong by less than a radian or so, and so the band is widened from its low end.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from geoacoustics import seabed as sb
from geoacoustics.priors import Prior
from geoacoustics.waveguide import continuation
from geoacoustics.waveguide import finding as found
from geoacoustics.waveguide.finding import Finding, Problem, Take
from geoacoustics.waveguide.full_field import FullField
from geoacoustics.waveguide.green import Green, measure_green
from geoacoustics.waveguide.misfit import Comparison, Misfit, Trial, scaled_to, with_free_gains
from geoacoustics.waveguide.modes import ModalField

ROUNDS, WIDENING, MOST_SEARCHED = 8, 1.7, 24  # the last in frequencies at a time
MOST_SLICES, SMOOTHED_SLICES = 32, 3
SPEED_SIGMA, LOSS_SIGMA_DB_PER_KM_HZ = 0.04, 0.1  # how far a slice may stray from its layer; the first as a share


def invert(
    problem: Problem, takes: Sequence[Take], slice_m: float | None = None, smoothing_m: float | None = None
) -> Finding:
    green = measure_green(takes, *problem.band_hz)
    if green is None:
        reason = "The hydrophone holds no copy of the pulse. Check reference_channel, and the band under [source]."
        return Finding(found.NO_SIGNAL, reason)
    effort: Counter[str] = Counter()
    bands = _bands(green)
    stages = [_misfit(problem, green, ModalField, rows, effort) for rows in bands]
    polish, data = _misfit(problem, green, FullField, slice(None), effort), _rows(green.value * green.weight)
    minima = continuation.search(
        stages,
        polish,
        lambda trial: found.excess_chi_square(trial, len(takes)) == 0,
        np.random.default_rng(problem.seed),
        ROUNDS,
        problem.start,
        lambda start: _in_time(problem, green, start),
    )
    shown = _rows(FullField(problem.guide, minima[0].parameters, green.frequency_hz).pressure * green.weight)
    model = np.divide(scaled_to(data, shown), _rows(green.weight), out=np.zeros_like(data), where=shown != 0)
    curves = {
        "frequency_hz": green.frequency_hz,
        "start_s": green.start_s[0],
        "observed": np.where(green.weight > 0, green.value, 0)[:, 0, takes[0].live.argmax()],
        "model": model[0].reshape(len(green.value), -1)[:, takes[0].live.argmax()],
    }
    details = {"forward_models": effort["models"], "frequencies": len(green.frequency_hz)}
    finding = found.judge_field(problem.prior, minima, data, details, curves)
    if finding.verdict != found.ANSWERED:
        return finding
    profile = _profile(
        problem, green, minima[0], bands if found.POOR_FIT in finding.flags else [], slice_m, smoothing_m
    )
    return replace(finding, details=finding.details | {"profile": profile})


def _rows(values: np.ndarray) -> np.ndarray:
    """(frequency, recording, hydrophone, …) as one row for each recording, which has one unknown gain."""
    return values.swapaxes(0, 1).reshape(values.shape[1], -1, *values.shape[3:])


def _bands(green: Green) -> list[np.ndarray]:
    """Ever wider bands from the lowest frequency, each thinned unevenly, so that no delay aliases."""
    usable = np.flatnonzero(green.weight.any((1, 2)))
    frequency_hz = green.frequency_hz[usable]
    count = max(round(np.log(frequency_hz[-1] / frequency_hz[0]) / np.log(WIDENING)), 1)
    tops = np.searchsorted(frequency_hz, np.geomspace(frequency_hz[0], frequency_hz[-1], count + 1)[1:] * 1.001)
    return [np.unique(usable[(top * (np.arange(MOST_SEARCHED) / MOST_SEARCHED) ** 0.8).astype(int)]) for top in tops]


def _misfit(
    problem: Problem, green: Green, kind: type[ModalField | FullField], rows: np.ndarray | slice, effort: Counter[str]
) -> Misfit:
    weight, free = green.weight[rows], problem.prior.free
    data = _rows(green.value[rows] * weight)

    def compare(parameters: np.ndarray) -> Comparison:
        field = kind(problem.guide, parameters, green.frequency_hz[rows])
        model = _rows(field.pressure * weight)
        return with_free_gains(data, model, lambda: _rows(field.derivatives(free) * weight[..., None]))

    return Misfit(problem.prior, compare, effort)


def _in_time(problem: Problem, green: Green, start: np.ndarray) -> np.ndarray:
    """The start, with each unknown range moved to where its pulse arrives on time."""
    guide, prior, start = problem.guide, problem.prior, start.copy()
    for index in prior.free[prior.free >= guide.size]:
        which, speed_m_s = index - guide.size, start[sb.at(0, sb.VP)]
        gate_s = 1 / (green.frequency_hz[1] - green.frequency_hz[0])
        start[index] = np.clip(speed_m_s * (green.start_s[which] + gate_s / 4), prior.low[index], prior.high[index])
        model = ModalField(guide, start, green.frequency_hz).pressure[:, which]
        product = np.sum(model.conj() * (green.value * green.weight**2)[:, which], 1)
        size = 8 * len(product)
        late_s = np.fft.fftfreq(size, 1 / gate_s)[np.argmax(np.abs(np.fft.fft(product, size)))]
        start[index] += speed_m_s * late_s
    return prior.clip(start)


def _sliced(problem: Problem, layered: np.ndarray, slice_m: float | None) -> Problem:
    """The fitted layers cut into thin slices, each free in speed and loss. A bare half-space has its top cut."""
    guide, prior, (low_hz, high_hz) = problem.guide, problem.prior, problem.band_hz
    media, last = guide.media(layered), len(guide.loss_units) - 1
    cut_m = media[1:last, sb.THICKNESS] if last > 1 else media[1:, sb.VP] / low_hz / 3
    slice_m = max(slice_m or media[1, sb.VP] / high_hz / 3, cut_m.sum() / MOST_SLICES)
    counts = np.maximum(np.rint(cut_m / slice_m), 1).astype(int)
    parent = np.r_[0, np.repeat(np.arange(1, len(counts) + 1), counts), last]
    mean, sigma, low, high = (
        np.r_[each[: sb.RIG_SIZE], guide.media(each)[parent].ravel(), each[guide.size :]]
        for each in (layered, prior.sigma, prior.low, prior.high)
    )
    units = (guide.loss_units[0], *[sb.DB_PER_KM_HZ] * counts.sum(), guide.loss_units[-1])
    thin = replace(guide, loss_units=units)
    centre, spread, least, most = (thin.media(each)[1:-1] for each in (mean, sigma, low, high))
    centre[:, sb.THICKNESS], spread[:] = np.repeat(cut_m / counts, counts), 0
    centre[:, sb.LOSS_P] = guide.losses(layered)[0][parent[1:-1]] @ [2 / (low_hz + high_hz), 1] * 1e3 / sb.NEPER_PER_DB
    spread[:, sb.VP], spread[:, sb.LOSS_P] = SPEED_SIGMA * centre[:, sb.VP], LOSS_SIGMA_DB_PER_KM_HZ
    least[:], most[:] = np.maximum(centre - 5 * spread, 0), centre + 5 * spread
    return replace(problem, guide=thin, prior=Prior(mean, sigma, low, high, prior.per_ping_sigma, 0.0))


def _profile(
    problem: Problem,
    green: Green,
    best: Trial,
    bands: list[np.ndarray],
    slice_m: float | None,
    smoothing_m: float | None,
) -> dict[str, Any]:
    thin = _sliced(problem, best.parameters, slice_m)
    prior, free, count = thin.prior, thin.prior.free, len(thin.guide.loss_units) - 2
    thickness_m = thin.guide.media(prior.mean)[1:-1, sb.THICKNESS]
    smoothing_m = smoothing_m or SMOOTHED_SLICES * float(thickness_m.mean())
    places = [np.array([sb.at(1 + each, quantity) for each in range(count)]) for quantity in (sb.VP, sb.LOSS_P)]
    columns = [np.searchsorted(free, each) for each in places]
    # With the prior's own unit rows, first differences make departures correlate over `smoothing_m`.
    steps = np.diff(np.eye(count), axis=0) * (2 * smoothing_m / (thickness_m[1:] + thickness_m[:-1]))[:, None]
    rough = np.zeros((2, count - 1, len(free)))
    for rows, column in zip(rough, columns, strict=True):
        rows[:, column] = steps / np.sqrt(2 * SMOOTHED_SLICES)
    roughness = rough.reshape(-1, len(free)) / prior.sigma[free]

    def smoothed(plain: Misfit) -> Misfit:
        def compare(parameters: np.ndarray) -> Comparison:
            residual, derivatives = plain.compare(parameters)
            penalty = -roughness @ (parameters - prior.mean)[free]
            return np.r_[residual, penalty], lambda: np.vstack([derivatives(), roughness])

        return Misfit(prior, compare, plain.effort)

    parameters = prior.mean
    for band in (*bands, np.arange(len(green.value))):
        fit = smoothed(_misfit(thin, green, FullField, band, Counter())).fit(parameters, 8, 0.3)
        parameters = fit.parameters
    values = len(fit.residual) - len(roughness)
    by_data = fit.jacobian[:values].T @ fit.jacobian[:values]
    chi_square = float(fit.residual[:values] @ fit.residual[:values])
    by_data /= 1 + max(chi_square - 1.1 * values - 3 * np.sqrt(2 * values), 0) / found.FEATURES
    covariance = np.linalg.inv(by_data + fit.jacobian[values:].T @ fit.jacobian[values:] + np.eye(len(free)))
    resolution = covariance @ by_data
    profile = {"top_m": np.cumsum(thickness_m) - thickness_m, "thickness_m": thickness_m}
    for name, place, column in zip(("vp_m_s", "attenuation_db_per_km_hz"), places, columns, strict=True):
        own = resolution[np.ix_(column, column)]
        profile[name] = parameters[place]
        profile[f"{name}_sigma"] = prior.sigma[place] * np.sqrt(np.diag(covariance)[column])
        profile[f"{name}_resolution"] = own
        profile[f"{name}_resolution_m"] = thickness_m / np.maximum(np.diag(own), 1e-4)
    return profile | {"chi_square_per_value": chi_square / values}
