"""The speed of each unit: a scan of semblance for a start, then tomography of the horizons' residual moveout."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.peaks import refined_peak
from geoacoustics.imaging.gathers import Gathers, Grid, Traces
from geoacoustics.imaging.moveout import move_out
from geoacoustics.imaging.units import Units


@dataclass(frozen=True)
class VelocitySettings:
    """Sigmas are of the logarithm of speed; lengths down are in wavelengths of the image."""

    ratios: tuple[float, float] = (0.95, 1.75)  # of the mean speed under the seabed to the water's, as scanned
    scan_steps: int = 24
    scan_columns: int = 12
    seabed_prior: tuple[float, float] = (0.08, 0.15)  # of the top unit over the water
    step_per_reflection: float = 0.5  # a quarter of a step in impedance is usually speed's,
    step_sigma: tuple[float, float] = (0.06, 0.8)  # within this, plus this times the reflection coefficient
    window: float = 1.1  # on each side of a horizon, over which classes are compared
    max_shift: float = 0.45
    min_likeness: float = 0.4  # of a class to the stack, for its shift to count
    max_likeness: float = 0.85  # beyond which it counts no more: the stack holds the class itself
    min_shift_sigma: float = 0.02
    tuning: float = 0.25  # false moveout at 45°, for beds as strong as the horizon
    min_tuning: float = 0.015


SETTINGS = VelocitySettings()
GONE = -1e9  # the place of a ray that has left the ground


def scan(traces: Traces, grid: Grid, at_x_m: np.ndarray) -> np.ndarray:
    """A slowness (x, depth) that follows the seabed, by the semblance of a few gathers (Taner and Koehler, 1969)."""
    water_m_s, step_m = traces.water_m_s, grid.step_z_m
    x_m = np.linspace(grid.x_m[0], grid.x_m[-1], min(SETTINGS.scan_columns, len(grid.x_m)))
    coarse = Grid(x_m, grid.depth_m, np.interp(x_m, grid.x_m, grid.seabed_m))
    middles_m = np.where(
        np.abs(at_x_m[:, None] - x_m).min(1) <= max(1.5 * grid.step_x_m, traces.shot_spacing_m),
        at_x_m,
        x_m[0] - 9 * coarse.step_x_m,
    )
    ratios = np.geomspace(*SETTINGS.ratios, SETTINGS.scan_steps)
    under_m = grid.depth_m - coarse.seabed_m[:, None]
    # Two-way time under the seabed, as a depth of water.
    water_depths_m = np.arange(0, under_m.max() / ratios[0], step_m)
    pulse = traces.wavelength_m / 2 / step_m
    power = np.zeros((len(ratios), len(water_depths_m)))
    slownesses = [(1 + np.clip(under_m / step_m + 1, 0, 1) * (1 / ratio - 1)) / water_m_s for ratio in ratios]
    for row, ratio, gathers in zip(power, ratios, move_out(traces, coarse, slownesses, middles_m), strict=True):
        weighted = gathers.weight * gathers.reflection
        own = np.sum(weighted**2, 0)
        pairs, energy = (ndimage.gaussian_filter1d(each, pulse * ratio) for each in (weighted.sum(0) ** 2 - own, own))
        coherent = pairs / np.sqrt(energy + 1e-20) / len(weighted)
        row += sum(
            np.interp(water_depths_m * ratio, under, each, right=0)
            for under, each in zip(under_m, coherent, strict=True)
        )
    power = ndimage.gaussian_filter1d(np.maximum(power, 0) ** 2, pulse)
    cost = ((np.log(ratios) - SETTINGS.seabed_prior[0]) / SETTINGS.seabed_prior[1]) ** 2 / 200
    picked = np.log(ratios)[_smooth_path(power / (power.max() + 1e-30) - cost[:, None], pulse)]
    mean_ratio = np.exp(ndimage.gaussian_filter1d(picked, 3 * pulse, mode="nearest"))
    interval = ndimage.gaussian_filter1d(np.gradient(mean_ratio * water_depths_m, step_m), 3 * pulse, mode="nearest")
    interval = np.clip(interval, SETTINGS.ratios[0], 1.3 * SETTINGS.ratios[1])
    under_m = grid.depth_m - grid.seabed_m[:, None]
    sediment = 1 / np.interp(under_m, np.cumsum(interval) * step_m, interval)
    return (1 + np.clip(under_m / step_m + 1, 0, 1) * (sediment - 1)) / water_m_s


@compiled()
def _smooth_path(gain: np.ndarray, cost: float) -> np.ndarray:
    """The row at each column of `gain` that collects the most, at a cost for each step of one row."""
    rows, columns = gain.shape
    total, came = gain[:, 0].copy(), np.zeros((columns, rows), np.int64)
    for n in range(1, columns):
        before = total.copy()
        for k in range(rows):
            total[k], came[n, k] = before[k], k
            for other in (k - 1, k + 1):
                if 0 <= other < rows and before[other] - 0.05 * cost > total[k]:
                    total[k], came[n, k] = before[other] - 0.05 * cost, other
            total[k] += gain[k, n]
    path = np.full(columns, total.argmax())
    for n in range(columns - 1, 0, -1):
        path[n - 1] = came[n, path[n]]
    return path


@dataclass(frozen=True)
class Speeds:
    """Of each unit."""

    speed_m_s: np.ndarray
    covariance: np.ndarray  # of the logarithms


def along(field: np.ndarray, columns: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """A field (…, x, depth) in these columns, at fractional samples (column, n)."""
    index = np.clip(sample, 0, field.shape[-1] - 1.001)
    whole, share = index.astype(int), (index % 1).astype(np.float32)
    return field[..., columns[:, None], whole] * (1 - share) + field[..., columns[:, None], whole + 1] * share


def residual_moveout(
    gathers: Gathers, columns: np.ndarray, sample: np.ndarray, wavelength: float, pool: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each class lies below the stack along a horizon, in samples, and its weight; both (class, column).

    Correlations are averaged over `pool` columns. A correlation holds only the band that both share, so the stretch
    of a far class shifts nothing.
    """
    half, reach = round(SETTINGS.window * wavelength), max(2, round(SETTINGS.max_shift * wavelength) + 1)
    lags = np.arange(-half - reach, half + reach + 1)
    cuts, weights = (
        along(gathers.reflection, columns, sample[:, None] + lags),
        along(gathers.weight, columns, sample[:, None])[..., 0],
    )
    window = np.hanning(2 * half + 3)[1:-1].astype(np.float32)
    pilot = np.sum(cuts * weights[..., None], 0)[:, reach:-reach] / (weights.sum(0)[:, None] + 1e-9)
    slid = np.lib.stride_tricks.sliding_window_view(cuts, 2 * half + 1, -1)

    def pooled(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(values * weights[..., None], pool, axis=1, mode="constant")

    likeness = pooled(np.einsum("kxlz,xz->kxl", slid, pilot * window)) / np.sqrt(
        pooled(slid**2 @ window) * pooled((pilot**2 @ window)[None, :, None]) + 1e-30
    )
    index = likeness.argmax(-1)
    lag, best = refined_peak(likeness, index)
    best = np.clip(best, 0, SETTINGS.max_likeness)
    good = (best > SETTINGS.min_likeness) & (index > 0) & (index < 2 * reach)
    return lag - reach, np.where(good, weights * best**2 / (1 - best**2), 0)


@compiled(fastmath=True, error_model="numpy")
def _times_in_units(
    cells: np.ndarray,
    slowness: np.ndarray,
    columns: np.ndarray,
    sample: np.ndarray,
    p: np.ndarray,
    step_x_m: float,
    step_z_m: float,
    count: int,
) -> np.ndarray:
    """The two-way time (class, column, unit) of each ray in each unit, traced up from its horizon by Snell's law."""
    times_s = np.zeros((len(p), len(columns), count))
    for j in range(len(columns)):
        at = np.full((len(p), 2), float(columns[j]))
        for z in range(min(int(sample[j] - 0.5), cells.shape[1] - 1), -1, -1):
            for k in range(len(p)):  # innermost, since each step of one ray waits for the last
                for side in range(2):
                    if at[k, side] == GONE:
                        continue
                    x = np.uint64(min(max(at[k, side] + 0.5, 0), len(cells) - 1))
                    if cells[x, z] < 0:
                        at[k, side] = GONE
                        continue
                    sine = min(np.float32(p[k, j]) / np.float32(slowness[x, z]), np.float32(0.95))
                    path_m = step_z_m / np.sqrt(np.float32(1) - sine * sine)
                    times_s[k, j, cells[x, z]] += path_m * slowness[x, z]
                    at[k, side] += (2 * side - 1) / step_x_m * path_m * sine
    return times_s


def _prior(units: Units, water_m_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows and targets, in sigmas, for the logarithms of speed: units in contact differ as their echo suggests."""
    pairs, pair = units.contacts()
    rows, targets = np.zeros((len(pairs), units.count)), np.zeros(len(pairs))
    for k, (upper, lower) in enumerate(pairs):
        reflection = float(units.reflection[pair == k].mean())
        if upper < 0:
            step, sigma = np.log(water_m_s) + SETTINGS.seabed_prior[0], SETTINGS.seabed_prior[1]
        else:
            step, sigma = (
                SETTINGS.step_per_reflection * reflection,
                SETTINGS.step_sigma[0] + SETTINGS.step_sigma[1] * abs(reflection),
            )
            sigma /= np.sqrt(np.sum(pair == k) / np.sum(units.present & (units.unit == lower)))
            rows[k, upper] -= 1 / sigma
        rows[k, lower] += 1 / sigma
        targets[k] = step / sigma
    return rows, targets


def tomography(traces: Traces, gathers: Gathers, units: Units, slowness: np.ndarray, clutter: np.ndarray) -> Speeds:
    """One Gauss–Newton step from `slowness` to a speed for each unit (Stork, 1992).

    If a unit is truly faster by δ ln v, a class images the horizons under it shallower than they are, by

        δz = t δ ln v / (2 s cos θ)

    where t is the time that its ray spends in the unit. Only differences between classes at one place are used.
    """
    grid, water_m_s = units.grid, traces.water_m_s
    current = -np.log(units.mean(slowness))
    rows, targets = _prior(units, water_m_s)
    normal, gradient = rows.T @ rows, rows.T @ (targets - rows @ current)
    for horizon in np.unique(units.horizon[units.present & (units.reflection != 0)]):
        columns, boundary = np.nonzero(units.present & (units.horizon == horizon) & (units.reflection != 0))
        sample = (units.top_m[columns, boundary] - grid.depth_m[0]) / grid.step_z_m
        strength = float(
            np.abs(units.reflection[columns, boundary]).mean()
            / np.interp(sample.mean(), np.arange(len(clutter)), clutter)
        )
        block, pull = _horizon_equations(traces, gathers, units, slowness, columns, sample, strength)
        normal += block
        gradient += pull
    covariance = np.linalg.inv(normal)
    return Speeds(np.exp(current + np.clip(covariance @ gradient, -0.15, 0.15)), covariance)


def _horizon_equations(
    traces: Traces,
    gathers: Gathers,
    units: Units,
    slowness: np.ndarray,
    columns: np.ndarray,
    sample: np.ndarray,
    strength: float,
) -> tuple[np.ndarray, np.ndarray]:
    """One horizon's part of the normal equations. `strength` is its reflection over the rms of beds and noise."""
    grid = units.grid
    wavelength_m = traces.wavelength_m / 2
    fresnel = float(traces.fresnel_m(grid.depth_m[0] + sample.mean() * grid.step_z_m)) / grid.step_x_m
    shift, weight = residual_moveout(gathers, columns, sample, wavelength_m / grid.step_z_m, fresnel / 3)
    if not weight.any():
        return np.zeros((units.count, units.count)), np.zeros(units.count)
    above = np.maximum(sample[:, None] - 2, 0)
    sine, local = np.minimum(along(gathers.sine, columns, above)[..., 0], 0.9), along(slowness, columns, above)[..., 0]
    times_s = _times_in_units(
        units.cells, slowness, columns, sample, sine * local, grid.step_x_m, grid.step_z_m, units.count
    )
    tangent2 = sine**2 / (1 - sine**2)
    design = np.dstack([-times_s * (np.sqrt(1 + tangent2) / (2 * local))[..., None], tangent2, shift * grid.step_z_m])
    tuning_m = wavelength_m * np.hypot(SETTINGS.min_tuning, SETTINGS.tuning / strength)
    # Neighbouring columns within a Fresnel zone, and neighbouring classes, share their errors.
    shared = max(1.0, min(2 * fresnel, len(columns))) * 2
    weight = weight / np.average(weight, weights=weight)
    robust = weight
    for _ in range(3):
        centred = design - np.sum(design * robust[..., None], 0) / (robust.sum(0)[:, None] + 1e-12)
        flat, moveout = centred.reshape(-1, units.count + 2), centred[..., -2]
        left = centred[..., -1] - moveout * np.sum(robust * moveout * centred[..., -1]) / (
            np.sum(robust * moveout**2) + 1e-12
        )
        variance = (
            np.sum(robust * left**2) / max(np.sum(weight > 0.1) - len(columns), 1)
            + (SETTINGS.min_shift_sigma * wavelength_m) ** 2
        )
        robust = weight / (1 + weight * left**2 / (6 * variance))
    products = flat.T @ (flat * robust.reshape(-1, 1)) / (variance * shared)
    # Beds close to the horizon give it a false moveout that no length of line averages away: marginalise it.
    products -= np.outer(products[:, -2], products[-2]) / (products[-2, -2] + 1 / tuning_m**2)
    return products[:-2, :-2], products[:-2, -1]
