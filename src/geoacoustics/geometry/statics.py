"""Surface-consistent statics: the times of the direct arrival and the seabed's echo, split among their causes.

Relief belongs to the reflection point, surge, jitter and the wave over the source to the ping, a misplaced hydrophone
to the channel, and the wave over a hydrophone to the trace. Waves have zero mean, which fixes the datum.
After Taner, Koehler and Alhilali (1974).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from geoacoustics.dsp.compiling import compiled


@dataclass(frozen=True)
class Spread:
    """Where the config and the navigation put the rig, and how well."""

    source_x_m: np.ndarray  # (ping), along the track
    astern_m: np.ndarray  # (channel)
    lateral_m: float
    layback_sigma_m: float
    stretch_sigma: float
    water_m_s: float  # the mean down to the seabed
    surface_m_s: float
    wavelength_m: float  # at the band's centre

    @property
    def offset_m(self) -> np.ndarray:
        return np.hypot(self.astern_m, self.lateral_m)


@dataclass(frozen=True)
class StaticsPrior:
    """Sigmas in wavelengths. They only share out what the data cannot tell apart."""

    surge: float = 0.1
    jitter: float = 0.05
    clock: float = 1.0  # the signature's own delay, common to all pings,
    onset: float = 0.5  # and that if it was taken from the seabed's echo and timed by its onset
    misplacement: float = 0.03  # of one hydrophone along the streamer
    bow: float = 0.1  # of the tail, by feathering
    min_wave: float = 0.01
    direct_error: float = 0.02  # of a loud direct arrival's time, under an uneven surface
    min_radius: float = 100  # of the seabed's curvature, as one sigma
    wave_traces: float = 4  # neighbouring traces that share a wave, and so count as one
    outlier_sigmas: float = 2.5


PRIOR = StaticsPrior()


@dataclass(frozen=True)
class Statics:
    knot_x_m: np.ndarray
    depth_m: np.ndarray  # of the seabed at the knots, below the mean surface
    offset_m: np.ndarray  # (ping, channel)
    clock_s: np.ndarray  # (ping): how late the signature is
    source_wave_m: np.ndarray  # (ping): the depth of the surface over the source
    wave_rms_m: float
    depth_sigma_m: float = np.inf
    offset_sigma_m: float = np.inf  # at the middle of the streamer

    def seabed_m(self, x_m: np.ndarray) -> np.ndarray:
        return np.interp(x_m, self.knot_x_m, self.depth_m)


@dataclass(frozen=True)
class Rays:
    """The seabed's echo from the mean surface and back to it. All are (ping, channel)."""

    point_x_m: np.ndarray
    path_m: np.ndarray
    source_cosine: np.ndarray
    array_cosine: np.ndarray

    @property
    def cosine(self) -> np.ndarray:
        return (self.source_cosine + self.array_cosine) / 2

    @property
    def sine(self) -> np.ndarray:
        return np.sqrt(1 - np.minimum(self.cosine, 1) ** 2)


def first_guess(spread: Spread, vertical_s: np.ndarray) -> Statics:
    """From the seabed's rough time at each ping."""
    depth_m = spread.water_m_s * vertical_s / 2
    step_m = np.sqrt(spread.wavelength_m * np.median(depth_m) / 8)  # half the Fresnel radius
    first_m, last_m = spread.source_x_m.min() - spread.astern_m.max() / 2, spread.source_x_m.max()
    knots_m = np.linspace(first_m - step_m, last_m + step_m, min(3 + int((last_m - first_m) / step_m), 120))
    seen_m = spread.source_x_m - np.minimum(depth_m.mean(), spread.astern_m.mean()) / 2
    pings = len(depth_m)
    offset_m = np.tile(spread.offset_m, (pings, 1))
    smooth_m = np.polyval(np.polyfit(np.arange(pings), depth_m, min(3, pings // 6)), np.arange(pings))
    return Statics(
        knots_m,
        np.interp(knots_m, seen_m, smooth_m),
        offset_m,
        np.zeros(pings),
        np.zeros(pings),
        spread.wavelength_m / 4,
    )


def seabed_rays(spread: Spread, statics: Statics) -> Rays:
    """Each ray reflects where it would on the seabed's tangent; by Fermat's principle a small miss costs no time."""
    middle_m, half_m = spread.source_x_m[:, None] - spread.astern_m / 2, statics.offset_m / 2
    slopes, point_m = np.gradient(statics.depth_m, statics.knot_x_m), middle_m
    for _ in range(4):
        depth_m, slope = statics.seabed_m(point_m), np.interp(point_m, statics.knot_x_m, slopes)
        point_m = (point_m + middle_m - np.clip(slope, -0.5, 0.5) * (depth_m + half_m**2 / depth_m)) / 2
    depth_m = statics.seabed_m(point_m)
    down_m, up_m = np.hypot(middle_m + half_m - point_m, depth_m), np.hypot(middle_m - half_m - point_m, depth_m)
    return Rays(point_m, down_m + up_m, depth_m / down_m, depth_m / up_m)


def seabed_time_s(spread: Spread, statics: Statics, rays: Rays) -> np.ndarray:
    """With every static but the wave over each hydrophone."""
    path_m = rays.path_m - statics.source_wave_m[:, None] * rays.source_cosine
    return path_m / spread.water_m_s + statics.clock_s[:, None]


def direct_time_s(spread: Spread, statics: Statics) -> np.ndarray:
    return statics.offset_m / spread.surface_m_s + statics.clock_s[:, None]


@dataclass(frozen=True)
class Picks:
    """Times (ping, channel) and their errors by noise alone, which are infinite where there is no pick."""

    time_s: np.ndarray
    sigma_s: np.ndarray


def solve_statics(spread: Spread, start: Statics, seabed: Picks, direct: Picks) -> Statics:
    """Gauss–Newton with Cauchy weights. All unknowns and residuals are lengths, in metres of path."""
    statics, unknowns = start, _Unknowns(spread, start)
    direct_variance = (direct.sigma_s * spread.surface_m_s) ** 2 + (PRIOR.direct_error * spread.wavelength_m) ** 2
    hears_direct = bool(np.isfinite(direct.sigma_s).any())
    for _ in range(2):
        rays = seabed_rays(spread, statics)
        jacobian = unknowns.jacobian(rays)
        seabed_m = (seabed.time_s - seabed_time_s(spread, statics, rays)) * spread.water_m_s
        direct_m = (direct.time_s - direct_time_s(spread, statics)) * spread.surface_m_s
        data = np.concatenate([seabed_m.ravel(), direct_m.ravel()]) + jacobian.times(unknowns.vector)
        wave_m, robust = statics.wave_rms_m, np.ones(len(data))
        for _ in range(3):
            seabed_variance = (seabed.sigma_s * spread.water_m_s) ** 2 + (wave_m * rays.array_cosine) ** 2
            variance = np.concatenate([seabed_variance.ravel(), direct_variance.ravel()])
            weights = robust / variance / PRIOR.wave_traces
            normal, gradient = unknowns.precision(wave_m, hears_direct), np.zeros(len(unknowns.vector))
            _add_normal_equations(jacobian.columns, jacobian.values, weights, data, normal, gradient)
            factor = linalg.cho_factor(normal.T, lower=True, overwrite_a=True, check_finite=False)
            unknowns.vector = linalg.cho_solve(factor, gradient, check_finite=False)
            residual = data - jacobian.times(unknowns.vector)
            waves_m = (residual[: seabed_m.size] / rays.array_cosine.ravel())[np.isfinite(seabed.sigma_s).ravel()]
            wave_m = max(1.48 * float(np.median(np.abs(waves_m))), PRIOR.min_wave * spread.wavelength_m)
            robust = 1 / (1 + residual**2 / variance / PRIOR.outlier_sigmas**2)
        statics = unknowns.statics(wave_m)
    probes = unknowns.probes(rays)
    depth_sigma_m, offset_sigma_m = np.sqrt(np.sum(probes * linalg.cho_solve(factor, probes), 0))
    return replace(statics, depth_sigma_m=float(depth_sigma_m), offset_sigma_m=float(offset_sigma_m))


@dataclass(frozen=True)
class _Jacobian:
    """A sparse matrix with as many entries in every row, (row, entry), whose columns ascend."""

    columns: np.ndarray
    values: np.ndarray

    def times(self, vector: np.ndarray) -> np.ndarray:
        return np.einsum("re,re->r", self.values, vector.take(self.columns))


@compiled(fastmath=True)
def _add_normal_equations(
    columns: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    data: np.ndarray,
    normal: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """JᵀWJ to the upper triangle of `normal`, and JᵀWd to `gradient`."""
    for row in range(len(columns)):
        for i in range(columns.shape[1]):
            weighted = weights[row] * values[row, i]
            if weighted:
                gradient[np.uint64(columns[row, i])] += weighted * data[row]
                for j in range(i, columns.shape[1]):
                    normal[np.uint64(columns[row, i]), np.uint64(columns[row, np.uint64(j)])] += (
                        weighted * values[row, np.uint64(j)]
                    )


class _Unknowns:
    """The vector: depths at the knots; layback, stretch, bow and clock; each channel's place; three for each ping."""

    def __init__(self, spread: Spread, start: Statics) -> None:
        self.spread, self.start = spread, start
        self.pings, self.channels = start.offset_m.shape
        sizes = [len(start.knot_x_m), 3, 1, self.channels, self.pings, self.pings, self.pings]
        self.depth, self.line, self.clock, self.place, self.surge, self.jitter, self.wave = np.split(
            np.arange(sum(sizes)), np.cumsum(sizes)[:-1]
        )
        along = (spread.astern_m - spread.astern_m.min()) / max(float(np.ptp(spread.astern_m)), 1e-9)
        self.shapes = np.stack([np.ones(self.channels), along, along**2])
        self.vector = np.zeros(sum(sizes))
        self.vector[self.depth] = start.depth_m
        moved_m = start.offset_m - spread.offset_m
        self.vector[self.place], self.vector[self.surge] = moved_m.mean(0), moved_m.mean(1) - moved_m.mean()
        self.vector[self.jitter], self.vector[self.wave] = start.clock_s * spread.water_m_s, start.source_wave_m

    def statics(self, wave_rms_m: float) -> Statics:
        at, spread = self.vector, self.spread
        offset_m = spread.offset_m + at[self.line] @ self.shapes + at[self.place] + at[self.surge][:, None]
        depth_m = np.maximum(at[self.depth], spread.wavelength_m / 2)
        clock_s = (at[self.clock] + at[self.jitter]) / spread.water_m_s
        return Statics(
            self.start.knot_x_m,
            depth_m,
            np.maximum(offset_m, 1e-3 * spread.wavelength_m),
            clock_s,
            at[self.wave],
            wave_rms_m,
        )

    def jacobian(self, rays: Rays) -> _Jacobian:
        """The seabed's rows, then the direct arrival's."""
        knots_m = self.start.knot_x_m
        knot, share = np.divmod(
            np.clip((rays.point_x_m - knots_m[0]) / (knots_m[1] - knots_m[0]), 0, len(knots_m) - 1.001), 1
        )

        by_depth, sine = 2 * rays.cosine, rays.sine
        # Each unknown, and the derivatives by it of the two paths.
        terms = [
            (knot, by_depth * (1 - share), 0),
            (knot + 1, by_depth * share, 0),
            *((index, sine * shape, shape) for index, shape in zip(self.line, self.shapes, strict=True)),
            (self.clock, 1, 1),
            (self.place, sine, 1),
            (self.surge[:, None], sine, 1),
            (self.jitter[:, None], 1, 1),
            (self.wave[:, None], -rays.source_cosine, 0),
        ]
        columns, values = (np.empty((2, *knot.shape, len(terms)), kind) for kind in (int, float))
        for entry, term in enumerate(terms):
            columns[..., entry], values[0, ..., entry], values[1, ..., entry] = term
        return _Jacobian(columns.reshape(-1, len(terms)), values.reshape(-1, len(terms)))

    def precision(self, wave_rms_m: float, hears_direct: bool) -> np.ndarray:
        spread, sigma = self.spread, np.full(len(self.vector), 1e4 * self.start.depth_m.mean())
        unit_m, knots_m = spread.wavelength_m, self.start.knot_x_m
        sigma[self.line] = spread.layback_sigma_m, spread.stretch_sigma * np.ptp(spread.astern_m), PRIOR.bow * unit_m
        sigma[self.clock], sigma[self.place] = (
            (PRIOR.clock if hears_direct else PRIOR.onset) * unit_m,
            PRIOR.misplacement * unit_m,
        )
        sigma[self.surge], sigma[self.jitter], sigma[self.wave] = (
            PRIOR.surge * unit_m,
            PRIOR.jitter * unit_m,
            2 * wave_rms_m,
        )
        matrix = np.diag(1 / np.maximum(sigma, 1e-4 * unit_m) ** 2)
        step_m, identity = knots_m[1] - knots_m[0], np.eye(len(knots_m))
        bends = np.diff(identity, 2, 0) * PRIOR.min_radius * unit_m / step_m**2
        slopes = np.diff(identity, 1, 0) / (0.3 * step_m)
        matrix[np.ix_(self.depth, self.depth)] += bends.T @ bends + slopes.T @ slopes
        return matrix

    def probes(self, rays: Rays) -> np.ndarray:
        """Those whose sigmas are reported: the depth where the nearest channels look, and the mean offset."""
        probes = np.zeros((len(self.vector), 2))
        probes[np.abs(self.start.knot_x_m - np.median(rays.point_x_m[:, : 1 + self.channels // 4])).argmin(), 0] = 1
        probes[self.line, 1], probes[self.place, 1], probes[self.surge, 1] = (
            self.shapes.mean(1),
            1 / self.channels,
            1 / self.pings,
        )
        return probes
