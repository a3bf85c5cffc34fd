"""The wave that a line source on the mean sea surface sends down to every boundary, from a fan of rays."""

import numpy as np

from geoacoustics.dsp.compiling import compiled
from sim_hardware.open_sea.ground import DENSITY, LOSS, VP

RAYS = 360
WIDEST_RAD, FADE_RAD = np.radians(82), np.radians(8)  # of take-off; the fan fades out over the last degrees
FADE_SHARE = 0.25  # of the section's half-width, over which the wave fades out
MIN_TUBE = 0.25  # of a ray tube's width in water: what diffraction leaves of it at a caustic
# What is known of the wave at a point. SINE and COSINE are of its angle to the boundary's normal. ABSORPTION is
# t* = ∫dt/Q, and SPREAD is ∫v·ds, by which a point source's wave also widens across the track.
TIME, AMPLITUDE, SINE, COSINE, ABSORPTION, SPREAD = range(6)
FIELDS = 6
_X, _Z, _ACROSS, _DOWN = range(FIELDS, FIELDS + 4)


@compiled(error_model="numpy")
def illuminate(depth_m: np.ndarray, slope: np.ndarray, media: np.ndarray, step_m: float, wave: np.ndarray) -> None:
    """Fill `wave` (boundary, field, position) for a source over the middle of a section.

    The amplitude is that of the energy flux: Π√(1 − R²)·√(dθ/dn), for a tube of take-off angle dθ and width dn.
    """
    takeoff = np.linspace(-WIDEST_RAD, WIDEST_RAD, RAYS)
    rays = np.zeros((RAYS, FIELDS + 4))
    rays[:, _X], rays[:, _ACROSS], rays[:, _DOWN] = depth_m.shape[1] // 2 * step_m, np.sin(takeoff), np.cos(takeoff)
    rays[:, AMPLITUDE] = np.sin(np.pi / 2 * np.minimum((WIDEST_RAD - np.abs(takeoff)) / FADE_RAD, 1.0)) ** 2
    wave[:] = 0
    for boundary in range(len(depth_m)):
        for ray in rays:
            if ray[AMPLITUDE] > 0:
                _descend(ray, depth_m[boundary], slope[boundary], media[boundary], step_m)
        _between_rays(rays, slope[boundary], media[0, 0, VP], step_m, wave[boundary])
        for ray in rays:
            if ray[AMPLITUDE] > 0:
                nearest = int(ray[_X] / step_m + 0.5)
                _refract(ray, media[boundary, nearest], media[boundary + 1, nearest])


@compiled(error_model="numpy")
def _descend(ray: np.ndarray, depth_m: np.ndarray, slope: np.ndarray, media: np.ndarray, step_m: float) -> None:
    """On to the next boundary, cell by cell. A ray that leaves the section is lost."""
    start, onward = ray[_X] / step_m, 1 if ray[_ACROSS] > 0 else -1
    cell, gone_m = int(start), 0.0
    medium = media[int(start + 0.5)]
    above_m = depth_m[cell] + (start - cell) * (depth_m[cell + 1] - depth_m[cell]) - ray[_Z]
    node = cell + (onward > 0)
    while above_m > 0:
        if not 0 < node < len(depth_m) - 1:
            ray[AMPLITUDE] = 0
            return
        further_m = (node - start) * step_m / ray[_ACROSS]
        then_m = depth_m[node] - ray[_Z] - further_m * ray[_DOWN]
        gone_m = further_m if then_m > 0 else gone_m + (further_m - gone_m) * above_m / (above_m - then_m)
        above_m, node = then_m, node + onward
    ray[_X] += gone_m * ray[_ACROSS]
    ray[_Z] += gone_m * ray[_DOWN]
    ray[TIME] += gone_m / medium[VP]
    ray[ABSORPTION] += gone_m / medium[VP] * medium[LOSS]
    ray[SPREAD] += gone_m * medium[VP]
    cell = int(ray[_X] / step_m)
    tangent = slope[cell] + (ray[_X] / step_m - cell) * (slope[cell + 1] - slope[cell])
    ray[SINE] = (ray[_ACROSS] + tangent * ray[_DOWN]) / np.sqrt(1 + tangent**2)
    ray[COSINE] = (ray[_DOWN] - tangent * ray[_ACROSS]) / np.sqrt(1 + tangent**2)


@compiled(error_model="numpy")
def _refract(ray: np.ndarray, above: np.ndarray, below: np.ndarray) -> None:
    sine = ray[SINE] * below[VP] / above[VP]
    if abs(sine) >= 1 or ray[COSINE] <= 0:
        ray[AMPLITUDE] = 0
        return
    cosine = np.sqrt(1 - sine**2)
    upper, lower = above[DENSITY] * above[VP] * cosine, below[DENSITY] * below[VP] * ray[COSINE]
    ray[AMPLITUDE] *= 2 * np.sqrt(upper * lower) / (upper + lower)
    along, turn = ray[SINE] * sine + ray[COSINE] * cosine, sine * ray[COSINE] - cosine * ray[SINE]
    ray[_ACROSS], ray[_DOWN] = along * ray[_ACROSS] + turn * ray[_DOWN], along * ray[_DOWN] - turn * ray[_ACROSS]


@compiled(error_model="numpy")
def _between_rays(rays: np.ndarray, slope: np.ndarray, water_m_s: float, step_m: float, wave: np.ndarray) -> None:
    """From each tube to the nodes inside it. Where tubes cross, the strongest counts."""
    tube_rad, middle = 2 * WIDEST_RAD / (RAYS - 1), len(slope) // 2
    for index in range(RAYS - 1):
        left, right = rays[index], rays[index + 1]
        if min(left[AMPLITUDE], right[AMPLITUDE], left[COSINE], right[COSINE], right[_X] - left[_X]) <= 0:
            continue
        for node in range(int(left[_X] / step_m) + 1, int(right[_X] / step_m) + 1):
            share = (node * step_m - left[_X]) / (right[_X] - left[_X])
            width_m = (right[_X] - left[_X]) * np.sqrt(1 + slope[node] ** 2) * (left[COSINE] + right[COSINE]) / 2
            width_m = max(width_m, MIN_TUBE * tube_rad * water_m_s * left[TIME])
            edge = min((1 - abs(node - middle) / middle) / FADE_SHARE, 1.0)
            amplitude = (left[AMPLITUDE] + share * (right[AMPLITUDE] - left[AMPLITUDE])) * np.sqrt(tube_rad / width_m)
            amplitude *= edge**2 * (3 - 2 * edge)
            if amplitude > wave[AMPLITUDE, node]:
                for field in range(FIELDS):
                    wave[field, node] = left[field] + share * (right[field] - left[field])
                wave[AMPLITUDE, node] = amplitude
