"""Numbering a shot's modes: a search for the waveguide whose arrival curves lie on the spectrogram's ridges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.stats import qmc

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.modes import Modes, kernel, solve_modes
from geoacoustics.waveguide.problem import Problem
from geoacoustics.waveguide.shots import Shot
from geoacoustics.waveguide.tuning import RIDGES, SHOT


@dataclass(frozen=True)
class Candidate:
    """`emitted_s` is when each shot was fired, on its own clock."""

    score: float
    parameters: np.ndarray
    emitted_s: np.ndarray


def neighbour_gap_s_m(modes: Modes) -> np.ndarray:
    """The difference in group slowness from each mode to the nearer of the two beside it."""
    slowness_s_m = modes.group_slowness_s_m
    gaps = np.where(modes.trapped[:, 1:], np.abs(np.diff(slowness_s_m, axis=1)), np.inf)
    edge = np.full((len(gaps), 1), np.inf)
    own_s_m = np.abs(slowness_s_m - slowness_s_m[-1, :1])
    return np.minimum(np.minimum(np.hstack([edge, gaps]), np.hstack([gaps, edge])), 3 * own_s_m + 1e-3 * slowness_s_m)


class RidgeImage:
    """Spectrograms through windows of several lengths, each less its own smoothed copy: so only ridges count."""

    def __init__(self, shot: Shot, centre_hz: np.ndarray) -> None:
        self.shot, (begin_s, peak_s, end_s) = shot, shot.loud_s
        duration_s = max(end_s - begin_s, 8 / (centre_hz[-1] - centre_hz[0]))
        # A ridge is sharpest through a window whose sigma is √(|dt/df| / 2π), and slopes are of the order length / f.
        usual_s = np.sqrt(duration_s / (2 * np.pi * centre_hz))
        self.sigma_s = np.maximum(2.0 ** np.arange(2 - RIDGES.windows, 2)[:, None] * usual_s, 1 / (2 * centre_hz))
        count = fft.next_fast_len(int(1.5 * shot.period_s / np.median(self.sigma_s[1])) + 8)
        self.step_s = shot.period_s / count
        self.contrast = np.zeros((RIDGES.windows, len(centre_hz), count), np.float32)
        for image, sigma_s in zip(self.contrast, self.sigma_s, strict=True):
            amplitude = np.sqrt(shot.spectrogram(centre_hz, 1 / (2 * np.pi * sigma_s), count) + 3)
            for row, each, width_s in zip(image, amplitude, sigma_s, strict=True):
                around = gaussian_filter1d(each, 3 * width_s / self.step_s, mode="wrap")
                row[:] = (each - around) / around
        self.first = int((min(begin_s, peak_s - 0.15 * duration_s) - 0.1 * duration_s) / self.step_s)
        self.shifts = int((peak_s + 0.1 * duration_s) / self.step_s) - self.first + 2


class RidgeSearch:
    def __init__(self, problem: Problem, shots: Sequence[Shot]) -> None:
        self.problem, guide, prior = problem, problem.guide, problem.prior
        self.centre_hz = np.linspace(problem.band_hz[0] ** 0.3, problem.band_hz[1] ** 0.3, RIDGES.bands + 2)[1:-1] ** (
            1 / 0.3
        )
        self.images = [RidgeImage(shot, self.centre_hz) for shot in shots]
        kinds = (prior.free - sb.RIG_SIZE) % sb.MEDIUM_SIZE
        self.searched = prior.free[(prior.free >= sb.RIG_SIZE) & (prior.free < guide.size) & (kinds != sb.LOSS_P)]
        self.ranges_m = [
            np.geomspace(low, high, 1 + int(np.ceil(np.log(high / low) / RIDGES.range_step)))
            for low, high in zip(prior.low[guide.size :], prior.high[guide.size :], strict=True)
        ]

    def run(self, count: int) -> list[Candidate]:
        """The best candidates, each unlike those before it."""
        prior, searched, random = self.problem.prior, self.searched, np.random.default_rng(self.problem.seed)
        size = len(searched)
        points = qmc.Sobol(size, seed=random).random_base2(min(3 + 2 * size, 9)) if size else np.zeros((1, 0))
        candidates = self._tried(np.sqrt(12) * (points - 0.5), prior.mean)
        for turn in range(RIDGES.generations if size else 0):
            reach = len(points) ** (-1 / size) * 0.6**turn
            for parent in self._distinct(candidates, RIDGES.parents // (turn + 1)):
                candidates += self._tried(
                    reach * random.normal(size=(2 * (turn + 1) * min(size, 4), size)), parent.parameters
                )
        return self._distinct(candidates, count)

    def at(self, parameters: np.ndarray) -> list[Candidate]:
        """This waveguide with its best ranges and emission times, and with those of another numbering."""
        guide, water_s_m = self.problem.guide, 1 / parameters[sb.at(0, sb.VP)]
        slabs = guide.slabs(parameters, self.centre_hz[-1])
        modes = solve_modes(slabs, self.centre_hz, np.zeros(0), RIDGES.max_modes)
        late_s_m, gap_s_m = modes.group_slowness_s_m - water_s_m, neighbour_gap_s_m(modes)
        steepness = np.abs(np.gradient(modes.group_slowness_s_m, self.centre_hz, axis=0))
        above = np.vstack([modes.trapped[:1], modes.trapped[:-1]]) & (
            late_s_m < (SHOT.max_travel_ratio - 1) * water_s_m
        )
        used = np.nonzero(above & (late_s_m >= np.minimum(late_s_m[:, :1], 0)))
        rows = np.ascontiguousarray(used[0])
        loss = (modes.wavenumber.imag - modes.wavenumber.imag[:, :1])[used] / RIDGES.max_loss_neper
        points = np.column_stack([late_s_m[used], gap_s_m[used], steepness[used], loss])
        found = np.zeros((2, 3, len(self.images)))
        for index, (image, ranges_m) in enumerate(zip(self.images, self.ranges_m, strict=True)):
            scores, shifts = np.zeros((2, len(ranges_m)))
            far_m = ranges_m + image.shot.middle_m
            _sum(
                image.contrast,
                image.sigma_s,
                image.step_s,
                image.first,
                image.shifts,
                rows,
                points,
                far_m,
                scores,
                shifts,
            )
            best = int(np.argmax(scores))
            other = int(np.argmax(np.where(np.abs(np.arange(len(scores)) - best) > 5, scores, -np.inf)))
            for row, each in zip(found, (best, other if len(scores) > 11 else best), strict=True):
                row[:, index] = scores[each], ranges_m[each], shifts[each] * image.step_s - far_m[each] * water_s_m
        kept = found[: 1 + bool(np.any(found[0] != found[1]))]
        return [Candidate(float(each[0].sum()), np.r_[parameters[: guide.size], each[1]], each[2]) for each in kept]

    def _tried(self, steps: np.ndarray, origin: np.ndarray) -> list[Candidate]:
        prior, moved = self.problem.prior, np.tile(origin, (len(steps), 1))
        moved[:, self.searched] += prior.sigma[self.searched] * steps
        return [candidate for each in moved for candidate in self.at(prior.clip(each))]

    def _distinct(self, candidates: list[Candidate], count: int) -> list[Candidate]:
        scale, size = self.problem.prior.sigma[self.searched], self.problem.guide.size
        candidates = sorted(candidates, key=lambda candidate: -candidate.score)
        every = np.array([candidate.parameters for candidate in candidates])
        places = np.hstack([every[:, self.searched] / scale / 0.5, np.log(every[:, size:]) / 0.08])
        kept: list[int] = []
        free = np.ones(len(candidates), bool)
        while free.any() and len(kept) < count:
            kept.append(int(np.argmax(free)))
            free &= np.abs(places - places[kept[-1]]).max(1) > 1
        return [candidates[index] for index in kept]


def compile_kernel() -> None:
    none, image = np.zeros(0), np.zeros((1, 1, 1), np.float32)
    _sum(image, np.ones((1, 1)), 1.0, 0, 1, np.zeros(0, np.intp), np.zeros((0, 4)), none, none, none)


@kernel
def _sum(
    contrast: np.ndarray,
    sigma_s: np.ndarray,
    step_s: float,
    first: int,
    shifts: int,
    rows: np.ndarray,
    points: np.ndarray,
    ranges_m: np.ndarray,
    scores: np.ndarray,
    best: np.ndarray,
) -> None:
    """For each range, the greatest sum along the curves over all the times of first arrival, and which time that is.
    A point is its delay, its gap to the next mode, its slope and its loss, all for each metre of range."""
    total = np.empty(shifts, np.float32)
    for index in range(len(ranges_m)):
        range_m, norm = ranges_m[index], 1e-9
        total[:] = 0
        for point in range(len(rows)):
            row, width = rows[point], 0
            ideal_s = np.sqrt(range_m * points[point, 2] / (2 * np.pi))
            while width < len(sigma_s) - 1 and 1.41 * sigma_s[width, row] < ideal_s:
                width += 1
            blur_s = np.hypot(sigma_s[width, row], ideal_s**2 / sigma_s[width, row])
            apart = min(max(range_m * points[point, 1] / blur_s - 1.5, 0.0), 1.0)
            weight = np.float32(apart * max(1 - max(range_m * points[point, 3], 0.0) ** 2, 0.0))
            if weight > 0:
                start, norm = first + round(range_m * points[point, 0] / step_s), norm + float(weight) ** 2
                low, high = max(-start, 0), min(shifts, contrast.shape[2] - start)
                line, sums = contrast[width, row, start + low : max(start + high, 0)], total[low : max(high, 0)]
                for shift in range(high - low):
                    sums[shift] += weight * line[shift]
        top = 0
        for shift in range(shifts):
            if total[shift] > total[top]:
                top = shift
        scores[index], best[index] = total[top] / np.sqrt(norm + 10), first + top
