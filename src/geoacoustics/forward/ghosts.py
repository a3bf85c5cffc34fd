"""What the sea surface does to an arrival at each end of its path."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.turns import shift


@dataclass(frozen=True)
class Surface:
    """Which ends of the path have a ghost, and the speed of sound just under the surface."""

    source_ghost: bool
    array_ghost: bool
    water_m_s: float

    def at_source(self, hz: np.ndarray, vertical_m: np.ndarray, path_m: np.ndarray | float = np.inf) -> np.ndarray:
        return ghost_response(hz, vertical_m, self.water_m_s, self.source_ghost, path_m)

    def at_array(self, hz: np.ndarray, vertical_m: np.ndarray, path_m: np.ndarray | float = np.inf) -> np.ndarray:
        return ghost_response(hz, vertical_m, self.water_m_s, self.array_ghost, path_m)

    def lateness_s(self, source_m: np.ndarray, array_m: np.ndarray, sine: np.ndarray, path_m: np.ndarray) -> np.ndarray:
        """How much later a curved front centres an echo and its ghosts than the echo from surface to surface."""
        return (source_m**2 + array_m**2) * sine**2 / (2 * path_m * self.water_m_s)

    def direct(self, hz: np.ndarray, offset_m: np.ndarray, source_m: np.ndarray, array_m: np.ndarray) -> np.ndarray:
        """The direct arrival and its reflection in the surface, (…, frequency), timed from offset / c.

        D(f) = exp(-ik (r1 - x)) / r1 - exp(-ik (r2 - x)) / r2,   r1, r2 = hypot(x, zs ∓ zr)
        """

        def ray(rise_m: np.ndarray) -> np.ndarray:
            path_m = np.hypot(offset_m, rise_m)
            return shift(hz, (path_m - offset_m) / self.water_m_s) * (1 / path_m[..., None]).astype(np.float32)

        straight = ray(source_m - array_m)
        return straight - ray(source_m + array_m) if self.source_ghost and self.array_ghost else straight


def ghost_response(
    hz: np.ndarray, vertical_m: np.ndarray, water_m_s: float, ghost: bool = True, path_m: np.ndarray | float = np.inf
) -> np.ndarray:
    """An echo and its ghost, (…, frequency), timed as if they were received at the surface overhead.

        G(f) = (1 + e) exp(ia) - (1 - e) exp(-ia),   a = 2π f z cos θ / c,   e = z cos θ / path

    `vertical_m` is z cos θ, with z below the wave overhead. Timed so, G is 2i sin a at long range: a wrong z changes
    an echo's spectrum but not its time. The notches lie at multiples of c / (2 z cos θ).
    """
    return shift(hz, -vertical_m / water_m_s, *((2 * vertical_m / path_m, 2.0) if ghost else ()))
