"""The running inversion: one estimate for each ping, from the untouched matched traces of its aperture."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from geoacoustics.earth import parameters as sb
from geoacoustics.earth.priors import PER_PING, Model
from geoacoustics.inversion.ray_fit.observed import Noise, end_taper
from geoacoustics.inversion.ray_fit.quadratics import Window
from geoacoustics.inversion.ray_fit.refinement import refine
from geoacoustics.inversion.ray_fit.sliding import SlidingFit
from geoacoustics.inversion.search.geometry import search_heave
from geoacoustics.inversion.search.quality import Quality
from processors.aperture import Aperture
from processors.frames import as_traces, baseband_of
from processors.inversion import appraisal, solver
from processors.inversion.gathers import Gathers
from processors.inversion.kernels import compile_kernels
from processors.inversion.prior import InversionSettings, prior_at
from processors.inversion.solution import Solution
from processors.inversion.sounding import Sounding
from processors.inversion.tuning import SEARCH_PLAN
from processors.survey import Survey
from streaming.messages import ENVELOPE, Note, Ping, revised
from streaming.stage import Stage


@dataclass
class Track:
    """The last solution, from which the next one starts."""

    model: Model
    noise: Noise
    window: Window | None
    quality: Quality
    acceptable: bool
    ambiguous_layer: int
    numbers: list[int]
    along_track_m: float | None


@dataclass
class InversionState:
    aperture: Aperture
    track: Track | None = None
    next_search: int = 0
    wait: int = 1
    lost_at: int | None = None
    said_times_only: bool = False
    said_not_raw: bool = False


class RunningInversion(Stage):
    """CTN and suppression only tell it where to start: it fits traces that keep their ghosts and multiples, which
    calibrate the rig and the gain. Each estimate rests on its own aperture alone, so no noise is counted twice."""

    reads: tuple[str, ...] = ("matched", "shot", "raw_tones", *Sounding.reads)
    adds = ("estimate", "modelled")

    def __init__(self, settings: InversionSettings, survey: Survey) -> None:
        self.settings, self.survey = settings, survey
        self.sounding, self.sliding_fit = Sounding(survey, ""), SlidingFit(search_heave)
        self.state = InversionState(Aperture(survey.aperture_pings))

    def warm_up(self) -> None:
        compile_kernels()

    def process(self, ping: Ping) -> Iterator[Ping | Note]:
        if ping.kind == ENVELOPE:
            self.sounding.state, self.state.said_times_only = self.state.said_times_only, True
            yield from self.sounding.process(ping)
            return
        if self.survey.raw_hz and ping.raw_tones is None and not self.state.said_not_raw:
            self.state.said_not_raw = True
            yield Note("covariance_not_raw", "This input has no raw samples, so MUSIC uses the compressed traces.")
        for pings, own in self.state.aperture.add(ping):
            yield self._invert(pings, own)

    def finish(self) -> Iterator[Ping]:
        for pings, own in self.state.aperture.drain():
            yield self._invert(pings, own)

    def gathers(self, pings: list[Ping], own: int) -> Gathers:
        noise = self.state.track.noise if self.state.track else None
        return Gathers(pings, own, self.survey, self.settings.layout, noise)

    def solve(self, gathers: Gathers) -> Solution | None:
        """By least squares: from the last solution if there is one, and by a search when that is in doubt."""
        state, ping, track = self.state, gathers.pings[gathers.own], self.state.track
        if gathers.seabed_s is None:
            state.track = None
            return None
        prior, solution = prior_at(self.settings, gathers), None
        if track and (model := self._carried(track, gathers)):
            solution = solver.followed(
                gathers, prior, model, self.sliding_fit, track.window, track.quality, track.ambiguous_layer
            )
        lost = not (track and solution) or _lost(track, solution)
        if not solution or lost or ping.number >= state.next_search:
            state.lost_at = (ping.number if solution else None) if lost else state.lost_at
            passing = state.lost_at is not None and ping.number - state.lost_at <= gathers.passage_pings
            solution = solver.searched(gathers, prior, solution, passing)
            self._plan_next_search(gathers, solution, lost, passing)
        state.track = Track(
            solution.model,
            solution.observed.noise,
            solution.window,
            solution.quality,
            solution.acceptable,
            solution.ambiguous_layer,
            gathers.numbers,
            ping.along_track_m,
        )
        return solution

    def described(self, gathers: Gathers, solution: Solution | None) -> Ping:
        """The aperture's own ping, with the estimate that the chosen objectives make of this solution."""
        ping, settings = gathers.pings[gathers.own], self.settings
        if solution is None:
            estimate = appraisal.nothing_found(settings.layout.loss_units, settings.prior)
            return revised(ping, estimate=estimate).with_flags("no_seabed")
        model, refined = solution.model, solution.model.parameters.copy()
        for name in sorted(set(settings.objectives.values()) - {"l2"}):
            observed, covariance = gathers.filled(solution.observed), solution.covariance.total
            raw = (
                gathers.raw_tones(settings.objective_settings.frequencies_hz)
                if settings.objective_settings.raw
                else None
            )
            found = refine(observed, solution.prior, model, covariance, name, settings.objective_settings, raw)
            own = [quantity for quantity, objective in settings.objectives.items() if objective == name]
            sb.media(refined)[:, own] = sb.media(found)[:, own]
        estimate, flags = appraisal.report(solution, refined)
        return revised(ping, estimate=estimate).with_flags(*flags)

    def _invert(self, pings: list[Ping], own: int) -> Ping:
        gathers = self.gathers(pings, own)
        solution, frame = self.solve(gathers), gathers.frame
        ping = self.described(gathers, solution)
        if solution is None:
            return ping
        # A large ping that has been thinned has no reader who wants all its traces.
        rows = ping.few_hydrophones() if ping.few_rows else slice(None)
        modelled = baseband_of(ping)[rows] * end_taper(frame, frame.time_s).astype(np.float32)
        modelled -= fft.ifft(solution.residual[rows])
        modelled[~solution.observed.live[own, rows]] = 0
        if ping.few_rows:
            return revised(ping, few_rows={**ping.few_rows, "modelled": as_traces(frame, modelled)})
        return ping.with_traces("modelled", as_traces(frame, modelled))

    def _carried(self, track: Track, gathers: Gathers) -> Model | None:
        """The last model moved along the track, or None if the line has been broken since."""
        if gathers.own:
            step_m = -gathers.outline.distance_m[gathers.own - 1]
        elif self.state.aperture.size > 1 or len(track.noise.shape) != gathers.frame.size:
            return None
        else:
            step_m = (gathers.pings[0].along_track_m or 0.0) - (track.along_track_m or 0.0)
        model = track.model
        known = dict(zip(track.numbers, model.per_ping, strict=True))
        per_ping = np.array([known[n] if n in known else _next_heave(model.per_ping) for n in gathers.numbers])
        return replace(
            model,
            parameters=sb.along_track(len(model.parameters), step_m * (1 + model.stretch)) @ model.parameters,
            per_ping=per_ping,
        )

    def _plan_next_search(self, gathers: Gathers, solution: Solution, lost: bool, passing: bool) -> None:
        state, quality = self.state, solution.quality
        missing = state.aperture.size - len(gathers.pings)
        number = gathers.pings[gathers.own].number
        state.wait = max(missing, 1) if lost else min(2 * state.wait, SEARCH_PLAN.max_wait_pings)
        if passing and state.lost_at is not None:
            state.wait = min(state.wait, state.lost_at + gathers.passage_pings + 1 - number)
        if passing or not solution.acceptable or solution.ambiguous_layer:
            wait = state.wait
        elif missing and gathers.own == 0 and quality.faintest_chi_square < SEARCH_PLAN.sure_chi_square:
            wait = missing
        else:
            wait = SEARCH_PLAN.routine_wait_pings
        state.next_search = number + wait


def _lost(track: Track, solution: Solution) -> bool:
    if not track.acceptable:
        return False  # already being searched for, at lengthening intervals
    max_misfit = SEARCH_PLAN.lost_misfit_ratio * track.quality.misfit + SEARCH_PLAN.lost_misfit_margin
    return not solution.acceptable or solution.quality.misfit > max_misfit


def _next_heave(per_ping: np.ndarray) -> np.ndarray:
    """A swell is about one sinusoid, so each value follows from the two before it: an autoregression of order 2."""
    guess = np.zeros(len(PER_PING))
    if len(per_ping) > 4:
        past = np.stack([per_ping[1:-1].T, per_ping[:-2].T], axis=2)
        normal = past.transpose(0, 2, 1) @ past
        ridge = (0.01 * np.trace(normal, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(2)
        weights = np.linalg.solve(normal + ridge, past.transpose(0, 2, 1) @ per_ping[2:].T[..., None])[..., 0]
        reach = 1.5 * np.abs(per_ping).max(0)
        guess = np.clip(np.sum(weights * per_ping[:-3:-1].T, axis=1), -reach, reach)
    return guess
