"""The seabed and the rig as one vector of parameters.

The rig comes first, then one record for each medium: water, the layers, the half-space. The source is at x = 0 and
moves towards +x. A medium's base lies at z = depth + slope·x + curvature·x²/2, with depth the sum of the thicknesses.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

# In metres; then time zero in seconds, the logarithms of the gain and of the direct arrival's own level, and radians.
SOURCE_DEPTH, ARRAY_DEPTH, FIRST_OFFSET, SPACING, CLOCK, LOG_GAIN, LOG_DIRECT, PHASE = range(8)
RIG_SIZE = 8
THICKNESS, SLOPE, CURVATURE, VP, VS, DENSITY, LOSS_P, LOSS_S = range(8)
MEDIUM_SIZE = 8

DB_PER_M, DB_PER_KM_HZ, DB_PER_WAVELENGTH, QUALITY, AS_P = range(5)  # units of LOSS_P and LOSS_S
NEPER_PER_DB = np.log(10) / 20


def at(medium: int, quantity: int) -> int:
    """Where a medium's quantity lies in the vector. Medium 0 is the water."""
    return RIG_SIZE + MEDIUM_SIZE * medium + quantity


def media(parameters: np.ndarray) -> np.ndarray:
    """A (medium, quantity) view of the vector."""
    return parameters[RIG_SIZE:].reshape(-1, MEDIUM_SIZE)


@dataclass(frozen=True)
class Layout:
    """What is never fitted: the hydrophones in use, their ghosts, and the units of each medium's two losses."""

    elements: np.ndarray  # each hydrophone's distance behind the first, in spacings
    loss_units: np.ndarray  # (medium, P or S)
    source_ghost: bool = True
    array_ghost: bool = True
    water_column: np.ndarray = field(default_factory=lambda: np.zeros((4, 0)))  # see `water.column`
    spherical: bool = True  # whether plane-wave coefficients are corrected

    def offsets_m(self, parameters: np.ndarray) -> np.ndarray:
        return parameters[FIRST_OFFSET] + parameters[SPACING] * self.elements


@cache
def per_metre(size: int) -> np.ndarray:
    """The matrix that turns the vector into its rate of change along the track."""
    rate = np.zeros((size, size))
    for medium in range((size - RIG_SIZE) // MEDIUM_SIZE - 1):
        rate[at(medium, SLOPE), at(medium, CURVATURE)] = rate[at(medium, THICKNESS), at(medium, SLOPE)] = 1
        if medium:
            rate[at(medium, THICKNESS), at(medium - 1, SLOPE)] = -1
    return rate


def along_track(size: int, distance_m: float | np.ndarray) -> np.ndarray:
    """The matrix that turns the vector into the one seen from `distance_m` further along the track; one for each."""
    step = np.multiply.outer(distance_m, per_metre(size))
    return np.eye(size) + step + step @ step / 2
