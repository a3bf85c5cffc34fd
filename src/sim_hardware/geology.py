"""The simulated seabed along the track: curved, faulted and pinching-out layers."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from geoacoustics.earth import parameters as sb

MIN_THICKNESS_M = 1e-3  # a layer that has pinched out stays as a film that the sound does not notice


class Relief:
    """A length along the track through points (x, value): smooth between them and level beyond them.

    Two points with one x make a fault.
    """

    def __init__(self, points: list[tuple[float, float]]) -> None:
        along_m, value_m = np.array(points, float).T
        cuts = np.flatnonzero(np.diff(along_m) == 0) + 1
        self.smallest_m, self.largest_m = float(value_m.min()), float(value_m.max())
        self.faults_m = along_m[cuts]
        self.pieces = [
            PchipInterpolator(*((x, y) if len(x) > 1 else (x[0] + np.arange(2), np.repeat(y, 2))))
            for x, y in zip(np.split(along_m, cuts), np.split(value_m, cuts), strict=True)
        ]

    def at(self, along_m: np.ndarray) -> np.ndarray:
        """(value | slope | curvature, position)."""
        out = np.zeros((3, len(along_m)))
        piece_of = np.searchsorted(self.faults_m, along_m, "right")
        for index in np.unique(piece_of):
            piece, here = self.pieces[index], piece_of == index
            inside_m = np.clip(along_m[here], piece.x[0], piece.x[-1])
            out[:, here] = [
                piece(inside_m, order) * (1 if order == 0 else inside_m == along_m[here]) for order in range(3)
            ]
        return out


@dataclass(frozen=True)
class Geology:
    """`parameters` holds the rig and the media; `reliefs` the water depth and each layer's thickness."""

    parameters: np.ndarray
    layout: sb.Layout
    reliefs: list[Relief]

    def seen_from(self, source_m: float, behind_m: np.ndarray) -> np.ndarray:
        """One parameter vector for each distance behind the source, whose boundaries match the true ones there."""
        shapes = np.stack([relief.at(source_m - behind_m) for relief in self.reliefs])
        shapes[:, 0] = np.maximum(shapes[:, 0], MIN_THICKNESS_M)
        shapes[:, 1:] = np.cumsum(shapes[:, 1:], axis=0)
        vectors = np.tile(self.parameters, (len(behind_m), 1))
        for vector, shape, distance_m in zip(vectors, shapes.transpose(2, 0, 1), behind_m, strict=True):
            sb.media(vector)[:-1, [sb.THICKNESS, sb.SLOPE, sb.CURVATURE]] = shape
            vector[:] = sb.along_track(len(vector), distance_m) @ vector
        return vectors
