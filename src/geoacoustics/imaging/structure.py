"""Horizons, units and speeds: migrate, pick, update the speeds, and again until they settle."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from geoacoustics.imaging import velocity
from geoacoustics.imaging.binning import Bins
from geoacoustics.imaging.gathers import Gathers, Grid, Traces, vertical_times, without_loud_classes
from geoacoustics.imaging.horizons import Horizon, clutter_rms, find_horizons
from geoacoustics.imaging.migration import migrate
from geoacoustics.imaging.moveout import move_out
from geoacoustics.imaging.units import Units, units_between


@dataclass(frozen=True)
class StructureSettings:
    max_rounds: int = 4
    settled: tuple[float, float] = (0.012, 0.7)  # a change of speed below this share, or this many sigmas, ends them
    smoothing: float = 1.0  # wavelengths along the line, as one sigma: rays need a smoother model than units are
    full_fold: float = 0.5  # of the fullest, below which a horizon fades, and is carried on rather than picked
    far_weight: float = 0.02  # in the image that is picked, so that far angles serve where there are no others
    sharpening_floor: float = 0.25  # of the wavelet's peak
    multiple_left: float = 0.25  # of the first multiple, after the subtraction and the stack
    multiple_speed: float = 0.92  # of the unit above: under the first multiple, a slower one is made by it
    weak_reflection: float = 0.018  # below which the moveout says little,
    weak_speed: float = 0.96  # so that this is slow enough
    certain_speed: float = 0.86  # above which the horizon must also lie where a multiple would,
    repeat_share: float = 0.7  # to within a period, along this much of it
    samples_per_wavelength: int = 8  # down the image, of the highest frequency in water
    max_cycles: int = 300  # of the centre frequency, in two-way time under the seabed
    speed_ratio: float = 1.15  # of the ground to the water, to tell the depth that the record reaches
    max_columns: int = 240
    min_fresnel_radii: float = 1.0  # that unaliased dips must span on each side, for migration to converge
    astern: tuple[float, float] = (0.17, 0.38)  # of the longest offset, imaged behind a long line and a short one
    edge_fresnel_radii: float = 1.3  # short of the last midpoint, where the image ends
    min_line: float = 0.3  # of the streamer's length: a shorter line has too few offsets at any one midpoint


SETTINGS = StructureSettings()


@dataclass(frozen=True)
class Structure:
    """`gathers` and `units` are as imaged with `slowness`; `speeds` are one step better."""

    gathers: Gathers
    units: Units
    slowness: np.ndarray
    speeds: velocity.Speeds
    settled: bool

    def times_s(self, water_m_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Two-way under the seabed, as imaged: of each cell (x, depth), and of each boundary (x, boundary)."""
        grid = self.units.grid
        cell_s = vertical_times(grid, self.slowness, water_m_s) - 2 * grid.seabed_m[:, None] / water_m_s
        boundary = (self.units.edges_m[:, :-1] - grid.depth_m[0]) / grid.step_z_m
        boundary_s = velocity.along(cell_s, np.arange(len(grid.x_m)), boundary)
        boundary_s[:, 0] = 0
        return cell_s, boundary_s

    def in_depth(self, water_m_s: float) -> Units:
        """The units at the depths that `speeds` give them."""
        units, boundary_s = self.units, self.times_s(water_m_s)[1]
        under_m = np.cumsum(np.diff(boundary_s) * self.speeds.speed_m_s[units.unit[:, :-1]] / 2, 1)
        top_m = units.top_m[:, :1] + np.pad(under_m, ((0, 0), (1, 0)))
        return Units(units.grid, np.where(units.present, top_m, np.inf), units.horizon, units.reflection, units.unit)

    def handed_on(self, water_m_s: float) -> "SpeedModel | None":
        """None unless it has fitted."""
        units = self.in_depth(water_m_s)
        if not self.settled or units.count == 1:
            return None
        seen_s = np.where(units.present & (units.reflection != 0), self.times_s(water_m_s)[1], np.nan)
        return SpeedModel(units.grid, units.slowness(self.speeds.speed_m_s, water_m_s), seen_s)


@dataclass(frozen=True)
class SpeedModel:
    """What one stretch of line hands to the next, hung from the seabed."""

    grid: Grid
    slowness: np.ndarray  # (x, depth)
    horizon_s: np.ndarray | None = None  # (x, boundary): two-way under the seabed, and NaN where none was seen

    def _nearest(self, grid: Grid) -> np.ndarray:
        return np.abs(grid.x_m[:, None] - self.grid.x_m).argmin(1)

    def horizons_on(self, grid: Grid, vertical_s: np.ndarray, water_m_s: float) -> np.ndarray | None:
        """As samples down an image whose cells have these two-way times."""
        if self.horizon_s is None:
            return None
        times_s = self.horizon_s[self._nearest(grid)] + 2 * grid.seabed_m[:, None] / water_m_s
        samples = np.arange(len(grid.depth_m))
        return np.array([np.interp(own, cells, samples) for own, cells in zip(times_s, vertical_s, strict=True)])

    def on(self, grid: Grid, water_m_s: float) -> np.ndarray:
        old, columns = self.grid, self._nearest(grid)
        hung = [
            np.interp(grid.depth_m - seabed_m, old.depth_m - old.seabed_m[x], self.slowness[x], 1 / water_m_s)
            for x, seabed_m in zip(columns, grid.seabed_m, strict=True)
        ]
        return np.array(hung)


def depth_step_m(water_m_s: float, high_hz: float) -> float:
    """A whole number of millimetres, as SEG-Y stores it."""
    return float(np.clip(np.floor(1000 * water_m_s / high_hz / SETTINGS.samples_per_wavelength), 1, 32767)) / 1000


def grid_of(traces: Traces, positioned: bool) -> tuple[Grid, bool]:
    """The ground that the traces cover, and whether they can be migrated.

    With no positions, or too short a line, all traces go into one column.
    """
    seabed_m, longest_m = float(np.median(traces.seabed_m)), float(traces.offset_m.max())
    fresnel_m, spacing_m = float(traces.fresnel_m(seabed_m)), traces.shot_spacing_m
    astern = SETTINGS.astern[bool(np.ptp(traces.source_x_m) < longest_m)]
    first_m, last_m = (
        traces.source_x_m.min() - longest_m * astern + fresnel_m,
        traces.middle_x_m.max() - SETTINGS.edge_fresnel_radii * fresnel_m,
    )
    migrates = traces.max_dip() * seabed_m > SETTINGS.min_fresnel_radii * fresnel_m
    if (
        not positioned
        or np.ptp(traces.source_x_m) < SETTINGS.min_line * longest_m
        or last_m - first_m < max(fresnel_m, 2 * spacing_m)
    ):
        x_m, migrates = np.array([np.median(traces.point_x_m)]), False
    else:
        step_m = traces.wavelength_m / 2 if migrates else max(spacing_m, traces.wavelength_m / 2)
        x_m = np.arange(first_m, last_m + step_m / 2, max(step_m, (last_m - first_m) / SETTINGS.max_columns))
    under_s = min(
        traces.end_s - 2 * traces.seabed_m.min() / traces.water_m_s, SETTINGS.max_cycles / traces.band.centre_hz
    )
    under_m = max(under_s * SETTINGS.speed_ratio * traces.water_m_s / 2, 4 * traces.wavelength_m)
    top_m, step_m = traces.seabed_m.min(), depth_step_m(traces.water_m_s, traces.band.high_hz)
    depth_m = np.arange(
        max(top_m - 2 * traces.wavelength_m, step_m),
        max(top_m + under_m, traces.seabed_m.max() + traces.wavelength_m),
        step_m,
    )
    return Grid(x_m, depth_m, traces.at_seabed(traces.seabed_m, x_m)), migrates


def find_structure(traces: Traces, grid: Grid, migrates: bool, max_layers: int, start: SpeedModel | None) -> Structure:
    at_x_m = traces.middle_x_m if len(grid.x_m) > 1 else np.full(len(traces.offset_m), grid.x_m[0])
    slowness = start.on(grid, traces.water_m_s) if start else velocity.scan(traces, grid, at_x_m)
    done, bins = 0, Bins.of(traces, grid) if migrates else None
    while True:
        done += 1
        slowness = ndimage.gaussian_filter1d(
            slowness, SETTINGS.smoothing * traces.wavelength_m / grid.step_x_m, axis=0, mode="nearest"
        )
        gathers = without_loud_classes(
            migrate(traces, grid, slowness, bins) if migrates else next(move_out(traces, grid, [slowness], at_x_m)),
            traces.wavelength_m / 2 / grid.step_z_m,
        )
        units, speeds = _units_and_speeds(traces, grid, gathers, slowness, max_layers, start)
        factor, sigma = speeds.speed_m_s * units.mean(slowness), np.sqrt(np.diag(speeds.covariance))
        settled = bool(np.all(np.abs(np.log(factor)) < np.maximum(SETTINGS.settled[0], SETTINGS.settled[1] * sigma)))
        if (settled and (start or done > 1)) or done == SETTINGS.max_rounds:
            return Structure(gathers, units, slowness, speeds, settled)
        del gathers  # before the next are made
        slowness = units.stretched(factor).slowness(speeds.speed_m_s, traces.water_m_s)


def _sharpened(traces: Traces, grid: Grid, image: np.ndarray) -> np.ndarray:
    """With the wavelet's spectrum evened out, which lowers its sidelobes and keeps its peak."""
    size = fft.next_fast_len(image.shape[1] + 64, real=True)
    hz = fft.rfftfreq(size, 2 * grid.step_z_m / (SETTINGS.speed_ratio * traces.water_m_s))
    passed = np.interp(hz, traces.band.hz, traces.wavelet / traces.wavelet.max(), 0, 0)
    gain = passed / (passed**2 + SETTINGS.sharpening_floor**2)
    return fft.irfft(fft.rfft(image, size) * gain * (passed.sum() / (gain @ passed)), size)[:, : image.shape[1]]


def _units_and_speeds(
    traces: Traces, grid: Grid, gathers: Gathers, slowness: np.ndarray, max_layers: int, start: SpeedModel | None
) -> tuple[Units, velocity.Speeds]:
    """Below the first multiple, a horizon must be stronger than what multiples leave, and not curve as they do."""
    step_m, fold = grid.step_z_m, gathers.weight.sum(0)
    image, inside = _sharpened(traces, grid, gathers.stack(gathers.near + SETTINGS.far_weight)), fold > 1e-4
    wavelength, seabed_m = traces.wavelength_m / 2 / step_m, float(np.median(grid.seabed_m))
    vertical_s = vertical_times(grid, slowness, traces.water_m_s)
    late = np.median(vertical_s, 0) > 4 * grid.seabed_m.min() / traces.water_m_s
    reflection = np.median(traces.seabed_reflection[traces.offset_class == 0])
    floor = late * SETTINGS.multiple_left * reflection**2
    seabed = Horizon((grid.seabed_m - grid.depth_m[0]) / step_m, np.full(len(grid.x_m), reflection))
    full = SETTINGS.full_fold * fold.max(0) + 1e-9
    # At the record's end the classes drop out one by one, and the noise of the last would pass for a horizon.
    ending = np.sqrt(full / np.maximum.accumulate(full))
    faded = image * np.minimum(fold / full, 1) * ending
    fresnel_zone = 2 * float(traces.fresnel_m(seabed_m)) / grid.step_x_m
    known = start.horizons_on(grid, vertical_s, traces.water_m_s) if start else None
    horizons = find_horizons(
        faded, inside, seabed, 1.1 * wavelength, grid.step_x_m / step_m, fresnel_zone, max_layers + 1, floor, known
    )
    clutter = clutter_rms(image, inside & (grid.depth_m > grid.seabed_m[:, None]), wavelength)
    multiple_m = grid.depth_m[late.argmax() if late.any() else -1]
    while True:
        units = units_between(grid, horizons)
        speeds = velocity.tomography(traces, gathers, units, slowness, clutter)
        above_m_s = speeds.speed_m_s[units.unit]
        ratio = (above_m_s / np.c_[above_m_s[:, :1], above_m_s[:, :-1]])[:, :-1]
        under = units.top_m[:, :-1] + units.thickness_m[:, :-1] / 2 > multiple_m
        weak = np.array([np.abs(each.reflection).mean() < SETTINGS.weak_reflection for each in horizons])
        doubtful = weak[units.horizon[:, 1:]] & (units.top_m[:, 1:] > multiple_m - traces.wavelength_m)
        slow = units.present[:, 1:] & (
            (under & (ratio < SETTINGS.multiple_speed)) | (doubtful & (ratio < SETTINGS.weak_speed))
        )
        if slow.any():
            repeats = _repeats(horizons, vertical_s, traces.wavelength_m / traces.water_m_s)
            slow &= repeats[units.horizon[:, 1:]] | (ratio < SETTINGS.certain_speed)
        if not slow.any():
            return units, _with_firm_floor(units, speeds)
        del horizons[units.horizon[:, 1:][slow].max()]


def _repeats(horizons: list[Horizon], vertical_s: np.ndarray, period_s: float) -> np.ndarray:
    """Whether each horizon follows a sea-surface multiple of the others, which comes at the sum of two's times."""
    samples, columns = np.array([each.sample for each in horizons]).T, np.arange(len(vertical_s))
    times_s = np.where(np.isfinite(samples), velocity.along(vertical_s, columns, np.nan_to_num(samples)), np.nan).T
    multiples_s = (times_s[:, None] + times_s).reshape(-1, 1, len(columns))
    seen = np.array([each.reflection != 0 for each in horizons])
    near = (np.abs(multiples_s - times_s) < period_s).any(0)
    return np.sum(near & seen, 1) > SETTINGS.repeat_share * seen.sum(1)


def _with_firm_floor(units: Units, speeds: velocity.Speeds) -> velocity.Speeds:
    """The half-space is imaged no slower than any unit: under a soft one, so slow a guess would blur it."""
    floor = np.setdiff1d(units.unit, units.unit[:, :-1][units.present[:, 1:]])
    speed_m_s = speeds.speed_m_s.copy()
    speed_m_s[floor] = speed_m_s.max()
    return replace(speeds, speed_m_s=speed_m_s)
