"""The most probable ground under one midpoint gather, and its covariance, by Gauss–Newton.

    cost(m) = (d − g(m))ᵀ C⁻¹ (d − g(m)) + (m − m₀)ᵀ P (m − m₀),    Σ = (JᵀC⁻¹J + P)⁻¹

g is the `Prediction`, C the `Errors` and P the `Prior`. Both C and P are renewed at each step, from the residual and
from the boundaries that the ground has so far. After Provenzano, Vardy and Henstock (2017).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from geoacoustics.earth.profile import StatedUnit
from geoacoustics.imaging.midpoints import MidpointGather
from geoacoustics.inversion.waveform.errors import Errors
from geoacoustics.inversion.waveform.pooling import Measurements, node_covariance
from geoacoustics.inversion.waveform.prediction import Prediction
from geoacoustics.inversion.waveform.prior import Prior
from geoacoustics.inversion.waveform.rig_errors import RigErrors
from geoacoustics.inversion.waveform.unknowns import Unknowns


@dataclass(frozen=True)
class Scale:
    """How much of the gather some steps use."""

    steps: int
    max_sine: float = 1.0
    band_share: float = 1.0  # from the low end
    multiple_noise: float = 0.2  # of the multiples' amplitude, taken as noise
    prior_rounds: int = 2  # in each step, since the step itself may show new boundaries
    converged: float = 0.0  # the fall in cost for each sample, under which no further step is taken
    blind: bool = False  # nothing is fitted yet, so no boundary is known


# The misfit has a minimum at every cycle of moveout. So a cold start widens the angles at low frequencies, keeping away
# from the multiples, which near offsets cannot tell from primaries. It then takes in the multiples, and then the band.
COLD = (
    Scale(2, 0.25, 1.0, 2.0, blind=True),
    Scale(1, 0.25, 1.0, 2.0),
    *(Scale(1, sine, 0.5, 2.0) for sine in (0.3, 0.4, 0.45, 0.5, 0.6, 0.7)),
    Scale(2, 1.0, 0.5, 0.5),
    Scale(1, 1.0, 0.7),
    Scale(4, converged=0.02),
)
WARM = (Scale(3, prior_rounds=1, converged=0.06),)
STEP_SHARES = (1.0, 0.4, 0.15)  # that are tried in turn, until the cost falls
PEGLEG_SHARE = 0.7  # of a multiple's time beyond two trips through the water, that it is taken to spend in the ground


@dataclass(frozen=True)
class Solution:
    """Gathers are (class, sample)."""

    at: Unknowns
    vector: np.ndarray
    covariance: np.ndarray  # by this place alone
    pooled: np.ndarray  # that of its nodes, with the places behind it
    prior: Prior
    gather: MidpointGather
    primaries: np.ndarray  # as predicted
    multiples: np.ndarray  # as predicted, with what the residual shows of them
    used: np.ndarray
    variance: np.ndarray  # (used sample)


def fit(
    gather_of: Callable[[np.ndarray, float], MidpointGather],
    at: Unknowns,
    vector: np.ndarray,
    rig: RigErrors,
    scales: Sequence[Scale],
    behind: Measurements | None = None,
    stated: tuple[StatedUnit, ...] = (),
) -> Solution | None:
    """From `vector`. `gather_of` accumulates under a vector's speeds, in a share of the band. None if it is empty."""
    known = behind or Measurements(np.zeros((0, 0)), np.zeros(0))
    ground = slice(known.rows.shape[1])
    for scale in scales:
        gather = gather_of(vector, scale.band_share)
        used = gather.usable & (gather.sine <= max(scale.max_sine, gather.sine[:3].max()))
        if not gather.samples[used].any():
            return None
        fastest_m_s = float(np.exp(ndimage.uniform_filter1d(vector[at["speed"]], 9).max()))
        predict, rig_covariance = Prediction(gather, at, used, fastest_m_s), rig.covariance(at, gather)
        for _ in range(scale.steps):
            primaries, multiples, jacobian = predict(vector, True)
            residual = gather.samples - primaries - multiples
            errors = Errors(gather, used, residual, multiples, _multiple_m_s(gather, at, vector), scale.multiple_noise)
            products, step = errors.products(jacobian, residual[used]), np.zeros(at.size)
            information = products[:-1, :-1] + np.diag(1e-6 * np.diag(products)[:-1])  # with its own rounding
            shares = np.diag(information)[at["gain"]] / np.trace(information[at["gain"], at["gain"]])
            heard = np.diag(information)[at["impedance"]]
            for _ in range(scale.prior_rounds):
                prior = Prior(at, vector + step, gather.rig.water_m_s, rig_covariance, heard, scale.blind, stated)
                own = prior.precision + information
                hessian, gradient = own.copy(), products[:-1, -1] - prior.gradient(vector)
                hessian[ground, ground] += known.rows.T @ known.rows
                gradient[ground] += known.rows.T @ known.residual(vector)
                covariance = linalg.inv(hessian, assume_a="pos")
                occam = prior.occam_gradient(vector, vector + covariance @ gradient, gather.band_hz, shares)
                step = _within_bounds(vector, covariance @ (gradient - occam), covariance, prior.bounds)

            def cost(vector: np.ndarray, chi_square: float, prior: Prior = prior, occam: np.ndarray = occam) -> float:
                return chi_square + prior.cost(vector) + 2 * occam @ vector + np.sum(known.residual(vector) ** 2)

            before = cost(vector, products[-1, -1])
            for share in STEP_SHARES:
                *tried, _ = predict(vector + share * step, False)
                gain = before - cost(vector + share * step, errors.chi_square((gather.samples - sum(tried))[used]))
                if gain > 0:
                    vector, (primaries, multiples) = vector + share * step, tried
                    break
            if gain < scale.converged * used.sum():
                break
    multiples[used] += errors.multiples_in((gather.samples - primaries - multiples)[used])
    return Solution(
        at,
        vector,
        linalg.inv(own, assume_a="pos"),
        node_covariance(at, covariance),
        prior,
        gather,
        primaries,
        multiples,
        used,
        errors.variance,
    )


def _multiple_m_s(gather: MidpointGather, at: Unknowns, vector: np.ndarray) -> np.ndarray:
    """The multiples' rms speed, (class, sample)."""
    rig = gather.rig
    water_s, water = 2 * rig.water_depth_m / rig.water_m_s, rig.water_m_s**2
    vertical_s = np.sqrt(np.maximum(gather.time_s**2 - rig.offset_m[:, None] ** 2 / water, water_s**2))
    excess = np.cumsum(np.exp(2 * vector[at["speed"]]) - water) * at.cell_s
    return np.sqrt(water + PEGLEG_SHARE * np.interp(vertical_s - 2 * water_s, at.time_s, excess, 0) / vertical_s)


def _within_bounds(vector: np.ndarray, step: np.ndarray, covariance: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The step with each unknown that would leave its bounds held at them, and the others best under that."""
    (low, high), held, free = bounds, np.zeros(len(vector), bool), step
    target = vector.copy()
    while (leaving := ((vector + step < low) | (vector + step > high)) & ~held).any():
        held |= leaving
        target[leaving] = np.clip(vector + step, low, high)[leaving]
        step = free + covariance[:, held] @ np.linalg.solve(
            covariance[np.ix_(held, held)], (target - vector - free)[held]
        )
    return step
