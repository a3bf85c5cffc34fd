"""The seabed and the rig as one vector of parameters.

The rig comes first, then one record for each medium: water, the layers, the half-space. The source is at x = 0 and
moves towards +x. A medium's base lies at z = depth + slope·x + curvature·x²/2, with depth the sum of the thicknesses.
"""

from dataclasses import dataclass

import numpy as np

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

    def offsets_m(self, parameters: np.ndarray) -> np.ndarray:
        return parameters[FIRST_OFFSET] + parameters[SPACING] * self.elements


def along_track(size: int, distance_m: float) -> np.ndarray:
    """The matrix that turns the vector into the one seen from `distance_m` further along the track."""
    move = np.eye(size)
    for medium in range((size - RIG_SIZE) // MEDIUM_SIZE - 1):
        move[at(medium, SLOPE), at(medium, CURVATURE)] = distance_m
        for boundary, sign in ((medium, 1), (medium - 1, -1)):
            if boundary >= 0:
                move[at(medium, THICKNESS), at(boundary, SLOPE)] = sign * distance_m
                move[at(medium, THICKNESS), at(boundary, CURVATURE)] = sign * distance_m**2 / 2
    return move
