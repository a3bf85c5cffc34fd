"""Where the source and each hydrophone of a flexible streamer are at each moment."""

from dataclasses import dataclass

import numpy as np

from sim_hardware.open_sea.swell import Swell

SOURCE_RIDES, STREAMER_RIDES = 0.9, 0.4  # the share of the wave overhead by which each rises and falls
SURGE_PERIOD_SHARES = np.array([0.7, 1.1, 1.9])  # of the swell's period
MIN_COVER_SHARE = 0.1  # of its depth as rigged: no trough leaves anything with less water over it


@dataclass(frozen=True)
class Positions:
    """The source first, then each hydrophone. Depths are below the mean sea surface.

    A hydrophone that lies abeam is put on the track, at its true range from the source.
    """

    along_m: np.ndarray
    depth_m: np.ndarray
    surface_m: np.ndarray  # the depth of the sea surface overhead


@dataclass(frozen=True)
class Rig:
    """The rig as it really is. `offsets_m` and `depths_m` are each hydrophone's, in a calm and with no sag."""

    speed_m_s: float
    source_depth_m: float
    offsets_m: np.ndarray
    depths_m: np.ndarray
    lateral_offset_m: float = 0.0
    feather_deg: float = 0.0  # of the streamer about its head, away from the source's track
    sag_m: float = 0.0  # in the middle
    surge_m: float = 0.0  # rms, along the track
    source_ghost: bool = True
    array_ghost: bool = True

    def ranges_m(self, surge_m: float = 0.0) -> np.ndarray:
        feather, behind_head_m = np.radians(self.feather_deg), self.offsets_m - self.offsets_m[0]
        astern_m = self.offsets_m[0] + surge_m + behind_head_m * np.cos(feather)
        return np.hypot(astern_m, abs(self.lateral_offset_m) + behind_head_m * np.sin(feather))

    def calm_depths_m(self) -> np.ndarray:
        """The source's, then each hydrophone's."""
        share = (self.offsets_m - self.offsets_m[0]) / (np.ptp(self.offsets_m) or 1.0)
        return np.r_[self.source_depth_m, self.depths_m + self.sag_m * 4 * share * (1 - share)]

    def positions(self, swell: Swell, time_s: float) -> Positions:
        tugs = np.sin(np.median(swell.radians_s) * time_s / SURGE_PERIOD_SHARES + swell.phases[:3])
        along_m = self.speed_m_s * time_s - np.r_[0, self.ranges_m(self.surge_m * np.sqrt(2 / 3) * tugs.sum())]
        surface_m, calm_m = swell.depth_m(along_m, time_s), self.calm_depths_m()
        depth_m = calm_m + surface_m * np.r_[SOURCE_RIDES, np.full(len(self.offsets_m), STREAMER_RIDES)]
        return Positions(along_m, np.maximum(depth_m, surface_m + MIN_COVER_SHARE * calm_m), surface_m)
