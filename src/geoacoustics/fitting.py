"""Least-squares fit of the waveform under the priors, by Levenberg–Marquardt."""

from dataclasses import dataclass, replace

import numpy as np

from geoacoustics import spikes
from geoacoustics.descent import bounded_step, descend
from geoacoustics.forward import Forward, audible_paths
from geoacoustics.information import information
from geoacoustics.observed import Observed
from geoacoustics.priors import PER_PING, Model, Prior
from geoacoustics.rays import Arrivals
from geoacoustics.seabed import LOG_DIRECT, LOG_GAIN

CHANCE_SCATTER = 1.6  # times the predicted variance: ten pings show this by chance one time in ten
RELINEARISE_CHI_SQUARE = 0.05  # of the echoes' own


@dataclass(frozen=True)
class Fit:
    model: Model
    cost: float  # χ² of the data and the priors
    covariance: np.ndarray  # of the parameters, with the nuisances marginalised
    residual: np.ndarray  # spectra (ping, hydrophone, bin)
    wrapped: list[np.ndarray]


@dataclass(frozen=True)
class _Point:
    model: Model
    cost: float
    arrivals: Arrivals
    residual: np.ndarray


class _Problem:
    """The unknowns in one vector, in prior sigmas: the parameters, then each ping's, then each hydrophone's."""

    def __init__(self, observed: Observed, prior: Prior, model: Model) -> None:
        self.observed, self.prior, self.free = observed, prior, prior.free
        self.forward = Forward(observed, model, audible_paths(observed, model), self.free)
        pings, channels = observed.live.shape
        self.sigma = np.concatenate(
            [prior.sigma[self.free], np.tile(prior.per_ping_sigma, pings), np.full(channels, prior.sensitivity_sigma)]
        )
        self.mean = np.pad(prior.mean[self.free], (0, len(self.sigma) - len(self.free)))
        self.low = np.pad(prior.low[self.free], (0, len(self.sigma) - len(self.free)), constant_values=-np.inf)
        self.high = np.pad(prior.high[self.free], (0, len(self.sigma) - len(self.free)), constant_values=np.inf)
        columns = self.forward.columns
        self.gain_column = int(np.searchsorted(columns, LOG_GAIN))
        self.maps = np.zeros((pings, len(columns), len(self.sigma)))
        self.maps[..., : len(self.free)] = self.forward.moves[:, columns][..., self.free]
        for ping in range(pings):
            self.maps[
                ping,
                np.searchsorted(columns, PER_PING),
                len(self.free) + len(PER_PING) * ping + np.arange(len(PER_PING)),
            ] = 1

        self.logarithms = self.maps[:, self.gain_column].sum(0) > 0
        self.logarithms[: len(self.free)] |= self.free == LOG_DIRECT
        self.logarithms[-channels:] = True

        arrivals = self.forward.arrivals(model)
        modelled = self.forward.spectra(model, arrivals)
        self.wrapped = [
            self.forward.wrapped(model, arrivals, modelled, ping) if known is None else known
            for ping, known in enumerate(observed.wrapped or [None] * pings)
        ]
        self.target = (observed.spectra + np.array(self.wrapped)) * observed.live[..., None]
        residual = self.target - modelled
        self.start = _Point(model, self._cost(model, residual), arrivals, residual)
        self.matrix = self._matrix(model, arrivals)
        self._pulled: tuple[_Point, np.ndarray] | None = None

    def vector(self, model: Model) -> np.ndarray:
        return np.concatenate([model.parameters[self.free], model.per_ping.ravel(), model.log_sensitivity])

    def standardised(self, model: Model) -> np.ndarray:
        return np.divide(
            self.vector(model) - self.mean, self.sigma, out=np.zeros(len(self.sigma)), where=self.sigma > 0
        )

    def moved(self, point: _Point, step: np.ndarray) -> _Point:
        return self.evaluate(self._stepped(point.model, step))

    def curvature(self, point: _Point) -> np.ndarray:
        return self.matrix

    def _stepped(self, model: Model, step: np.ndarray) -> Model:
        vector = np.clip(self.vector(model) + step * self.sigma, self.low, self.high)
        parameters, per_ping = model.parameters.copy(), slice(len(self.free), len(self.free) + model.per_ping.size)
        parameters[self.free] = vector[: len(self.free)]
        return replace(
            model,
            parameters=parameters,
            per_ping=vector[per_ping].reshape(model.per_ping.shape),
            log_sensitivity=vector[per_ping.stop :],
        )

    def evaluate(self, model: Model) -> _Point:
        arrivals = self.forward.arrivals(model)
        residual = self.target - self.forward.spectra(model, arrivals)
        return _Point(model, self._cost(model, residual), arrivals, residual)

    def _cost(self, model: Model, residual: np.ndarray) -> float:
        return self.observed.inner(residual, residual, self.observed.trace_weight) + float(
            np.sum(self.standardised(model) ** 2)
        )

    def descent(self, point: _Point) -> np.ndarray:
        """Minus half the gradient of the cost."""
        return self._pulls(point).sum(0) - self.standardised(point.model)

    def _pulls(self, point: _Point) -> np.ndarray:
        """Each ping's share of that."""
        if self._pulled and self._pulled[0] is point:
            return self._pulled[1]
        observed, slopes, arrivals = self.observed, self.forward.slopes, point.arrivals
        weighted = point.residual * (observed.bin_weight * observed.frame.wavelet)
        plain, rising = spikes.correlate(observed.frame, arrivals.time_s, weighted)
        scale = 2 * self.forward.scale(point.model, arrivals) * observed.trace_weight[..., None]
        plain, rising = np.conj(plain * scale), -1j * np.conj(rising * scale) * arrivals.amplitude
        pings, columns = len(plain), len(self.forward.columns)
        local = plain.reshape(pings, -1) @ slopes.amplitude.reshape(-1, columns)
        local += rising.reshape(pings, -1) @ slopes.time_s.reshape(-1, columns)
        pulls = np.einsum("pc,pcu->pu", local.real, self.maps)
        pulls[:, -plain.shape[1] :] = np.sum(plain * arrivals.amplitude, axis=2).real
        self._pulled = point, pulls * self.sigma
        return self._pulled[1]

    def _matrix(self, model: Model, arrivals: Arrivals) -> np.ndarray:
        """Pings differ only in how their echoes overlap, so three stand for all."""
        observed, slopes = self.observed, self.forward.slopes
        pings, channels = observed.live.shape
        gain, level = np.abs(self.forward.scale(model, arrivals)), np.exp(model.per_ping[:, -1])
        matrix = np.zeros((len(self.sigma),) * 2)
        for group in np.array_split(np.arange(pings), min(pings, 3)):
            typical, scale = group[len(group) // 2], (gain[group] / level[group, None, None]).max(0)
            one = Arrivals(arrivals.time_s[typical], arrivals.amplitude[typical] * scale)
            each = information(observed, one, Arrivals(slopes.time_s, slopes.amplitude * scale[..., None]))
            for ping in group:
                weight, chain = observed.trace_weight[ping] * level[ping] ** 2, self.maps[ping]
                matrix += chain.T @ np.tensordot(weight, each, 1) @ chain
                cross = (each[:, self.gain_column] * weight[:, None]) @ chain
                matrix[-channels:] += cross
                matrix[:, -channels:] += cross.T
                matrix[-channels:, -channels:] += np.diag(each[:, self.gain_column, self.gain_column] * weight)
        values, vectors = np.linalg.eigh(matrix * np.outer(self.sigma, self.sigma))
        return (vectors * (np.abs(values) + 1)) @ vectors.T

    def step(self, point: _Point, descent: np.ndarray, damping: float) -> np.ndarray:
        room = np.array([self.low, self.high]) - self.vector(point.model)
        room = np.divide(room, self.sigma, out=np.zeros_like(room), where=self.sigma > 0)
        step = bounded_step(self.matrix + damping * np.eye(len(descent)), descent, *room)
        # Gains enter through their logarithms, which a linear step can overshoot without limit.
        return step / max(1.0, float(np.abs(step * self.sigma)[self.logarithms].max()))

    def covariance(self, point: _Point) -> np.ndarray:
        """The weights take noise to be steady in time and independent between hydrophones, which reverberation is not.
        So where the pings pull a value about far more than those weights predict, the excess is added."""
        pulls = self._pulls(point)
        count, pings, inverse = len(self.free), len(pulls), np.linalg.inv(self.matrix)
        moves = (pulls - pulls.mean(0)) @ inverse[:, :count]
        predicted = np.diag(inverse - inverse @ inverse)[:count]
        excess = np.maximum(np.sum(moves**2, axis=0) * pings / max(pings - 2, 1) - CHANCE_SCATTER * predicted, 0)
        covariance, scale = np.zeros((len(self.prior.mean),) * 2), self.sigma[:count]
        covariance[np.ix_(self.free, self.free)] = (inverse[:count, :count] + np.diag(excess)) * np.outer(scale, scale)
        return covariance


def fit(observed: Observed, prior: Prior, model: Model, rounds: int = 4) -> Fit:
    """Descend from `model` to the nearest minimum. Each round traces the rays' derivatives afresh."""
    for _ in range(rounds):
        problem = _Problem(observed, prior, model)
        point, settled = descend(problem, problem.start)
        model = point.model
        echoes = observed.chi_square(point.arrivals.amplitude[0][:, len(problem.forward.direct) :])
        if settled and problem.start.cost - point.cost < RELINEARISE_CHI_SQUARE * echoes:
            break
    return Fit(model, point.cost, problem.covariance(point), point.residual, problem.wrapped)
