"""Modal dispersion of a distant shot (Grinyuk and others, 2013): the waveguide, and the source's place.

Mode m arrives at range / group speed(m, f). `shots` prepares the record, `ridges` numbers its modes, `arrivals` picks
their times and `travel_times` fits them. Picking and fitting take turns, and the best supported candidate wins.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import erf

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide import appraisal
from geoacoustics.waveguide.appraisal import Appraisal
from geoacoustics.waveguide.arrivals import Picks, pick
from geoacoustics.waveguide.modes import Modes
from geoacoustics.waveguide.problem import Problem, Record
from geoacoustics.waveguide.ridges import Candidate, RidgeSearch
from geoacoustics.waveguide.shots import Shot, prepare_shot, warped_spectrogram
from geoacoustics.waveguide.source_depth import source_depth
from geoacoustics.waveguide.travel_times import Times, TimesFit, fit_times, modes_at
from geoacoustics.waveguide.tuning import APPRAISAL, DISPERSION, MODE_PICKS, RIDGES

BAND_NARROWED = "band_narrowed"


@dataclass(frozen=True)
class Reading:
    """A waveguide, and each shot's picks against it."""

    parameters: np.ndarray
    emitted_s: np.ndarray
    modes: Modes
    picks: list[Picks]
    late_s: list[np.ndarray]
    fit: TimesFit | None = None

    @cached_property
    def scatter_s(self) -> list[np.ndarray]:
        """How far true picks lie from the model: the likeliest of several levels, and of two ways to share it out."""
        levels = DISPERSION.scatter_widths
        scatters = [(0.0, 0.0), *((level, 0.0) for level in levels), *((0.0, level) for level in levels)]
        tried = [
            [np.hypot(each.sigma_s, np.hypot(own * each.width_s, common * each.usual_s)) for each in self.picks]
            for own, common in scatters
        ]
        return max(tried, key=lambda each: sum(self._weighed(*pair)[1].sum() for pair in enumerate(each)))

    def _weighed(self, shot: int, sigma_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        picks, late_s = self.picks[shot], self.late_s[shot]
        share = (
            DISPERSION.weak_true_share + (DISPERSION.strong_true_share - DISPERSION.weak_true_share) * picks.prominence
        )
        within = erf(picks.gate_s / (np.sqrt(2) * sigma_s))
        density = 2 * picks.gate_s / (np.sqrt(2 * np.pi) * sigma_s * within) * np.exp(-0.5 * (late_s / sigma_s) ** 2)
        # A band with no peak says little: modes have nodes, and fade.
        evidence = np.nan_to_num(np.log(share * density + 1 - share), nan=-0.1) / MODE_PICKS.overlap
        return np.nan_to_num(share * density / (1 - share)), evidence

    def odds(self, shot: int, widened: float = 1.0) -> np.ndarray:
        """For each pick, that it is its mode, against that it is some peak that fell in the gate by chance."""
        return self._weighed(shot, widened * self.scatter_s[shot])[0]

    def evidence(self, shot: int) -> np.ndarray:
        """For each mode."""
        return np.bincount(self.picks[shot].mode, self._weighed(shot, self.scatter_s[shot])[1], RIDGES.max_modes)

    def separated(self, shot: int) -> np.ndarray:
        """The modes that are surely seen, from 0."""
        counts = np.bincount(self.picks[shot].mode, self.odds(shot) > 1, RIDGES.max_modes)
        return np.flatnonzero(
            (counts >= MODE_PICKS.overlap * DISPERSION.min_picks) & (self.evidence(shot) > DISPERSION.min_mode_evidence)
        )

    @cached_property
    def total(self) -> float:
        seen = sum(self.evidence(shot).sum() for shot in range(len(self.picks)))
        return float(seen - (self.fit.penalty if self.fit else 0))


class Reader:
    def __init__(self, problem: Problem, shots: Sequence[Shot]) -> None:
        self.problem, self.shots, self.guide = problem, shots, problem.guide
        self.grid_hz = np.geomspace(*problem.band_hz, DISPERSION.frequencies)

    def ranges_m(self, parameters: np.ndarray) -> np.ndarray:
        return parameters[self.guide.size :] + [shot.middle_m for shot in self.shots]

    def read(self, parameters: np.ndarray, emitted_s: np.ndarray, fit: TimesFit | None = None) -> Reading:
        modes, picks, late_s = modes_at(self.problem, parameters, self.grid_hz), [], []
        for shot, range_m, at_s in zip(self.shots, self.ranges_m(parameters), emitted_s, strict=True):
            picks.append(each := pick(shot, self.grid_hz, modes, range_m, at_s))
            late_s.append(each.time_s - at_s[each.row] - range_m * modes.group_slowness_s_m[each.row, each.mode])
        return Reading(parameters, emitted_s, modes, picks, late_s, fit)

    def improved(self, reading: Reading, widened: float) -> Reading:
        """Fit the picks and pick again. While the model is still rough, their scatter is `widened`."""
        times = []
        for index, (shot, picks) in enumerate(zip(self.shots, reading.picks, strict=True)):
            odds, sigma_s = reading.odds(index, widened), reading.scatter_s[index]
            # A peak in a gate no wider than the scatter only repeats the model that placed the gate.
            worth = odds / (1 + odds) * np.maximum(1 - 3 * (sigma_s / picks.gate_s) ** 2, 0) / MODE_PICKS.overlap
            used = worth > 0.01
            sigma_s = sigma_s[used] / np.sqrt(worth[used])
            times.append(Times(picks.row[used], picks.mode[used], picks.time_s[used], sigma_s, shot.middle_m))
        if min(len(each.row) for each in times) < DISPERSION.min_picks:
            return reading
        fit = fit_times(self.problem, self.grid_hz, times, reading.parameters, reading.modes)
        return self.read(fit.trial.parameters, fit.emitted_s, fit)


def invert(problem: Problem, records: Sequence[Record]) -> Appraisal:
    """In a real sea the ridges break up with frequency, and peaks that merely fall near the curves then bias the fit.
    So a poor fit gives up the top of its band, if the rest bears the model out better and has as many modes."""
    best = _within_band(problem, records)
    if best.verdict != appraisal.ANSWERED or appraisal.POOR_FIT not in best.flags:
        return best
    (low_hz, high_hz), modes = problem.band_hz, _modes_seen(best)
    for step in range(1, DISPERSION.narrowings + 1):
        if (top_hz := high_hz * DISPERSION.narrowing**step) <= 2 * low_hz:
            break
        other = _within_band(replace(problem, frequency_hz=(low_hz, top_hz)), records)
        acceptable = other.verdict == appraisal.ANSWERED and _modes_seen(other) >= modes
        if acceptable and other.details["support"] > best.details["support"]:
            best = replace(other, flags=(*other.flags, BAND_NARROWED))
    return best


def _modes_seen(result: Appraisal) -> int:
    return max(len(each["modes"]) for each in result.details["recordings"])


def _within_band(problem: Problem, records: Sequence[Record]) -> Appraisal:
    shots = [shot for index, record in enumerate(records) if (shot := prepare_shot(problem, record, index))]
    if len(shots) < len(records):
        reason = "No shot stands above the noise in a recording. Check the band under [source], and start_s."
        return Appraisal(appraisal.NO_SIGNAL, reason)
    reader, search = Reader(problem, shots), RidgeSearch(problem, shots)
    candidates: list[Candidate] = search.run(DISPERSION.candidates) + (
        [] if problem.start is None else search.at(problem.start)
    )
    readings = [
        reader.read(each.parameters, np.tile(each.emitted_s, (DISPERSION.frequencies, 1)).T) for each in candidates
    ]
    for widenings, kept in DISPERSION.rounds:
        for widened in widenings:
            readings = [reader.improved(reading, widened) for reading in readings]
        readings = sorted(readings, key=lambda reading: -reading.total)[:kept]
    return _appraised(reader, records, readings)


def _appraised(reader: Reader, records: Sequence[Record], readings: list[Reading]) -> Appraisal:
    problem, best, shots = reader.problem, readings[0], range(len(records))
    details: dict[str, Any] = {"evidence": best.total, "band_hz": list(problem.band_hz)}
    curves = {"shots": [_picture(reader, best, shot) for shot in shots]}
    separated, good = [len(best.separated(shot)) for shot in shots], [best.odds(shot) > 1 for shot in shots]
    prominent = sum(each.prominence[np.isfinite(each.time_s)].sum() for each in best.picks) / MODE_PICKS.overlap
    poor = bool(best.total < DISPERSION.poor_evidence * prominent or min(separated) < 1)
    share = max(picks.share[true].sum() for picks, true in zip(best.picks, good, strict=True))
    if max(separated) < 2 or best.fit is None:
        reason = (
            "Fewer than two modes can be told apart, and one alone cannot be numbered. Widen the band, check the "
            "intervals and the order of the hydrophones, or use a more distant shot."
        )
        return Appraisal(appraisal.ONE_MODE, reason, details=details, curves=curves)
    if best.total < DISPERSION.min_evidence or (poor and share < DISPERSION.min_energy_share):
        reason = "No waveguide within the intervals follows the ridges. Check the range, and widen the intervals."
        return Appraisal(appraisal.NO_FIT, reason, details=details, curves=curves)
    sigma, flags = _uncertainty(problem, readings, poor, prominent)
    parameters = best.parameters.copy()
    if problem.prior.sigma[sb.SOURCE_DEPTH] and parameters[sb.ARRAY_DEPTH]:
        place = source_depth(problem, parameters, reader.grid_hz, best.picks, [record.live for record in records])
        parameters[sb.SOURCE_DEPTH], sigma[sb.SOURCE_DEPTH] = place
    late_s = np.concatenate([best.late_s[shot][good[shot]] for shot in shots])
    centred_s = np.concatenate(
        [(each := best.picks[shot].time_s[good[shot]]) - np.sum(each) / max(len(each), 1) for shot in shots]
    )
    details |= {
        "support": best.total / max(prominent, 1e-9),
        "residual_rms_s": np.sqrt(np.mean(late_s**2)),
        "recordings": [_listed(reader, best, each) for each in shots],
    }
    misfit = float(np.linalg.norm(late_s) / np.linalg.norm(centred_s))
    return Appraisal(appraisal.ANSWERED, "", parameters, sigma, misfit, flags, details, curves)


def _uncertainty(
    problem: Problem, readings: list[Reading], poor: bool, prominent: float
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The first reading's sigmas: the largest of the fit's own, the jackknife's and the distance to a close second."""
    prior, best = problem.prior, readings[0]
    assert best.fit is not None
    trial, unknowns = best.fit.trial, len(prior.free) + len(best.picks)
    per_value = MODE_PICKS.overlap * trial.chi_square / max(len(trial.residual) - MODE_PICKS.overlap * unknowns, 1)
    # Where the picks bear the model out only weakly it is wrong in a few ways, and those do not average out.
    inflation = max(per_value, 0.5) * max(poor * prominent / APPRAISAL.model_errors, 1)
    sigma, flags = appraisal.uncertainty(prior, trial, inflation)
    sigma[prior.free] = np.maximum(sigma[prior.free], prior.sigma[prior.free] * np.sqrt(best.fit.variance()))
    flags += (appraisal.POOR_FIT,) * poor
    for other in readings[1:]:
        apart = np.abs(other.parameters - best.parameters)
        if other.total > best.total - max(3, 0.05 * best.total) and np.any(apart > APPRAISAL.ambiguous_sigmas * sigma):
            sigma, flags = np.maximum(sigma, apart / 2), (*flags, appraisal.AMBIGUOUS)
    return sigma, tuple(dict.fromkeys(flags))


def _listed(reader: Reader, reading: Reading, shot: int) -> dict[str, Any]:
    picks, good, start_s = reading.picks[shot], reading.odds(shot) > 1, reader.shots[shot].start_s
    return {
        "modes": reading.separated(shot) + 1,
        "emission_s": start_s + np.median(reading.emitted_s[shot]),
        "picks": {
            "mode": picks.mode[good] + 1,
            "frequency_hz": reader.grid_hz[picks.row[good]],
            "time_s": start_s + picks.time_s[good],
            "residual_s": reading.late_s[shot][good],
        },
    }


def _picture(reader: Reader, reading: Reading, index: int) -> dict[str, Any]:
    shot, modes, range_m = reader.shots[index], reading.modes, reader.ranges_m(reading.parameters)[index]
    begin_s, _, end_s = shot.loud_s
    centre_hz, count = np.linspace(*reader.problem.band_hz, 160), 1024
    width_hz = np.minimum(np.sqrt(centre_hz / (np.pi * max(end_s - begin_s, 1e-3))), 0.2 * centre_hz)
    arrival_s = shot.start_s + reading.emitted_s[index, :, None] + range_m * modes.group_slowness_s_m
    travel_s, water = range_m / reading.parameters[sb.at(0, sb.VP)], reader.guide.media(reading.parameters)[0]
    top_hz = (max(reading.separated(index), default=4) + 2.5) * water[sb.VP] / (2 * water[sb.THICKNESS])
    picture = _listed(reader, reading, index) | {
        "time_s": shot.start_s + np.arange(count) * shot.period_s / count,
        "frequency_hz": centre_hz,
        "power": shot.spectrogram(centre_hz, np.maximum(width_hz, 1 / shot.period_s), count),
        "loud_s": (shot.start_s + begin_s, shot.start_s + end_s),
        "curve_hz": reader.grid_hz,
        "curve_s": np.where(modes.trapped, arrival_s, np.nan),
    }
    if len(shot.beams) == 1:
        picture["warped"] = warped_spectrogram(shot, reading.emitted_s[index, -1] + travel_s, travel_s, top_hz)
    return picture
