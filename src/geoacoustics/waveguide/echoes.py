"""Rays that are reflected within a level seabed, and the closed form that turns one's delay into a layer."""

import numpy as np

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.model import Waveguide


def ray(vertical_m: np.ndarray, speed_m_s: np.ndarray, range_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Travel time and horizontal slowness of the ray that covers `vertical_m` (…, medium) in each medium."""
    fastest_m_s = np.max(speed_m_s * (vertical_m > 0), -1, keepdims=True)
    ratio = np.minimum(speed_m_s / fastest_m_s, 1)
    # Range is concave in the tangent of the angle in the fastest medium, so Newton's steps from below never overshoot.
    tangent = (range_m / np.sum(vertical_m * ratio, -1))[..., None]
    for _ in range(50):
        root = np.sqrt(1 + (1 - ratio**2) * tangent**2)
        short_m = range_m - np.sum(vertical_m * ratio * tangent / root, -1)
        if np.abs(short_m).max() < 1e-7:
            break
        tangent = tangent + (short_m / np.sum(vertical_m * ratio / root**3, -1))[..., None]
    secant = np.sqrt(1 + tangent**2)
    return np.sum(vertical_m * secant / (speed_m_s * root), -1), (tangent / (secant * fastest_m_s))[..., 0]


def column(guide: Waveguide, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Thickness and speed (…, medium) for parameters (…, all). Steep rays see the water's mean slowness."""
    media = parameters[..., sb.RIG_SIZE : guide.size].reshape(*parameters.shape[:-1], -1, sb.MEDIUM_SIZE)
    thickness_m, speed_m_s = media[..., sb.THICKNESS], media[..., sb.VP].copy()
    if guide.profile is not None:
        depths_m = thickness_m[..., :1] * (np.arange(64) + 0.5) / 64
        speed_m_s[..., 0] = 1 / np.mean(1 / (speed_m_s[..., :1] + np.interp(depths_m, *guide.profile.T)), -1)
    return thickness_m, speed_m_s


def echo(
    guide: Waveguide, parameters: np.ndarray, bounces: tuple[int, ...], range_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`ray` from the surface, off the base of each medium in `bounces` in turn, and back to the surface: the middle of
    its four ghosts. With no bounces, the middle of the direct arrival and its ghost. `range_m` is (…, point)."""
    thickness_m, speed_m_s = (each[..., None, : max(bounces, default=0) + 1] for each in column(guide, parameters))
    if not bounces:
        upright_m = np.hypot(parameters[..., sb.SOURCE_DEPTH], parameters[..., sb.ARRAY_DEPTH])
        return ray(upright_m[..., None, None], speed_m_s, range_m)
    legs = 2 * np.sum(np.arange(thickness_m.shape[-1])[:, None] <= np.array(bounces), 1)
    return ray(legs * thickness_m, speed_m_s, range_m)


def stripped_layer(
    vertical_m: np.ndarray, speed_m_s: np.ndarray, range_m: np.ndarray, time_s: np.ndarray, slowness_s_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Thickness and speed of the layer whose base gives an echo with this time and slope, under known media.

    What the ray spends of its range and time above is stripped off. The rest, X and T, is a straight path:
    c = √(X / pT) and h = ½ √(c²T² − X²). Where there is no such layer the results are NaN.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        sine = slowness_s_m[:, None] * speed_m_s
        across_m = range_m - np.sum(vertical_m * sine / np.sqrt(1 - sine**2), 1)
        within_s = time_s - np.sum(vertical_m / (speed_m_s * np.sqrt(1 - sine**2)), 1)
        found_m_s = np.sqrt(across_m / (slowness_s_m * within_s))
        return np.sqrt((found_m_s * within_s) ** 2 - across_m**2) / 2, found_m_s
