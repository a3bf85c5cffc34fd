"""Each boundary's echo against noise, reverberation and the other echoes: the sonar equation of a survey."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.dsp.interpolation import analytic_at
from geoacoustics.dsp.nufft import echoes
from geoacoustics.earth.parameters import DENSITY, THICKNESS, VP, at, media
from geoacoustics.earth.priors import Model
from geoacoustics.forward import paths as routes
from geoacoustics.forward import rays
from geoacoustics.forward.rays import Arrivals
from geoacoustics.forward.scattering import RoughPlane, reverberation
from geoacoustics.inversion.ray_fit.forward import significant_paths
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.search.boundaries import with_test_contrast

DETECTED_DB = 12.0  # about the χ² at which the inversion takes a boundary as seen
TEST_REFLECTION = 0.1  # of the boundary whose greatest visible depth is the penetration
DEPTH_STEPS = 200
RECORD_LENGTH = "the record's length"


@dataclass(frozen=True)
class Echo:
    """On the nearest hydrophone, with the ghosts that the pulse does not part from it. Levels are over the noise."""

    below_m: float
    time_s: float
    level_db: float
    over_reverberation_db: float
    over_others_db: float
    margin_db: float  # over noise and reverberation, after accumulation
    recorded: bool
    seen: bool


@dataclass(frozen=True)
class Budget:
    """The curves are levels over the noise of one compressed ping. `floor_db` is what accumulation leaves of both."""

    time_s: np.ndarray
    field_db: np.ndarray
    reverberation_db: np.ndarray
    floor_db: np.ndarray
    echoes: list[Echo]
    penetration_m: float
    limit: str


class _Listener:
    """The nearest hydrophone, and the powers on its samples that an echo must stand above.

    Noise falls with the pings and the hydrophones. Reverberation is alike on neighbouring hydrophones, so it is taken
    to fall with the pings only.
    """

    def __init__(self, observed: Observed, parameters: np.ndarray, planes: Sequence[RoughPlane]) -> None:
        self.frame, (pings, channels) = observed.frame, observed.live.shape
        self.layout = replace(observed.layout, elements=observed.layout.elements[:1])
        self.noise = observed.noise.level[0] / observed.echo_energy
        offset_m, speed_m_s = float(self.layout.offsets_m(parameters)[0]), parameters[at(0, VP)]
        each = (reverberation(self.frame, plane, offset_m, speed_m_s) for plane in planes)
        self.reverberation, self.array_noise = sum(each, np.zeros(self.frame.size)), self.noise / channels
        self.floor = (self.array_noise + self.reverberation) / pings

    def pressure(self, arrivals: Arrivals, time_s: float) -> complex:
        trace = echoes(self.frame, arrivals.time_s, arrivals.amplitude)
        return complex(analytic_at(self.frame, trace, np.array([[time_s]]))[0, 0])

    def primary(self, parameters: np.ndarray, boundary: int) -> tuple[float, complex, int]:
        """Its time, its pressure with its ghosts', and its sample."""
        units = self.layout.loss_units
        layout = replace(self.layout, loss_units=units[np.minimum(np.arange(len(media(parameters))), len(units) - 1)])
        family = rays.trace(parameters, layout, routes.with_ghosts([routes.primary(boundary)], layout))
        time_s = float(family.time_s[0, 0].real)
        sample = int(np.clip(np.rint(self.frame.index(time_s)), 0, self.frame.size - 1))
        return time_s, self.pressure(family, time_s), sample


def echo_budget(observed: Observed, parameters: np.ndarray, planes: Sequence[RoughPlane]) -> Budget:
    frame, table, (pings, channels) = observed.frame, media(parameters), observed.live.shape
    listener = _Listener(observed, parameters, planes)
    model = Model(parameters, np.zeros((pings, 4)), np.zeros(channels), 1, len(table) - 1)
    field, found = rays.trace(parameters, listener.layout, significant_paths(observed, model)), []
    for boundary, below_m in enumerate(np.cumsum([0, *table[1:-1, THICKNESS]])):
        time_s, echo, sample = listener.primary(parameters, boundary)
        recorded, rest = frame.delay_s <= time_s <= frame.end_s, abs(listener.pressure(field, time_s) - echo) ** 2
        against = (listener.noise, listener.reverberation[sample], rest, listener.floor[sample])
        level, reverberant, others, margin = (_decibels(abs(echo) ** 2 * recorded, power) for power in against)
        found.append(Echo(float(below_m), time_s, level, reverberant, others, margin, recorded, margin >= DETECTED_DB))
    powers = np.abs(echoes(frame, field.time_s, field.amplitude)[0]) ** 2, listener.reverberation, listener.floor
    with np.errstate(divide="ignore"):
        field_db, scattered_db, floor_db = (10 * np.log10(power[frame.recorded] / listener.noise) for power in powers)
    penetration = _penetration(listener, parameters, [echo.below_m for echo in found])
    return Budget(frame.time_s[frame.recorded], field_db, scattered_db, floor_db, found, *penetration)


def _penetration(listener: _Listener, parameters: np.ndarray, tops_m: list[float]) -> tuple[float, str]:
    """How far below the seabed a boundary of TEST_REFLECTION is still seen, and what hides it from there on."""
    frame, table, penetration_m, limit = listener.frame, media(parameters), 0.0, RECORD_LENGTH
    for below_m in np.geomspace(0.5 * table[0, VP] / frame.bandwidth_hz, frame.end_s * table[:, VP].max(), DEPTH_STEPS):
        layer = int(np.searchsorted(tops_m, below_m))
        vector = with_test_contrast(np.r_[parameters[: at(layer + 1, 0)], table[layer]], layer)
        media(vector)[-1, DENSITY] = table[layer, DENSITY] * (1 + TEST_REFLECTION) / (1 - TEST_REFLECTION)
        vector[at(layer, THICKNESS)] = below_m - tops_m[layer - 1]
        time_s, echo, sample = listener.primary(vector, layer)
        if time_s > frame.end_s:
            break
        if _decibels(abs(echo) ** 2, listener.floor[sample]) >= DETECTED_DB:
            penetration_m, limit = float(below_m), RECORD_LENGTH
        elif time_s > 0 and (limit == RECORD_LENGTH or not penetration_m):
            limit = "reverberation" if listener.reverberation[sample] > listener.array_noise else "noise"
    return penetration_m, limit


def _decibels(power: float, reference: float) -> float:
    """NaN if there is nothing to compare."""
    return float(10 * np.log10(power / reference)) if power > 0 and reference > 1e-12 * power else float("nan")
