"""Prestack Kirchhoff depth migration into offset classes, with amplitudes that are reflection coefficients.

    I(k, x, z) = w(k, x, z) Σ_traces Δm a(x − m, z) [√(−iω) d](T_s + T_r),    w = cos θ · v_rms √(2t / π) / c

m is a trace's midpoint and a the aperture's taper. w is the stationary-phase weight for a point source over ground
that changes only along the line (Bleistein, 1987), with the rms speed in place of traced spreading. Where the shots
are too few or too far apart for that sum to converge, each trace is only moved out, as if the ground were level.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.compiling import compiled
from geoacoustics.imaging.deghosting import NEAR_SINE
from geoacoustics.imaging.passband import Passband, ramp
from geoacoustics.imaging.traveltimes import level_times, traveltime_table


@dataclass(frozen=True)
class MigrationSettings:
    classes: int = 12  # of offset
    max_dip: float = 0.55  # the tangent at which the aperture ends; its outer part is tapered
    min_fresnel_radii: float = 2.0  # in the aperture's half-width
    taper: float = 0.45  # share of the half-width
    alias_guard: float = 0.95  # cycles of the highest frequency from one shot to the next, at the aperture's edge
    max_sine: float = 0.8  # of the angle in the ground, beyond which echoes are stretched and near critical
    loud_ratio: float = 2.5  # of a class's power to that of the nearest, above which its weight falls
    loud_wavelengths: float = 8  # over which that power is measured


SETTINGS = MigrationSettings()


@dataclass(frozen=True)
class Traces:
    """Upgoing primaries on the datum, without the seabed's echo. Arrays are (trace)."""

    band: Passband
    end_s: float
    spectra: np.ndarray  # (trace, frequency); an echo's amplitude is its reflection coefficient over its path
    wavelet: np.ndarray  # (frequency): that of a stack of the near angles, whose peak is 1
    source_x_m: np.ndarray
    middle_x_m: np.ndarray
    offset_m: np.ndarray
    offset_class: np.ndarray
    spacing_m: np.ndarray  # the length of line that the trace stands for in its class
    point_x_m: np.ndarray  # where the seabed's echo was reflected,
    seabed_m: np.ndarray  # the depth there,
    seabed_s: np.ndarray  # and the echo's time and amplitude
    seabed_reflection: np.ndarray
    water_m_s: float

    @property
    def wavelength_m(self) -> float:
        return self.water_m_s / self.band.centre_hz

    @cached_property
    def class_offset_m(self) -> np.ndarray:
        return np.sqrt(np.bincount(self.offset_class, self.offset_m**2) / np.maximum(np.bincount(self.offset_class), 1))

    @cached_property
    def shot_spacing_m(self) -> float:
        steps_m = np.diff(np.unique(self.source_x_m))
        return float(np.median(steps_m)) if len(steps_m) else 0.0

    @cached_property
    def plain(self) -> np.ndarray:
        return self.band.for_interpolation(self.spectra)

    @cached_property
    def half_derivative(self) -> np.ndarray:
        return self.band.for_interpolation(self.spectra * np.sqrt(-2j * np.pi * self.band.hz).astype(np.complex64))

    def fresnel_m(self, depth_m: np.ndarray | float) -> np.ndarray:
        return np.sqrt(self.wavelength_m * np.maximum(depth_m, self.wavelength_m) / 2)

    def at_seabed(
        self, values: np.ndarray, x_m: np.ndarray, usable: np.ndarray | None = None, wavelengths: float = 1 / 3
    ) -> np.ndarray:
        """The mean of the traces' values over the echoes that were reflected near each place, or nearest to it."""
        rows = np.flatnonzero(usable) if usable is not None and usable.any() else np.arange(len(values))
        distance = ((x_m[:, None] - self.point_x_m[rows]) / (wavelengths * self.wavelength_m)) ** 2 / 2
        weights = np.exp(np.maximum(distance.min(1, keepdims=True) - distance, -50))
        return weights @ values[rows] / weights.sum(1)

    def max_dip(self) -> float:
        """The tangent of the steepest dip that the shots' spacing samples without aliasing."""
        sine = SETTINGS.alias_guard * self.water_m_s / (2 * self.band.high_hz * max(self.shot_spacing_m, 1e-9))
        return float(np.tan(np.arcsin(min(sine, 0.99))))

    def aperture_dip(self) -> float:
        """The tangent of the steepest dip that is migrated."""
        return min(SETTINGS.max_dip, self.max_dip())


@dataclass(frozen=True)
class Grid:
    x_m: np.ndarray
    depth_m: np.ndarray
    seabed_m: np.ndarray  # (x)

    @property
    def step_x_m(self) -> float:
        return float(self.x_m[1] - self.x_m[0]) if len(self.x_m) > 1 else 1.0

    @property
    def step_z_m(self) -> float:
        return float(self.depth_m[1] - self.depth_m[0])


@dataclass(frozen=True)
class Gathers:
    """Common-image gathers. All are (class, x, depth)."""

    reflection: np.ndarray
    weight: np.ndarray  # 0 where the class does not see the point, or sees it too obliquely
    sine: np.ndarray  # of the angle of reflection

    @cached_property
    def near(self) -> np.ndarray:
        """Weights that keep the near angles, whose pulses are little stretched, and the nearest two classes always."""
        near = np.clip((NEAR_SINE - self.sine) / 0.1 + 0.5, 0, 1)
        near[:2] = np.maximum(near[:2], 0.05)
        return near

    def stack(self, weight: np.ndarray | float = 1.0) -> np.ndarray:
        weights = self.weight * weight
        return np.sum(self.reflection * weights, 0) / (weights.sum(0) + np.float32(1e-9))


def without_loud_classes(gathers: Gathers, wavelength: float) -> Gathers:
    """Head waves and a ship's noise are far louder than the near classes' echoes. `wavelength` is in samples."""
    seen = gathers.weight > 0.01
    power, share = (
        ndimage.uniform_filter1d(each.mean(1), round(SETTINGS.loud_wavelengths * wavelength))
        for each in (gathers.reflection**2 * seen, seen * np.float32(1))
    )
    power /= np.maximum(share, 1e-3)
    loudness = power / (SETTINGS.loud_ratio * power[:3].max(0) + np.float32(1e-30))
    return replace(gathers, weight=gathers.weight / np.maximum(loudness, 1)[:, None] ** 2)


def vertical_times(grid: Grid, slowness: np.ndarray, water_m_s: float) -> np.ndarray:
    """Two-way, (x, depth). Each slowness is the mean from its depth to the next."""
    return 2 * (grid.depth_m[0] / water_m_s + (np.cumsum(slowness, -1) - slowness) * grid.step_z_m)


class _Rays:
    """Each class's ray to each point, by the rms speed. Good enough for weights, and not used for times."""

    def __init__(self, traces: Traces, grid: Grid, slowness: np.ndarray) -> None:
        vertical_s = np.maximum(vertical_times(grid, slowness, traces.water_m_s), 1e-9).astype(np.float32)
        moment = 2 * (grid.depth_m[0] * traces.water_m_s + (np.cumsum(1 / slowness, -1) - 1 / slowness) * grid.step_z_m)
        self.rms_m_s = np.sqrt(np.maximum(moment / vertical_s, 1)).astype(np.float32)
        offset_s = traces.class_offset_m[:, None, None].astype(np.float32) / self.rms_m_s
        self.time_s = np.sqrt(vertical_s**2 + offset_s**2)
        self.cosine, p = vertical_s / self.time_s, offset_s / (self.time_s * self.rms_m_s)
        self.sine = p / slowness.astype(np.float32)
        fastest = np.maximum.accumulate(1 / slowness, -1).astype(np.float32)
        self.weight = np.clip((SETTINGS.max_sine - p * fastest) / 0.1, 0, 1)
        self.weight *= np.clip((traces.end_s - self.time_s) * np.float32(traces.band.width_hz / 3), 0, 1)
        self.weight[0] += 1e-3 * (self.time_s[0] < traces.end_s)


def migrate(traces: Traces, grid: Grid, slowness: np.ndarray) -> Gathers:
    """`slowness` is (x, depth)."""
    rays = _Rays(traces, grid, slowness)
    summed = Kirchhoff(traces, grid, slowness).sum(traces.half_derivative)
    summed *= rays.cosine * rays.rms_m_s * np.sqrt(2 / np.pi * rays.time_s) / np.float32(traces.water_m_s)
    fresnel_m = traces.fresnel_m(grid.depth_m).astype(np.float32) / np.maximum(rays.cosine, 0.3)
    for k in range(len(summed)):
        middles_m = traces.middle_x_m[traces.offset_class == k]
        inside_m = np.minimum(
            grid.x_m - middles_m.min(initial=np.inf), middles_m.max(initial=-np.inf) - grid.x_m
        ).astype(np.float32)
        rays.weight[k] *= np.clip(inside_m[:, None] / fresnel_m[k] - 0.2, 0, 1) ** 2 + 1e-3 * (inside_m[:, None] > 0)
    return Gathers(summed, rays.weight, rays.sine)


class Kirchhoff:
    """The sum along diffraction curves, and its adjoint."""

    def __init__(self, traces: Traces, grid: Grid, slowness: np.ndarray) -> None:
        step_m, depth_m = grid.step_x_m, np.maximum(grid.depth_m, grid.step_z_m)
        half_m = np.maximum(
            traces.aperture_dip() * np.minimum(depth_m, 1.5 * np.median(grid.seabed_m) + traces.offset_m.max() / 4),
            SETTINGS.min_fresnel_radii * traces.fresnel_m(depth_m),
        )
        self.aperture = int(half_m.max() / step_m) + 1
        self.taper = ramp((1 - np.arange(self.aperture + 1)[:, None] * step_m / half_m) / SETTINGS.taper)
        self.middle = (traces.middle_x_m - grid.x_m[0]) / step_m
        self.half = traces.offset_m / 2 / step_m
        self.reach = self.aperture + int(self.half.max()) + 3
        self.first = int(np.floor((self.middle - self.half).min()))
        by_depth = np.ascontiguousarray(slowness.T, np.float32)
        count = int((self.middle + self.half).max()) + 2 - self.first
        self.tables = np.empty((count | 1, 2 * self.reach + 1, len(depth_m)), np.float32)
        for n in range(0, len(self.tables), 2):  # the model is smooth along the line, so every other one is a mean
            table = traveltime_table(by_depth, self.first + n, self.reach, step_m, grid.depth_m, traces.water_m_s)
            table -= np.float32(traces.band.start_s / 2)
            np.multiply(table, np.float32(traces.band.fine_rate_hz), out=self.tables[n])
            if n:
                self.tables[n - 1] = np.float32(0.5) * (self.tables[n - 2] + self.tables[n])
        self.traces, self.shape = traces, (len(traces.class_offset_m), len(grid.x_m), len(grid.depth_m))

    def _run(self, samples: np.ndarray, image: np.ndarray, adjoint: bool) -> None:
        _kirchhoff(
            samples,
            image,
            self.tables,
            self.first,
            self.middle,
            self.half,
            self.traces.offset_class,
            self.traces.spacing_m.astype(np.float32),
            self.taper,
            adjoint,
        )

    def sum(self, samples: np.ndarray) -> np.ndarray:
        """From traces (trace, time at the band's fine rate) to (class, x, depth)."""
        image = np.zeros(self.shape, np.float32)
        self._run(samples, image, False)
        return image

    def spread(self, image: np.ndarray) -> np.ndarray:
        samples = np.zeros(self.traces.plain.shape, np.float32)
        self._run(samples, image, True)
        return samples


@compiled(fastmath=True, error_model="numpy")
def _kirchhoff(
    samples: np.ndarray,
    image: np.ndarray,
    tables: np.ndarray,
    first: int,
    middle: np.ndarray,
    half: np.ndarray,
    classes: np.ndarray,
    spacing_m: np.ndarray,
    taper: np.ndarray,
    adjoint: bool,
) -> None:
    reach, depths, last = tables.shape[1] // 2, image.shape[2], np.float32(samples.shape[1] - 1.01)
    index, share = np.empty(depths, np.uint32), np.empty(depths, np.float32)
    for n in range(len(samples)):
        trace, centre = samples[n], round(middle[n])
        s, r = int(np.floor(middle[n] + half[n])), int(np.floor(middle[n] - half[n]))
        s_share, r_share = np.float32(middle[n] + half[n] - s), np.float32(middle[n] - half[n] - r)
        for x in range(max(centre - len(taper) + 1, 0), min(centre + len(taper), image.shape[1])):
            s0, s1 = tables[s - first, x - s + reach], tables[s + 1 - first, x - s - 1 + reach]
            r0, r1 = tables[r - first, x - r + reach], tables[r + 1 - first, x - r - 1 + reach]
            out, weights, spacing = image[classes[n], x], taper[abs(x - centre)], spacing_m[n]
            for z in range(depths):
                at = s0[z] + s_share * (s1[z] - s0[z]) + r0[z] + r_share * (r1[z] - r0[z])
                at = min(max(at, np.float32(0)), last)
                whole = np.int32(at)
                index[z], share[z] = whole, at - np.float32(whole)
            if adjoint:
                for z in range(depths):
                    value = spacing * weights[z] * out[z]
                    trace[index[z]] += value - share[z] * value
                    trace[index[z] + np.uint32(1)] += share[z] * value
            else:
                for z in range(depths):
                    before = trace[index[z]]
                    out[z] += spacing * weights[z] * (before + share[z] * (trace[index[z] + np.uint32(1)] - before))


def move_out(traces: Traces, grid: Grid, slowness: np.ndarray, at_x_m: np.ndarray) -> Gathers:
    """Each trace goes in the column nearest `at_x_m`, hung from its seabed, which the layers are taken to follow."""
    rays = _Rays(traces, grid, slowness)
    summed, fold = np.zeros(rays.weight.shape, np.float32), np.zeros(rays.weight.shape, np.float32)
    columns = np.round((at_x_m - grid.x_m[0]) / grid.step_x_m).astype(int)
    for x in range(len(grid.x_m)):
        rows = np.flatnonzero(columns == x)
        times_s = level_times(slowness[x], grid.depth_m, traces.water_m_s, traces.offset_m[rows])
        late_s = traces.seabed_s[rows] - np.hypot(2 * grid.seabed_m[x], traces.offset_m[rows]) / traces.water_m_s
        _add_moved_out(
            summed[:, x],
            fold[:, x],
            traces.plain,
            rows,
            traces.offset_class,
            times_s,
            late_s - traces.band.start_s,
            traces.band.fine_rate_hz,
        )
    summed *= rays.rms_m_s**2 * rays.time_s / (np.float32(traces.water_m_s) * np.maximum(fold, 1))
    return Gathers(summed, rays.weight * fold / max(fold.max(), 1), rays.sine)


@compiled(fastmath=True, error_model="numpy")
def _add_moved_out(
    summed: np.ndarray,
    fold: np.ndarray,
    samples: np.ndarray,
    rows: np.ndarray,
    classes: np.ndarray,
    times_s: np.ndarray,
    shift_s: np.ndarray,
    rate_hz: float,
) -> None:
    for j in range(len(rows)):
        trace, k = samples[rows[j]], classes[rows[j]]
        for z in range(times_s.shape[1]):
            at = (times_s[j, z] + shift_s[j]) * rate_hz
            if times_s[j, z] >= 0 and 0 <= at < len(trace) - 1:
                i = int(at)
                summed[k, z] += trace[i] + (at - i) * (trace[i + 1] - trace[i])
                fold[k, z] += 1
