"""The coherent sum across hydrophones along their moveout, on the nearest hydrophone's time axis."""

from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.dsp import slant
from geoacoustics.dsp.interpolation import without_moveout
from processors.accumulation import SLOPE_STEP_CYCLES
from processors.frames import frame_of
from processors.survey import Survey
from streaming.messages import ENVELOPE, Ping, Slopes

MOST_CANDIDATES = 27  # each way, of each shape
WIDEST_OFFSET = 1.2  # times the water depth at the strongest echo's time: further out, stretch spoils the wavelet


@dataclass(frozen=True)
class Beam:
    """One trace, on the baseband's samples. It is `significant` where it is so along the track or across the array."""

    baseband: np.ndarray
    significant: np.ndarray
    slope_s_per_ping: np.ndarray
    scatter: np.ndarray | None


def sum_hydrophones(ping: Ping, stacked: np.ndarray, slopes: Slopes, survey: Survey) -> Beam:
    """`stacked` is the baseband (hydrophone, sample) of a stack along the track, which found these `slopes`."""
    frame, near = frame_of(ping), useful_hydrophones(ping, stacked, survey)
    beam = Beam(stacked[near[0]], slopes.significant, slopes.s_per_ping, slopes.scatter)
    if len(near) < 3 or ping.kind == ENVELOPE:
        return beam
    offsets_m = np.abs(ping.offsets_m[near])[:, None]
    beyond_m = offsets_m - offsets_m[0]
    slope_s_m = slopes.anchor_s_per_ping / slopes.spacing_m if slopes.spacing_m else 0.0
    vertical_s = survey.vertical_s(frame.time_s, offsets_m[0, 0])
    lean_s, across_s = slope_s_m * beyond_m[:, 0] / 2, offsets_m[:, 0] / survey.water_speed_m_s
    flattened = without_moveout(frame, stacked, near, vertical_s, lean_s, across_s)

    # What is left is a parabola for an echo that has crossed fast sediment, and a line for one with another dip.
    step_s = SLOPE_STEP_CYCLES * 2 / (frame.mean_hz + frame.bandwidth_hz / 2)
    tilt_s = np.sin(np.radians(survey.max_slope_deg)) * beyond_m[-1, 0] / survey.water_speed_m_s
    loudest_s = np.hypot(vertical_s[_strongest_echo(ping, flattened[0])] - lean_s, across_s)
    early_s = 0.5 * (loudest_s[-1] - loudest_s[0])
    tilts, bends = (int(min(np.ceil(abs(span_s) / step_s), MOST_CANDIDATES)) for span_s in (tilt_s, early_s))
    line = beyond_m[:, 0] / max(beyond_m[-1, 0], 1e-9)
    parabola = line * (offsets_m[:, 0] + offsets_m[0, 0]) / max(offsets_m[-1, 0] + offsets_m[0, 0], 1e-9)
    delays_s = step_s * np.concatenate(
        [np.outer(np.arange(-tilts, tilts + 1), line), np.outer(-np.arange(1, bends + 1), parabola)]
    )
    summed = slant.adaptive_stack(
        flattened[:, None], delays_s * frame.rate_hz, frame.carrier, frame.rate_hz / frame.bandwidth_hz, fallback=tilts
    )
    return replace(beam, baseband=summed.traces[0], significant=summed.significant(0) | slopes.significant)


def useful_hydrophones(ping: Ping, baseband: np.ndarray, survey: Survey) -> np.ndarray:
    """The live hydrophones near enough to see the same wavelet as the nearest, nearest first."""
    frame, live = frame_of(ping), ping.live
    if len(live) == 1:
        return live
    echo_s = frame.time_s[_strongest_echo(ping, baseband[live[0]])]
    limit_m = WIDEST_OFFSET * survey.water_speed_m_s * echo_s / 2
    return live[: max(1, np.count_nonzero(np.abs(ping.offsets_m[live]) <= limit_m))]


def _strongest_echo(ping: Ping, trace: np.ndarray) -> int:
    """Its sample. Spreading is allowed for, since close to the source the direct arrival's sidelobes are louder."""
    frame = frame_of(ping)
    level = np.maximum(np.abs(trace) - 3 * frame.noise_rms(trace), 1e-3 * np.abs(trace))
    return int(np.argmax(level * frame.time_s * (frame.time_s > ping.echo_window.quiet_s)))
