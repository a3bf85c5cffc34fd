"""From the least-squares fit to the minimum of another objective.

Least squares finds the cycle and the rig, which no other objective could. The layers' properties are then moved to the
nearest minimum of the objective, by the simplex of Nelder and Mead (1965) on a linearised model, again and again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from geoacoustics.earth.parameters import DENSITY, LOSS_P, THICKNESS, VP, VS, at
from geoacoustics.earth.priors import Model, Prior
from geoacoustics.inversion.ray_fit import objectives
from geoacoustics.inversion.ray_fit.forward import Forward, significant_paths
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.ray_fit.tuning import REFINEMENT

PROPERTIES = (THICKNESS, VP, VS, DENSITY, LOSS_P)

Features = Callable[[Model], np.ndarray]


@dataclass(frozen=True)
class ObjectiveSettings:
    """What the config says of the objectives: the power of `lp`, and AMUSIC's radius, frequencies and data."""

    p: float = 1.5
    epsilon: float = 1e-5
    frequencies_hz: tuple[float, ...] = ()
    raw: bool = False


def refine(
    observed: Observed,
    prior: Prior,
    model: Model,
    covariance: np.ndarray,
    name: str,
    settings: ObjectiveSettings,
    raw: np.ndarray | None = None,
) -> np.ndarray:
    """The parameters. `raw` is the raw samples' spectra (ping, hydrophone, frequency), if the covariance is theirs."""
    layers = range(1, model.boundaries)
    free = np.intersect1d(prior.free, [at(layer, quantity) for layer in layers for quantity in PROPERTIES]).astype(int)
    if not len(free) or observed.live.any(0).sum() < 3:
        return model.parameters
    forward = Forward(observed, model, significant_paths(observed, model), prior.free)
    if name in objectives.SUBSPACE:
        features, objective = _on_array(forward, model, name, settings, raw)
    else:
        features, objective = _on_traces(forward, model, name, settings)
    axes, here = _axes(prior, covariance, free), features(model)
    sigmas, mean_hz = REFINEMENT.difference_sigmas, observed.frame.mean_hz
    for _ in range(REFINEMENT.rounds):
        moved = [model.changed(model.parameters + sigmas * axis) for axis in axes.T]
        jacobian = np.array([(features(each) - here) / sigmas for each in moved])
        cycles = (
            np.array([np.cumsum(each.two_way_times_s - model.two_way_times_s) / sigmas for each in moved]) * mean_hz
        )
        step = _nelder_mead(objective, here, jacobian, partial(_allowed, prior, model.parameters, axes, cycles))
        for share in (1.0, 0.4):
            trial = model.changed(prior.clip(model.parameters + share * axes @ step))
            if objective(there := features(trial)) < objective(here):
                model, here = trial, there
                break
        if model is not trial or np.abs(step @ cycles).max() < REFINEMENT.max_step_cycles / 10:
            break
    return model.parameters


def _axes(prior: Prior, covariance: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Each column moves the `free` parameters by one sigma of least squares with all else known: a round basin."""
    scale, own = prior.sigma[prior.free], np.searchsorted(prior.free, free)
    precision = np.linalg.pinv(covariance[np.ix_(prior.free, prior.free)] / np.outer(scale, scale), hermitian=True)
    axes = np.zeros((len(prior.mean), len(free)))
    axes[free] = scale[own, None] * np.linalg.cholesky(np.linalg.inv(precision[np.ix_(own, own)]))
    return axes


def _allowed(prior: Prior, parameters: np.ndarray, axes: np.ndarray, cycles: np.ndarray, step: np.ndarray) -> bool:
    moved, free = parameters + axes @ step, axes.any(1)
    inside = (prior.low[free] <= moved[free]) & (moved[free] <= prior.high[free])
    return bool(inside.all() and np.abs(step @ cycles).max() <= REFINEMENT.max_step_cycles)


def _nelder_mead(
    objective: objectives.Objective, here: np.ndarray, jacobian: np.ndarray, allowed: Callable[[np.ndarray], bool]
) -> np.ndarray:
    from scipy.optimize import minimize

    flat, count = jacobian.reshape(len(jacobian), -1), len(jacobian)

    def value(step: np.ndarray) -> float:
        return objective(here + (step @ flat).reshape(here.shape)) if allowed(step) else 1e30 * (1 + step @ step)

    inwards = [axis if allowed(axis) else -axis for axis in 1.5 * np.eye(count)]
    options = {"initial_simplex": [np.zeros(count), *inwards], "xatol": 0.1, "fatol": np.inf, "maxfev": 80 * count}
    return minimize(value, np.zeros(count), method="Nelder-Mead", options=options | {"adaptive": True}).x


def _on_traces(
    forward: Forward, model: Model, name: str, settings: ObjectiveSettings
) -> tuple[Features, objectives.Objective]:
    """Data and model are both accumulated along the seabed's echo, and compared from that echo on."""
    observed, frame = forward.observed, forward.observed.frame
    arrivals = forward.arrivals(model)
    seabed_s = arrivals.time_s[..., min(len(forward.direct), arrivals.time_s.shape[2] - 1)].real
    middle_s = seabed_s[np.argmin(np.abs(observed.distance_m))]
    stacking = (frame.delay(middle_s - seabed_s) * np.sqrt(observed.trace_weight)[..., None]).astype(np.complex64)

    def stacked(spectra: np.ndarray) -> np.ndarray:
        return fft.ifft(np.sum(spectra * stacking, axis=0))

    modelled = forward.spectra(model, arrivals)
    envelope = np.abs(stacked(modelled)) * (frame.time_s > middle_s[:, None] - 2 / frame.bandwidth_hz)
    real_s = frame.delay_s + np.arange(frame.samples) / frame.real_rate_hz
    envelope = envelope[:, np.rint(frame.index(real_s)).astype(int)]
    count = max(int(np.sum(envelope > REFINEMENT.gate_share * envelope.max(1, keepdims=True), axis=1).max()), 1)
    gate = np.argsort(-envelope, axis=1, kind="stable")[:, :count]

    def traces(spectra: np.ndarray) -> np.ndarray:
        return np.take_along_axis(frame.to_real(stacked(spectra)), gate, 1)[observed.live.any(0)].astype(float)

    measured = traces(observed.spectra + forward.wrapped(model, arrivals, modelled))
    objective = (
        partial(objectives.neuron, measured) if name == "neuron" else partial(objectives.lp, measured, p=settings.p)
    )
    return lambda trial: traces(forward.spectra(trial, forward.arrivals(trial))), objective


def _on_array(
    forward: Forward, model: Model, name: str, settings: ObjectiveSettings, raw: np.ndarray | None
) -> tuple[Features, objectives.Objective]:
    observed, frame, heard = forward.observed, forward.observed.frame, forward.observed.live.any(0)
    wanted_hz, weight = np.array(settings.frequencies_hz), np.sqrt(observed.trace_weight)[:, heard, None]
    bins = np.abs(frame.frequency_hz - wanted_hz[:, None]).argmin(1)

    def snapshots(trial: Model) -> np.ndarray:
        arrivals = forward.arrivals(trial)
        if raw is None:
            return forward.spectra(trial, arrivals)[..., bins]
        return forward.tones(trial, arrivals, wanted_hz)

    if raw is None:
        arrivals = forward.arrivals(model)
        data = (observed.spectra + forward.wrapped(model, arrivals, forward.spectra(model, arrivals)))[..., bins]
    summed, objective = objectives.on_subspace(
        name, (data if raw is None else raw)[:, heard] * weight, settings.epsilon
    )
    return lambda trial: summed(snapshots(trial)[:, heard] * weight), objective
