"""Reverberation as a cloud of point scatterers, so that neighbouring hydrophones hear it alike."""

import numpy as np

from geoacoustics.forward.rays import Arrivals
from geoacoustics.forward.scattering import RoughPlane

SCATTERERS = 4000


def scatter(
    random: np.random.Generator, plane: RoughPlane, offsets_m: np.ndarray, speed_m_s: float, latest_s: float
) -> Arrivals:
    heights_m, slope = plane.heights_m, plane.slope
    cosine, sine = np.cos(np.arctan(slope)), np.sin(np.arctan(slope))
    source = np.array([0, 0, -heights_m[0] * cosine])
    along_m = -offsets_m * cosine + (heights_m[0] - heights_m[1]) * sine
    hydrophones = np.stack([along_m, 0 * along_m, -heights_m[1] * cosine + offsets_m * sine], axis=1)
    # Even in radius, so even in time far out and densest where the glints are.
    reach_m = speed_m_s * latest_s / 2
    radius_m = (np.arange(SCATTERERS) + random.random(SCATTERERS)) * reach_m / SCATTERERS
    bearing = random.uniform(0, 2 * np.pi, SCATTERERS)
    points = np.stack(
        [radius_m * np.cos(bearing) + along_m.mean() / 2, radius_m * np.sin(bearing), 0 * bearing], axis=1
    )
    there, back = points - source, hydrophones[:, None] - points
    there_m, back_m = np.linalg.norm(there, axis=-1), np.linalg.norm(back, axis=-1)
    area_m2 = 2 * np.pi * radius_m * reach_m / SCATTERERS
    share = plane.coefficient(np.broadcast_to(there / there_m[:, None], back.shape), back / back_m[..., None])
    speckle = (random.standard_normal(SCATTERERS) + 1j * random.standard_normal(SCATTERERS)) / np.sqrt(2)
    return Arrivals((there_m + back_m) / speed_m_s + 0j, speckle * np.sqrt(share * area_m2) / (there_m * back_m))
