"""Fluid ground that changes along the track: units with relief, each made of beds."""

from dataclasses import dataclass

import numpy as np

from sim_hardware.geology import Relief

HALFSPACE_BEDS = 12
ABSENT_M = 1e-6  # a bed thinner than this has pinched out
# A bed that is 1 % denser is faster by about this many per cent, give or take about as much.
SPEED_PER_DENSITY, SPEED_SCATTER = 0.3, 0.2
VP, DENSITY, LOSS = range(3)  # the last is 1/Q


@dataclass(frozen=True)
class Unit:
    """The speed and the density are those in the middle of the unit where it is thickest, before the beds vary them."""

    thickness: Relief | None  # None for the half-space
    vp_m_s: float
    density_kg_m3: float
    loss: float = 0.0  # 1/Q
    bed_thickness_m: float | None = None  # the mean; None for an even unit
    bed_contrast: float = 0.0  # the rms of the beds' densities, as a share of the unit's
    vp_gradient_per_s: float = 0.0
    density_gradient_kg_m4: float = 0.0


@dataclass(frozen=True)
class Section:
    """Boundary b is the top of medium b + 1. A bed that has pinched out repeats the medium above it."""

    depth_m: np.ndarray  # (boundary, position)
    media: np.ndarray  # (medium, position, VP | DENSITY | LOSS)


class Ground:
    """A unit's beds lie parallel to its base, so that its top cuts them off, as a channel does.

    `water` is (top_m, speed_m_s) for each layer of the water column, from the surface down.
    """

    def __init__(
        self, water: list[tuple[float, float]], water_kg_m3: float, seabed: Relief, units: list[Unit], seed: int
    ) -> None:
        self.water_tops_m = np.array([top_m for top_m, _ in water[1:]])
        self.reliefs = [seabed, *(unit.thickness for unit in units if unit.thickness)]
        beds = [_draw_beds(unit, np.random.default_rng([seed, 3, index])) for index, unit in enumerate(units)]
        self.bed_tops_m = [tops_m for tops_m, _ in beds]
        self.media = np.concatenate([[(m_s, water_kg_m3, 0.0) for _, m_s in water], *(media for _, media in beds)])

    @property
    def water_m_s(self) -> float:
        """Where the source and the streamer are towed."""
        return float(self.media[0, VP])

    @property
    def seabed_index(self) -> int:
        """Among a section's boundaries. Those above it only bend the rays."""
        return len(self.water_tops_m)

    def deepest_m(self) -> float:
        return sum(relief.largest_m for relief in self.reliefs) + float(self.bed_tops_m[-1][-1])

    def absorption_s(self) -> float:
        """The largest t* = ∫dt/Q on the way down to the last boundary."""
        thickness_m = [np.diff(tops_m, append=max(tops_m[-1], 0)) for tops_m in self.bed_tops_m]
        beds = self.media[self.seabed_index + 1 :]
        return float(np.sum(np.concatenate(thickness_m) * beds[:, LOSS] / beds[:, VP]))

    def boundaries_m(self, along_m: np.ndarray) -> np.ndarray:
        """The seabed and the base of each unit, as (boundary, position)."""
        return np.cumsum([np.maximum(relief.at(along_m)[0], 0) for relief in self.reliefs], axis=0)

    def section(self, along_m: np.ndarray) -> Section:
        tops_m = self.boundaries_m(along_m)
        datums_m = [*tops_m[1:], tops_m[-1]]
        depth_m = np.concatenate(
            [
                np.minimum(self.water_tops_m[:, None], tops_m[0]),
                *(
                    np.maximum(datum_m + beds_m[:, None], top_m)
                    for top_m, datum_m, beds_m in zip(tops_m, datums_m, self.bed_tops_m, strict=True)
                ),
            ]
        )
        present = np.diff(depth_m, axis=0, prepend=-np.inf, append=np.inf) > ABSENT_M
        return Section(depth_m, self.media[np.maximum.accumulate(present * np.arange(len(present))[:, None])])

    def logs(self, along_m: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
        """The media at these depths, as (position, depth, VP | DENSITY | LOSS)."""
        return self.media[[np.searchsorted(tops_m, depth_m, "right") for tops_m in self.section(along_m).depth_m.T]]


def _draw_beds(unit: Unit, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each bed's top, as a depth below the unit's base (or below the half-space's top), and its medium."""
    mean_m, medium = unit.bed_thickness_m, np.array([unit.vp_m_s, unit.density_kg_m3, unit.loss])
    thickest_m = unit.thickness.largest_m if unit.thickness else 0.0
    if not mean_m:
        return np.array([-thickest_m]), medium[None]
    count = max(round(thickest_m / mean_m), 1) if unit.thickness else HALFSPACE_BEDS
    thickness_m = random.gamma(3, size=count)
    thickness_m *= (thickest_m or count * mean_m) / thickness_m.sum()
    tops_m = np.cumsum(thickness_m) - thickness_m
    denser, faster = unit.bed_contrast * np.clip(random.standard_normal((2, count)), -2.5, 2.5)
    media = np.tile(medium, (count, 1))
    under_middle_m = tops_m + thickness_m / 2 - thickness_m.sum() / 2
    media[:, [VP, DENSITY]] += np.outer(under_middle_m, [unit.vp_gradient_per_s, unit.density_gradient_kg_m4])
    media[:, VP] *= 1 + SPEED_PER_DENSITY * denser + SPEED_SCATTER * faster
    media[:, DENSITY] *= 1 + denser
    return tops_m - thickest_m, media
