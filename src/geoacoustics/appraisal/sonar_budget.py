"""Each boundary's echo against noise, reverberation and the other echoes: the sonar equation of a survey."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.dsp.interpolation import analytic_at
from geoacoustics.dsp.nufft import echoes
from geoacoustics.fit.forward import audible_paths
from geoacoustics.fit.observed import Observed
from geoacoustics.model.parameters import DENSITY, THICKNESS, VP, at, media
from geoacoustics.model.priors import Model
from geoacoustics.propagation import paths as routes
from geoacoustics.propagation import rays
from geoacoustics.propagation.rays import Arrivals
from geoacoustics.propagation.scattering import RoughPlane, reverberation
from geoacoustics.search.boundaries import lend_contrast

DETECTED_DB = 12.0  # about the χ² at which the inversion takes a boundary as seen
TEST_REFLECTION = 0.1
DEPTH_STEPS = 200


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


def echo_budget(observed: Observed, parameters: np.ndarray, planes: Sequence[RoughPlane]) -> Budget:
    """Noise falls with the pings and the hydrophones. Reverberation is alike on neighbouring hydrophones, so it is
    taken to fall with the pings only."""
    frame, table, (pings, channels) = observed.frame, media(parameters), observed.live.shape
    nearest = replace(observed.layout, elements=observed.layout.elements[:1])
    noise = observed.noise.level[0] / observed.echo_energy
    offset_m = float(nearest.offsets_m(parameters)[0])
    scattered = sum((reverberation(frame, plane, offset_m, table[0, VP]) for plane in planes), np.zeros(frame.size))
    floor = (noise / channels + scattered) / pings

    def heard(arrivals: Arrivals, time_s: float) -> complex:
        return complex(
            analytic_at(frame, echoes(frame, arrivals.time_s, arrivals.amplitude), np.array([[time_s]]))[0, 0]
        )

    def own_echo(vector: np.ndarray, boundary: int) -> tuple[float, complex, int]:
        layout = replace(
            nearest, loss_units=nearest.loss_units[np.minimum(np.arange(len(media(vector))), len(table) - 1)]
        )
        family = rays.trace(vector, layout, routes.with_ghosts([routes.primary(boundary)], layout))
        time_s = float(family.time_s[0, 0].real)
        return time_s, heard(family, time_s), int(np.clip(np.rint(frame.index(time_s)), 0, frame.size - 1))

    model = Model(parameters, np.zeros((pings, 4)), np.zeros(channels), 1, len(table) - 1)
    field, found = rays.trace(parameters, nearest, audible_paths(observed, model)), []
    for boundary, below_m in enumerate(np.cumsum([0, *table[1:-1, THICKNESS]])):
        time_s, echo, sample = own_echo(parameters, boundary)
        recorded = frame.delay_s <= time_s <= frame.end_s
        against = (noise, scattered[sample], abs(heard(field, time_s) - echo) ** 2, floor[sample])
        level, reverberant, others, margin = (_decibels(abs(echo) ** 2 * recorded, power) for power in against)
        found.append(Echo(float(below_m), time_s, level, reverberant, others, margin, recorded, margin >= DETECTED_DB))

    penetration_m, limit, tops_m = 0.0, "the record's length", [echo.below_m for echo in found]
    for below_m in np.geomspace(0.5 * table[0, VP] / frame.bandwidth_hz, frame.end_s * table[:, VP].max(), DEPTH_STEPS):
        layer = int(np.searchsorted(tops_m, below_m))
        vector = lend_contrast(np.r_[parameters[: at(layer + 1, 0)], table[layer]], layer)
        media(vector)[-1, DENSITY] = table[layer, DENSITY] * (1 + TEST_REFLECTION) / (1 - TEST_REFLECTION)
        vector[at(layer, THICKNESS)] = below_m - tops_m[layer - 1]
        time_s, echo, sample = own_echo(vector, layer)
        if time_s > frame.end_s:
            break
        if _decibels(abs(echo) ** 2, floor[sample]) >= DETECTED_DB:
            penetration_m, limit = float(below_m), "the record's length"
        elif time_s > 0 and (limit == "the record's length" or not penetration_m):
            limit = "reverberation" if scattered[sample] > noise / channels else "noise"
    field_power = np.abs(echoes(frame, field.time_s, field.amplitude)[0]) ** 2
    with np.errstate(divide="ignore"):
        field_db, scattered_db, floor_db = [
            10 * np.log10(power[frame.recorded] / noise) for power in (field_power, scattered, floor)
        ]
    return Budget(frame.time_s[frame.recorded], field_db, scattered_db, floor_db, found, penetration_m, limit)


def _decibels(power: float, reference: float) -> float:
    """NaN if there is nothing to compare."""
    return float(10 * np.log10(power / reference)) if power > 0 and reference > 1e-12 * power else float("nan")
