"""Scattering coefficients m of the seabed and the sea surface.

A patch dS returns m·dS / (R₁²R₂²) of the intensity at 1 m.
Directions are unit vectors (…, x | y | z) along the incident and the scattered wave.
"""

import numpy as np

GRAVITY_M_S2 = 9.81
NEUMANN_PIERSON_M2_S5 = 2.4


def seabed_scattering(incident: np.ndarray, scattered: np.ndarray, reflection: float, rms_slope: float) -> np.ndarray:
    """Large-scale roughness: glints from facets whose slopes are Gaussian. In all it returns the mirror's energy."""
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
    """Bragg scattering, with the wind along x. The theory is for small waves, and for larger ones would scatter more
    than arrives, so it is scaled to the share that a rough mirror loses."""
    rayleigh = 4 * wavenumber**2 * wave_variance_m2(wind_m_s)
    bragg = wave_spectrum(wavenumber * (incident - scattered)[..., :2], wind_m_s)
    return 4 * wavenumber**4 * incident[..., 2] ** 2 * scattered[..., 2] ** 2 * bragg * -np.expm1(-rayleigh) / rayleigh
