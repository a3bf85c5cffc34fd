"""An aperture's unknowns as one vector in prior sigmas: the parameters, then each ping's, the stretch of the
track, and each hydrophone's."""

from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.earth.parameters import LOG_DIRECT, LOG_GAIN
from geoacoustics.earth.priors import PER_PING, Model, Prior
from geoacoustics.inversion.ray_fit.forward import Forward
from geoacoustics.inversion.ray_fit.levenberg_marquardt import bounded_step
from geoacoustics.inversion.ray_fit.tuning import LEAST_SQUARES


@dataclass(frozen=True)
class Covariance:
    """Of the parameters, with the nuisances marginalised."""

    total: np.ndarray
    noise: np.ndarray  # the part that other pings of the same seabed would average away


class Unknowns:
    """`maps` is (ping, local, unknown): how each moves what that ping sees, in the order of `Forward.gradients`."""

    def __init__(self, prior: Prior, forward: Forward, model: Model) -> None:
        self.prior, self.free, self.forward = prior, prior.free, forward
        (pings, channels), count = forward.observed.live.shape, len(self.free)
        per_ping, sensitivity = np.tile(prior.per_ping_sigma, pings), np.full(channels, prior.sensitivity_sigma)
        self.sigma = np.concatenate([prior.sigma[self.free], per_ping, [LEAST_SQUARES.stretch_sigma], sensitivity])
        self.per_ping, others = slice(count, count + len(per_ping)), np.zeros(len(self.sigma) - count)
        self.mean = np.r_[prior.mean[self.free], others]
        self.bounds = np.array(
            [np.r_[prior.low[self.free], others - np.inf], np.r_[prior.high[self.free], others + np.inf]]
        )
        maps = self._maps(model)
        logarithms = np.r_[np.isin(forward.columns, (LOG_GAIN, LOG_DIRECT)), np.ones(channels, bool)]
        self.maps, self.logarithms = maps * self.sigma, maps[:, logarithms].any((0, 1))

    def _maps(self, model: Model) -> np.ndarray:
        (pings, channels), columns, count = self.forward.observed.live.shape, self.forward.columns, len(self.free)
        maps = np.zeros((pings, len(columns) + channels, len(self.sigma)))
        maps[:, : len(columns), :count] = self.forward.moves[:, columns][..., self.free]
        own = count + np.arange(pings * len(PER_PING)).reshape(pings, -1)
        maps[np.arange(pings)[:, None], np.searchsorted(columns, PER_PING), own] = 1
        maps[:, : len(columns), self.per_ping.stop] = self.forward.stretching(model)[:, columns]
        maps[:, len(columns) :, -channels:] = np.eye(channels)
        return maps

    def vector(self, model: Model) -> np.ndarray:
        return np.concatenate(
            [model.parameters[self.free], model.per_ping.ravel(), [model.stretch], model.log_sensitivity]
        )

    def standardised(self, model: Model) -> np.ndarray:
        return self._in_sigmas(self.vector(model) - self.mean)

    def _in_sigmas(self, change: np.ndarray) -> np.ndarray:
        return np.divide(change, self.sigma, out=np.zeros_like(change), where=self.sigma > 0)

    def stepped(self, model: Model, step: np.ndarray) -> Model:
        vector, parameters = np.clip(self.vector(model) + step * self.sigma, *self.bounds), model.parameters.copy()
        parameters[self.free] = vector[: len(self.free)]
        per_ping = vector[self.per_ping].reshape(model.per_ping.shape)
        stretch, *sensitivity = vector[self.per_ping.stop :]
        return replace(
            model, parameters=parameters, per_ping=per_ping, stretch=stretch, log_sensitivity=np.array(sensitivity)
        )

    def step(self, model: Model, hessian: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        step = bounded_step(hessian, gradient, *self._in_sigmas(self.bounds - self.vector(model)))
        # Gains enter through their logarithms, which a linear step can overshoot without limit.
        return step / max(1.0, float(np.abs(step * self.sigma)[self.logarithms].max()))

    def gradients(self, local: np.ndarray) -> np.ndarray:
        return (local[:, None] @ self.maps)[:, 0]

    def hessian(self, local: np.ndarray) -> np.ndarray:
        """Of the whole cost, from each ping's information. Their tables are cut short, which can leave a
        direction that the data hardly see with the wrong sign."""
        size = len(self.sigma)
        hessian = self.maps.reshape(-1, size).T @ (local @ self.maps).reshape(-1, size)
        try:
            np.linalg.cholesky(hessian + 0.05 * np.eye(size))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(hessian)
            hessian = (vectors * np.abs(values)) @ vectors.T
        return hessian + np.eye(size)

    def covariance(self, hessian: np.ndarray, gradients: np.ndarray) -> Covariance:
        """The weights take noise to be steady in time and independent between hydrophones, which reverberation is not.
        So where the pings' gradients scatter far more than those weights predict, the excess is added, as in a
        sandwich estimate."""
        count, pings = len(self.free), len(gradients)
        inverse = np.linalg.solve(hessian, np.eye(len(hessian))[:, :count])
        from_data = np.diag(inverse) - np.sum(inverse**2, axis=0)
        scatter = np.sum(((gradients - gradients.mean(0)) @ inverse) ** 2, axis=0) * pings / max(pings - 2, 1)
        excess, scale = np.maximum(scatter - LEAST_SQUARES.chance_scatter * from_data, 0), self.sigma[:count]
        noise = inverse[:count] - inverse.T @ inverse + inverse[self.per_ping].T @ inverse[self.per_ping]
        both = np.zeros((2, len(self.prior.mean), len(self.prior.mean)))
        # The excess is taken to be correlated like the rest of the noise.
        share = np.sqrt(excess / np.maximum(np.maximum(np.diag(noise), excess / 100), 1e-300))
        more = noise * np.outer(share, share)
        np.fill_diagonal(more, excess)
        both[:, self.free[:, None], self.free] = np.array([inverse[:count] + more, noise + more]) * np.outer(
            scale, scale
        )
        return Covariance(*both)
