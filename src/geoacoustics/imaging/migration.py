"""Prestack Kirchhoff depth migration into offset classes, with amplitudes that are reflection coefficients.

    I(k, x, z) = w(k, x, z) Σ_traces Δm a(x − m, z) [√(−iω) d](T_s + T_r),    w = cos θ · v_rms √(2t / π) / c

m is a trace's midpoint and a the aperture's taper. w is the stationary-phase weight for a point source over ground
that changes only along the line (Bleistein, 1987), with the rms speed in place of traced spreading. Where the shots
are too few or too far apart for that sum to converge, each trace is only moved out, as if the ground were level.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.simd import imaging_kernels, plain_imaging
from geoacoustics.dsp.simd.layout import EIGHT
from geoacoustics.dsp.threads import shared, spans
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
CACHED_TRACES = 64  # that are made and summed together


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

    def plain(self, rows: np.ndarray) -> np.ndarray:
        """Some of the traces, at the band's fine rate. All at once they would fill the memory."""
        return self.band.for_interpolation(self.spectra[rows])

    def half_derivative(self, rows: np.ndarray) -> np.ndarray:
        return self.band.for_interpolation(self.spectra[rows], np.sqrt(-2j * np.pi * self.band.hz))

    def fresnel_m(self, depth_m: np.ndarray | float) -> np.ndarray:
        return np.sqrt(self.wavelength_m * np.maximum(depth_m, self.wavelength_m) / 2)

    @cached_property
    def _by_place(self) -> np.ndarray:
        return np.argsort(self.point_x_m, kind="stable")

    def at_seabed(
        self, values: np.ndarray, x_m: np.ndarray, usable: np.ndarray | None = None, wavelengths: float = 1 / 3
    ) -> np.ndarray:
        """The mean of the traces' values over the echoes that were reflected near each place, or nearest to it."""
        rows = self._by_place[usable[self._by_place]] if usable is not None and usable.any() else self._by_place
        unit_m = np.sqrt(2) * wavelengths * self.wavelength_m
        return _gaussian_means(self.point_x_m[rows] / unit_m, values[rows].astype(float), x_m / unit_m)

    def max_dip(self) -> float:
        """The tangent of the steepest dip that the shots' spacing samples without aliasing."""
        sine = SETTINGS.alias_guard * self.water_m_s / (2 * self.band.high_hz * max(self.shot_spacing_m, 1e-9))
        return float(np.tan(np.arcsin(min(sine, 0.99))))

    def aperture_dip(self) -> float:
        """The tangent of the steepest dip that is migrated."""
        return min(SETTINGS.max_dip, self.max_dip())


@compiled(fastmath=True, error_model="numpy")
def _gaussian_means(places: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Under the weight exp(−distance²), which is cut off where it is a billionth of the nearest's. `places` ascend."""
    means = np.empty(len(at))
    for k in range(len(at)):
        right = 0
        while right < len(places) - 1 and places[right] < at[k]:
            right += 1
        nearest = min((places[right] - at[k]) ** 2, (places[max(right - 1, 0)] - at[k]) ** 2)
        total, weights = 0.0, 0.0
        for step in (-1, 1):
            n = right if step > 0 else right - 1
            while 0 <= n < len(places) and (places[n] - at[k]) ** 2 - nearest < 21:
                weight = np.exp(nearest - (places[n] - at[k]) ** 2)
                total, weights, n = total + weight * values[n], weights + weight, n + step
        means[k] = total / weights
    return means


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
    """Each class's ray to each point, by the rms speed. Good enough for weights, and not used for times.

    `weight` and `sine` are (class, x, depth).
    """

    def __init__(self, traces: Traces, grid: Grid, slowness: np.ndarray) -> None:
        self.vertical_s = np.maximum(vertical_times(grid, slowness, traces.water_m_s), 1e-9).astype(np.float32)
        moment = 2 * (grid.depth_m[0] * traces.water_m_s + (np.cumsum(1 / slowness, -1) - 1 / slowness) * grid.step_z_m)
        self.rms_m_s = np.sqrt(np.maximum(moment / self.vertical_s, 1)).astype(np.float32)
        self.offset_m, speed_m_s = traces.class_offset_m.astype(np.float32), (1 / slowness).astype(np.float32)
        self.weight, self.sine = (np.empty((len(self.offset_m), *slowness.shape), np.float32) for _ in range(2))
        fastest = np.maximum.accumulate(speed_m_s, -1)

        def trace(k: int) -> None:
            time_s = self.time_s(k)
            p = self.offset_m[k] / (time_s * self.rms_m_s**2)
            self.sine[k], self.weight[k] = p * speed_m_s, np.clip((SETTINGS.max_sine - p * fastest) / 0.1, 0, 1)
            self.weight[k] *= np.clip((traces.end_s - time_s) * np.float32(traces.band.width_hz / 3), 0, 1)
            if k == 0:
                self.weight[k] += 1e-3 * (time_s < traces.end_s)

        shared(trace, range(len(self.offset_m)))

    def time_s(self, k: int) -> np.ndarray:
        return np.sqrt(self.vertical_s**2 + (self.offset_m[k] / self.rms_m_s) ** 2)


def migrate(traces: Traces, grid: Grid, slowness: np.ndarray) -> Gathers:
    """`slowness` is (x, depth)."""
    operator = Kirchhoff(traces, grid, slowness)
    rays, summed = operator.rays, operator.sum(traces.half_derivative)
    radius_m = traces.fresnel_m(grid.depth_m).astype(np.float32)

    def weigh(k: int) -> None:
        time_s, middles_m = rays.time_s(k), traces.middle_x_m[traces.offset_class == k]
        cosine = rays.vertical_s / time_s
        summed[k] *= cosine * rays.rms_m_s * np.sqrt(2 / np.pi * time_s) / np.float32(traces.water_m_s)
        inside_m = np.minimum(grid.x_m - middles_m.min(initial=np.inf), middles_m.max(initial=-np.inf) - grid.x_m)
        radii = inside_m[:, None].astype(np.float32) * np.maximum(cosine, 0.3) / radius_m
        rays.weight[k] *= np.clip(radii - 0.2, 0, 1) ** 2 + np.float32(1e-3) * (inside_m[:, None] > 0)

    shared(weigh, range(len(summed)))
    return Gathers(summed, rays.weight, rays.sine)


class Kirchhoff:
    """The sum along diffraction curves, and its adjoint.

    Traveltimes are kept at every eighth depth. Between those they bend as the times of reflections do.
    """

    def __init__(self, traces: Traces, grid: Grid, slowness: np.ndarray) -> None:
        step_m, band, knots = grid.step_x_m, traces.band, -(-len(grid.depth_m) // EIGHT) + 1
        rays = _Rays(traces, grid, slowness)
        deeper_m = grid.depth_m[0] + grid.step_z_m * np.arange((knots - 1) * EIGHT + 1)
        slowness = np.pad(slowness, ((0, 0), (0, len(deeper_m) - len(grid.depth_m))), "edge")
        depth_m = np.clip(deeper_m[:-1], grid.step_z_m, grid.depth_m[-1])
        half_m = np.maximum(
            traces.aperture_dip() * np.minimum(depth_m, 1.5 * np.median(grid.seabed_m) + traces.offset_m.max() / 4),
            SETTINGS.min_fresnel_radii * traces.fresnel_m(depth_m),
        )
        aperture = int(half_m.max() / step_m) + 1
        self.taper = ramp((1 - np.arange(aperture + 1)[:, None] * step_m / half_m) / SETTINGS.taper)
        ends = (traces.middle_x_m[:, None] + traces.offset_m[:, None] * [0.5, -0.5] - grid.x_m[0]) / step_m
        self.first, reach = int(np.floor(ends.min())), aperture + int(traces.offset_m.max() / 2 / step_m) + 3
        self.ends, by_depth = ends - self.first, np.ascontiguousarray(slowness.T, np.float32)
        self.tables = tables = np.empty(((int(self.ends.max()) + 2) | 1, 2 * reach + 1, knots), np.float32)

        def march(columns: slice) -> None:  # the model is smooth along the line, so every other table is a mean
            for n in range(columns.start, columns.stop, 2):
                table = traveltime_table(by_depth, self.first + n, reach, step_m, deeper_m, traces.water_m_s, EIGHT)
                np.multiply(table - np.float32(band.start_s / 2), np.float32(band.fine_rate_hz), out=tables[n])

        shared(march, spans(len(tables), 16))
        for n in range(1, len(tables), 2):
            tables[n] = np.float32(0.5) * (tables[n - 1] + tables[n + 1])
        self.rays, self.slowness = (
            rays,
            slowness[:, :-1].astype(np.float32) * np.float32(2 * grid.step_z_m * band.fine_rate_hz),
        )
        self.traces, self.shape = traces, (len(traces.class_offset_m), len(grid.x_m), len(grid.depth_m))

    def _kinks(self, k: int) -> np.ndarray:
        """How far the times of a class's own reflections leave the straight lines between knots: dT/dz = 2 s cos θ."""
        sine = np.pad(self.rays.sine[k], ((0, 0), (0, self.slowness.shape[1] - self.shape[2])), "edge")
        steps = (self.slowness * np.sqrt(1 - np.minimum(sine, np.float32(0.9)) ** 2)).reshape(-1, EIGHT)
        before = np.triu(np.ones((EIGHT, EIGHT)), 1) - np.arange(EIGHT) / EIGHT
        return (steps @ before.astype(np.float32)).reshape(self.slowness.shape)

    def _paths(self, rows: np.ndarray) -> tuple:
        return self.ends[rows], self.traces.spacing_m[rows].astype(np.float32), self.tables, self.first

    def sum(self, samples_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """To (class, x, depth), from a function that gives some of the traces at the band's fine rate."""
        image, add = np.zeros((self.shape[0], *self.slowness.shape), np.float32), imaging_kernels().kirchhoff

        def add_class(k: int) -> None:
            own, kinks = np.flatnonzero(self.traces.offset_class == k), self._kinks(k)
            for part in spans(len(own), CACHED_TRACES):
                add(samples_of(own[part]), *self._paths(own[part]), kinks, self.taper, image[k])

        shared(add_class, range(len(image)))
        return image[..., : self.shape[2]]

    def spread(self, image: np.ndarray, samples: int) -> np.ndarray:
        out = np.zeros((len(self.ends), samples), np.float32)
        for k, section in enumerate(np.pad(image, ((0, 0), (0, 0), (0, self.slowness.shape[1] - self.shape[2])))):
            own = out[rows := np.flatnonzero(self.traces.offset_class == k)]
            plain_imaging.kirchhoff(own, *self._paths(rows), self._kinks(k), self.taper, section, True)
            out[rows] = own
        return out


def move_out(traces: Traces, grid: Grid, slownesses: Sequence[np.ndarray], at_x_m: np.ndarray) -> Iterator[Gathers]:
    """Under each slowness, each trace goes in the column nearest `at_x_m`, hung from its seabed, which the layers are
    taken to follow."""
    summed, folds = np.zeros(
        (2, len(slownesses), len(grid.x_m), len(traces.class_offset_m), len(grid.depth_m)), np.float32
    )
    columns, band = np.round((at_x_m - grid.x_m[0]) / grid.step_x_m).astype(int), traces.band

    def add_column(x: int) -> None:
        own = np.flatnonzero(columns == x)
        for rows in (own[part] for part in spans(len(own), 4 * CACHED_TRACES)):
            samples, offset_m, classes = traces.plain(rows), traces.offset_m[rows], traces.offset_class[rows]
            late_s = traces.seabed_s[rows] - np.hypot(2 * grid.seabed_m[x], offset_m) / traces.water_m_s - band.start_s
            for k, slowness in enumerate(slownesses):
                times_s = level_times(slowness[x], grid.depth_m, traces.water_m_s, offset_m)
                _add_moved_out(summed[k, x], folds[k, x], samples, classes, times_s, late_s, band.fine_rate_hz)

    shared(add_column, range(len(grid.x_m)))
    for slowness, total, fold in zip(slownesses, summed.swapaxes(1, 2), folds.swapaxes(1, 2), strict=True):
        rays = _Rays(traces, grid, slowness)
        gain = (
            rays.rms_m_s**2
            * np.array([rays.time_s(k) for k in range(len(total))])
            / (np.float32(traces.water_m_s) * np.maximum(fold, 1))
        )
        yield Gathers(total * gain, rays.weight * fold / max(fold.max(), 1), rays.sine)


@compiled(fastmath=True, error_model="numpy")
def _add_moved_out(
    summed: np.ndarray,
    fold: np.ndarray,
    samples: np.ndarray,
    classes: np.ndarray,
    times_s: np.ndarray,
    shift_s: np.ndarray,
    rate_hz: float,
) -> None:
    for j in range(len(samples)):
        trace, k = samples[j], classes[j]
        for z in range(times_s.shape[1]):
            at = (times_s[j, z] + shift_s[j]) * rate_hz
            if times_s[j, z] >= 0 and 0 <= at < len(trace) - 1:
                i = int(at)
                summed[k, z] += trace[i] + (at - i) * (trace[i + 1] - trace[i])
                fold[k, z] += 1
