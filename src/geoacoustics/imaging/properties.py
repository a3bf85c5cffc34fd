"""Each unit's impedance and loss, from the reflections of all its contacts at once.

    a = G T exp(−π f̄ δt*) [tanh(½ Δ ln Z) + ½ Δ ln v tan²θ],    t* = Σ τ / Q

G is the error of the image's scale, T the two-way transmission through the boundaries above, τ the time in each unit
above, and δt* what the wavelet of the fit lacked of t*. A contact's loss shows in the slope of its spectrum.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from geoacoustics.imaging.impedance import Steps
from geoacoustics.imaging.units import Units
from geoacoustics.imaging.velocity import Speeds


@dataclass(frozen=True)
class PropertyPrior:
    """Sigmas of density are of its logarithm. The priors are wide: they steady a weak contact, and give no answer."""

    loss: float = 0.012  # 1 / Q, from soft mud to sand,
    loss_sigma: tuple[float, float] = (0.006, 0.005)  # shared by the units, and each one's own
    trend_ratio: tuple[float, ...] = (0.98, 1.08, 1.2, 2.0, 4.0)  # of speed to the water's,
    trend_kg_m3: tuple[float, ...] = (1450, 1750, 2000, 2300, 2700)  # and density: Hamilton's, then Gardner's
    density_sigma: tuple[float, float] = (0.1, 0.15)  # about that trend: shared, and each unit's own
    amplitude_sigma: float = 0.06  # of a buried contact, from spreading and the stack
    slope_sigma: float = 0.03  # of π f̄ t*, from the signature,
    shared_slope_sigma: float = 0.15  # and what all buried contacts share of that, from the deghosting
    bed_sigmas: float = 3.3  # of a reflection, at which it is as likely a bed's as a unit's
    chance_chi_square: float = 4  # for each contact too many, up to which they are taken to agree
    gradient_sigma: float = 0.02  # of a unit's mean ln Z about that at its edges, which the band is too high to see


PRIOR = PropertyPrior()
STEP_SIGMAS = 1e-7  # for derivatives


@dataclass(frozen=True)
class Properties:
    """Of each unit. Sigmas are relative, but for that of the loss."""

    impedance_kg_m2_s: np.ndarray
    impedance_sigma: np.ndarray
    loss: np.ndarray  # 1 / Q
    loss_sigma: np.ndarray
    gain: float  # by which the image is too strong


@dataclass(frozen=True)
class Contacts:
    """Arrays are (contact), or (contact, …) averaged along it."""

    upper: np.ndarray  # the unit, or −1 for water
    lower: np.ndarray
    index: np.ndarray  # (x, boundary); −1 where there is no boundary
    unit_s: np.ndarray  # (contact, unit): the two-way time in each unit above
    above: np.ndarray  # (contact, contact): the share of it that lies under each other one

    @classmethod
    def of(cls, units: Units, boundary_s: np.ndarray) -> "Contacts":
        pairs, index = units.contacts()
        own = (index[..., None] == np.arange(len(pairs))) * 1.0
        spent_s = np.diff(boundary_s, append=0)[..., None] * (units.unit[..., None] == np.arange(units.count))
        unit_s, above = (
            np.einsum("xbc,xbk->ck", own, np.cumsum(each, 1) - each) / own.sum((0, 1))[:, None]
            for each in (spent_s, own)
        )
        return cls(pairs[:, 0], pairs[:, 1], index, unit_s, above)


def fit_properties(
    contacts: Contacts,
    steps: Steps,
    speeds: Speeds,
    tangent2: np.ndarray,
    assumed_s: np.ndarray,
    mean_hz: float,
    water: tuple[float, float],
    gain_sigma: float,
) -> Properties:
    """`tangent2` and `assumed_s` are each contact's tan²θ and assumed t*. `water` is its speed and density."""
    count, size, buried = len(speeds.speed_m_s), len(contacts.upper), contacts.upper >= 0
    log_speed = np.log(np.append(speeds.speed_m_s, water[0]))
    oblique = (log_speed[contacts.lower] - log_speed[contacts.upper]) * tangent2 / 2
    trend = np.log(np.interp(speeds.speed_m_s / water[0], PRIOR.trend_ratio, PRIOR.trend_kg_m3)) + log_speed[:-1]
    reflection = np.abs(steps.values[:size])
    # The strongest of many beds passes for a weak boundary, but its step is taken back by the beds under it.
    lasting = 1 / (
        1 + (PRIOR.bed_sigmas * np.sqrt(np.diag(steps.covariance)[:size]) / (reflection + 1e-9)) ** 6 * buried
    )
    measured = steps.values * np.tile(lasting, 2)
    floors = np.concatenate(
        [
            np.sqrt(PRIOR.amplitude_sigma**2 + lasting * (1 - lasting) / 2) * reflection * buried,
            PRIOR.slope_sigma * reflection / (np.pi * mean_hz),
        ]
    )
    prior = linalg.block_diag(
        PRIOR.density_sigma[0] ** 2 + np.eye(count) * PRIOR.density_sigma[1] ** 2 + 4 * speeds.covariance,
        PRIOR.loss_sigma[0] ** 2 + np.eye(count) * PRIOR.loss_sigma[1] ** 2,
        gain_sigma**2,
    )
    root, mean = np.linalg.cholesky(prior), np.concatenate([trend, np.full(count, PRIOR.loss), [0]])
    shared = np.concatenate(
        [np.zeros(size), PRIOR.shared_slope_sigma * steps.values[:size] * buried / (np.pi * mean_hz)]
    )
    covariance = steps.covariance + np.diag(floors**2) + np.outer(shared, shared)
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))

    def residuals(sigmas: np.ndarray) -> np.ndarray:
        """Of one set of unknowns, or of several as rows."""
        unknown = mean + sigmas @ root.T
        log_impedance = unknown[..., : count + 1].copy()
        log_impedance[..., -1] = np.log(water[0] * water[1])
        normal = np.tanh((log_impedance[..., contacts.lower] - log_impedance[..., contacts.upper]) / 2)
        lacking_s = unknown[..., count:-1] @ contacts.unit_s.T - assumed_s
        passed = np.log1p(-0.999 * normal**2) @ contacts.above.T - np.pi * mean_hz * lacking_s
        expected = (normal + oblique) * np.exp(np.minimum(unknown[..., -1:] + passed, 5))
        return np.concatenate(
            [(np.concatenate([expected, expected * lacking_s], -1) - measured) @ whitener.T, sigmas], -1
        )

    def jacobian(sigmas: np.ndarray) -> np.ndarray:
        return (residuals(sigmas + STEP_SIGMAS * np.eye(len(sigmas))) - residuals(sigmas)).T / STEP_SIGMAS

    fit = optimize.least_squares(residuals, np.zeros(len(mean)), jacobian, method="lm", xtol=1e-4, ftol=1e-4)
    # The contacts about a unit that pinches out must agree. As far as they do not, each is less sure than it seems.
    scatter = float(np.sum(fit.fun[:size] ** 2)) / max(size - count, 1) / PRIOR.chance_chi_square
    if scatter > 1:
        whitener /= np.sqrt(scatter)
        fit = optimize.least_squares(residuals, fit.x, jacobian, method="lm", xtol=1e-4, ftol=1e-4)
    found, sigma = mean + root @ fit.x, np.sqrt(np.diag(root @ np.linalg.inv(fit.jac.T @ fit.jac) @ root.T))
    blur = np.hypot(sigma[:count], PRIOR.gradient_sigma)
    return Properties(np.exp(found[:count]), blur, found[count:-1], sigma[count:-1], float(np.exp(found[-1])))
