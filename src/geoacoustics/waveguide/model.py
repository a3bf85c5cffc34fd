"""A level waveguide and its rig as one vector: that of `model.parameters`, then the range of each recording."""

from dataclasses import dataclass, field

import numpy as np

from geoacoustics.earth import parameters as sb

BY_THICKNESS, BY_SPEED, BY_DENSITY, BY_LOSS = range(4)  # the kernels' derivatives, for each medium
STEPS_PER_WAVELENGTH = 4


@dataclass(frozen=True)
class Slabs:
    """Even fluid slabs from the surface down. The last is the half-space, whose thickness is not used."""

    thickness_m: np.ndarray
    speed_m_s: np.ndarray
    density_kg_m3: np.ndarray
    loss_np_m: np.ndarray  # (slab, 2): the part that is constant, and the part for each hertz
    medium: np.ndarray


@dataclass(frozen=True)
class Waveguide:
    """What is never fitted. `profile` is (point, [depth, sound speed less the water's VP]), linear between points."""

    loss_units: tuple[int, ...]  # of each medium, the water first
    elements: np.ndarray = field(default_factory=lambda: np.zeros(1))  # each hydrophone's place, in spacings
    vertical: bool = False
    profile: np.ndarray | None = None

    @property
    def size(self) -> int:
        """Where the ranges begin."""
        return sb.at(len(self.loss_units), 0)

    def media(self, parameters: np.ndarray) -> np.ndarray:
        return sb.media(parameters[: self.size])

    def depths_m(self, parameters: np.ndarray) -> np.ndarray:
        return parameters[sb.ARRAY_DEPTH] + self.vertical * parameters[sb.SPACING] * self.elements

    def ranges_m(self, parameters: np.ndarray) -> np.ndarray:
        """(recording, hydrophone)"""
        return parameters[self.size :, None] + (not self.vertical) * parameters[sb.SPACING] * self.elements

    def slowest_m_s(self, parameters: np.ndarray) -> float:
        dip = 0.0 if self.profile is None else min(self.profile[:, 1].min(), 0.0)
        return float(min(self.media(parameters)[:, sb.VP].min(), parameters[sb.at(0, sb.VP)] + dip))

    def losses(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each medium's loss as `Slabs` holds it, and its derivative by the parameter."""
        loss, slope = np.zeros((2, len(self.loss_units), 2))
        for index, (unit, medium) in enumerate(zip(self.loss_units, self.media(parameters).tolist(), strict=True)):
            value, speed_m_s = medium[sb.LOSS_P], medium[sb.VP]
            if unit == sb.QUALITY:
                loss[index, 1] = np.pi / (value * speed_m_s)
                slope[index, 1] = -loss[index, 1] / value
            else:
                part, length = (0, 1.0) if unit == sb.DB_PER_M else (1, 1e3 if unit == sb.DB_PER_KM_HZ else speed_m_s)
                slope[index, part] = sb.NEPER_PER_DB / length
                loss[index, part] = value * slope[index, part]
        return loss, slope

    def slabs(self, parameters: np.ndarray, top_hz: float) -> Slabs:
        media, medium = self.media(parameters), np.arange(len(self.loss_units))
        thickness_m, speed_m_s = media[:, sb.THICKNESS].copy(), media[:, sb.VP].copy()
        if self.profile is not None:
            steps_m, speeds_m_s = _staircase(self.profile, thickness_m[0], speed_m_s[0], top_hz)
            thickness_m, speed_m_s = np.r_[steps_m, thickness_m[1:]], np.r_[speeds_m_s, speed_m_s[1:]]
            medium = np.r_[np.zeros(len(steps_m), int), medium[1:]]
        return Slabs(thickness_m, speed_m_s, media[medium, sb.DENSITY], self.losses(parameters)[0][medium], medium)

    def by_parameter(self, parameters: np.ndarray, frequency_hz: np.ndarray, by_medium: np.ndarray) -> np.ndarray:
        """Derivatives (frequency, …, medium, BY_…) as (frequency, …, parameter); 0 for the rig and the ranges."""
        out = np.zeros((*by_medium.shape[:-2], len(parameters)), by_medium.dtype)
        slope = self.losses(parameters)[1]
        per_unit = slope[:, 0] + frequency_hz.reshape(-1, *[1] * (by_medium.ndim - 2)) * slope[:, 1]
        for by, quantity in enumerate((sb.THICKNESS, sb.VP, sb.DENSITY, sb.LOSS_P)):
            out[..., sb.at(0, quantity) : self.size : sb.MEDIUM_SIZE] = by_medium[..., by]
        out[..., sb.at(0, sb.LOSS_P) : self.size : sb.MEDIUM_SIZE] *= per_unit
        return out


def _staircase(profile: np.ndarray, depth_m: float, speed_m_s: float, top_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Two even slabs for each step, with the speeds at 1/6 and 5/6 of it: the commutator-free Magnus scheme, whose
    error falls as the fourth power of the step."""
    edges_m = np.r_[0, profile[(profile[:, 0] > 0) & (profile[:, 0] < depth_m), 0], depth_m]
    bends = np.diff(np.interp(edges_m, *profile.T)) != 0
    counts = np.where(bends, np.ceil(np.diff(edges_m) * top_hz * STEPS_PER_WAVELENGTH / 1500) + 1, 1).astype(int)
    steps_m = np.repeat(np.diff(edges_m) / counts, counts)
    at_m = (np.cumsum(steps_m) - steps_m)[:, None] + steps_m[:, None] * np.array([0.5 - 12**-0.5, 0.5 + 12**-0.5])
    # Slowness squared at the two Gauss points, carried outwards along the line through them.
    upper, lower = (speed_m_s + np.interp(at_m, *profile.T)).T ** -2.0
    mean, half = (upper + lower) / 2, (lower - upper) / 3**0.5
    return np.repeat(steps_m / 2, 2), np.column_stack([mean - half, mean + half]).ravel() ** -0.5
