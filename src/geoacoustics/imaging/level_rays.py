"""The moveout of echoes from level ground, by offset class."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.interpolation import read_linearly
from geoacoustics.dsp.passband import Passband
from geoacoustics.imaging.shots import MeanShot

MAX_SINE = 0.92  # in the fastest stratum above. A flatter ray's echo is lost among head waves and shallower echoes.


@dataclass(frozen=True)
class Strip:
    """Ground as a few dozen level strata. Times are two-way and vertical, from the seabed."""

    edges_s: np.ndarray
    speed_m_s: np.ndarray  # (stratum)


class Moveout:
    """Arrays are (class, boundary). The first boundary is the seabed."""

    def __init__(self, ground: Strip, water_depth_m: float, water_m_s: float, offset_m: np.ndarray) -> None:
        self.offset_m, self.water_depth_m, self.water_m_s, self.edges_s = (
            offset_m,
            water_depth_m,
            water_m_s,
            ground.edges_s,
        )
        thickness_m, speed_m_s = (
            np.r_[water_depth_m, np.diff(ground.edges_s) * ground.speed_m_s / 2],
            np.r_[water_m_s, ground.speed_m_s],
        )
        self.slowness_s_m, self.time_s, self.bend_s_m2 = _level_rays(thickness_m, speed_m_s, offset_m.astype(float))
        self.seabed_s = self.time_s[:, 0]
        steep = (self.slowness_s_m * np.maximum.accumulate(speed_m_s) < MAX_SINE) | (ground.edges_s == 0)
        self.followed = steep & (self.time_s >= np.maximum.accumulate(self.time_s * steep, 1))

    def at_times(self, values: np.ndarray, after_s: np.ndarray) -> np.ndarray:
        """Values (class, boundary), for the echoes that come so long (class, …) after the seabed's."""
        times_s = self.time_s - self.seabed_s[:, None]
        return np.array(
            [
                np.interp(wanted_s, own_s[own], each[own])
                for own, wanted_s, own_s, each in zip(self.followed, after_s, times_s, values, strict=True)
            ]
        )

    def vertical_s(self, after_s: np.ndarray) -> np.ndarray:
        """Where those echoes come from. The ghosts that come before the seabed's echo seem to come from the water."""
        time_s = self.seabed_s[:, None] + after_s
        in_water_s = np.sqrt(np.maximum(time_s**2 - (self.offset_m[:, None] / self.water_m_s) ** 2, 0))
        inside_s = self.at_times(np.broadcast_to(self.edges_s, self.time_s.shape), after_s)
        beyond_s = np.maximum(time_s - np.max(self.time_s * self.followed, 1, keepdims=True), 0)
        return np.where(after_s < 0, in_water_s - 2 * self.water_depth_m / self.water_m_s, inside_s + beyond_s)

    def by_depth_s_m(self, after_s: np.ndarray) -> np.ndarray:
        """How much later those echoes come after the seabed's, for each metre more of water."""
        vertical = np.sqrt(self.water_m_s**-2 - self.slowness_s_m**2)
        return 2 * self.at_times(vertical - vertical[:, :1], after_s)

    def stacked(
        self, band: Passband, mean: MeanShot, classes: np.ndarray, after_s: np.ndarray, gain: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """(kind, class, …): the mean of each class's channels, moved out to its offset and to this depth of water.

        `gain` (class, frequency) filters them.
        """
        slope, bend = (
            self.at_times(each - each[:, :1], after_s)[classes] for each in (self.slowness_s_m, self.bend_s_m2)
        )
        beyond_m, deeper_m = (
            (mean.offset_m - self.offset_m[classes])[:, None],
            (mean.seabed_m - self.water_depth_m)[:, None],
        )
        time_s = mean.seabed_s[:, None] + after_s[classes] + beyond_m * (slope + bend * beyond_m / 2)
        time_s += deeper_m * self.by_depth_s_m(after_s)[classes]
        filters = np.broadcast_to(gain, (len(self.offset_m), len(band.hz)))[classes].astype(np.float32)
        members = classes == np.arange(len(self.offset_m))[:, None]
        spreading = time_s / np.maximum(self.seabed_s[:, None] + after_s, 1e-9)[classes]
        at = (time_s - band.start_s) * band.fine_rate_hz
        return np.array(
            [
                members
                / members.sum(1, keepdims=True)
                @ (read_linearly(band.for_interpolation(kind * filters), at) * spreading)
                for kind in mean.spectra.swapaxes(0, 1)
            ]
        )


@compiled(fastmath=True, error_model="numpy")
def _level_rays(thickness_m: np.ndarray, speed_m_s: np.ndarray, offset_m: np.ndarray) -> np.ndarray:
    """The ray parameter, the time, and its second derivative by offset, (3, class, boundary).

    By Newton's method in the tangent of the angle in the fastest layer, in which the offset is nearly linear.
    """
    out = np.empty((3, len(offset_m), len(thickness_m)))
    for c in range(len(offset_m)):
        fastest = 0.0
        for j in range(len(thickness_m)):
            fastest, tangent = max(fastest, speed_m_s[j]), 0.0
            for _ in range(20):
                cosine = 1 / np.sqrt(1 + tangent * tangent)
                p, reach_m, rate, tau_s = tangent * cosine / fastest, 0.0, 0.0, 0.0
                for i in range(j + 1):
                    squared = 1 / speed_m_s[i] ** 2
                    q = np.sqrt(squared - p * p)
                    reach_m, tau_s = reach_m + 2 * thickness_m[i] * p / q, tau_s + 2 * thickness_m[i] * q
                    rate += 2 * thickness_m[i] * squared / q**3
                out[0, c, j], out[1, c, j], out[2, c, j] = p, tau_s + p * offset_m[c], 1 / rate
                if abs(reach_m - offset_m[c]) < 1e-3 * offset_m[c] + 1e-9:
                    break
                tangent += (offset_m[c] - reach_m) / rate * fastest / cosine**3
    return out
