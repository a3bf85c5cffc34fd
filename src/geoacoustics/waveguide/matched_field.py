"""Matched-field inversion of tones on an array (Kerzhakov and Kulinich): search on modes, polish on the full field.

Each tone of each recording has a complex gain g of its own, so the fit minimises Σ |p − g·model|² / noise.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide import multistart
from geoacoustics.waveguide.annealing import anneal
from geoacoustics.waveguide.appraisal import NO_SIGNAL, ONE_MODE, Appraisal, appraise_field, excess_chi_square
from geoacoustics.waveguide.full_field import FullField
from geoacoustics.waveguide.misfit import Comparison, Misfit, Trial, scaled_to, with_free_gains
from geoacoustics.waveguide.modes import ModalField
from geoacoustics.waveguide.problem import Problem, Record
from geoacoustics.waveguide.tuning import ANNEALING, MATCHED_FIELD

ANGLES_DEG = np.arange(-89.0, 90.0, 2.0)
HANN_POWER, HANN_BINS = 0.375, 1.5  # a Hann window's mean square, and its equivalent noise bandwidth


@dataclass(frozen=True)
class Tones:
    """Complex pressure (tone, recording, hydrophone), and one over its noise's amplitude: 0 for what is left out."""

    frequency_hz: np.ndarray
    pressure: np.ndarray
    weight: np.ndarray

    @property
    def snr(self) -> np.ndarray:
        return np.sum(np.abs(self.pressure * self.weight) ** 2, -1) / np.maximum(np.sum(self.weight > 0, -1), 1) - 1


def measure_tones(records: Sequence[Record], stated_hz: Sequence[float]) -> Tones:
    """A tone that is clearly off its stated frequency is modelled at the measured one."""
    shape = len(stated_hz), len(records), len(records[0].samples)
    pressure, weight, frequency_hz = np.zeros(shape, complex), np.zeros(shape), np.array(stated_hz, float)
    for row, tone_hz in enumerate(stated_hz):
        found_hz, sharpness = np.zeros((2, len(records)))
        for column, record in enumerate(records):
            found_hz[column], pressure[row, column], noise = _tone(record, tone_hz)
            weight[row, column, record.live] = noise[record.live] ** -0.5
            power = np.sum(np.abs(pressure[row, column] * weight[row, column]) ** 2)
            sharpness[column] = 2 * np.pi**2 / 3 * power * (record.samples.shape[1] / record.rate_hz) ** 2
        mean_hz = float(found_hz @ sharpness / (sharpness.sum() + 1e-300))
        if (mean_hz - tone_hz) ** 2 * sharpness.sum() > MATCHED_FIELD.drift_sigmas**2:
            frequency_hz[row] = mean_hz
    return Tones(frequency_hz, pressure, weight)


def _tone(record: Record, tone_hz: float) -> tuple[float, np.ndarray, np.ndarray]:
    count = record.samples.shape[1]
    samples, bin_hz = record.samples - record.samples.mean(1, keepdims=True), record.rate_hz / count
    power = np.abs(fft.rfft(samples * np.hanning(count))) ** 2 / HANN_POWER
    apart = np.abs(np.arange(power.shape[1]) - tone_hz / bin_hz)
    peak = np.argmax(power.sum(0) * (apart <= 1 + MATCHED_FIELD.max_drift * tone_hz / bin_hz))
    turns = 2j * np.pi * np.arange(count) / record.rate_hz
    found_hz = peak * bin_hz
    for step_hz in bin_hz * np.array([0.4, 0.1, 0.02]):
        low, mid, high = (np.sum(np.abs(samples @ np.exp(turns * (found_hz + s * step_hz))) ** 2) for s in (-1, 0, 1))
        if low + high < 2 * mid:
            found_hz += np.clip(step_hz * (high - low) / (2 * (2 * mid - low - high)), -bin_hz / 2, bin_hz / 2)
    carrier = np.exp(turns * found_hz)
    pressure = samples @ carrier
    rest = np.abs(fft.rfft((samples - 2 / count * np.outer(pressure, carrier.conj()).real) * np.hanning(count))) ** 2
    rest = rest[:, (apart > 1) & (apart <= MATCHED_FIELD.noise_bins)] / HANN_POWER
    noise = np.minimum(rest, 10 * np.median(rest, 1, keepdims=True)).mean(1)  # other tones are no noise
    usual = np.median(noise[record.live]) if record.live.any() else 1.0
    return found_hz, pressure, np.maximum(noise / HANN_BINS, usual) + 1e-7 * np.mean(np.abs(pressure) ** 2)


def steering(problem: Problem, frequency_hz: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """(tone, hydrophone, angle): the angular spectrum is S(θ) = Σ P(z) exp(ikz sin θ), or its like on a level array."""
    mean, angles = problem.prior.mean, np.radians(angles_deg)
    along = np.sin(angles) if problem.guide.vertical else -np.cos(angles)
    k = 2 * np.pi * frequency_hz / mean[sb.at(0, sb.VP)]
    return np.exp(1j * k[:, None, None] * np.outer(mean[sb.SPACING] * problem.guide.elements, along))


def angular_objective(observed: np.ndarray, model: np.ndarray) -> float:
    """The paper's J = Σ|S_obs − S_model|² / (|R| Σ|S_obs|²), with each modelled spectrum's best level and phase."""
    model = scaled_to(observed, model)
    power = np.vdot(observed, observed).real
    correlation = abs(np.vdot(model, observed)) / np.sqrt(power * np.vdot(model, model).real + 1e-300)
    return float(np.sum(np.abs(observed - model) ** 2) / (power * max(correlation, 1e-9)))


class Matcher:
    """The searches and the polish, on measured tones."""

    def __init__(self, problem: Problem, tones: Tones, least_angle_deg: float = 0.0) -> None:
        self.problem, self.tones, self.least_angle_deg = problem, tones, least_angle_deg
        self.data = tones.pressure * tones.weight
        self.effort: Counter[str] = Counter()
        self.random = np.random.default_rng(problem.seed)
        self.polish = self._misfit(FullField, np.arange(self.data.shape[1]), None)

    def fast(self) -> list[Trial]:
        """Shallow angles at the nearest range have the widest basin; steep ones at the farthest, the narrowest."""
        nearest = np.argsort(self.problem.prior.mean[self.problem.guide.size :])
        nearest = nearest[self.tones.weight.sum((0, 2))[nearest] > 0]
        stages = [
            self._misfit(ModalField, nearest[: count or None], self._beams(self.least_angle_deg + steepest_deg))
            for count, steepest_deg in MATCHED_FIELD.stages
        ]
        return multistart.search(
            stages, self.polish, self.explained, self.random, MATCHED_FIELD.rounds, self.problem.start
        )

    def annealed(self, max_evaluations: int = ANNEALING.max_evaluations) -> np.ndarray:
        """Where the paper's search ends, before any polish."""
        problem, tones, prior = self.problem, self.tones, self.problem.prior
        beams = steering(problem, tones.frequency_hz, ANGLES_DEG[np.abs(ANGLES_DEG) > self.least_angle_deg])
        observed, free = self.data @ beams, prior.free

        def placed(point: np.ndarray) -> np.ndarray:
            parameters = prior.mean.copy()
            parameters[free] += np.sqrt(12) * prior.sigma[free] * (point - 0.5)
            return prior.clip(parameters)

        def objective(point: np.ndarray) -> float:
            self.effort["models"] += 1
            model = ModalField(problem.guide, placed(point), tones.frequency_hz).pressure
            return angular_objective(observed, (model * tones.weight) @ beams)

        floor = np.count_nonzero(tones.weight) * beams.shape[-1] / np.vdot(observed, observed).real
        point, self.effort["improving_steps"] = anneal(
            objective, len(free), self.random, max_evaluations, 0.004 + floor
        )
        return placed(point)

    def explained(self, trial: Trial) -> bool:
        return excess_chi_square(trial, self.data[..., 0].size) == 0

    def _beams(self, steepest_deg: float) -> np.ndarray | None:
        """An orthonormal basis of the beams within the angle filter, which leaves the noise white."""
        if not self.least_angle_deg and steepest_deg >= 90:
            return None
        angles_deg = ANGLES_DEG[(np.abs(ANGLES_DEG) > self.least_angle_deg) & (np.abs(ANGLES_DEG) <= steepest_deg)]
        basis, strength, _ = np.linalg.svd(steering(self.problem, self.tones.frequency_hz, angles_deg), False)
        kept = strength > MATCHED_FIELD.min_beam_strength * strength[:, :1]
        return basis * kept[:, None] if kept.sum(1).min() >= 3 else None

    def _misfit(self, kind: type[ModalField | FullField], recordings: np.ndarray, beams: np.ndarray | None) -> Misfit:
        problem, tones, free = self.problem, self.tones, self.problem.prior.free
        weight, data = tones.weight[:, recordings], self.data[:, recordings]
        data = data if beams is None else data @ beams

        def compare(parameters: np.ndarray) -> Comparison:
            field = kind(problem.guide, parameters, tones.frequency_hz)
            model = field.pressure[:, recordings] * weight

            def derivatives() -> np.ndarray:
                slopes = field.derivatives(free)[:, recordings] * weight[..., None]
                return slopes if beams is None else beams.transpose(0, 2, 1)[:, None] @ slopes

            return with_free_gains(data, model if beams is None else model @ beams, derivatives)

        return Misfit(problem.prior, compare, self.effort)


def reversed_hydrophones(tones: Tones, model: np.ndarray) -> np.ndarray:
    """A hydrophone that is wired the wrong way round opposes a fit that suits all the others."""
    agreement = np.sum((model.conj() * tones.pressure).real * tones.weight**2, (0, 1))
    power = np.sum(np.abs(tones.pressure * tones.weight) ** 2, (0, 1))
    return agreement < -np.maximum(MATCHED_FIELD.reversed_share * power, MATCHED_FIELD.reversed_chi_square)


def invert(
    problem: Problem, records: Sequence[Record], search: str = "fast", least_angle_deg: float = 0.0
) -> Appraisal:
    tones = measure_tones(records, problem.frequency_hz)
    hydrophones = np.maximum(np.sum(tones.weight > 0, -1), 1)
    heard = tones.snr > np.maximum(MATCHED_FIELD.min_snr, MATCHED_FIELD.min_snr_sigmas / np.sqrt(hydrophones))
    beams = steering(problem, tones.frequency_hz, ANGLES_DEG)
    details = {"frequency_hz": tones.frequency_hz, "snr_db": 10 * np.log10(np.maximum(tones.snr, 1e-3))}
    curves = {"angle_deg": ANGLES_DEG, "frequency_hz": tones.frequency_hz, "observed": tones.pressure @ beams}
    if not heard.any():
        reason = "No tone stands above the noise. Check frequency_hz under [source], and that the source was on."
        return Appraisal(NO_SIGNAL, reason, details=details, curves=curves)
    tones, effort = replace(tones, weight=tones.weight * heard[..., None]), 0
    for attempt in range(2):
        matcher = Matcher(problem, tones, least_angle_deg)
        minima = matcher.fast() if search == "fast" else [matcher.polish.fit(matcher.annealed())]
        model = FullField(problem.guide, minima[0].parameters, tones.frequency_hz).pressure * (tones.weight > 0)
        model, effort = scaled_to(tones.pressure, model), effort + matcher.effort["models"]
        opposed = reversed_hydrophones(tones, model)
        if attempt or not 0 < opposed.sum() <= len(opposed) / 6:
            break
        tones = replace(tones, pressure=np.where(opposed, -1, 1) * tones.pressure)
        details["reversed"] = np.flatnonzero(opposed) + 1
        problem, curves["observed"] = replace(problem, start=minima[0].parameters), tones.pressure @ beams
    steep = beams[..., np.abs(ANGLES_DEG) > least_angle_deg]
    details |= {
        "objective": angular_objective(matcher.data @ steep, (model * matcher.tones.weight) @ steep),
        "forward_models": effort,
    }
    curves |= {"model": model @ beams, "pressure": tones.pressure, "model_pressure": model}
    if ModalField(problem.guide, minima[0].parameters, tones.frequency_hz[heard.any(1)]).modes.trapped.shape[1] < 2:
        reason = "At most one mode travels at this frequency, and its level and phase are unknown. Use a higher tone."
        return Appraisal(ONE_MODE, reason, details=details, curves=curves)
    result = appraise_field(problem.prior, minima, matcher.data, details, curves)
    flags = ("tone_missing",) * (not heard.all()) + ("reversed_hydrophone",) * ("reversed" in details)
    return replace(result, flags=result.flags + flags)
