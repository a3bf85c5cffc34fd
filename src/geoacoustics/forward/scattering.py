"""Scattering coefficients m of the seabed and the sea surface (Kalinina and others, 2021).

A patch dS returns m·dS / (R₁²R₂²) of the intensity at 1 m.
Directions are unit vectors (…, x | y | z) along the incident and the scattered wave.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband

BEARINGS = 48  # over half a turn; the other half is its mirror image
GRAVITY_M_S2 = 9.81
NEUMANN_PIERSON_M2_S5 = 2.4  # the level of the spectrum of wind waves


@dataclass(frozen=True)
class RoughPlane:
    """It lies `heights_m` from the source and from the first hydrophone."""

    heights_m: tuple[float, float]
    slope: float
    coefficient: Callable[[np.ndarray, np.ndarray], np.ndarray]


def reverberation(frame: Baseband, plane: RoughPlane, offset_m: float, speed_m_s: float) -> np.ndarray:
    """The mean power ∫ m·|F(t − τ)|² / (R₁²R₂²) dS on the frame's samples, from a source of 1 at 1 m, if level."""
    step_m = speed_m_s / frame.rate_hz / 4
    radius_m = np.arange(step_m / 2, speed_m_s * frame.end_s / 2, step_m)[:, None]
    bearing = (np.arange(BEARINGS) + 0.5) * np.pi / BEARINGS
    along_m, across_m = radius_m * np.cos(bearing), radius_m * np.sin(bearing)
    there = np.stack([along_m - offset_m / 2, across_m, 0 * along_m + plane.heights_m[0]], axis=-1)
    back = -np.stack([along_m + offset_m / 2, across_m, 0 * along_m + plane.heights_m[1]], axis=-1)
    there_m, back_m = np.linalg.norm(there, axis=-1), np.linalg.norm(back, axis=-1)
    share = plane.coefficient(there / there_m[..., None], back / back_m[..., None])
    power = share * radius_m * step_m * 2 * np.pi / BEARINGS / (there_m * back_m) ** 2
    sample = np.rint(frame.index((there_m + back_m) / speed_m_s)).astype(int)
    inside = (sample >= 0) & (sample < frame.size)
    arriving, pulse = np.bincount(sample[inside], power[inside], frame.size), np.abs(fft.ifft(frame.wavelet)) ** 2
    return np.maximum(fft.irfft(fft.rfft(arriving) * fft.rfft(pulse), frame.size), 0)


def seabed_scattering(incident: np.ndarray, scattered: np.ndarray, reflection: float, rms_slope: float) -> np.ndarray:
    """Large-scale roughness: glints from facets whose slopes are Gaussian. In all it returns the mirror's energy.

        m = (V·(1 + t²) / 2)² · exp(−t² / 2δ²) / (2πδ²)

    V is the reflection coefficient, δ the rms slope, and t the slope of a facet that mirrors one wave into the other.
    """
    change = incident - scattered
    tilt_squared = (change[..., 0] ** 2 + change[..., 1] ** 2) / np.maximum(change[..., 2] ** 2, 1e-12)
    facets = np.exp(-tilt_squared / (2 * rms_slope**2)) / (2 * np.pi * rms_slope**2)
    return (reflection * (1 + tilt_squared) / 2) ** 2 * facets


def wave_spectrum(wavenumber: np.ndarray, wind_m_s: float) -> np.ndarray:
    """Neumann–Pierson's, over horizontal wavenumbers (…, along | across the wind), in m⁴."""
    size = np.maximum(np.hypot(wavenumber[..., 0], wavenumber[..., 1]), 1e-6)
    radians_s = np.sqrt(GRAVITY_M_S2 * size)
    in_frequency = NEUMANN_PIERSON_M2_S5 / radians_s**6 * np.exp(-2 * GRAVITY_M_S2 / (size * wind_m_s**2))
    return in_frequency * GRAVITY_M_S2 / (2 * radians_s * size) * (wavenumber[..., 0] / size) ** 2 / np.pi


def wave_variance_m2(wind_m_s: float) -> float:
    """The integral of `wave_spectrum`."""
    return NEUMANN_PIERSON_M2_S5 * 3 / 8 * np.sqrt(np.pi) * (wind_m_s**2 / (2 * GRAVITY_M_S2**2)) ** 2.5


def surface_scattering(incident: np.ndarray, scattered: np.ndarray, wavenumber: float, wind_m_s: float) -> np.ndarray:
    """Bragg scattering, with the wind along x: m = 4k⁴·e₁z²·e₂z²·S(k·(e₁ − e₂)), for `wave_spectrum` S.

    The theory is for small waves, and for larger ones would scatter more than arrives, so it is scaled to the share
    that a rough mirror loses.
    """
    rayleigh = 4 * wavenumber**2 * wave_variance_m2(wind_m_s)
    bragg = wave_spectrum(wavenumber * (incident - scattered)[..., :2], wind_m_s)
    return 4 * wavenumber**4 * incident[..., 2] ** 2 * scattered[..., 2] ** 2 * bragg * -np.expm1(-rayleigh) / rayleigh
