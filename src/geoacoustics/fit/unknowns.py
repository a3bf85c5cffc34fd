"""An aperture's unknowns as one vector in prior sigmas: the parameters, then each ping's, the stretch of the
track, and each hydrophone's."""

from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.fit.forward import Forward
from geoacoustics.fit.levenberg_marquardt import bounded_step
from geoacoustics.model.parameters import LOG_DIRECT, LOG_GAIN
from geoacoustics.model.priors import PER_PING, Model, Prior

STRETCH_SIGMA = 0.05  # a stated speed, or a few fixes, give the distance between pings no better
CHANCE_SCATTER = 1.6  # times the predicted variance: ten pings show this by chance one time in ten


@dataclass(frozen=True)
class Spread:
    """Of the parameters, with the nuisances marginalised."""

    covariance: np.ndarray
    noise_covariance: np.ndarray  # the part that other pings of the same seabed would average away


class Unknowns:
    """`maps` is (ping, local, unknown): how each moves what that ping sees, in the order of `Forward.pulls`."""

    def __init__(self, prior: Prior, forward: Forward, model: Model) -> None:
        self.prior, self.free, self.forward = prior, prior.free, forward
        (pings, channels), columns, count = forward.observed.live.shape, forward.columns, len(self.free)
        self.sigma = np.concatenate(
            [
                prior.sigma[self.free],
                np.tile(prior.per_ping_sigma, pings),
                [STRETCH_SIGMA],
                np.full(channels, prior.sensitivity_sigma),
            ]
        )
        others = np.zeros(len(self.sigma) - count)
        self.mean = np.r_[prior.mean[self.free], others]
        self.bounds = np.array(
            [np.r_[prior.low[self.free], others - np.inf], np.r_[prior.high[self.free], others + np.inf]]
        )
        self.per_ping = slice(count, len(self.sigma) - channels - 1)
        self.maps = np.zeros((pings, len(columns) + channels, len(self.sigma)))
        self.maps[:, : len(columns), :count] = forward.moves[:, columns][..., self.free]
        own = count + np.arange(pings * len(PER_PING)).reshape(pings, -1)
        self.maps[np.arange(pings)[:, None], np.searchsorted(columns, PER_PING), own] = 1
        self.maps[:, : len(columns), self.per_ping.stop] = forward.stretching(model)[:, columns]
        self.maps[:, len(columns) :, -channels:] = np.eye(channels)
        logarithms = np.r_[np.isin(columns, (LOG_GAIN, LOG_DIRECT)), np.ones(channels, bool)]
        self.logarithms = self.maps[:, logarithms].any((0, 1))
        self.maps *= self.sigma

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

    def step(self, model: Model, matrix: np.ndarray, descent: np.ndarray) -> np.ndarray:
        step = bounded_step(matrix, descent, *self._in_sigmas(self.bounds - self.vector(model)))
        # Gains enter through their logarithms, which a linear step can overshoot without limit.
        return step / max(1.0, float(np.abs(step * self.sigma)[self.logarithms].max()))

    def pulls(self, local: np.ndarray) -> np.ndarray:
        return (local[:, None] @ self.maps)[:, 0]

    def matrix(self, local: np.ndarray) -> np.ndarray:
        """Half the Hessian of the whole cost, from each ping's. Their tables are cut short, which can leave a
        direction that the data hardly see with the wrong sign."""
        size = len(self.sigma)
        matrix = self.maps.reshape(-1, size).T @ (local @ self.maps).reshape(-1, size)
        try:
            np.linalg.cholesky(matrix + 0.05 * np.eye(size))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(matrix)
            matrix = (vectors * np.abs(values)) @ vectors.T
        return matrix + np.eye(size)

    def spread(self, matrix: np.ndarray, pulls: np.ndarray) -> Spread:
        """The weights take noise to be steady in time and independent between hydrophones, which reverberation is not.
        So where the pings pull a value about far more than those weights predict, the excess is added."""
        count, pings = len(self.free), len(pulls)
        inverse = np.linalg.solve(matrix, np.eye(len(matrix))[:, :count])
        from_data = np.diag(inverse) - np.sum(inverse**2, axis=0)
        scatter = np.sum(((pulls - pulls.mean(0)) @ inverse) ** 2, axis=0) * pings / max(pings - 2, 1)
        excess, scale = np.maximum(scatter - CHANCE_SCATTER * from_data, 0), self.sigma[:count]
        noise = inverse[:count] - inverse.T @ inverse + inverse[self.per_ping].T @ inverse[self.per_ping]
        both = np.zeros((2, len(self.prior.mean), len(self.prior.mean)))
        # The excess is taken to be correlated like the rest of the noise.
        share = np.sqrt(excess / np.maximum(np.maximum(np.diag(noise), excess / 100), 1e-300))
        more = noise * np.outer(share, share)
        np.fill_diagonal(more, excess)
        both[:, self.free[:, None], self.free] = np.array([inverse[:count] + more, noise + more]) * np.outer(
            scale, scale
        )
        return Spread(*both)
