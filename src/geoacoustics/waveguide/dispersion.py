"""The waveguide, and the source's place, from when each mode of a distant shot arrives at each frequency."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoacoustics import seabed as sb
from geoacoustics.waveguide import finding as found
from geoacoustics.waveguide.arrivals import Picks, pick
from geoacoustics.waveguide.finding import Finding, Problem, Take
from geoacoustics.waveguide.misfit import Comparison, Misfit, Trial
from geoacoustics.waveguide.modes import Modes, solve_modes
from geoacoustics.waveguide.ridges import MOST_MODES, Guess, Search
from geoacoustics.waveguide.shots import Shot, prepare_shot, warped_spectrogram
from geoacoustics.waveguide.strengths import source_depth

GRID = 96
RACE = ((12, 2), (4, 3))  # how many guesses go on, and for how many rounds of picking and fitting
SCATTER = 0.3  # of a true pick about a fair model, in sigmas of its band's impulse
TRUE_SHARE = 0.7  # of the picks, before they are seen
LEAST_PICKS, LEAST_MODE_EVIDENCE, LEAST_EVIDENCE = 3, 3.0, 15.0  # the last two are natural logarithms of odds


@dataclass(frozen=True)
class Reading:
    """A waveguide, and each shot's picks against it."""

    parameters: np.ndarray
    emitted_s: np.ndarray
    modes: Modes
    picks: list[Picks]
    late_s: list[np.ndarray]
    trial: Trial | None = None

    def odds(self, shot: int) -> np.ndarray:
        """For each pick, that it is its mode, against that it is some peak that fell in the gate by chance."""
        picks, late_s = self.picks[shot], self.late_s[shot]
        sigma_s = np.hypot(picks.sigma_s, SCATTER * picks.width_s)
        odds = TRUE_SHARE * 2 * picks.gate_s / (np.sqrt(2 * np.pi) * sigma_s) * np.exp(-0.5 * (late_s / sigma_s) ** 2)
        return np.nan_to_num(odds / (1 - TRUE_SHARE))

    def evidence(self, shot: int) -> np.ndarray:
        """For each mode. A band with no peak says little: modes have nodes, and fade."""
        picks = self.picks[shot]
        each = np.where(np.isnan(picks.time_s), -0.1, np.log((1 - TRUE_SHARE) * (1 + self.odds(shot))))
        return np.bincount(picks.mode, each, MOST_MODES)

    def separated(self, shot: int) -> np.ndarray:
        """The modes that are surely seen, from 0."""
        counts = np.bincount(self.picks[shot].mode, self.odds(shot) > 1, MOST_MODES)
        return np.flatnonzero((counts >= LEAST_PICKS) & (self.evidence(shot) > LEAST_MODE_EVIDENCE))

    @property
    def total(self) -> float:
        return float(sum(self.evidence(shot).sum() for shot in range(len(self.picks))))


class Reader:
    def __init__(self, problem: Problem, shots: Sequence[Shot]) -> None:
        self.problem, self.shots, self.guide = problem, shots, problem.guide
        self.grid_hz = np.geomspace(*problem.band_hz, GRID)

    def modes(self, parameters: np.ndarray) -> Modes:
        return solve_modes(self.guide.slabs(parameters, self.grid_hz[-1]), self.grid_hz, np.zeros(0), MOST_MODES)

    def ranges_m(self, parameters: np.ndarray) -> np.ndarray:
        return parameters[self.guide.size :] + [shot.middle_m for shot in self.shots]

    def read(self, parameters: np.ndarray, emitted_s: np.ndarray, trial: Trial | None = None) -> Reading:
        modes, picks, late_s = self.modes(parameters), [], []
        for shot, range_m, at_s in zip(self.shots, self.ranges_m(parameters), emitted_s, strict=True):
            picks.append(each := pick(shot, self.grid_hz, modes, range_m, at_s))
            late_s.append(each.time_s - at_s - range_m * modes.group_slowness_s_m[each.row, each.mode])
        return Reading(parameters, emitted_s, modes, picks, late_s, trial)

    def improved(self, reading: Reading, slack: float) -> Reading:
        """Fit the picks and pick again. `slack` is how far off the model may still be, in the bands' own sigmas."""
        weights = []
        for picks, late_s in zip(reading.picks, reading.late_s, strict=True):
            stray = np.nan_to_num(late_s / np.hypot(picks.sigma_s, slack * picks.width_s), nan=np.inf)
            weights.append(1 / (np.hypot(picks.sigma_s, slack / 3 * picks.width_s) * (1 + (stray / 2.5) ** 2)))
        if min(np.count_nonzero(each) for each in weights) < LEAST_PICKS:
            return reading

        def compare(parameters: np.ndarray) -> Comparison:
            return self._compare(parameters, reading.picks, weights)[0]

        trial = Misfit(self.problem.prior, compare, Counter()).fit(reading.parameters, 4, 0.2)
        return self.read(trial.parameters, self._compare(trial.parameters, reading.picks, weights)[1], trial)

    def _compare(
        self, parameters: np.ndarray, picks: list[Picks], weights: list[np.ndarray]
    ) -> tuple[Comparison, np.ndarray]:
        """And the emission times, which are solved for."""
        modes, ranges_m, free = self.modes(parameters), self.ranges_m(parameters), self.problem.prior.free
        kept = [weight > 0 for weight in weights]
        last = modes.trapped.shape[1] - 1
        places = [(each.row[used], np.minimum(each.mode[used], last)) for each, used in zip(picks, kept, strict=True)]
        shares = [weight[used] ** 2 / np.sum(weight**2) for weight, used in zip(weights, kept, strict=True)]
        if last < 0:
            return (
                np.full(sum(map(len, shares)), np.inf),
                lambda: np.zeros((sum(map(len, shares)), len(free))),
            ), ranges_m

        def derivatives() -> np.ndarray:
            # Group slowness is dk/dω, so its derivatives are the slopes of the wavenumber's own.
            by_medium = np.gradient(modes.derivatives * [1, 1, 1, 0], 2 * np.pi * self.grid_hz, axis=0)
            slopes, rows = self.guide.by_parameter(parameters, self.grid_hz, by_medium), []
            for shot, (place, share) in enumerate(zip(places, shares, strict=True)):
                each = ranges_m[shot] * slopes[place]
                each[:, self.guide.size + shot] = modes.group_slowness_s_m[place]
                rows.append(weights[shot][kept[shot], None] * (each - share @ each)[:, free])
            return np.concatenate(rows)

        residuals, emitted_s = [], np.zeros(len(picks))
        for shot, (place, share) in enumerate(zip(places, shares, strict=True)):
            early_s = picks[shot].time_s[kept[shot]] - ranges_m[shot] * modes.group_slowness_s_m[place]
            emitted_s[shot] = share @ early_s
            residuals.append(weights[shot][kept[shot]] * (early_s - emitted_s[shot]))
        return (np.concatenate(residuals), derivatives), emitted_s


def invert(problem: Problem, takes: Sequence[Take]) -> Finding:
    shots = [shot for index, take in enumerate(takes) if (shot := prepare_shot(problem, take, index))]
    if len(shots) < len(takes):
        reason = "No shot stands above the noise in a recording. Check the band under [source], and start_s."
        return Finding(found.NO_SIGNAL, reason)
    reader, search = Reader(problem, shots), Search(problem, shots)
    guesses: list[Guess] = search.run(RACE[0][0]) + ([] if problem.start is None else search.at(problem.start))
    readings, slack = [reader.read(guess.parameters, guess.emitted_s) for guess in guesses], 1.2
    for count, rounds in RACE:
        readings = readings[: count if slack < 1 else None]
        for _ in range(rounds):
            readings, slack = [reader.improved(reading, slack) for reading in readings], max(slack / 2, SCATTER)
        readings.sort(key=lambda reading: -reading.total)
    return _judged(reader, takes, readings)


def _judged(reader: Reader, takes: Sequence[Take], readings: list[Reading]) -> Finding:
    problem, best, shots = reader.problem, readings[0], range(len(takes))
    details: dict[str, Any] = {"evidence": best.total}
    curves = {"shots": [_picture(reader, best, shot) for shot in shots]}
    most = max(len(best.separated(shot)) for shot in shots)
    if most < 2 or best.total < LEAST_EVIDENCE or best.trial is None:
        verdict, reason = (
            found.NO_FIT,
            "No waveguide within the intervals follows the ridges. Check the range and depth.",
        )
        if most < 2:
            verdict, reason = found.ONE_MODE, "Fewer than two modes can be told apart, and one cannot be numbered."
        hint = " Widen the band or the intervals, or use a more distant shot."
        return Finding(verdict, reason + hint, details=details, curves=curves)
    # Neighbouring bands overlap, and a wrong model errs alike all along a ridge: such errors do not average out.
    residual = best.trial.residual
    alike = np.clip(residual[1:] @ residual[:-1] / (residual @ residual), 0.3, 0.9)
    per_value = best.trial.chi_square / max(len(residual) - len(problem.prior.free) - len(takes), 1)
    inflation = 2 * max(per_value, 0.1) * (1 + alike) / (1 - alike)
    sigma, flags = found.uncertainty(problem.prior, best.trial, inflation)
    for rival in readings[1:]:
        apart = np.abs(rival.parameters - best.parameters)
        if rival.total > best.total - max(3, 0.05 * best.total) and np.any(apart > 3 * sigma):
            sigma, flags = np.maximum(sigma, apart / 2), (*flags, found.AMBIGUOUS)
    parameters, good = best.parameters.copy(), [best.odds(shot) > 1 for shot in shots]
    if problem.prior.sigma[sb.SOURCE_DEPTH] and parameters[sb.ARRAY_DEPTH]:
        place = source_depth(problem, parameters, reader.grid_hz, best.picks, [take.live for take in takes])
        parameters[sb.SOURCE_DEPTH], sigma[sb.SOURCE_DEPTH] = place
    late_s = np.concatenate([best.late_s[shot][good[shot]] for shot in shots])
    spread_s = np.concatenate(
        [(each := best.picks[shot].time_s[good[shot]]) - np.sum(each) / max(len(each), 1) for shot in shots]
    )
    heard = sum(np.isfinite(picks.time_s).sum() for picks in best.picks)
    flags += (found.POOR_FIT,) * bool(len(late_s) < 0.6 * heard or min(len(best.separated(shot)) for shot in shots) < 1)
    details |= {
        "residual_rms_s": np.sqrt(np.mean(late_s**2)),
        "recordings": [_listed(reader, best, each) for each in shots],
    }
    misfit = float(np.linalg.norm(late_s) / np.linalg.norm(spread_s))
    return Finding(found.ANSWERED, "", parameters, sigma, misfit, tuple(dict.fromkeys(flags)), details, curves)


def _listed(reader: Reader, reading: Reading, shot: int) -> dict[str, Any]:
    picks, good, start_s = reading.picks[shot], reading.odds(shot) > 1, reader.shots[shot].start_s
    return {
        "modes": reading.separated(shot) + 1,
        "emission_s": start_s + reading.emitted_s[shot],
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
    arrival_s = shot.start_s + reading.emitted_s[index] + range_m * modes.group_slowness_s_m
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
        picture["warped"] = warped_spectrogram(shot, reading.emitted_s[index] + travel_s, travel_s, top_hz)
    return picture
