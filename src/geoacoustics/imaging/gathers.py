"""What goes into migration and what comes out: traces, a grid, and common-image gathers with their rays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.fourier import Gain
from geoacoustics.dsp.passband import Passband
from geoacoustics.dsp.threads import shared


@dataclass(frozen=True)
class MigrationSettings:
    max_dip: float = 0.55  # the tangent at which the aperture ends; its outer part is tapered
    min_fresnel_radii: float = 2.0  # in the aperture's half-width
    taper: float = 0.45  # share of the half-width
    alias_guard: float = 0.95  # cycles of the highest frequency from one shot to the next, at the aperture's edge
    max_sine: float = 0.9  # of the angle in the ground, beyond which echoes are stretched and near critical


SETTINGS = MigrationSettings()
CACHED_TRACES = 64  # that are made and summed together


@dataclass(frozen=True)
class Traces:
    """Primaries on the datum. Arrays are (trace)."""

    band: Passband
    end_s: float
    spectra: np.ndarray  # (trace, frequency); an echo's amplitude is its reflection coefficient over its path
    source_x_m: np.ndarray
    middle_x_m: np.ndarray
    offset_m: np.ndarray
    offset_class: np.ndarray
    spacing_m: np.ndarray  # the length of line that the trace stands for in its class
    point_x_m: np.ndarray  # where the seabed's echo was reflected,
    seabed_m: np.ndarray  # the depth there,
    seabed_s: np.ndarray  # and the echo's time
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

    def half_derivative(self, rows: np.ndarray, gain: Gain = 1) -> np.ndarray:
        return self.band.for_interpolation(self.spectra[rows], gain * np.sqrt(-2j * np.pi * self.band.hz))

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

    def seabed_depth_m(self, x_m: np.ndarray) -> np.ndarray:
        """Beyond the echoes it keeps its last slope, as far as half the water's depth."""
        depth_m = float(np.median(self.seabed_m))
        first_m, last_m = self.point_x_m.min(), self.point_x_m.max()
        run_m = min(2 * float(self.fresnel_m(depth_m)), last_m - first_m) + 1e-9
        ends_m = self.at_seabed(self.seabed_m, np.array([first_m, first_m + run_m, last_m - run_m, last_m]))
        slopes = np.diff(ends_m)[::2] / run_m
        beyond_m = np.clip([first_m - x_m, x_m - last_m], 0, depth_m / 2)
        return self.at_seabed(self.seabed_m, x_m) - slopes[0] * beyond_m[0] + slopes[1] * beyond_m[1]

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


def vertical_times(grid: Grid, slowness: np.ndarray, water_m_s: float) -> np.ndarray:
    """Two-way, (x, depth). Each slowness is the mean from its depth to the next."""
    return 2 * (grid.depth_m[0] / water_m_s + (np.cumsum(slowness, -1) - slowness) * grid.step_z_m)


class Rays:
    """Each class's ray to each point, by the rms speed. Good enough for weights, and not used for times.

    `weight` and `sine` are (class, x, depth).
    """

    def __init__(self, traces: Traces, grid: Grid, slowness: np.ndarray) -> None:
        self.vertical_s = np.maximum(vertical_times(grid, slowness, traces.water_m_s), 1e-9).astype(np.float32)
        moment = 2 * (grid.depth_m[0] * traces.water_m_s + (np.cumsum(1 / slowness, -1) - 1 / slowness) * grid.step_z_m)
        self.rms_m_s = np.sqrt(np.maximum(moment / self.vertical_s, 1)).astype(np.float32)
        self.offset_m, speed_m_s = traces.class_offset_m.astype(np.float32), (1 / slowness).astype(np.float32)
        self.weight, self.sine = (np.empty((len(self.offset_m), *slowness.shape), np.float32) for _ in range(2))
        fastest, self.aperture_dip = np.maximum.accumulate(speed_m_s, -1), traces.aperture_dip()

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
