"""What the stages are told about the rig and the water."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Survey:
    """The defaults describe a record of unknown origin: no ghosts, and a transducer at the surface."""

    source_depth_m: float = 0.0
    array_depth_m: float = 0.0
    depth_sigma_m: float = 0.7  # of each depth above
    heave_m: float = 0.25  # rms
    source_ghost: bool = False
    array_ghost: bool = False
    water_speed_m_s: float = 1500.0
    water_speed_sigma_m_s: float = 30.0
    water_density_kg_m3: float = 1025.0
    aperture_pings: int = 10
    max_slope_deg: float = 12.0
    min_radius_m: float | None = None  # of the tightest bend that the stacks follow; None for straight trajectories
    raw_hz: tuple[float, ...] = ()  # at which the inversion wants the spectrum of the raw samples

    @property
    def surface_delay_s(self) -> float:
        """What a vertical echo would add to its time if source and hydrophone were at the surface."""
        return (self.source_depth_m + self.array_depth_m) / self.water_speed_m_s

    @property
    def ghost_delays_s(self) -> np.ndarray:
        """Of a vertical echo's ghost at the source and at the array; 0 where there is none."""
        depths_m = [self.source_ghost * self.source_depth_m, self.array_ghost * self.array_depth_m]
        return 2 * np.array(depths_m) / self.water_speed_m_s

    def direct_s(self, offsets_m: np.ndarray) -> np.ndarray:
        return np.hypot(offsets_m, self.source_depth_m - self.array_depth_m) / self.water_speed_m_s

    def direct_ghost_s(self, offsets_m: np.ndarray) -> np.ndarray:
        return np.hypot(offsets_m, self.source_depth_m + self.array_depth_m) / self.water_speed_m_s

    def vertical_s(self, time_s: np.ndarray | float, offset_m: float) -> np.ndarray:
        """An echo's time with the moveout through water taken off."""
        return np.sqrt(np.maximum(np.square(time_s) - (offset_m / self.water_speed_m_s) ** 2, 0))
