"""What the speed of sound in the ground suggests of its density and its shear speed."""

import numpy as np

# ln density against ln(vP over the water's). Up to 1.2 it runs through Hamilton and Bachman's (1982) classes, from silty
# clay to coarse sand. Above that it is Gardner's (1974) 310 vP^¼. Gas slows a mud, and leaves its density.
_RATIOS = np.log([0.1, 0.98, 1.04, 1.08, 1.2, 10.0])
_DENSITIES = np.log([1480, 1480, 1680, 1810, 2020, 3430])
_ROUNDING = 0.015  # of the corners of that line, in ln vP

MIN_SPEED_RATIO = 0.96  # to the water's, of any sediment without gas (Wood, 1930)
MUDROCK_M_S, MUDROCK_SLOPE = 1360.0, 1.16  # vP = 1360 + 1.16 vS (Castagna, Batzle and Eastwood, 1985)
MIN_SHEAR_M_S = 60.0  # of soft mud
ROCK_SHEAR_RATIO = 0.55  # vS / vP, which the mudrock line would overshoot in hard rock
CONFINED_M = 10.0  # below the seabed. Above it, a soil's vS goes as depth^¼ (Hamilton, 1976)
SOIL_SHEAR_M_S = 600.0  # above which the ground is cemented, and owes little to its load


def log_density_trend(log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln density in kg/m³ and its derivative, against the logarithm of vP over the water's speed."""
    slopes = np.diff(_DENSITIES) / np.diff(_RATIOS)
    beyond = (np.asarray(log_ratio)[..., None] - _RATIOS[1:-1]) / _ROUNDING
    value = _DENSITIES[0] + _ROUNDING * np.logaddexp(0, beyond) @ np.diff(slopes)
    return value, (1 + np.tanh(beyond / 2)) / 2 @ np.diff(slopes)


def shear_trend_m_s(vp_m_s: np.ndarray, below_seabed_m: np.ndarray) -> np.ndarray:
    mudrock = MIN_SHEAR_M_S * np.logaddexp(1, (vp_m_s - MUDROCK_M_S) / MUDROCK_SLOPE / MIN_SHEAR_M_S)
    confined = (mudrock**-8 + (ROCK_SHEAR_RATIO * vp_m_s) ** -8) ** (-1 / 8)
    load = np.minimum(0.05 + below_seabed_m / CONFINED_M, 1)
    return confined * load ** (0.25 / (1 + (confined / SOIL_SHEAR_M_S) ** 4))
