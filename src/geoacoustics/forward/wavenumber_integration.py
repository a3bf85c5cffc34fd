"""The whole field of a point source in a level, layered sea, by wavenumber integration (Jensen and others, 2011).

    echoes(r) = ∫ R·exp(−ν·(2H − z_s − z_r)) / (1 + R·exp(−2νH)) · ghosts · J₀(kr) · k/ν dk,    ν = √(k² − ω²/c²)

R(k, ω) is the seabed's reflection coefficient and H the water depth. The divisor sums the water-layer multiples.

It shares nothing with the rays: the seabed enters through its impedance matrix, which is carried up through the layers,
and not through Zoeppritz's coefficients. Time goes as exp(+iωt), and frequencies lie below the real axis.
"""

import numpy as np
from scipy.special import j0

from geoacoustics.earth.parameters import DENSITY, THICKNESS, VP, VS, Layout, media
from geoacoustics.forward.rays import tabulate

EVANESCENT_NEPERS = 10.0  # wavenumbers are summed until the way to the seabed and back has damped them this much
BLOCK = 32  # frequencies worked on together

Matrix = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # 2 × 2, row by row, at each (frequency, wavenumber)


def _times(a: Matrix, b: Matrix) -> Matrix:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


def _plus(a: Matrix, b: Matrix, sign: int = 1) -> Matrix:
    return a[0] + sign * b[0], a[1] + sign * b[1], a[2] + sign * b[2], a[3] + sign * b[3]


def _inverse(a: Matrix) -> Matrix:
    scale = 1 / (a[0] * a[3] - a[1] * a[2])
    return a[3] * scale, -a[1] * scale, -a[2] * scale, a[0] * scale


def _decay(total: np.ndarray, horizontal: np.ndarray) -> np.ndarray:
    """ν such that exp(−νz) goes down, or dies away downwards."""
    return np.sqrt(horizontal**2 - total**2)


def _normal(impedance: Matrix, solid: bool) -> np.ndarray:
    """Normal stress over normal displacement, where there is no shear stress."""
    return impedance[3] - impedance[2] * impedance[1] / impedance[0] if solid else impedance[3]


def seabed_reflection(parameters: np.ndarray, layout: Layout, radians_s: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The plane-wave reflection coefficient of the whole stack, as (frequency, horizontal wavenumber)."""
    table, w = media(parameters), radians_s[:, None]
    loss = tabulate(np.array(parameters, float), np.array(layout.loss_units, np.int64))[1]
    zero = np.zeros((len(w), len(k)), complex)
    impedance, solid = (
        (zero, zero, zero, zero),
        False,
    )  # (shear, normal stress) = impedance · (along, down displacement)
    for m in range(len(table) - 1, 0, -1):
        kp, ks = (
            w / max(table[m, VP + i], 1.0) - 1j * (loss[m, i, 0] + loss[m, i, 1] * w / (2 * np.pi)) for i in (0, 1)
        )
        p, inertia, height_m = _decay(kp, k), table[m, DENSITY] * w**2, table[m, THICKNESS]
        lowest = m == len(table) - 1
        if table[m, VS] <= 0:
            own, back = inertia / p, zero
            if not lowest:
                below = _normal(impedance, solid)
                back = (below - own) / (below + own) * np.exp(-2 * p * height_m)
            impedance, solid = (zero, zero, zero, own * (1 + back) / (1 - back)), False
            continue
        s, rigidity = _decay(ks, k), inertia / ks**2
        both, along = rigidity * (2 * k**2 - ks**2), -1j * k + zero
        # Displacements and stresses of unit P and SV potentials that go down (+1) or up (−1).
        moves = {way: (along, way * s, -way * p, along) for way in (1, -1)}
        stresses = {way: (2j * way * rigidity * k * p, -both, both, 2j * way * rigidity * k * s) for way in (1, -1)}
        move, stress = moves[1], stresses[1]
        if not lowest:
            down, up = (_plus(stresses[way], _times(impedance, moves[way]), -1) for way in (1, -1))
            r, ep, es = _times(_inverse(up), down), np.exp(-p * height_m), np.exp(-s * height_m)
            r = (r[0] * ep * ep, r[1] * ep * es, r[2] * ep * es, r[3] * es * es)
            move, stress = _plus(move, _times(moves[-1], r), -1), _plus(stress, _times(stresses[-1], r), -1)
        impedance, solid = _times(stress, _inverse(move)), True
    below, own = _normal(impedance, solid), table[0, DENSITY] * w**2 / _decay(w / table[0, VP], k)
    return (below - own) / (below + own)


class LevelSea:
    """One seabed's answer at these complex frequencies, for towing depths that sum to about `towed_m`.

    Even steps in wavenumber stand for further sources on rings, which are kept out of earshot until `latest_s`.
    """

    def __init__(
        self, parameters: np.ndarray, layout: Layout, radians_s: np.ndarray, latest_s: float, towed_m: float
    ) -> None:
        table = media(parameters)
        self.layout, self.radians_s, self.offsets_m = layout, radians_s, layout.offsets_m(parameters)
        self.speed_m_s, self.depth_m = table[0, VP], table[0, THICKNESS]
        step = 2 * np.pi / (1.05 * table[:, VP].max() * latest_s + 2 * np.abs(self.offsets_m).max())
        reach = np.hypot(radians_s.real / self.speed_m_s, EVANESCENT_NEPERS / (2 * self.depth_m - towed_m))
        k = np.arange(0, reach.max() + step, step)
        # The trapezoidal rule, with Euler and Maclaurin's correction for its end at 0.
        self.bessel = np.r_[step**2 / 12, step * k[1:]][:, None] * j0(k[:, None] * self.offsets_m)
        self.blocks = []
        for first in range(0, len(radians_s), BLOCK):
            w, near = radians_s[first : first + BLOCK], k[k <= reach[first : first + BLOCK].max()]
            bottom, decay = seabed_reflection(parameters, layout, w, near), _decay(w[:, None] / self.speed_m_s, near)
            self.blocks.append((decay, bottom / (1 + bottom * np.exp(-2 * decay * self.depth_m)) / decay))

    def echoes(self, source_m: float, array_m: float) -> np.ndarray:
        """All that has met the seabed, as (hydrophone, frequency), from a source of 1 at 1 m."""
        rows = []
        for decay, kernel in self.blocks:
            field = kernel * np.exp(-decay * (2 * self.depth_m - source_m - array_m))
            for ghost, depth_m in ((self.layout.source_ghost, source_m), (self.layout.array_ghost, array_m)):
                if ghost:
                    field *= 1 - np.exp(-2 * decay * depth_m)
            rows.append(field @ self.bessel[: field.shape[1]])
        return np.concatenate(rows).T
