"""From the least-squares fit to the minimum of another objective.

Least squares finds the cycle and the rig, which no other objective could. The layers' properties are then moved to the
nearest minimum of the objective, by Nelder and Mead's search on a linearised model, again and again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from geoacoustics.fit import objectives
from geoacoustics.fit.forward import Forward, audible_paths
from geoacoustics.fit.observed import Observed
from geoacoustics.model.parameters import DENSITY, LOSS_P, THICKNESS, VP, VS, at
from geoacoustics.model.priors import Model, Prior

PROPERTIES = (THICKNESS, VP, VS, DENSITY, LOSS_P)
ROUNDS = 6
STEP_CYCLES = 0.1  # the furthest that one round may move an echo, for the model to stay linear
GATE = 0.05  # of the strongest modelled echo: traces are compared where the model has more than this

Features = Callable[[Model], np.ndarray]


@dataclass(frozen=True)
class Tuning:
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
    tuning: Tuning,
    raw: np.ndarray | None = None,
) -> np.ndarray:
    """The parameters. `raw` is the raw samples' spectra (ping, hydrophone, frequency), if the covariance is theirs."""
    layers = range(1, model.boundaries)
    free = np.intersect1d(prior.free, [at(layer, quantity) for layer in layers for quantity in PROPERTIES]).astype(int)
    if not len(free) or observed.live.any(0).sum() < 3:
        return model.parameters
    forward = Forward(observed, model, audible_paths(observed, model), prior.free)
    if name in objectives.SUBSPACE:
        features, objective = _on_array(forward, model, name, tuning, raw)
    else:
        features, objective = _on_traces(forward, model, name, tuning)
    # Each column moves the parameters by one sigma of least squares with all else known, so the valley is about round.
    scale = prior.sigma[prior.free]
    precision = np.linalg.pinv(covariance[np.ix_(prior.free, prior.free)] / np.outer(scale, scale), hermitian=True)
    own = np.searchsorted(prior.free, free)
    axes = np.zeros((len(prior.mean), len(free)))
    axes[free] = scale[own, None] * np.linalg.cholesky(np.linalg.inv(precision[np.ix_(own, own)]))
    here, cycles_s = features(model), observed.frame.mean_hz
    for _ in range(ROUNDS):
        moved = [model.changed(model.parameters + 0.3 * axis) for axis in axes.T]
        slopes = np.array([(features(each) - here) / 0.3 for each in moved])
        turns = np.array([np.cumsum(each.two_way_times_s - model.two_way_times_s) / 0.3 for each in moved]) * cycles_s
        step = _least(objective, here, slopes, partial(_allowed, prior, model.parameters, axes, turns))
        for share in (1.0, 0.4):
            trial = model.changed(prior.clip(model.parameters + share * axes @ step))
            if objective(there := features(trial)) < objective(here):
                model, here = trial, there
                break
        if model is not trial or np.abs(step @ turns).max() < STEP_CYCLES / 10:
            break
    return model.parameters


def _allowed(prior: Prior, parameters: np.ndarray, axes: np.ndarray, turns: np.ndarray, step: np.ndarray) -> bool:
    moved, free = parameters + axes @ step, axes.any(1)
    inside = (prior.low[free] <= moved[free]) & (moved[free] <= prior.high[free])
    return bool(inside.all() and np.abs(step @ turns).max() <= STEP_CYCLES)


def _least(
    objective: objectives.Objective, here: np.ndarray, slopes: np.ndarray, allowed: Callable[[np.ndarray], bool]
) -> np.ndarray:
    from scipy.optimize import minimize

    flat, count = slopes.reshape(len(slopes), -1), len(slopes)

    def value(step: np.ndarray) -> float:
        return objective(here + (step @ flat).reshape(here.shape)) if allowed(step) else 1e30 * (1 + step @ step)

    inwards = [axis if allowed(axis) else -axis for axis in 1.5 * np.eye(count)]
    options = {"initial_simplex": [np.zeros(count), *inwards], "xatol": 0.1, "fatol": np.inf, "maxfev": 80 * count}
    return minimize(value, np.zeros(count), method="Nelder-Mead", options=options | {"adaptive": True}).x


def _on_traces(forward: Forward, model: Model, name: str, tuning: Tuning) -> tuple[Features, objectives.Objective]:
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
    count = max(int(np.sum(envelope > GATE * envelope.max(1, keepdims=True), axis=1).max()), 1)
    gate = np.argsort(-envelope, axis=1, kind="stable")[:, :count]

    def traces(spectra: np.ndarray) -> np.ndarray:
        return np.take_along_axis(frame.to_real(stacked(spectra)), gate, 1)[observed.live.any(0)].astype(float)

    measured = traces(observed.spectra + forward.wrapped(model, arrivals, modelled))
    objective = (
        partial(objectives.neuron, measured) if name == "neuron" else partial(objectives.lp, measured, p=tuning.p)
    )
    return lambda trial: traces(forward.spectra(trial, forward.arrivals(trial))), objective


def _on_array(
    forward: Forward, model: Model, name: str, tuning: Tuning, raw: np.ndarray | None
) -> tuple[Features, objectives.Objective]:
    observed, frame, heard = forward.observed, forward.observed.frame, forward.observed.live.any(0)
    wanted_hz, weight = np.array(tuning.frequencies_hz), np.sqrt(observed.trace_weight)[:, heard, None]
    bins = np.abs(frame.frequency_hz - wanted_hz[:, None]).argmin(1)

    def snapshots(trial: Model) -> np.ndarray:
        arrivals = forward.arrivals(trial)
        if raw is None:
            return forward.spectra(trial, arrivals)[..., bins]
        return forward.tones(trial, arrivals, wanted_hz)

    if raw is None:
        arrivals = forward.arrivals(model)
        data = (observed.spectra + forward.wrapped(model, arrivals, forward.spectra(model, arrivals)))[..., bins]
    summed, objective = objectives.on_subspace(name, (data if raw is None else raw)[:, heard] * weight, tuning.epsilon)
    return lambda trial: summed(snapshots(trial)[:, heard] * weight), objective
