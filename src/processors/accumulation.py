"""Accumulation along the track with a slope searched at each time: the work shared by CTN and the local Radon."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp import slant
from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.envelopes import stacked_envelopes
from processors import heave
from processors.aperture import distances_m
from processors.frames import as_traces, frame_of
from processors.survey import Survey
from streaming.messages import ENVELOPE, Ping, Slopes
from streaming.traces import Band

# Between candidates, at the top of the band and the end of the aperture. Slopes are then refined; bends are not.
SLOPE_STEP_CYCLES, BEND_STEP_CYCLES = 0.3, 0.15
MOST_SLOPES, MOST_BENDS = 201, 41
PILOT_CHANNELS = 4
SEABED_PULSES = 3.5  # after a tracked onset, within which its echo peaks


@dataclass(frozen=True)
class Accumulated:
    """One aperture's stack."""

    traces: np.ndarray | Band
    baseband: np.ndarray
    slopes: Slopes


def accumulate(
    pings: list[Ping], own: int, survey: Survey, basebands: list[np.ndarray], envelopes: list[np.ndarray] | None = None
) -> Accumulated:
    """Stack `basebands` coherently. For an envelope record they only steer, and its `envelopes` are stacked."""
    ping, frame, nearest = pings[own], frame_of(pings[own]), pings[own].live[0]
    position, spacing_m = _positions(pings, own)
    static_s = np.array([ping.delay_s - other.delay_s for other in pings])
    if spacing_m is None:
        steepest_s = (1.5 if ping.kind == ENVELOPE else 0.5) / frame.mean_hz / (4 if ping.kind == ENVELOPE else 1)
    else:
        steepest_s = 2 * np.sin(np.radians(survey.max_slope_deg)) * spacing_m / survey.water_speed_m_s
    step_s = steepest_s + (
        1 / frame.bandwidth_hz if ping.kind == ENVELOPE else 4 * survey.heave_m / survey.water_speed_m_s
    )
    pilots = ping.live[:PILOT_CHANNELS]
    tracked_s = ping.seabed_track and ping.seabed_track.time_s
    after_s = max(ping.echo_window.quiet_s, (tracked_s or 0) - 1 / frame.bandwidth_hz)
    until_s = tracked_s + SEABED_PULSES / frame.bandwidth_hz if tracked_s else frame.end_s
    if envelopes is not None and (known := ping.slopes) and known.pings == len(pings):  # no multiple is near a seabed
        aligned = heave.Alignment(known.anchor_s_per_ping, known.heave_s)
    else:
        pilot = np.stack([baseband[pilots] for baseband in basebands])
        aligned = heave.align(frame, pilot, own, position, static_s, (after_s, until_s), step_s)

    top_hz = frame.mean_hz + frame.bandwidth_hz / 2
    each_way = min(int(np.ceil(steepest_s * np.abs(position).max() * top_hz / SLOPE_STEP_CYCLES)), MOST_SLOPES // 2)
    grid_s = np.arange(-each_way, each_way + 1) * steepest_s / max(each_way, 1)
    bends_s = _bends_s(position, spacing_m, survey, top_hz)
    if aligned.heave_s is not None:
        # The smooth trajectories stay in the race: the direct arrival does not heave, nor a level bed under ripples.
        bends_s = np.concatenate([bends_s, bends_s + aligned.heave_s])
    slopes_s = np.append(np.tile(grid_s, len(bends_s)), aligned.slope_s)
    delays_s = static_s + slopes_s[:, None] * position
    delays_s[:-1] += bends_s.repeat(len(grid_s), axis=0)
    delays_s[-1] += 0 if aligned.heave_s is None else aligned.heave_s
    stack = slant.adaptive_stack(
        basebands,
        delays_s * frame.rate_hz,
        frame.carrier,
        frame.rate_hz / frame.bandwidth_hz,
        fallback=len(slopes_s) - 1,
        noise=None if ping.kind == ENVELOPE else frame.noise_rms(basebands[own]),
    )
    baseband = stack.traces
    if dead := [channel for other in pings for channel in other.dead]:
        absent = np.bincount(dead, minlength=len(baseband))
        baseband *= (len(pings) / np.maximum(len(pings) - absent, 1)).astype(np.float32)[:, None]
    traces: np.ndarray | Band = as_traces(frame, baseband)
    if envelopes is not None:
        traces = _stack_envelopes(frame, np.stack(envelopes), delays_s, stack.choice(slice(None)))
    slope_s = slopes_s[stack.choice(nearest)]
    slope_s[np.abs(slope_s - aligned.slope_s) < steepest_s / max(each_way, 1)] = aligned.slope_s  # finer than the grid
    scatter = (basebands[own][nearest] - baseband[nearest]) / (len(pings) - 1) ** 0.5 if len(pings) > 3 else None
    slopes = Slopes(
        len(pings), spacing_m, aligned.slope_s, slope_s, stack.significant(nearest), scatter, aligned.heave_s
    )
    return Accumulated(traces, baseband, slopes)


def _bends_s(position: np.ndarray, spacing_m: float | None, survey: Survey, top_hz: float) -> np.ndarray:
    """Each parabola's delays (bend, ping). At x from its apex, an arc of radius R is x²/(R·c) late or early."""
    if survey.min_radius_m is None or spacing_m is None or len(position) < 4:
        return np.zeros((1, len(position)))
    tightest_s = (position * spacing_m) ** 2 / (survey.min_radius_m * survey.water_speed_m_s)
    each_way = min(int(np.ceil(tightest_s.max() * top_hz / BEND_STEP_CYCLES)), MOST_BENDS // 2)
    return np.linspace(-1, 1, 2 * each_way + 1)[:, None] * tightest_s


def _positions(pings: list[Ping], own: int) -> tuple[np.ndarray, float | None]:
    """Each ping's position in mean ping spacings, and that spacing if it is known and can be trusted.

    Envelope records go by ping count: their headers' positions and sample intervals are too often wrong.
    """
    distance_m = None if pings[own].kind == ENVELOPE or len(pings) < 2 else distances_m(pings, own)
    if distance_m is None:
        return np.arange(len(pings), dtype=float) - own, None
    spacing_m = float(np.ptp(distance_m) / (len(pings) - 1))
    return distance_m / spacing_m, spacing_m


def _stack_envelopes(frame: Baseband, rows: np.ndarray, delays_s: np.ndarray, choice: np.ndarray) -> np.ndarray:
    nearest = np.rint(frame.index(frame.delay_s + np.arange(frame.samples) / frame.real_rate_hz)).astype(int)
    return stacked_envelopes(rows, delays_s * frame.real_rate_hz, np.ascontiguousarray(choice[:, nearest]))
