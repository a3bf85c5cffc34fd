"""The iterated Born inversion (Gindler and Kozel'skii): a profile of the seabed from one broadband pulse.

    G(f) ≈ G₀(f) + Σ_layers ∂G/∂k · Δk

Each step linearises the Green's function in the layers' wavenumbers, and solves by regularised least squares. That
holds only while the phase is wrong by less than a radian or so, and so the band is widened from its low end.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide import appraisal, multistart
from geoacoustics.waveguide.appraisal import Appraisal
from geoacoustics.waveguide.full_field import FullField
from geoacoustics.waveguide.green import Green, measure_green
from geoacoustics.waveguide.misfit import Comparison, Misfit, Trial, scaled_to, with_free_gains
from geoacoustics.waveguide.modes import ModalField
from geoacoustics.waveguide.problem import Problem, Record
from geoacoustics.waveguide.profile import fit_profile
from geoacoustics.waveguide.tuning import APPRAISAL, BORN, MULTISTART


def invert(
    problem: Problem, records: Sequence[Record], slice_m: float | None = None, smoothing_m: float | None = None
) -> Appraisal:
    green = measure_green(records, *problem.band_hz)
    if green is None:
        reason = (
            "The hydrophone holds no one copy of the pulse. Check reference_channel and the band under [source]. Of "
            "several pulses, choose one with start_s and duration_s."
        )
        return Appraisal(appraisal.NO_SIGNAL, reason)
    effort: Counter[str] = Counter()
    minima = _minima(problem, green, effort)
    data, details = (
        _rows(green.value * green.weight),
        {"forward_models": effort["models"], "frequencies": len(green.frequency_hz)},
    )
    curves = _curves(problem, green, minima[0].parameters, int(records[0].live.argmax()))
    result = appraisal.appraise_field(problem.prior, minima, data, details, curves)
    if result.sigma is not None and result.parameters is not None:
        media = range(len(problem.guide.loss_units))
        speeds = np.intersect1d(problem.prior.free, [sb.at(medium, sb.VP) for medium in media])
        result.sigma[speeds] = np.hypot(result.sigma[speeds], BORN.min_speed_sigma * result.parameters[speeds])
    return _with_profile(result, problem, green, minima[0].parameters, slice_m, smoothing_m)


def _minima(problem: Problem, green: Green, effort: Counter[str]) -> list[Trial]:
    """Of the stated layers, best first: sought on the modes in widening bands, and polished on the full field."""
    every = np.arange(len(green.value))
    some = every[:: -(-len(every) // BORN.polish_frequencies)]
    minima = multistart.search(
        [_misfit(problem, green, ModalField, rows, effort) for rows in _bands(green, BORN.band_ratio)],
        _misfit(problem, green, FullField, some, effort),
        lambda trial: appraisal.excess_chi_square(trial, gains=len(green.start_s)) == 0,
        np.random.default_rng(problem.seed),
        BORN.rounds,
        problem.start,
        lambda start: _in_time(problem, green, start),
    )
    polish, steps = _misfit(problem, green, FullField, every, effort), 10 * _promising(green, some, minima[0])
    near = [each for each in minima[:3] if each.cost <= MULTISTART.max_cost_ratio * minima[0].cost]
    return sorted((polish.fit(each.parameters, steps) for each in near), key=lambda trial: trial.cost)


def _curves(problem: Problem, green: Green, parameters: np.ndarray, hydrophone: int) -> dict[str, Any]:
    data = _rows(green.value * green.weight)
    shown = _rows(FullField(problem.guide, parameters, green.frequency_hz).pressure * green.weight)
    model = np.divide(scaled_to(data, shown), _rows(green.weight), out=np.zeros_like(data), where=shown != 0)
    return {
        "frequency_hz": green.frequency_hz,
        "start_s": green.start_s[0],
        "observed": np.where(green.weight > 0, green.value, 0)[:, 0, hydrophone],
        "model": model[0].reshape(len(green.value), -1)[:, hydrophone],
    }


def _with_profile(
    result: Appraisal,
    problem: Problem,
    green: Green,
    layered: np.ndarray,
    slice_m: float | None,
    smoothing_m: float | None,
) -> Appraisal:
    """The result with a profile in thin slices, if one fits. It may be the only answer."""
    bands, every = _bands(green, BORN.band_ratio), np.arange(len(green.value))

    def misfit(sliced: Problem, rows: np.ndarray) -> Misfit:
        return _misfit(sliced, green, FullField, rows, Counter())

    if result.verdict == appraisal.ANSWERED and appraisal.POOR_FIT not in result.flags:
        profile = fit_profile(problem, layered, [every], misfit, slice_m, smoothing_m)
        return replace(result, details=result.details | {"profile": profile})
    # The stated layers do not describe this seabed. Thin slices may, if they start from what the longest waves say.
    lowest = _misfit(problem, green, ModalField, bands[0], Counter())
    start = min((lowest.fit(each) for each in (layered, problem.prior.mean)), key=lambda fit: fit.cost)
    if not _promising(green, bands[0], start):
        return result
    widening = [*_bands(green, BORN.profile_band_ratio), bands[-1], every]
    profile = fit_profile(problem, start.parameters, widening, misfit, slice_m, smoothing_m, BORN.profile_freedom)
    if (
        profile["chi_square_per_value"] - 1
        > APPRAISAL.poor_share * np.mean(np.abs(green.value * green.weight) ** 2) + 0.5
    ):
        return result
    result = replace(result, details=result.details | {"profile": profile})
    if result.verdict == appraisal.ANSWERED:
        return result
    prior, flags = problem.prior, (*result.flags, appraisal.PROFILE_ONLY)
    return replace(result, verdict=appraisal.ANSWERED, reason="", parameters=prior.mean, sigma=prior.sigma, flags=flags)


def _promising(green: Green, rows: np.ndarray, trial: Trial) -> bool:
    """Whether a fit to these frequencies explains half of their signal, and so is worth more work."""
    signal = 2 * np.sum(np.abs(green.value[rows] * green.weight[rows]) ** 2) - len(trial.residual)
    return bool(trial.chi_square - len(trial.residual) < signal / 2)


def _rows(values: np.ndarray) -> np.ndarray:
    """(frequency, recording, hydrophone, …) as one row for each recording, which has one unknown gain."""
    return values.swapaxes(0, 1).reshape(values.shape[1], -1, *values.shape[3:])


def _bands(green: Green, widening: float) -> list[np.ndarray]:
    """Ever wider bands from the lowest frequency, each thinned unevenly, so that no delay aliases."""
    usable = np.flatnonzero(green.weight.any((1, 2)))
    frequency_hz = green.frequency_hz[usable]
    count = max(round(np.log(frequency_hz[-1] / frequency_hz[0]) / np.log(widening)), 1)
    tops = np.searchsorted(frequency_hz, np.geomspace(frequency_hz[0], frequency_hz[-1], count + 1)[1:] * 1.001)
    return [
        np.unique(usable[(top * (np.arange(BORN.search_frequencies) / BORN.search_frequencies) ** 0.8).astype(int)])
        for top in tops
    ]


def _misfit(
    problem: Problem, green: Green, kind: type[ModalField | FullField], rows: np.ndarray, effort: Counter[str]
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
