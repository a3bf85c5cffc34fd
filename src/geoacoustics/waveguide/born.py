"""The iterated Born inversion: a profile of the seabed from one broadband pulse.

Each step linearises the Green's function in the layers' wavenumbers, and solves by regularised least squares. That
holds only while the phase is wrong by less than a radian or so, and so the band is widened from its low end.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from geoacoustics.model import parameters as sb
from geoacoustics.waveguide import continuation
from geoacoustics.waveguide import finding as found
from geoacoustics.waveguide.finding import Finding, Problem, Take
from geoacoustics.waveguide.full_field import FullField
from geoacoustics.waveguide.green import Green, measure_green
from geoacoustics.waveguide.misfit import Comparison, Misfit, Trial, scaled_to, with_free_gains
from geoacoustics.waveguide.modes import ModalField
from geoacoustics.waveguide.profile import fit_profile

ROUNDS, WIDENING = 6, 1.7
MOST_SEARCHED, MOST_POLISHED = 24, 64  # frequencies at a time, until the best minimum is known
SPEED_FLOOR = 1.5e-4  # of a speed: what the gate's lost tail and the division leave, however weak the noise
ROOMY, GENTLE = 2.5, 1.25  # the freedom and the widening, for slices that cannot start from fitted layers


def invert(
    problem: Problem, takes: Sequence[Take], slice_m: float | None = None, smoothing_m: float | None = None
) -> Finding:
    green = measure_green(takes, *problem.band_hz)
    if green is None:
        reason = (
            "The hydrophone holds no one copy of the pulse. Check reference_channel and the band under [source]. Of "
            "several pulses, choose one with start_s and duration_s."
        )
        return Finding(found.NO_SIGNAL, reason)
    effort: Counter[str] = Counter()
    bands = _bands(green, WIDENING)
    stages = [_misfit(problem, green, ModalField, rows, effort) for rows in bands]
    data, every = _rows(green.value * green.weight), np.arange(len(green.value))
    some = every[:: -(-len(every) // MOST_POLISHED)]
    minima = continuation.search(
        stages,
        _misfit(problem, green, FullField, some, effort),
        lambda trial: found.excess_chi_square(trial, len(takes)) == 0,
        np.random.default_rng(problem.seed),
        ROUNDS,
        problem.start,
        lambda start: _in_time(problem, green, start),
    )
    polish, steps = _misfit(problem, green, FullField, every, effort), 10 * _promising(green, some, minima[0])
    minima = [polish.fit(each.parameters, steps) for each in minima[:3] if each.cost <= 1.5 * minima[0].cost]
    minima.sort(key=lambda trial: trial.cost)
    shown = _rows(FullField(problem.guide, minima[0].parameters, green.frequency_hz).pressure * green.weight)
    model = np.divide(scaled_to(data, shown), _rows(green.weight), out=np.zeros_like(data), where=shown != 0)
    curves = {
        "frequency_hz": green.frequency_hz,
        "start_s": green.start_s[0],
        "observed": np.where(green.weight > 0, green.value, 0)[:, 0, takes[0].live.argmax()],
        "model": model[0].reshape(len(green.value), -1)[:, takes[0].live.argmax()],
    }
    details: dict[str, Any] = {"forward_models": effort["models"], "frequencies": len(green.frequency_hz)}
    finding = found.judge_field(problem.prior, minima, data, details, curves)

    if finding.sigma is not None and finding.parameters is not None:
        speeds = np.intersect1d(
            problem.prior.free, [sb.at(each, sb.VP) for each in range(len(problem.guide.loss_units))]
        )
        finding.sigma[speeds] = np.hypot(finding.sigma[speeds], SPEED_FLOOR * finding.parameters[speeds])

    def misfit(sliced: Problem, rows: np.ndarray) -> Misfit:
        return _misfit(sliced, green, FullField, rows, effort)

    if finding.verdict == found.ANSWERED and found.POOR_FIT not in finding.flags:
        profile = fit_profile(problem, minima[0].parameters, [every], misfit, slice_m, smoothing_m)
        return replace(finding, details=finding.details | {"profile": profile})
    # The stated layers do not describe this seabed. Thin slices may, if they start from what the longest waves say.
    start = min((stages[0].fit(each) for each in (minima[0].parameters, problem.prior.mean)), key=lambda fit: fit.cost)
    if not _promising(green, bands[0], start):
        return finding
    widening = [*_bands(green, GENTLE), bands[-1], every]
    profile = fit_profile(problem, start.parameters, widening, misfit, slice_m, smoothing_m, ROOMY)
    if profile["chi_square_per_value"] - 1 > found.POOR_SHARE * np.mean(np.abs(data) ** 2) + 0.5:
        return finding
    details, flags = finding.details | {"profile": profile}, (*finding.flags, found.PROFILE_ONLY)
    if finding.verdict == found.ANSWERED:
        return replace(finding, details=details)
    return replace(
        finding,
        verdict=found.ANSWERED,
        reason="",
        parameters=problem.prior.mean,
        sigma=problem.prior.sigma,
        flags=flags,
        details=details,
    )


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
    return [np.unique(usable[(top * (np.arange(MOST_SEARCHED) / MOST_SEARCHED) ** 0.8).astype(int)]) for top in tops]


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
