"""What the speed of sound in the ground suggests of its density and its shear speed."""

import numpy as np

# Density against vP over the water's speed. Up to 1.2 it is Hamilton and Bachman's (1982) regression for shelf and
# slope, less 1.5 %, since pelagic, calcareous and organic sediments are all lighter at the same speed. It then joins
# Gardner's (1974) 310 vP^¼ for rock. Gas slows a mud, and leaves its density.
_RATIOS = np.log([0.1, 0.98, 1.008, 1.048, 1.077, 1.113, 1.155, 1.2, 1.6, 10.0])
_DENSITIES = np.log(0.985 * np.array([1470, 1470, 1500, 1700, 1800, 1900, 2000, 2100, 2200, 3480]))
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
