"""The midpoint gather of one place: pings accumulated along each reflector's own dip, at every offset.

For each reflection point near the place, a ray through the dipping strata says which trace holds each stratum's echo,
and when. That sample is moved to the time at which level ground, as it is under the place, would have returned it.
Over level ground nothing is moved, so head waves and converted waves are kept as they are.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.passband import Passband, ramp
from geoacoustics.forward.ghosts import Surface
from geoacoustics.forward.level_gather import Acquisition
from geoacoustics.imaging.reflection_rays import LevelRays, dipping_rays


@dataclass(frozen=True)
class MidpointSettings:
    classes: int = 20  # of offset, in equal spans of the angle
    class_depths: float = 3.0  # of an echo whose path is so many times the water's depth
    max_sine: float = 0.8
    steered_sine: float = 0.92  # in the fastest stratum above: a flatter ray is too easily bent to steer the stack
    lead_pulses: float = 3  # before the seabed's echo, where the gather begins
    wake_pulses: float = 5  # after the direct arrival
    edges: tuple[float, float] = (0.08, 0.3)
    focus: float = 0.5
    focus_fresnel_radii: float = 0.5
    spreads: tuple[float, float] = (0.3, 3.0)
    noisy: float = 1
    ghost_floor: float = 1.0  # added to the ghosts' smoothed power, whose mean is 4, before the spectrum is evened out


SETTINGS = MidpointSettings()


@dataclass(frozen=True)
class Shots:
    """Pings with a zero-phase pulse and no multiples, as recorded. Arrays are (ping, channel) unless noted."""

    band: Passband
    window_s: tuple[float, float]  # in which echoes were recorded whole
    # (ping, channel, record | its predicted multiples, frequency). An echo is its reflection coefficient over its path.
    spectra: np.ndarray
    pulse: np.ndarray  # (frequency)
    noise: np.ndarray  # (frequency): its amplitude on one trace
    live: np.ndarray
    measured: np.ndarray  # where the seabed's echo was timed
    middle_x_m: np.ndarray
    offset_m: np.ndarray
    seabed_s: np.ndarray  # when the seabed's echo came, reckoned from surface to surface
    wave_s: np.ndarray  # the part of that which is due to the waves
    source_depth_m: np.ndarray  # (ping)
    hydrophone_depth_m: np.ndarray
    offset_class: np.ndarray  # (channel)
    surface: Surface
    water_m_s: float
    water_kg_m3: float


@dataclass(frozen=True)
class Layering:
    """The ground about a place, as a few dozen strata. The first boundary is the seabed."""

    x_m: np.ndarray  # evenly spaced
    depth_m: np.ndarray  # (boundary, x)
    speed_m_s: np.ndarray  # (boundary): above it

    def at(self, x_m: np.ndarray | float, boundary: int) -> np.ndarray:
        return np.interp(x_m, self.x_m, self.depth_m[boundary])


@dataclass(frozen=True)
class MidpointGather:
    """Arrays are (class, sample) unless noted."""

    rig: Acquisition
    time_s: np.ndarray
    samples: np.ndarray
    multiples: np.ndarray  # as predicted, and accumulated alike
    usable: np.ndarray
    noise_variance: np.ndarray  # of the stack, from the scatter of its traces
    focusing: np.ndarray  # the gain that made up for its reflector's curvature
    sine: np.ndarray  # of the ray's angle in the water
    vertical_s: np.ndarray  # two-way, below the seabed, at which each sample was reflected
    band_hz: tuple[float, float]
    measured: np.ndarray  # (class): the share of its traces on which the rig was measured


def accumulate(
    shots: Shots,
    ground: Layering,
    x_m: float,
    point_x_m: np.ndarray,
    weights: np.ndarray,
    step_s: float,
    band_share: float = 1.0,
) -> MidpointGather:
    """`weights` (point, boundary) say how much each reflection point counts."""
    band, speed_m_s = shots.band, shots.water_m_s
    heard = shots.live.any(0)
    channel, own = np.flatnonzero(heard), np.unique(shots.offset_class[heard], return_inverse=True)[1]
    counts = np.bincount(own)
    # The traces that lie nearest to the place stand for the rig there.
    spread_m = max(float(np.ptp(point_x_m)) / 4, band.duration_s * 1e-3)
    away = np.where(shots.live, np.abs(shots.middle_x_m - x_m), np.inf)[:, channel] / spread_m
    share = np.exp(-0.5 * (away - away.min(0)) ** 2)
    share /= share.sum(0) * counts[own]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(own, np.sum(share * np.broadcast_to(values, shots.live.shape)[:, channel], 0))

    offset_m, array_m = np.sqrt(mean(shots.offset_m**2)), mean(shots.hydrophone_depth_m)
    scatter_m = np.sqrt(np.maximum(mean(shots.hydrophone_depth_m**2) - array_m**2, 0))
    source_m = float(mean(shots.source_depth_m[:, None]).mean())
    depth_m = np.array([ground.at(x_m, j) for j in range(len(ground.depth_m))])
    level = LevelRays.through(np.diff(depth_m, prepend=0), ground.speed_m_s, offset_m)
    cosine = np.sqrt(1 - (level.slowness_s_m * speed_m_s) ** 2)
    evening = _evening(shots, source_m, array_m, cosine.mean(1), band_share)
    held = evening.any(0)
    rig = Acquisition(
        offset_m,
        float(depth_m[0]),
        speed_m_s,
        shots.water_kg_m3,
        shots.surface,
        source_m,
        array_m,
        scatter_m,
        band.hz[held].astype(float),
        (shots.pulse * evening)[:, held],
    )

    def traced(boundaries_m: np.ndarray, points_m: np.ndarray) -> np.ndarray:
        along = ground.x_m[0], ground.x_m[1] - ground.x_m[0]
        return dipping_rays(boundaries_m, *along, ground.speed_m_s, points_m, offset_m, level.slowness_s_m)

    middle_m, reflected_s = traced(np.ascontiguousarray(ground.depth_m), point_x_m)
    level_s = traced(np.tile(depth_m[:, None], len(ground.x_m)), point_x_m[:1])[1]
    slope = np.interp(middle_m, ground.x_m, np.gradient(ground.depth_m[0], ground.x_m))
    seabed_s = np.hypot(2 * ground.at(middle_m, 0), offset_m[:, None, None]) / speed_m_s / np.hypot(1, slope)
    late_s = reflected_s - seabed_s - (level_s - level_s[..., :1])
    late_s[..., 0] = 0
    # A hollow focuses its echo: as many midpoints see one stretch of it, so much is each one's energy raised.
    spread = np.ones(middle_m.shape)
    if np.ptp(point_x_m):
        smoothing = SETTINGS.focus_fresnel_radii * np.sqrt(speed_m_s / band.centre_hz * depth_m.mean() / 2)
        spread = ndimage.gaussian_filter1d(np.gradient(middle_m, point_x_m, axis=1), smoothing / np.diff(point_x_m)[0], 1)
    gain = np.clip(spread, *SETTINGS.spreads) ** SETTINGS.focus

    first_s = level.time_s[:, :1] - rig.ghosts_s - SETTINGS.lead_pulses / band.width_hz
    time_s = first_s + step_s * np.arange(int((level.time_s[:, -1:] - first_s).max() / step_s))
    steers = level.slowness_s_m * np.maximum.accumulate(ground.speed_m_s) < SETTINGS.steered_sine
    steers[:, 0], below_s = True, np.r_[0, np.cumsum(2 * np.diff(depth_m) / ground.speed_m_s[1:])]
    steers &= level.time_s >= np.maximum.accumulate(np.where(steers, level.time_s, 0), 1)
    samples, multiples, variance, focusing, sine, vertical_s = np.zeros((6, *time_s.shape))
    for c, kept in enumerate(map(np.flatnonzero, steers)):
        members, knot = channel[own == c], np.interp(time_s[c], level.time_s[c, kept], np.arange(len(kept)))
        by_knot = np.array([level.slowness_s_m[c], level.bend_s_m2[c] / 2, cosine[c] / cosine[c, 0]])[:, kept]
        reach = middle_m[c][:, kept].min(), middle_m[c][:, kept].max()
        ping, member = np.nonzero(_near(shots.middle_x_m[:, members], shots.live[:, members], *reach).T)[::-1]
        rows = ping, members[member]
        samples[c], multiples[c], variance[c], focusing[c] = _stacked(
            band.for_interpolation(shots.spectra[rows], evening[c]),
            band.start_s,
            band.fine_rate_hz,
            np.searchsorted(member, np.arange(len(members) + 1)),
            np.array(
                [shots.middle_x_m[rows], shots.seabed_s[rows], shots.offset_m[rows] - offset_m[c], shots.wave_s[rows]]
            ),
            np.ascontiguousarray([middle_m[c][:, kept], late_s[c][:, kept], weights[:, kept], gain[c][:, kept]]),
            by_knot - by_knot[:, :1],
            knot,
            time_s[c] - level.time_s[c, 0],
            level.time_s[c, 0],
        )
        sine[c] = np.interp(knot, np.arange(len(kept)), level.slowness_s_m[c, kept] * speed_m_s)
        beyond_s = time_s[c] - np.clip(time_s[c], *level.time_s[c, kept[[0, -1]]])
        vertical_s[c] = np.interp(knot, np.arange(len(kept)), below_s[kept]) + beyond_s
    direct_s = np.hypot(offset_m, source_m + array_m)[:, None] / speed_m_s + SETTINGS.wake_pulses / band.width_hz
    end_s = np.minimum(shots.window_s[1] - 2 / band.width_hz, level.time_s[:, -1:] - rig.ghosts_s)
    usable = (time_s > np.maximum(direct_s, shots.window_s[0])) & (time_s < end_s)
    usable &= sine < max(SETTINGS.max_sine, 1.01 * sine[min(2, len(sine) - 1), 0])
    return MidpointGather(
        rig, time_s, samples, multiples, usable, variance, focusing, sine, vertical_s, (band.low_hz, band.high_hz), mean(shots.measured)
    )


def _evening(shots: Shots, source_m: float, array_m: np.ndarray, cosine: np.ndarray, share: float) -> np.ndarray:
    """The short, zero-phase filter (class, frequency) that takes the ghosts' broad colour off each class."""
    hz, surface = shots.band.hz, shots.surface
    power = np.abs(surface.at_source(hz, source_m * cosine) * surface.at_array(hz, array_m * cosine)) ** 2
    smooth = ndimage.gaussian_filter1d(power, len(hz) / 16, mode="nearest")
    edges = (
        np.minimum(
            (hz - hz[0]) / SETTINGS.edges[0], (hz[0] + share * (hz[-1] - hz[0]) - hz) / SETTINGS.edges[1] / share
        )
        / shots.band.width_hz
    )
    return (
        ramp(edges + 0.01)
        * (smooth + SETTINGS.ghost_floor + SETTINGS.noisy * (shots.noise / np.median(shots.noise)) ** 2) ** -0.5
    )


def _near(middle_x_m: np.ndarray, live: np.ndarray, first_m: float, last_m: float) -> np.ndarray:
    """Of live traces (ping, channel): those with midpoints between these, and the nearest beyond each."""
    before = np.where(live & (middle_x_m <= first_m), middle_x_m, -np.inf).max(0)
    after = np.where(live & (middle_x_m >= last_m), middle_x_m, np.inf).min(0)
    return live & (middle_x_m >= before) & (middle_x_m <= after)


@compiled(fastmath=True, error_model="numpy")
def _stacked(
    traces: np.ndarray,
    start_s: float,
    rate_hz: float,
    starts: np.ndarray,
    each: np.ndarray,
    rays: np.ndarray,
    by_knot: np.ndarray,
    knot: np.ndarray,
    below_s: np.ndarray,
    seabed_s: float,
) -> np.ndarray:
    """One class's mean, that of its multiples, and the variance of the first, at these times after its seabed's echo.

    A channel's traces begin at `starts`. `each` (4, trace) holds their midpoints, seabed times, offsets beyond the
    class's, and wave statics. `rays` (3, point, knot) holds midpoints, delays and weights. `by_knot` (3, knot) is what
    an echo's time gains on the seabed's by that offset, by its square, and by the wave static.
    """
    out, last = np.zeros((4, len(knot))), traces.shape[2] - 1.001
    nearest, shares = starts[:-1].copy(), np.zeros(len(traces))
    for n in range(len(knot)):
        j = int(knot[n])
        k, part = min(j + 1, rays.shape[2] - 1), knot[n] - j
        slope, bend, wave = (
            by_knot[0, j] + part * (by_knot[0, k] - by_knot[0, j]),
            by_knot[1, j] + part * (by_knot[1, k] - by_knot[1, j]),
            by_knot[2, j] + part * (by_knot[2, k] - by_knot[2, j]),
        )
        total, multiples, squares, weights, overlap = 0.0, 0.0, 0.0, 1e-30, 0.0
        for r in range(rays.shape[1]):
            middle_m = rays[0, r, j] + part * (rays[0, r, k] - rays[0, r, j])
            late_s = rays[1, r, j] + part * (rays[1, r, k] - rays[1, r, j]) + below_s[n]
            weight = rays[2, r, j] + part * (rays[2, r, k] - rays[2, r, j])
            focusing = rays[3, r, j] + part * (rays[3, r, k] - rays[3, r, j])
            out[3, n] += weight * focusing * len(nearest)
            for m in range(len(nearest)):
                i = nearest[m]
                while i + 1 < starts[m + 1] and each[0, i] + each[0, i + 1] < 2 * middle_m:
                    i += 1
                while i > starts[m] and each[0, i - 1] + each[0, i] > 2 * middle_m:
                    i -= 1
                nearest[m] = i
                time_s = each[1, i] + late_s + each[2, i] * (slope + bend * each[2, i]) + each[3, i] * wave
                at = min(max((time_s - start_s) * rate_hz, 0.0), last)
                t, gain = int(at), focusing * time_s / (seabed_s + below_s[n])
                value = gain * (traces[i, 0, t] + (at - t) * (traces[i, 0, t + 1] - traces[i, 0, t]))
                multiples += weight * gain * (traces[i, 1, t] + (at - t) * (traces[i, 1, t + 1] - traces[i, 1, t]))
                overlap += weight * (weight + 2 * shares[i])
                shares[i] += weight
                total, squares, weights = total + weight * value, squares + weight * value * value, weights + weight
        for i in range(len(shares)):
            shares[i] = 0
        out[0, n], out[1, n], single = total / weights, multiples / weights, overlap / weights**2
        out[3, n] /= weights
        out[2, n] = max(squares / weights - out[0, n] ** 2, 0) * single / max(1 - single, 0.25)
    return out
