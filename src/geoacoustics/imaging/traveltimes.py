"""Travel times from the surface into a section whose speed changes with depth and along the line."""

import numpy as np

from geoacoustics.dsp.compiling import compiled

MIN_COSINE = 0.25  # rays flatter than this are muted later; the floor only keeps the marching stable


@compiled(fastmath=True, error_model="numpy")
def traveltime_table(
    slowness: np.ndarray, column: int, reach: int, step_x_m: float, depth_m: np.ndarray, water_m_s: float, every: int
) -> np.ndarray:
    """One-way times (2·reach + 1, `every` so many depths) from the surface at `column` to the columns about it.

    The eikonal equation is marched down with the time through water, r / c, factored out (Fomel and others, 2009):

        T = r / c + u,    ∂u/∂z = √(s² − (∂T/∂x)²) − z / (r c)

    so the water is exact and the differences, upwind and of second order, act on the smooth u alone.
    `slowness` is (depth, column), each the mean from its depth to the next, and continues sideways unchanged.
    """
    width, step_z_m = 2 * reach + 1, np.float32(depth_m[1] - depth_m[0])
    table = np.empty((width, (len(depth_m) - 1) // every + 1), np.float32)
    x_m = ((np.arange(width) - reach) * step_x_m).astype(np.float32)
    water, scale = np.float32(1 / water_m_s), np.float32(0.5 / step_x_m)
    u, slope, row = np.zeros(width, np.float32), np.zeros(width, np.float32), np.empty(width, np.float32)
    three, four = np.float32(3), np.float32(4)
    left, right = min(max(reach - column, 0), width), min(max(slowness.shape[1] + reach - column, 0), width)
    later, behind = slope[reach + 2 :], u[reach:]
    for n in range(len(depth_m)):
        z_m = np.float32(max(depth_m[n], 1e-3 * step_z_m))
        for k in range(0 if n % every else width):
            table[k, n // every] = np.sqrt(x_m[k] * x_m[k] + z_m * z_m) * water + u[k]
        here, inside = slowness[n, max(column - reach, 0) :], row[left:]
        for k in range(left):
            row[k] = slowness[n, 0]
        for k in range(right - left):
            inside[k] = here[k]
        for k in range(right, width):
            row[k] = slowness[n, -1]
        for k in range(reach - 1):
            slope[k] = (four * u[k + 1] - three * u[k] - u[k + 2]) * scale
        for k in range(reach - 1):
            later[k] = (three * behind[k + 2] - four * behind[k + 1] + behind[k]) * scale
        for k in range(reach - 1, reach + 2):
            slope[k] = (u[k + 1] - u[k - 1]) * scale
        z_m += step_z_m / np.float32(2)
        for k in range(width):
            per_m = water / np.sqrt(x_m[k] * x_m[k] + z_m * z_m)
            along = x_m[k] * per_m + slope[k]
            floor = min(np.float32(MIN_COSINE) * row[k], z_m * per_m)
            u[k] += step_z_m * (np.sqrt(max(row[k] * row[k] - along * along, floor * floor)) - z_m * per_m)
    return table


@compiled(fastmath=True, error_model="numpy")
def level_times(slowness: np.ndarray, depth_m: np.ndarray, water_m_s: float, offset_m: np.ndarray) -> np.ndarray:
    """Two-way times (offset, depth) of echoes from level ground with this slowness (depth); −1 past the critical angle.

    With X(p) = 2 Σ Δz p / q and τ(p) = 2 Σ Δz q, q = √(s² − p²), the time is the largest τ(p) + p x.
    """
    rays, step_m = 64, depth_m[1] - depth_m[0]
    p = np.sin(np.linspace(0, 1.4, rays)) / water_m_s
    q = np.sqrt(1 / water_m_s**2 - p * p)
    reach_m, tau_s = 2 * depth_m[0] * p / q, 2 * depth_m[0] * q
    times_s, order = np.full((len(offset_m), len(depth_m)), np.float32(-1)), np.argsort(offset_m)
    for n in range(len(depth_m)):
        k = 0
        for j in order:
            while k < rays - 1 and reach_m[k + 1] <= offset_m[j]:
                k += 1
            if k >= rays - 1:
                break
            beyond_m = offset_m[j] - reach_m[k]
            mean_p = p[k] + 0.5 * (p[k + 1] - p[k]) * beyond_m / (reach_m[k + 1] - reach_m[k])
            times_s[j, n] = tau_s[k] + p[k] * reach_m[k] + mean_p * beyond_m
        while rays > 1 and p[rays - 1] >= 0.99 * slowness[n]:
            rays -= 1
        for k in range(rays):
            vertical = np.sqrt(slowness[n] ** 2 - p[k] ** 2)
            reach_m[k] += 2 * step_m * p[k] / vertical
            tau_s[k] += 2 * step_m * vertical
    return times_s
