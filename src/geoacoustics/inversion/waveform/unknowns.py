"""What the waveform inversion solves for at one place, as one vector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoacoustics.earth.profile import Profile
from geoacoustics.earth.rock_physics import shear_trend_m_s
from geoacoustics.forward.reflectivity import Derivatives

KNOT_CELLS = 40  # between which the loss and the shear are linear
SHEAR_INVERSE_Q = (0.15, 0.04)  # a logarithmic decrement of 0.13, within Hamilton's (1976) range
MAX_SHEAR_RATIO = 0.68  # vS / vP, where Poisson's ratio is nearly 0
NOMINAL_M_S = 1700.0  # turns times into the depths of the shear trend, so that no cell depends on those above it
COLOURS = 16  # frequencies over the band, of the error in the signature's level and in its phase
MATCHING = 4  # terms of the filter on the predicted multiples: a level, a phase, and the slopes of both over the band
BOUNDS = {
    "impedance": np.log([1e5, 6e7]),
    "speed": np.log([300, 7500]),
    "loss": np.log([1 / 1000, 1 / 4]),
    "shear": (-0.97, 3.0),  # the least stands for a fluid
}
PARTS = (
    "impedance",
    "speed",
    "loss",
    "shear",
    "depth",
    "layback",
    "source",
    "level",
    "phase",
    "gain",
    "static",
    "array",
    "multiples",
)


@dataclass(frozen=True)
class Unknowns:
    """Cells have equal vertical times, so that near offsets stay in place while the speeds change. The parts are:

    impedance, speed    (cell) their logarithms
    loss, shear         (knot) ln(1 / Q), and the rigidity over that of its trend with vP, less 1
    depth, layback      in metres, by which the water is deeper and the offsets are longer than was measured
    source              the logarithm of the source's true depth over that measured
    level, phase        (colour) the signature's errors, in nepers and radians. The first level is the gain's.
    gain, static        (class) each one's own errors, in nepers and seconds
    array               (class) as `source`, of the hydrophones
    multiples           (term, nearest | furthest class) the filter that their prediction lacks
    """

    cells: int
    classes: int
    cell_s: float  # two-way
    reference_hz: float

    @property
    def knots(self) -> int:
        return max(-(-(self.cells - 1) // KNOT_CELLS), 1) + 1

    @cached_property
    def parts(self) -> dict[str, slice]:
        sizes = [self.cells] * 2 + [self.knots] * 2 + [1] * 3 + [COLOURS] * 2 + [self.classes] * 3 + [2 * MATCHING]
        return {
            name: slice(end - size, end)
            for name, size, end in zip(PARTS, sizes, np.cumsum(sizes).tolist(), strict=True)
        }

    def __getitem__(self, part: str) -> slice:
        return self.parts[part]

    @property
    def size(self) -> int:
        return self[PARTS[-1]].stop

    @cached_property
    def time_s(self) -> np.ndarray:
        """Of each cell's middle, below the seabed."""
        return (np.arange(self.cells) + 0.5) * self.cell_s

    @cached_property
    def knot(self) -> np.ndarray:
        return np.arange(self.cells) / KNOT_CELLS

    @cached_property
    def tents(self) -> np.ndarray:
        """(cell, knot)"""
        return np.maximum(1 - np.abs(self.knot[:, None] - np.arange(self.knots)), 0)

    @cached_property
    def bounds(self) -> np.ndarray:
        """(low | high, unknown)"""
        bounds = np.tile([[-np.inf], [np.inf]], self.size)
        for part, limits in BOUNDS.items():
            bounds[:, self[part]] = np.array(limits)[:, None]
        return bounds

    def carried(self, other: "Unknowns", vector: np.ndarray, edges_s: np.ndarray) -> np.ndarray:
        """The vector of another place, in whose times this one's cells have these edges."""
        out = np.zeros(self.size)
        for part in PARTS:
            old, new = vector[other[part]], out[self[part]]
            if part in ("impedance", "speed"):
                new[:] = cell_means(old, other.cell_s, edges_s)
            elif part in ("loss", "shear"):
                new[:] = np.interp(np.arange(len(new)), np.arange(len(old)), old)
            elif len(old) == len(new):
                new[:] = old
        return out

    def profile(self, vector: np.ndarray) -> Profile:
        vp_m_s = np.exp(vector[self["speed"]])
        return Profile(
            thickness_m=vp_m_s * self.cell_s / 2,
            vp_m_s=vp_m_s,
            vs_m_s=self._shear_m_s(vector),
            density_kg_m3=np.exp(vector[self["impedance"]]) / vp_m_s,
            inverse_q=np.exp(self.tents @ vector[self["loss"]]),
            shear_inverse_q=np.interp(vp_m_s, (1900, 2400), SHEAR_INVERSE_Q),
            reference_hz=self.reference_hz,
        )

    def derivatives(self, vector: np.ndarray) -> Derivatives:
        by_speed, by_shear = (
            np.log(self._shear_m_s(vector, *step) / self._shear_m_s(vector, *-step)) / 2e-4 for step in 1e-4 * np.eye(2)
        )
        return Derivatives(self.knot, by_speed, np.exp(self.tents @ vector[self["loss"]]), by_shear)

    def _shear_m_s(self, vector: np.ndarray, faster: float = 0.0, stiffer: float = 0.0) -> np.ndarray:
        vp_m_s = np.exp(vector[self["speed"]] + faster)
        rigidity = 1 + stiffer + self.tents @ vector[self["shear"]]
        free_m_s = shear_trend_m_s(vp_m_s, self.time_s * NOMINAL_M_S / 2) * np.sqrt(rigidity)
        return (free_m_s**-12 + (MAX_SHEAR_RATIO * vp_m_s) ** -12) ** (-1 / 12)


def colours(hz: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    """(frequency, colour): 1, and then triangles that span the band."""
    shapes = np.maximum(1 - np.abs(np.interp(hz, band_hz, (1, COLOURS - 1))[:, None] - np.arange(COLOURS)), 0)
    shapes[:, 0] = 1
    return shapes


def cell_means(values: np.ndarray, cell_s: float, edges_s: np.ndarray) -> np.ndarray:
    """Of a log of even cells, whose last goes on, between edges (…, edge) that ascend."""
    at = np.maximum(edges_s / cell_s, 0) + 1e-6 * np.arange(edges_s.shape[-1])
    total = np.interp(at, np.arange(len(values) + 1), np.r_[0, np.cumsum(values)])
    return np.diff(total + values[-1] * np.maximum(at - len(values), 0)) / np.diff(at)
