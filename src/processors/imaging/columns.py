"""The sections under one ping."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from geoacoustics.imaging import image
from geoacoustics.inversion.waveform import place
from geoacoustics.inversion.waveform.section import Ground
from geoacoustics.inversion.waveform.unknowns import cell_means
from processors.geometry.spectra import passband_of
from streaming.messages import Column, Ping

WATER_WAVELENGTHS = 2  # that are shown above the seabed


def empty_column(ping: Ping, water_m_s: float, seabed_m: float = 0.0) -> Column:
    """As long as the record could fill, from a whole metre, as SEG-Y stores it."""
    band, settings = passband_of(ping), image.SETTINGS
    step_m, above_m = image.depth_step_m(water_m_s, band.high_hz), WATER_WAVELENGTHS * water_m_s / band.centre_hz
    under_m = (
        min(ping.shape[1] / ping.rate_hz, settings.max_cycles / band.centre_hz) * settings.speed_ratio * water_m_s / 2
    )
    zeros = np.zeros(int((1 + above_m + under_m) / step_m), np.float32)
    return Column(float(max(np.floor(seabed_m - above_m), 0)), step_m, *[zeros] * 6)


def column_of(
    ping: Ping, ground: Ground, seabed_m: float, water_m_s: float, time_s: np.ndarray, trace: np.ndarray
) -> Column:
    """`trace` is the image under this ping, at these times below the seabed."""
    column = empty_column(ping, water_m_s, seabed_m)
    below_m, deepest_m = column.depth_m - seabed_m, ground.below_m[-1]
    deep_m_s = float(np.mean(ground.vp_m_s[-place.SETTINGS.window_cells :]))

    def times_s(depth_m: np.ndarray) -> np.ndarray:
        beyond_s = np.minimum(depth_m, 0) / water_m_s + np.maximum(depth_m - deepest_m, 0) / deep_m_s
        return np.interp(depth_m, ground.below_m, ground.time_s) + 2 * beyond_s

    at_s, edges_s = times_s(below_m), times_s(np.r_[below_m, below_m[-1] + column.step_m] - column.step_m / 2)
    vp_m_s, density, vp_sigma, density_sigma = (
        cell_means(each, ground.cell_s, edges_s)
        for each in (ground.vp_m_s, ground.density_kg_m3, ground.vp_sigma, ground.density_sigma)
    )
    inside, calibrated = at_s >= 0, ground.nearest.calibrated
    resolved = inside & (at_s < ground.resolved_s)
    sections = {
        "image": ndimage.map_coordinates(trace, [(at_s - time_s[0]) / (time_s[1] - time_s[0])]),
        "speed_m_s": np.where(resolved, vp_m_s, np.where(inside, 2 * column.step_m / np.diff(edges_s), water_m_s)),
        "speed_sigma_m_s": resolved * vp_m_s * vp_sigma,
        "impedance_kg_m2_s": calibrated * (inside & (at_s < ground.seen_s)) * vp_m_s * density,
        "density_kg_m3": calibrated * resolved * density,
        "density_sigma_kg_m3": calibrated * resolved * density * density_sigma,
    }
    return replace(column, **{name: values.astype(np.float32) for name, values in sections.items()})
