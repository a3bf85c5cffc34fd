"""Accumulation along the track with a slope searched at each time: the work shared by CTN and the local Radon."""

from dataclasses import dataclass

import numpy as np

from geoacoustics import slant
from geoacoustics.baseband import Baseband
from geoacoustics.peaks import noise_rms
from processors import heave
from processors.aperture import distances_m
from processors.frames import frame_of
from processors.survey import Survey
from streaming.messages import ENVELOPE, Ping

SLOPE_STEP_CYCLES = 0.2  # between candidates, at the top of the band and the end of the aperture: under 0.2 dB lost
MOST_SLOPES = 201
PILOT_CHANNELS = 4


@dataclass(frozen=True)
class Accumulated:
    """One aperture's stack, and on the baseband's samples what was found on the nearest hydrophone."""

    traces: np.ndarray
    baseband: np.ndarray
    significant: np.ndarray
    slope_s_per_ping: np.ndarray
    anchor_slope_s_per_ping: float
    spacing_m: float | None
    scatter: np.ndarray | None  # the own ping less the stack, scaled to the noise that is left in the stack


def accumulate(
    pings: list[Ping], own: int, survey: Survey, basebands: list[np.ndarray], envelopes: list[np.ndarray]
) -> Accumulated:
    """Stack `basebands` coherently. For an envelope record they only steer, and `envelopes` are what is stacked."""
    ping, frame = pings[own], frame_of(pings[own])
    rows, nearest = np.stack(basebands), ping.live[0]
    position, spacing_m = _positions(pings, own)
    static_s = np.array([ping.delay_s - other.delay_s for other in pings])
    if spacing_m is None:
        steepest_s = (1.5 if ping.kind == ENVELOPE else 0.5) / frame.mean_hz / (4 if ping.kind == ENVELOPE else 1)
    else:
        steepest_s = 2 * np.sin(np.radians(survey.max_slope_deg)) * spacing_m / survey.water_speed_m_s
    step_s = steepest_s + (
        1 / frame.bandwidth_hz if ping.kind == ENVELOPE else 4 * survey.heave_m / survey.water_speed_m_s
    )
    pilot = rows[:, ping.live[:PILOT_CHANNELS]]
    aligned = heave.align(frame, pilot, own, position, static_s, ping.work["quiet_s"], step_s)

    top_hz = frame.mean_hz + frame.bandwidth_hz / 2
    each_way = min(int(np.ceil(steepest_s * top_hz * np.abs(position).max() / SLOPE_STEP_CYCLES)), MOST_SLOPES // 2)
    grid_s = np.arange(-each_way, each_way + 1) * steepest_s / max(each_way, 1)
    slopes_s = np.append(grid_s, aligned.slope_s)
    delays_s = static_s + slopes_s[:, None] * position
    if aligned.heave_s is not None:
        # The straight trajectories stay in the race: the direct arrival does not heave, nor a level bed under ripples.
        slopes_s = np.concatenate([grid_s, slopes_s])
        delays_s = np.concatenate([delays_s[:-1], delays_s + aligned.heave_s])
    stack = slant.adaptive_stack(
        rows,
        delays_s * frame.rate_hz,
        frame.carrier,
        frame.rate_hz / frame.bandwidth_hz,
        fallback=len(slopes_s) - 1,
        noise=None if ping.kind == ENVELOPE else noise_rms(np.abs(rows[own, :, frame.recorded])),
    )
    baseband = stack.traces
    absent = np.bincount([channel for other in pings for channel in other.dead], minlength=len(baseband))
    if absent.any():
        baseband = baseband * (len(pings) / np.maximum(len(pings) - absent, 1)).astype(np.float32)[:, None]
    if ping.kind == ENVELOPE:
        traces = _stack_envelopes(frame, np.stack(envelopes), delays_s, stack.choice)
    else:
        traces = frame.to_real(baseband)
    slope_s = slopes_s[stack.choice[nearest]]
    slope_s[np.abs(slope_s - aligned.slope_s) < steepest_s / max(each_way, 1)] = aligned.slope_s  # finer than the grid
    scatter = (rows[own, nearest] - baseband[nearest]) / np.sqrt(len(pings) - 1) if len(pings) > 3 else None
    return Accumulated(traces, baseband, stack.significant[nearest], slope_s, aligned.slope_s, spacing_m, scatter)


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
    """The incoherent mean of (ping, channel, sample). Linear interpolation, so that it stays positive."""
    sample = np.arange(frame.samples)
    chosen = choice[:, np.rint(frame.index(frame.delay_s + sample / frame.real_rate_hz)).astype(int)]
    at = np.clip(sample + np.moveaxis(delays_s[chosen], -1, 0) * frame.real_rate_hz, 0, frame.samples - 1.001)
    whole = at.astype(int)
    early, late = np.take_along_axis(rows, whole, -1), np.take_along_axis(rows, whole + 1, -1)
    return (early + (at - whole) * (late - early)).mean(0).astype(np.float32)
