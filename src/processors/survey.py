"""What the stages are told about the rig and the water."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streaming.messages import Ping


@dataclass(frozen=True)
class Survey:
    """The defaults describe a record of unknown origin: no ghosts, and a transducer at the surface."""

    source_depth_m: float = 0.0
    array_depth_m: float = 0.0
    source_depth_stated: bool = False  # by the config, which then outranks a file's headers
    array_depth_stated: bool = False
    depth_sigma_m: float = 0.7  # the larger of the two below
    source_depth_sigma_m: float = 0.7
    array_depth_sigma_m: float = 0.7
    tail_depth_m: float | None = None  # the last hydrophone's, where `array_depth_m` is the first's; None if level
    lateral_offset_m: float = 0.0  # of the streamer, abeam of the source
    first_offset_sigma_m: float = 0.5  # a shift of the whole streamer along the track
    spacing_sigma: float = 0.01  # a stretch of the whole streamer, as a share of its length
    sensitivity_sigma_db: float = 0.5
    speed_m_s: float | None = None  # of the tow
    heave_m: float = 0.25  # rms
    source_ghost: bool = False
    array_ghost: bool = False
    water_speed_m_s: float = 1500.0
    water_speed_sigma_m_s: float = 30.0
    water_density_kg_m3: float = 1025.0
    water_density_sigma_kg_m3: float = 0.0
    water_profile: tuple[tuple[float, float], ...] = ()  # (depth_m, speed_m_s), downwards; empty for one speed
    aperture_pings: int = 10
    max_slope_deg: float = 12.0
    min_radius_m: float | None = None  # of the tightest bend that the stacks follow; None for straight trajectories
    clear_s: float = np.inf  # after an emission, at which the next chirp's sidelobes begin
    raw_hz: tuple[float, ...] = ()  # at which the inversion wants the spectrum of the raw samples

    def at(self, ping: Ping) -> "Survey":
        """With the depths in this ping's headers, where the config states none."""
        found: dict[str, Any] = {}
        if ping.source_depth_m is not None and not self.source_depth_stated:
            found["source_depth_m"] = ping.source_depth_m
        if ping.receiver_depths_m is not None and not self.array_depth_stated:
            depths_m = ping.receiver_depths_m[np.argsort(np.abs(ping.offsets_m), kind="stable")]
            found |= {"array_depth_m": float(depths_m[0]), "tail_depth_m": float(depths_m[-1])}
        return replace(self, **found) if found else self

    @property
    def surface_delay_s(self) -> float:
        """What a vertical echo would add to its time if source and hydrophone were at the surface."""
        return (self.source_depth_m + self.array_depth_m) / self.water_speed_m_s

    @property
    def ghost_delays_s(self) -> np.ndarray:
        """Of a vertical echo's ghost at the source and at the array; 0 where there is none."""
        depths_m = [self.source_ghost * self.source_depth_m, self.array_ghost * self.array_depth_m]
        return 2 * np.array(depths_m) / self.water_speed_m_s

    def ranges_m(self, offsets_m: np.ndarray | float) -> np.ndarray:
        """The horizontal distance from the source to hydrophones that lie this far astern."""
        return np.hypot(offsets_m, self.lateral_offset_m)

    def hydrophone_depths_m(self, offsets_m: np.ndarray) -> np.ndarray:
        """As rigged, given the offsets of the whole streamer."""
        if self.tail_depth_m is None or not np.ptp(offsets_m):
            return np.full(len(offsets_m), self.array_depth_m)
        return np.interp(offsets_m, [np.min(offsets_m), np.max(offsets_m)], [self.array_depth_m, self.tail_depth_m])

    def direct_s(self, offsets_m: np.ndarray) -> np.ndarray:
        return np.hypot(self.ranges_m(offsets_m), self.source_depth_m - self.array_depth_m) / self.water_speed_m_s

    def direct_ghost_s(self, offsets_m: np.ndarray) -> np.ndarray:
        return np.hypot(self.ranges_m(offsets_m), self.source_depth_m + self.array_depth_m) / self.water_speed_m_s

    def vertical_s(self, time_s: np.ndarray | float, offset_m: float) -> np.ndarray:
        """An echo's time with the moveout through water taken off."""
        return np.sqrt(np.maximum(np.square(time_s) - (self.ranges_m(offset_m) / self.water_speed_m_s) ** 2, 0))
