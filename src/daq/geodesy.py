"""Short distances on the WGS 84 ellipsoid, by its local radii of curvature."""

import numpy as np

EQUATOR_M, ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3


def metres_per_degree(latitude_deg: float) -> np.ndarray:
    """North and east."""
    latitude = np.radians(latitude_deg)
    shrink = 1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    return np.radians(EQUATOR_M) * np.array([(1 - ECCENTRICITY_SQUARED) / shrink**1.5, np.cos(latitude) / shrink**0.5])


def north_east_m(start_deg: tuple[float, float], end_deg: tuple[float, float]) -> np.ndarray:
    change_deg = np.array([end_deg[0] - start_deg[0], (end_deg[1] - start_deg[1] + 180) % 360 - 180])
    return change_deg * metres_per_degree((start_deg[0] + end_deg[0]) / 2)


def moved_deg(start_deg: tuple[float, float], north_east: np.ndarray) -> np.ndarray:
    """Positions (…, latitude | longitude) at displacements (…, north | east) in metres."""
    position = np.array(start_deg) + north_east / metres_per_degree(start_deg[0])
    position[..., 1] = (position[..., 1] + 180) % 360 - 180
    return position
