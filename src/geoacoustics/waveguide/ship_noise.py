"""Layers from a passing ship's noise (Grinyuk and others, 2013).

The noise's autocorrelation has a peak at the delay Δ(range) of each base's echo behind the seabed's. Δ is tracked along
the pass. With its slope it gives a layer's thickness and speed in closed form (`echoes.stripped_layer`), from which
all the tracks are fitted together.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from geoacoustics.dsp.peaks import refine
from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide import appraisal
from geoacoustics.waveguide.appraisal import Appraisal
from geoacoustics.waveguide.correlation import Frames, Panel, correlate, whitened_frames
from geoacoustics.waveguide.echoes import column, echo, stripped_layer
from geoacoustics.waveguide.misfit import Comparison, Misfit, Trial, differences
from geoacoustics.waveguide.problem import Problem, Record
from geoacoustics.waveguide.tuning import SHIP_NOISE

DIRECT, SEABED, MULTIPLE = (), (0,), (0, 0)  # as `echo` counts bounces


@dataclass(frozen=True)
class Track:
    """The delays of the echo from the base of `medium`: behind the seabed's, or the seabed's behind the direct."""

    medium: int
    time_s: np.ndarray
    delay_s: np.ndarray
    sigma_s: np.ndarray


class Pass:
    def __init__(self, problem: Problem, record: Record) -> None:
        self.problem, self.record, self.guide, prior = problem, record, problem.guide, problem.prior
        thickness_m, speed_m_s = (
            self.guide.media(prior.high)[:-1, sb.THICKNESS],
            self.guide.media(prior.low)[:-1, sb.VP],
        )
        self.vertical_s = 2 * thickness_m / speed_m_s  # the longest that each medium can take
        placed = prior.sigma[[sb.at(0, sb.THICKNESS), self.guide.size]].any()
        self.media = range(0 if placed else 1, len(thickness_m))
        frame_s = max(8 * self.vertical_s[1:].sum(), 4 * self.vertical_s[0] * placed, 200 / problem.band_hz[1])
        behind_m = prior.mean[sb.SPACING] * self.guide.elements
        self.frames: Frames
        self.frames, self.tonals_hz = whitened_frames(record, behind_m, *problem.band_hz, frame_s)

    def delay(self, parameters: np.ndarray, medium: int, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And the echo's slowness, for parameters (…, all)."""
        range_m = self.frames.range_m(self.guide, parameters, time_s)
        later_s, slowness_s_m = echo(self.guide, parameters, (medium,), range_m)
        return later_s - echo(self.guide, parameters, SEABED if medium else DIRECT, range_m)[0], slowness_s_m

    def panel(self, parameters: np.ndarray, medium: int) -> Panel:
        known: list[tuple[int, ...]] = (
            [SEABED, DIRECT, MULTIPLE, *((above,) for above in range(1, medium))] if medium else [DIRECT]
        )
        return correlate(self.frames, self.guide, parameters, known, self.vertical_s[bool(medium) : medium + 1].sum())

    def scores(self, panel: Panel, tried: np.ndarray, medium: int) -> tuple[np.ndarray, np.ndarray]:
        """The correlation along each track, in sigmas and with the echo's sign; and each track's mean delay."""
        time_s = self.frames.time_s
        nodes_s = np.linspace(time_s[0], time_s[-1], SHIP_NOISE.nodes)
        interpolation = CubicSpline(nodes_s, np.eye(SHIP_NOISE.nodes))(time_s).T
        scores, delays_s = np.zeros((2, len(tried)))
        for start in range(0, len(tried), 2048):
            part = slice(start, start + 2048)
            delay_s, slowness_s_m = self.delay(tried[part], medium, nodes_s)
            scores[part] = panel.along(delay_s @ interpolation, slowness_s_m @ interpolation).real.sum(1) / np.sqrt(
                len(time_s)
            )
            delays_s[part] = delay_s.mean(1)
        return scores, delays_s

    def scan(self, panel: Panel, parameters: np.ndarray, medium: int) -> tuple[np.ndarray, float]:
        """The medium whose track scores highest, and that score."""
        tried = self.grid(parameters, medium)
        scores, delays_s = self.scores(panel, tried, medium)
        best, strength = int(np.argmax(np.abs(scores))), np.abs(scores)
        # A deeper base may be the stronger one. A track earlier than all its ghosts is then this layer's.
        ghosts_s = 4 * parameters[[sb.SOURCE_DEPTH, sb.ARRAY_DEPTH]].sum() / parameters[sb.at(0, sb.VP)]
        for _ in range(self.media[-1] - medium if medium else 0):
            earlier = strength * (delays_s < delays_s[best] - ghosts_s)
            best = (
                int(np.argmax(earlier))
                if earlier.max() > max(1.5 * SHIP_NOISE.min_track_sigmas, 0.25 * strength[best])
                else best
            )
        return tried[best], float(scores[best])

    def pick(self, panel: Panel, parameters: np.ndarray, medium: int) -> Track | None:
        """The peak in each stretch of the pass, if enough of them have one near the track of `parameters`.

        It is the envelope's: past the critical angle an echo's phase turns, which moves every other peak.
        """
        time_s, band_hz = self.frames.time_s, np.ptp(self.problem.band_hz)
        delay_s, slowness_s_m = self.delay(parameters, medium, time_s)
        reach = int(np.ceil(SHIP_NOISE.gate_cells / band_hz / panel.lag_s))
        near = panel.along(delay_s + panel.lag_s * np.arange(-reach, reach + 1)[:, None], slowness_s_m)
        rounded_s = np.floor(delay_s / panel.lag_s + 0.5) * panel.lag_s - delay_s
        stretches, picks = (
            np.array_split(np.arange(len(time_s)), max(min(SHIP_NOISE.stretches, len(time_s) // 3), 1)),
            [],
        )
        for frames in stretches:
            stack = np.abs(near[:, frames].sum(1)) / np.sqrt(len(frames))
            peak = int(np.argmax(stack))
            if stack[peak] > SHIP_NOISE.min_pick_sigmas and 0 < peak < 2 * reach:
                late_s = rounded_s[frames].mean() + (refine(stack, peak) - reach) * panel.lag_s
                picks.append((time_s[frames].mean(), late_s, stack[peak]))
        if len(picks) < max(SHIP_NOISE.min_stretch_share * len(stretches), 4):
            return None
        at_s, late_s, scores = np.array(picks).T
        sigma_s = np.hypot(1 / scores, 0.05) * np.sqrt(12) / (2 * np.pi * band_hz)
        return Track(medium, at_s, self.delay(parameters, medium, at_s)[0] + late_s, sigma_s)

    def closed_form(self, parameters: np.ndarray, track: Track) -> tuple[float, float]:
        """A layer's thickness and speed from its delay and the delay's slope: the median along the pass."""
        range_m = self.frames.range_m(self.guide, parameters, track.time_s)
        smooth = np.polynomial.Polynomial.fit(range_m, track.delay_s, min(len(range_m) // 2, 4), w=1 / track.sigma_s)
        time_s, slowness_s_m = echo(self.guide, parameters, SEABED, range_m)
        thickness_m, speed_m_s = (each[: track.medium] for each in column(self.guide, parameters))
        both = stripped_layer(
            2 * thickness_m, speed_m_s, range_m, time_s + smooth(range_m), slowness_s_m + smooth.deriv()(range_m)
        )
        valid = np.isfinite(both).all(0)
        return (float(np.median(both[0][valid])), float(np.median(both[1][valid]))) if valid.any() else (np.nan, np.nan)

    def fit(self, start: np.ndarray, tracks: list[Track]) -> Trial:
        """To all the tracks at once. Each has slow errors of its own, as well as those of its picks."""
        prior, bias_s = self.problem.prior, SHIP_NOISE.bias_cycles / self.problem.band_hz[1]
        whiteners = []
        for track in tracks:
            apart = (track.time_s[:, None] - track.time_s) / np.ptp(self.frames.time_s)
            own_s = bias_s * (1 if track.medium else SHIP_NOISE.seabed_bias_ratio)
            covariance = np.diag(track.sigma_s**2) + own_s**2 * np.exp(-((apart / SHIP_NOISE.bias_length) ** 2))
            whiteners.append(np.linalg.inv(np.linalg.cholesky(covariance)))

        def late(parameters: np.ndarray) -> np.ndarray:
            each = [self.delay(parameters, track.medium, track.time_s)[0] - track.delay_s for track in tracks]
            return np.concatenate([whitener @ late_s for whitener, late_s in zip(whiteners, each, strict=True)])

        def compare(parameters: np.ndarray) -> Comparison:
            return -late(parameters), lambda: differences(late, parameters, prior)

        return Misfit(prior, compare, Counter()).fit(prior.clip(start))

    def converged(self, panel: Panel, start: np.ndarray, above: list[Track], track: Track) -> tuple[np.ndarray, Track]:
        """The parameters and the newest track, once fitting and picking have taken turns."""
        parameters = self.fit(start, [*above, track]).parameters
        for _ in range(2):
            track = self.pick(panel, parameters, track.medium) or track
            parameters = self.fit(parameters, [*above, track]).parameters
        return parameters, track

    def water_depth_m(self) -> float | None:
        """By the seabed's delay behind the direct arrival: a check on a depth and a range that the case fixes. The
        stated depth is tried first, since a layer's base may echo more strongly than the seabed."""
        prior, place = self.problem.prior, sb.at(0, sb.THICKNESS)
        reach = SHIP_NOISE.depth_reach * prior.mean * (np.arange(len(prior.mean)) == place)
        loose = replace(prior, sigma=reach, low=prior.mean - reach, high=prior.mean + reach)
        wider = Pass(replace(self.problem, prior=loose), self.record)
        panel, tried = wider.panel(prior.mean, 0), wider.grid(prior.mean, 0)
        strength = np.abs(wider.scores(panel, tried, 0)[0])
        stated = strength * (np.abs(tried[:, place] / prior.mean[place] - 1) < SHIP_NOISE.depth_tolerance)
        strength = stated if stated.max() > 0.6 * strength.max() else strength
        return float(tried[np.argmax(strength), place]) if strength.max() > 2 * SHIP_NOISE.min_track_sigmas else None

    def grid(self, parameters: np.ndarray, medium: int) -> np.ndarray:
        """Over the two unknowns that shape the medium's track, in steps that move it by a small part of a cycle."""
        prior, ends_s = self.problem.prior, self.frames.time_s[[0, -1]]
        pair = [sb.at(medium, sb.THICKNESS), sb.at(medium, sb.VP) if medium else self.guide.size]
        corners = np.tile(parameters, (2, 2, 1))
        corners[..., pair] = np.stack(np.meshgrid(*np.c_[prior.low[pair], prior.high[pair]], indexing="ij"), -1)
        cycles = self.delay(corners, medium, ends_s)[0] * self.problem.band_hz[1]
        counts = np.array([SHIP_NOISE.steps_per_cycle * np.abs(np.diff(cycles, axis=axis)).max() for axis in (0, 1)])
        counts = np.ceil(counts / max(np.sqrt(np.prod(counts + 1) / SHIP_NOISE.max_candidates), 1)).astype(int) + 1
        axes = [np.linspace(prior.low[i], prior.high[i], count) for i, count in zip(pair, counts, strict=True)]
        tried = np.tile(parameters, (counts.prod(), 1))
        tried[:, pair] = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
        return tried


def invert(problem: Problem, records: Sequence[Record]) -> Appraisal:
    if records[0].live.sum() < 4:
        return Appraisal(appraisal.NO_SIGNAL, "Fewer than four hydrophones work, too few to steer. Check the cables.")
    passing, parameters = Pass(problem, records[0]), problem.prior.mean
    tracks: list[Track] = []
    details: dict[str, Any] = {"tonals_hz": passing.tonals_hz, "tracks": []}
    curves: dict[str, Any] = {"range_m": passing.frames.range_m(problem.guide, parameters, passing.frames.time_s)}
    curves["panels"] = []
    for medium in passing.media:
        panel = passing.panel(parameters, medium)
        likeliest, score = passing.scan(panel, parameters, medium)
        track = passing.pick(panel, likeliest, medium) if abs(score) > SHIP_NOISE.min_track_sigmas else None
        entry: dict[str, Any] = {"boundary": f"layer{medium}_base" if medium else "seabed", "score": score}
        details["tracks"].append(entry | {"found": track is not None})
        slowness_s_m = passing.delay(likeliest, medium, passing.frames.time_s)[1]
        lags_s = panel.lag_s * np.arange(panel.score.shape[2])
        curves["panels"].append({**entry, "lag_s": lags_s, "image": panel.along(lags_s[:, None], slowness_s_m).real})
        if track is None:
            break
        start, before = likeliest.copy(), parameters
        if medium:
            closed = passing.closed_form(likeliest, track)
            details["tracks"][-1]["closed_form"] = {"thickness_m": closed[0], "vp_m_s": closed[1]}
            if np.isfinite(closed).all():
                start[[sb.at(medium, sb.THICKNESS), sb.at(medium, sb.VP)]] = closed
        parameters, track = passing.converged(panel, start, tracks, track)
        if abs(score) < 2 * SHIP_NOISE.min_track_sigmas and passing.fit(
            parameters, [track]
        ).chi_square > SHIP_NOISE.poor_chi_square * len(track.time_s):
            details["tracks"][-1]["found"], parameters = False, before
            break  # faint, and no layer's: what a null let through
        tracks.append(track)
    if not tracks or not (tracks[-1].medium or problem.prior.sigma[sb.at(0, sb.THICKNESS)]):
        reason = (
            "No echo keeps a steady delay along the pass. Check range_m, range_rate_m_s, the water's depth and the "
            "order of the hydrophones, and widen the layer's intervals."
        )
        return Appraisal(appraisal.NO_DELAY_TRACK, reason, details=details, curves=curves)
    return _appraised(
        passing,
        passing.fit(parameters, tracks),
        tracks,
        Appraisal(appraisal.ANSWERED, "", details=details, curves=curves),
    )


def _appraised(passing: Pass, best: Trial, tracks: list[Track], result: Appraisal) -> Appraisal:
    guide, frames, parameters = passing.guide, passing.frames, best.parameters
    result.curves["range_m"] = frames.range_m(guide, parameters, frames.time_s)
    late_s = []
    for track, entry, panel in zip(tracks, result.details["tracks"], result.curves["panels"], strict=False):
        picks = {"range_m": frames.range_m(guide, parameters, track.time_s), "delay_s": track.delay_s}
        late_s.append(track.delay_s - passing.delay(parameters, track.medium, track.time_s)[0])
        entry |= picks | {"residual_rms_s": np.sqrt(np.mean(late_s[-1] ** 2))}
        panel |= picks | {"model_s": passing.delay(parameters, track.medium, frames.time_s)[0], "late_s": late_s[-1]}
    per_value = best.chi_square / max(len(best.residual) - 2 * len(tracks), 1)
    sigma, flags = appraisal.uncertainty(passing.problem.prior, best, max(per_value, 1.0))
    flags += (appraisal.POOR_FIT,) * (per_value > SHIP_NOISE.poor_chi_square) + ("layer_missing",) * (
        tracks[-1].medium < passing.media[-1]
    )
    misfit = float(np.linalg.norm(np.concatenate(late_s)) / np.linalg.norm(np.concatenate([t.delay_s for t in tracks])))
    details = result.details | {"chi_square_per_value": per_value}
    if 0 not in passing.media and (heard_m := passing.water_depth_m()):
        details["water_depth_heard_m"] = heard_m
        flags += ("depth_mismatch",) * bool(
            abs(heard_m / parameters[sb.at(0, sb.THICKNESS)] - 1) > SHIP_NOISE.depth_tolerance
        )
    return replace(result, parameters=parameters, sigma=sigma, misfit=misfit, flags=flags, details=details)
