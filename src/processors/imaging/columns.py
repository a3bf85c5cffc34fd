"""The sections under one ping."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from geoacoustics.imaging import structure
from geoacoustics.imaging.ground import Ground
from processors.geometry.spectra import passband_of
from streaming.messages import Column, Estimate, Ping

WATER_WAVELENGTHS = 2  # that are shown above the seabed


def empty_column(ping: Ping, water_m_s: float, seabed_m: float = 0.0) -> Column:
    """As long as the record could fill, from a whole metre, as SEG-Y stores it."""
    band, settings = passband_of(ping), structure.SETTINGS
    step_m, above_m = structure.depth_step_m(water_m_s, band.high_hz), WATER_WAVELENGTHS * water_m_s / band.centre_hz
    under_m = (
        min(ping.shape[1] / ping.rate_hz, settings.max_cycles / band.centre_hz) * settings.speed_ratio * water_m_s / 2
    )
    zeros = np.zeros(int((1 + above_m + under_m) / step_m), np.float32)
    return Column(float(max(np.floor(seabed_m - above_m), 0)), step_m, zeros, zeros, zeros)


def column_of(ping: Ping, ground: Ground, seabed_m: float, water_m_s: float, calibrated: bool) -> Column:
    """The nearest of the ground's columns, hung from the seabed under this ping."""
    assert ping.geometry
    grid, column = ground.units.grid, empty_column(ping, water_m_s, seabed_m)
    x = int(np.abs(grid.x_m - ping.geometry.source_x_m).argmin())
    at = (column.depth_m - seabed_m + grid.seabed_m[x] - grid.depth_m[0]) / grid.step_z_m
    samples = np.arange(len(grid.depth_m))
    return replace(
        column,
        image=ndimage.map_coordinates(ground.image[x], [at]).astype(np.float32),
        impedance_kg_m2_s=calibrated * _where_known(at, ground.impedance_kg_m2_s[x]),
        speed_m_s=1 / np.interp(at, samples, ground.slowness[x]).astype(np.float32),
    )


def _where_known(at: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At fractional samples. 0 stands for no value, and is not blended with one."""
    return np.nan_to_num(np.interp(at, np.arange(len(values)), np.where(values, values, np.nan), right=0)).astype(
        np.float32
    )


def under_speeds(column: Column, estimate: Estimate) -> Column:
    """The same two-way times under another estimate's layers, as far down as it knows them."""
    values, depth_m, layer = estimate.values, column.depth_m, 1
    top_m, water_m_s = values["water_depth_m"], values.get("water_speed_m_s") or float(column.speed_m_s[0])
    if top_m is None or not column.speed_m_s.all():
        return column
    speed_m_s = np.where(depth_m + column.step_m / 2 < top_m, water_m_s, np.maximum(column.speed_m_s, water_m_s))
    while (thickness_m := values.get(f"layer{layer}_thickness_m")) and (own_m_s := values[f"layer{layer}_vp_m_s"]):
        speed_m_s[depth_m + column.step_m / 2 >= top_m] = own_m_s
        top_m, layer = top_m + thickness_m, layer + 1
    if f"layer{layer}_thickness_m" not in values and (own_m_s := values.get("halfspace_vp_m_s")):
        speed_m_s[depth_m + column.step_m / 2 >= top_m] = own_m_s
    moved = replace(column, speed_m_s=speed_m_s.astype(np.float32))
    at = np.interp(moved.time_s, column.time_s, np.arange(len(depth_m)))
    impedance = _where_known(at, column.impedance_kg_m2_s)
    return replace(moved, image=ndimage.map_coordinates(column.image, [at]), impedance_kg_m2_s=impedance)
