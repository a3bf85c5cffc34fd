"""Rays that reflect at one stretch of a line, traced up through its dipping strata to the sea surface."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.compiling import compiled

MAX_SINE = 0.97  # of a ray in any stratum


@dataclass(frozen=True)
class LevelRays:
    """To the base of each stratum, (class, boundary), were all level. The first boundary is the seabed."""

    slowness_s_m: np.ndarray  # horizontal
    time_s: np.ndarray
    bend_s_m2: np.ndarray  # the time's second derivative by offset

    @classmethod
    def through(cls, thickness_m: np.ndarray, speed_m_s: np.ndarray, offset_m: np.ndarray) -> "LevelRays":
        """The water is the first of the layers."""
        return cls(*_level_rays(*(np.ascontiguousarray(each, float) for each in (thickness_m, speed_m_s, offset_m))))


@compiled(fastmath=True, error_model="numpy")
def _level_rays(thickness_m: np.ndarray, speed_m_s: np.ndarray, offset_m: np.ndarray) -> np.ndarray:
    """By Newton's method in the tangent of the angle in the fastest layer, in which the offset is nearly linear."""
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


@compiled(fastmath=True, error_model="numpy")
def dipping_rays(
    depth_m: np.ndarray,
    first_x_m: float,
    step_x_m: float,
    speed_m_s: np.ndarray,
    point_x_m: np.ndarray,
    offset_m: np.ndarray,
    slowness_s_m: np.ndarray,
) -> np.ndarray:
    """The midpoint and the time of each reflection, (2, class, point, boundary).

    `depth_m` is (boundary, x), and `speed_m_s` that above each boundary. A ray leaves its point at the angle to the
    boundary that `slowness_s_m` (class, boundary) gives it over level ground. It misses its offset by a little, which
    the slope of the time makes good.
    """
    out = np.empty((2, len(offset_m), len(point_x_m), len(depth_m)))
    last = depth_m.shape[1] - 1.001
    for c in range(len(offset_m)):
        for r in range(len(point_x_m)):
            for j in range(len(depth_m)):
                time_s, middle_m, reach_m, mean_p = 0.0, 0.0, 0.0, 0.0
                for side in (-1.0, 1.0):
                    x_m, z_m, along, up = point_x_m[r], 0.0, 0.0, 0.0
                    for b in range(j, -1, -1):
                        ahead_m = x_m
                        for _ in range(2):
                            at = min(max((ahead_m - first_x_m) / step_x_m, 0.0), last)
                            i = int(at)
                            slope = (depth_m[b, i + 1] - depth_m[b, i]) / step_x_m
                            level_m = depth_m[b, i] + (at - i) * step_x_m * slope
                            if b == j:
                                break
                            level_m += slope * (x_m - ahead_m)
                            ahead_m = x_m + along * (z_m - level_m) / max(up + slope * along, 0.3 * up)
                            level_m += slope * (ahead_m - x_m)
                        cosine = 1 / np.sqrt(1 + slope * slope)
                        time_s += along * (ahead_m - x_m) + up * (z_m - level_m)
                        tangential = side * slowness_s_m[c, j] if b == j else (along - up * slope) * cosine
                        most = MAX_SINE / speed_m_s[b]
                        tangential = min(max(tangential, -most), most)
                        normal = np.sqrt(1 / speed_m_s[b] ** 2 - tangential**2)
                        along = (tangential + normal * slope) * cosine
                        up, x_m, z_m = max((normal - tangential * slope) * cosine, 0.1 * most), ahead_m, level_m
                    x_m += z_m * along / up
                    time_s += z_m * (up + along * along / up)
                    middle_m, reach_m, mean_p = middle_m + x_m / 2, reach_m + side * x_m, mean_p + side * along / 2
                out[0, c, r, j] = middle_m
                out[1, c, r, j] = time_s + (offset_m[c] - reach_m) * (mean_p + slowness_s_m[c, j]) / 2
    return out
