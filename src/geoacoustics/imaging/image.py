"""The zero-phase image of a stretch of line, in vertical time below the seabed, where it owes little to the speeds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from geoacoustics.dsp.interpolation import resampled_rows
from geoacoustics.dsp.phasor import phasor
from geoacoustics.imaging.binning import Bins
from geoacoustics.imaging.gathers import Grid, Traces, vertical_times
from geoacoustics.imaging.migration import migrate
from geoacoustics.imaging.moveout import move_out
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
    quiet_reflection: float = 0.01  # below which no difference in the image counts
    balance_floor: float = 0.2  # of the wavelet's peak, below which its spectrum is not lifted


SETTINGS = ImageSettings()


@dataclass(frozen=True)
class TimeImage:
    """The stack of the near angles, without the seabed's echo. Times are two-way, and begin at the seabed."""

    x_m: np.ndarray
    step_s: float
    buried: np.ndarray  # (x, time), as reflection coefficients
    seabed: np.ndarray  # (x): its reflection coefficient
    hz: np.ndarray
    wavelet: np.ndarray  # (frequency), whose peak in time is 1

    @cached_property
    def strata(self) -> Strata:
        return strata_of(self.buried, self.x_m, self.step_s, 1 / np.average(self.hz, weights=self.wavelet**2))

    def likeness(self, x_m: float, strata_s: np.ndarray, at_x_m: np.ndarray) -> np.ndarray:
        """How like the image about each stratum is to that at `x_m`, (at, stratum), from 0 to 1. It never rises with
        distance. It is their correlation, lessened where their amplitudes differ."""
        time_s, all_x_m = np.arange(0, strata_s[-1], self.step_s), np.sort(np.r_[at_x_m, x_m])
        own, period = int(np.searchsorted(all_x_m, x_m)), 1 / np.mean(self.hz) / self.step_s
        columns = np.rint(np.interp(all_x_m, self.x_m, np.arange(len(self.x_m)))).astype(int)
        flat = resampled_rows(self.buried[columns], self.strata.through(x_m, time_s, all_x_m) / self.step_s)
        flat = ndimage.uniform_filter1d(flat, 3, axis=0, mode="nearest")
        apart, power = (
            ndimage.gaussian_filter1d(each, 2 * period) for each in ((flat - flat[own]) ** 2, flat**2 + flat[own] ** 2)
        )
        alike = (1 - apart / (power + SETTINGS.quiet_reflection**2)).clip(0)
        alike[own:], alike[own::-1] = np.minimum.accumulate(alike[own:]), np.minimum.accumulate(alike[own::-1])
        return np.delete(alike, own, 0)[:, np.minimum(strata_s / self.step_s, len(time_s) - 1).astype(int)]

    def balanced(self, time_s: np.ndarray, t_star_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the image (x, time) with its seabed, an even spectrum, and the loss given back.

        An echo from `time_s` has been weakened by exp(−π f t*).
        """
        lead = int(SETTINGS.lead_pulses / np.ptp(self.hz) / self.step_s)
        own_s = self.step_s * np.arange(-lead, self.buried.shape[1])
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
        buried = (fft.rfft(self.buried, size)[:, held] @ (gain * turns).T).real
        return own_s, buried + self.seabed[:, None] * (turns.real @ smooth / smooth.sum())


def depth_step_m(water_m_s: float, high_hz: float) -> float:
    """A whole number of millimetres, as SEG-Y stores it."""
    return float(np.clip(np.floor(1000 * water_m_s / high_hz / SETTINGS.samples_per_wavelength), 1, 32767)) / 1000


def image_of(traces: Traces, positioned: bool, below_m: np.ndarray, speed_m_s: np.ndarray) -> TimeImage:
    """Migrated with these speeds, at these depths below the seabed."""
    grid, migrates = grid_of(traces, positioned)
    under_m, water_m_s = grid.depth_m - grid.seabed_m[:, None], traces.water_m_s
    ground = np.clip(under_m / grid.step_z_m + 1, 0, 1)
    slowness = (1 - ground) / water_m_s + ground * np.interp(under_m, below_m, 1 / speed_m_s)
    gathers = migrate(traces, grid, slowness, Bins.of(traces, grid)) if migrates else move_out(traces, grid, slowness)
    imaged_s = vertical_times(grid, slowness, water_m_s) - 2 * grid.seabed_m[:, None] / water_m_s
    step_s = 2 / SETTINGS.samples_per_wavelength / traces.band.high_hz
    time_s = np.arange(0, max(imaged_s.max(), 8 * step_s), step_s)
    samples = np.array([np.interp(time_s, row, np.arange(len(row)), -9, -9) for row in imaged_s])
    steep = traces.offset_m <= max(0.8 * np.median(traces.seabed_m), np.quantile(traces.offset_m, 0.2))
    return TimeImage(
        grid.x_m,
        step_s,
        resampled_rows(gathers.stack(gathers.near), samples).astype(np.float32),
        traces.at_seabed(traces.seabed_reflection, grid.x_m, steep & (traces.seabed_reflection != 0), 3),
        traces.band.hz,
        traces.wavelet,
    )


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
    return Grid(x_m, depth_m, traces.seabed_depth_m(x_m)), migrates
