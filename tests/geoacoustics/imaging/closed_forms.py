"""Gathers over level ground from rays alone, which share nothing with the code that they test."""

import numpy as np
from scipy.optimize import brentq

from geoacoustics.dsp.passband import Passband
from geoacoustics.imaging.gathers import Traces

WATER_M_S, WATER_KG_M3, SEABED_M = 1500.0, 1000.0, 20.0
BAND = Passband(200.0, 1400.0, 0.0, 0.08)
PULSE = BAND.taper(0.3) / (2 * BAND.taper(0.3).sum() / BAND.duration_s)


def ray(thickness_m, speed_m_s, offset_m):
    """The two-way time to the base of these layers, the ray parameter, and the spreading of a point source."""
    thickness_m, speed_m_s = np.array(thickness_m, float), np.array(speed_m_s, float)

    def reach_m(p):
        return np.sum(2 * thickness_m * p * speed_m_s / np.sqrt(1 - (p * speed_m_s) ** 2))

    p = brentq(lambda p: reach_m(p) - max(offset_m, 1e-3), 0, 0.999999 / speed_m_s.max(), xtol=1e-15)
    cosine = np.sqrt(1 - (p * speed_m_s) ** 2)
    spreading = np.sqrt(np.sum(2 * thickness_m * speed_m_s / cosine) * np.sum(2 * thickness_m * speed_m_s / cosine**3))
    return np.sum(2 * thickness_m / (speed_m_s * cosine)), p, spreading * cosine[0] / speed_m_s[0]


def level_line(layers, shots=60, step_m=0.8, noise=1e-4, channels=18):
    """`layers` are (thickness, speed, density, 1/Q) down to the half-space. The seabed's own echo is left out."""
    thickness_m, speed_m_s, density, loss = np.array([(SEABED_M, WATER_M_S, WATER_KG_M3, 0), *layers]).T
    offset_m = 4 + 36 / channels * np.arange(channels)
    gather = np.zeros((len(offset_m), len(BAND.hz)), complex)
    for k, x_m in enumerate(offset_m):
        for n in range(2, len(speed_m_s)):
            time_s, p, spreading_m = ray(thickness_m[:n], speed_m_s[:n], x_m)
            cosine = np.sqrt(1 - (p * speed_m_s[: n + 1]) ** 2 + 0j)
            impedance = density[: n + 1] * speed_m_s[: n + 1] / cosine
            reflection = np.diff(impedance) / (impedance[1:] + impedance[:-1])
            t_star_s = np.sum(2 * thickness_m[:n] * loss[:n] / speed_m_s[:n] / cosine[:n].real)
            amplitude = reflection[-1] * np.prod(1 - reflection[:-1] ** 2)
            gather[k] += amplitude / spreading_m * PULSE * np.exp(-BAND.hz * np.pi * (t_star_s + 2j * time_s))
    source_x_m, offsets_m = np.repeat(step_m * np.arange(shots), len(offset_m)), np.tile(offset_m, shots)
    hiss = np.random.default_rng(0).standard_normal((len(offsets_m), 2 * len(BAND.hz))).view(complex)
    return Traces(
        band=BAND,
        end_s=0.07,
        spectra=(np.tile(gather, (shots, 1)) + noise * PULSE * hiss).astype(np.complex64),
        source_x_m=source_x_m,
        middle_x_m=source_x_m - offsets_m / 2,
        offset_m=offsets_m,
        offset_class=np.tile(np.arange(channels) * 9 // channels, shots),
        spacing_m=np.full(len(offsets_m), step_m * 9 / channels),
        point_x_m=source_x_m - offsets_m / 2,
        seabed_m=np.full(len(offsets_m), SEABED_M),
        seabed_s=np.hypot(offsets_m, 2 * SEABED_M) / WATER_M_S,
        water_m_s=WATER_M_S,
    )


def stacked(gathers):
    return np.sum(gathers.reflection * gathers.weight, 0) / (gathers.weight.sum(0) + 1e-9)
