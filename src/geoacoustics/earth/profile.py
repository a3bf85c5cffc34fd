"""Level ground as a stack of thin, even cells."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Profile:
    """Arrays are (cell), from the seabed down. The last cell goes on for ever.

    Q is constant, so speeds rise a little with frequency. These are the speeds at `reference_hz`.
    """

    thickness_m: np.ndarray
    vp_m_s: np.ndarray
    vs_m_s: np.ndarray
    density_kg_m3: np.ndarray
    inverse_q: np.ndarray
    shear_inverse_q: np.ndarray
    reference_hz: float


@dataclass(frozen=True)
class StatedUnit:
    """What is known of a unit beforehand. Each pair is a value and its relative sigma."""

    thickness_m: tuple[float, float] | None  # None for the half-space
    vp_m_s: tuple[float, float]
    density_kg_m3: tuple[float, float]
