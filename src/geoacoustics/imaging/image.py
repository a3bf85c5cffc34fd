"""The migrated gathers and the zero-phase image of a stretch of line, in vertical time below the seabed.

Only what changes along the line is migrated. The mean of the pings, which follows the seabed, is moved out and added.
It thus loses nothing to the aperture or to the ends of the stretch.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from geoacoustics.dsp.interpolation import read_linearly, resampled_rows
from geoacoustics.dsp.phasor import phasor
from geoacoustics.imaging.binning import Bins
from geoacoustics.imaging.gathers import Grid, Traces, vertical_times
from geoacoustics.imaging.level_rays import Moveout, Strip
from geoacoustics.imaging.migration import migrate
from geoacoustics.imaging.moveout import move_out
from geoacoustics.imaging.shots import MeanShot, Shots
from geoacoustics.imaging.strata import Strata, strata_of


@dataclass(frozen=True)
class ImageSettings:
    samples_per_wavelength: int = 8  # down the image, of the highest frequency in water
    max_cycles: int = 300  # of the centre frequency, in two-way time under the seabed
    speed_ratio: float = 1.15  # of the ground to the water, to tell the depth that the record reaches
    max_columns: int = 240
    min_fresnel_radii: float = 1.0  # that unaliased dips must span on each side, for migration to converge
    astern: tuple[float, float] = (0.17, 0.38)  # of the longest offset, imaged behind a long line and a short one
    edge_fresnel_radii: float = 1.3  # short of the last midpoint, where the image ends
    min_line: float = 0.3  # of the streamer's length: a shorter line has too few offsets at any one midpoint
    lead_pulses: float = 3  # before the seabed, where its echo begins
    near_sine: float = 0.5  # of the angle in the water, up to which echoes are stacked into the image
    ghost_damping: float = 0.5  # of the ghosts' mean power, added to it where they are divided out
    likeness_power: float = 4.0  # of a column's likeness to the place, by which it counts
    quiet_reflection: float = 0.01  # below which no difference in the image counts
    balance_floor: float = 0.2  # of the wavelet's peak, below which its spectrum is not lifted


SETTINGS = ImageSettings()


class TimeImage:
    """Of `traces`, the shots' departures from their `mean`, whose channels are in these `classes`.

    Times are two-way and vertical. They begin above the seabed, where its first ghost seems to come from.
    """

    def __init__(
        self, shots: Shots, mean: MeanShot, traces: Traces, classes: np.ndarray, ground: Strip, positioned: bool
    ) -> None:
        self.mean, self.classes, self.ground, band, water_m_s = mean, classes, ground, shots.band, shots.water_m_s
        ghosts_m = float(np.max(mean.source_depth_m + mean.hydrophone_depth_m))
        grid, migrates = grid_of(traces, positioned, ghosts_m)
        self.x_m, self.seabed_m = grid.x_m, grid.seabed_m
        self.step_s = 2 / SETTINGS.samples_per_wavelength / band.high_hz
        under_m = grid.depth_m - grid.seabed_m[:, None]
        inside = np.clip(under_m / grid.step_z_m + 1, 0, 1)
        middles_m = np.cumsum(half_m := np.diff(ground.edges_s) * ground.speed_m_s / 4) * 2 - half_m
        slowness = (1 - inside) / water_m_s + inside * np.interp(under_m, middles_m, 1 / ground.speed_m_s)
        gathers = (
            migrate(traces, grid, slowness, Bins.of(traces, grid)) if migrates else move_out(traces, grid, slowness)
        )
        imaged_s = vertical_times(grid, slowness, water_m_s) - 2 * grid.seabed_m[:, None] / water_m_s
        self.lead = int(-imaged_s[:, 0].max() / self.step_s)
        self.time_s = self.step_s * np.arange(-self.lead, max(imaged_s.max() / self.step_s, 8))
        samples = np.array([np.interp(self.time_s, row, np.arange(len(row)), -9, -9) for row in imaged_s])
        self.weight = np.array([read_linearly(each, samples) for each in gathers.weight])
        self.gathers = np.array([resampled_rows(each, samples) for each in gathers.reflection], np.float32)

        offset_m = np.sqrt(np.bincount(classes, mean.offset_m**2) / np.bincount(classes))
        deep = Strip(
            np.r_[ground.edges_s, ground.edges_s[-1] + self.time_s[-1] * np.linspace(0.1, 1, 10)],
            np.pad(ground.speed_m_s, (0, 10), "edge"),
        )
        self.ground, self.moveout = deep, Moveout(deep, float(grid.seabed_m.mean()), water_m_s, offset_m)
        after_s = np.tile(np.arange(self.time_s[0], self.time_s[-1], self.step_s / 4), (len(offset_m), 1))
        vertical_s = np.maximum.accumulate(self.moveout.vertical_s(after_s), 1)
        self._after_s = np.array([np.interp(self.time_s, *each) for each in zip(vertical_s, after_s, strict=True)])
        self._level = self.moveout.stacked(band, mean, classes, after_s)[0] * self.path_m(self.moveout, after_s)
        self._by_depth_s_m = self.moveout.by_depth_s_m(self._after_s)
        slopes = np.gradient(grid.seabed_m, grid.x_m) if len(grid.x_m) > 1 else np.zeros(1)
        self._cosine = 1 / np.hypot(1, slopes)
        for x in range(len(grid.x_m)):
            self.gathers[:, x] += self._level_at(x)
        self._stack(shots)

    def _level_at(self, x: int) -> np.ndarray:
        after_s = self._after_s * self._cosine[x] + self._by_depth_s_m * (self.seabed_m[x] - self.moveout.water_depth_m)
        return read_linearly(self._level, (after_s - self.time_s[0]) * 4 / self.step_s)

    @staticmethod
    def path_m(moveout: Moveout, after_s: np.ndarray) -> np.ndarray:
        """By which spreading has weakened the echoes that come so long after the seabed's."""
        rms = moveout.at_times(moveout.offset_m[:, None] / (moveout.slowness_s_m * moveout.time_s + 1e-30), after_s)
        return (
            np.maximum(rms, moveout.water_m_s**2 / 4)
            * np.maximum(moveout.seabed_s[:, None] + after_s, 1e-9)
            / moveout.water_m_s
        )

    def _stack(self, shots: Shots) -> None:
        """The near angles without their ghosts, which in vertical time have nearly the same delays at all angles."""
        mean, size = self.mean, fft.next_fast_len(len(self.time_s) + 2 * self.lead + 32, real=True)
        sine = self.moveout.at_times(self.moveout.slowness_s_m * shots.water_m_s, self._after_s)
        near = np.clip((SETTINGS.near_sine - sine) / 0.1 + 0.5, 0, 1).astype(np.float32)
        near[:2] = np.maximum(near[:2], 0.05)
        self.hz = fft.rfftfreq(size, self.step_s).astype(np.float32)
        array_m = np.bincount(self.classes, mean.hydrophone_depth_m) / np.bincount(self.classes)
        ghosts = shots.surface.at_source(self.hz, mean.source_depth_m.mean(keepdims=True)) * shots.surface.at_array(
            self.hz, array_m
        )
        total, weights = np.zeros((len(self.x_m), len(self.hz)), np.complex64), np.float32(1e-9)
        for k in np.flatnonzero(near.any(1)):
            weight = (self.weight[k] + np.float32(1e-3)) * near[k]
            total, weights = total + fft.rfft(self.gathers[k] * weight, size) * np.conj(ghosts[k]), weights + weight
        share, cosine = near.sum(1) / near.sum(), np.average(np.sqrt(1 - sine**2), weights=near)
        power, pulse = (
            share @ np.abs(ghosts) ** 2,
            np.interp(self.hz / cosine, shots.band.hz, shots.pulse, 0, 0) / cosine,
        )
        inverse = 1 / (power + SETTINGS.ghost_damping * np.average(power, weights=pulse))
        self.wavelet = pulse * power * inverse
        peak = 2 * self.wavelet.sum() * self.hz[1]
        stack = fft.irfft(total * (inverse / peak).astype(np.float32), size)[:, : len(self.time_s)] / weights
        whole_s = shots.window_s[1] - self.moveout.seabed_s[0] - 2 * self.lead * self.step_s
        self.whole = max(int(whole_s / self.step_s), 8)  # samples, after which the record cuts an echo's ghosts off
        self.buried = stack[:, self.lead :]
        self.period_s, self._quiet = 1 / np.average(self.hz, weights=self.wavelet**2), SETTINGS.quiet_reflection

    @cached_property
    def strata(self) -> Strata:
        return strata_of(self.buried, self.x_m, self.step_s, self.period_s)

    def change_at(self, x_m: float, half_m: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """What the gathers about a place add to their mean, and how well they see it, both (class, time); the share
        (time) that this is of their echoes; and the share (time) of the columns that are unlike the place.

        They are pooled along the strata, each as far as the image about it stays like that at the place.
        """
        own = int(np.abs(self.x_m - x_m).argmin())
        columns = np.flatnonzero(np.abs(self.x_m - self.x_m[own]) < half_m)
        below = self.strata.through(x_m, self.time_s[self.lead :], self.x_m[columns]) / self.step_s
        flat, middle = ndimage.uniform_filter1d(resampled_rows(self.buried[columns], below), 3, 0), own - columns[0]

        def local(values: np.ndarray) -> np.ndarray:
            return ndimage.gaussian_filter1d(values, 2 * self.period_s / self.step_s)

        alike = (1 - local((flat - flat[middle]) ** 2) / (local(flat**2 + flat[middle] ** 2) + self._quiet**2)).clip(0)
        alike[middle:], alike[middle::-1] = (
            np.minimum.accumulate(alike[middle:]),
            np.minimum.accumulate(alike[middle::-1]),
        )
        share = (1 - np.abs(self.x_m[columns] - self.x_m[own]) / half_m)[:, None] * alike**SETTINGS.likeness_power
        share = np.pad(share, ((0, 0), (self.lead, 0)), "edge")
        samples = np.c_[np.tile(np.arange(self.lead), (len(columns), 1)), below + self.lead]
        pooled, weight = np.zeros((2, *self._after_s.shape))
        for k in range(len(pooled)):
            weights = share * read_linearly(self.weight[k, columns], samples)
            pooled[k], weight[k] = (
                np.sum(weights * resampled_rows(self.gathers[k, columns], samples), 0),
                weights.sum(0),
            )
        pooled /= weight + 1e-9
        change, weight = pooled - self._level_at(own), weight / share.sum(0)
        changed = local(np.sum(weight * change**2, 0)) / (local(np.sum(weight * pooled**2, 0)) + 1e-30)
        uneven = 1 - share.sum(0) / np.sum(1 - np.abs(self.x_m[columns] - self.x_m[own]) / half_m)
        return change, weight, np.sqrt(np.minimum(changed, 1)), uneven

    def balanced(
        self, reflection: np.ndarray, time_s: np.ndarray, t_star_s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the image (x, time) with its seabed, an even spectrum, and the loss given back.

        An echo from `time_s` has been weakened by exp(−π f t*).
        """
        held = self.hz[self.wavelet > 0]
        lead = int(SETTINGS.lead_pulses / np.ptp(held) / self.step_s)
        buried = self.buried[:, : self.whole]
        own_s = self.step_s * np.arange(-lead, buried.shape[1])
        size = fft.next_fast_len(len(own_s) + 4 * lead, real=True)
        hz = fft.rfftfreq(size, self.step_s)
        spectrum = np.interp(hz, self.hz, self.wavelet / self.wavelet.max(), 0, 0)
        held = np.flatnonzero(spectrum > 0)
        hz, spectrum = hz[held].astype(np.float32), spectrum[held].astype(np.float32)
        passed = spectrum * np.exp(np.outer(np.interp(own_s, time_s, t_star_s), -np.pi * hz).astype(np.float32))
        gain = passed / (passed**2 + (SETTINGS.balance_floor * passed.max(1, keepdims=True)) ** 2)
        gain *= 2 / size * spectrum.sum() / np.vecdot(gain, passed)[:, None]
        turns = phasor(2 * np.pi * (np.outer(own_s, hz) % 1))
        smooth = ndimage.gaussian_filter1d(spectrum, len(held) / 8, mode="constant")  # the ghosts' notches would ring
        buried = (fft.rfft(buried, size)[:, held] @ (gain * turns).T).real
        return own_s, buried + reflection[:, None] * (turns.real @ smooth / smooth.sum())


def depth_step_m(water_m_s: float, high_hz: float) -> float:
    """A whole number of millimetres, as SEG-Y stores it."""
    return float(np.clip(np.floor(1000 * water_m_s / high_hz / SETTINGS.samples_per_wavelength), 1, 32767)) / 1000


def grid_of(traces: Traces, positioned: bool, ghosts_m: float) -> tuple[Grid, bool]:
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
        max(top_m - 2 * traces.wavelength_m - ghosts_m / 2, step_m),
        max(top_m + under_m, traces.seabed_m.max() + traces.wavelength_m),
        step_m,
    )
    return Grid(x_m, depth_m, traces.seabed_depth_m(x_m)), migrates
