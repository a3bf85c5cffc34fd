"""The seabed's reflection coefficient, which sets the scale of the image and so of every impedance."""

from dataclasses import dataclass

import numpy as np

from streaming.messages import Ping


@dataclass(frozen=True)
class CalibrationSettings:
    """Sigmas are relative."""

    direct_sigma: float = 0.07  # near the surface the direct arrival and its ghost almost cancel
    multiple_sigma: float = 0.13  # waves scatter the multiple, and a primary may lie on it
    chance_chi_square: float = 3  # up to which the two are taken to agree
    min_multiple_share: float = 0.5  # of the pings, on which the multiple must be found
    plausible: tuple[float, float] = (0.02, 0.8)
    unmeasured: tuple[float, float] = (0.3, 0.5)  # only scales the image: no density is given


SETTINGS = CalibrationSettings()


@dataclass(frozen=True)
class SeabedReflection:
    value: float
    sigma: float  # relative
    measured: bool


def seabed_reflection(pings: list[Ping]) -> SeabedReflection:
    """By the direct arrival and by the first multiple. If they disagree, sigma grows to cover that."""
    found = []
    direct = [ping.geometry.direct_reflection for ping in pings if ping.geometry and ping.geometry.direct_reflection]
    if direct:
        value, scatter = np.mean(direct, 0)
        found.append((value, np.hypot(SETTINGS.direct_sigma, scatter / 2)))
    cross, power, scatters = np.array([ping.upgoing.multiple for ping in pings if ping.upgoing]).T
    if np.mean(cross > 0) > SETTINGS.min_multiple_share:
        colouring = np.median([ping.upgoing.colouring for ping in pings if ping.upgoing])
        errors = SETTINGS.multiple_sigma, np.median(scatters) * power.sum() / abs(cross.sum()) / 2, colouring / 2
        found.append((cross.sum() / power.sum(), np.linalg.norm(errors)))
    found = [(value, sigma) for value, sigma in found if SETTINGS.plausible[0] < value < SETTINGS.plausible[1]]
    if not found:
        return SeabedReflection(*SETTINGS.unmeasured, measured=False)
    logs, weights = np.log([value for value, _ in found]), np.array([sigma**-2 for _, sigma in found])
    mean = np.average(logs, weights=weights)
    return SeabedReflection(
        float(np.exp(mean)),
        float(np.sqrt(max(weights @ (logs - mean) ** 2 / SETTINGS.chance_chi_square, 1) / weights.sum())),
        True,
    )
