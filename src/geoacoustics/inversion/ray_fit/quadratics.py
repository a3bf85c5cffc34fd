"""One ping's χ² as a quadratic in what that ping sees, from which the sliding fit is made.

    χ²(x) ≈ χ²(x₀) − 2·gᵀ(x − x₀) + (x − x₀)ᵀ·H·(x − x₀)

x holds the forward model's columns under that ping, then the logarithm of each hydrophone's sensitivity.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.earth.parameters import CLOCK, LOG_GAIN, THICKNESS, VP, VS, at, media
from geoacoustics.earth.priors import PER_PING, Model
from geoacoustics.forward.rays import Arrivals
from geoacoustics.inversion.ray_fit.coherence import Correlation
from geoacoustics.inversion.ray_fit.forward import Forward
from geoacoustics.inversion.ray_fit.least_squares import overlap_alike
from geoacoustics.inversion.ray_fit.observed import Noise, Observed
from geoacoustics.inversion.ray_fit.tuning import SLIDING


@dataclass
class Quadratic:
    origin: np.ndarray  # x₀
    gradient: np.ndarray
    hessian: np.ndarray
    residual: np.ndarray  # spectra (hydrophone, bin) at x₀
    chi_square: float
    noise_ratio: float  # of its noise to the window's, which `gradient` and `hessian` allow for
    correlation: Correlation | None = None  # of its residual with that of the ping before


@dataclass
class Window:
    """What one step of the sliding fit leaves for the next. The rays' derivatives are those of `anchor`."""

    anchor: Model
    reference: Observed  # the aperture whose noise decided which rays are significant
    noise: Noise
    free: np.ndarray
    age: int = 0
    quadratics: dict[int, Quadratic] = field(default_factory=dict)  # by ping number
    information: np.ndarray | None = None
    information_s: np.ndarray | None = None  # the arrivals' times that it was found for
    information_age: int = 0


class PingModeller:
    """Models one ping of the aperture at a time, by rays traced for that ping itself."""

    def __init__(self, forward: Forward, ping_at: Callable[[int], Observed], window: Window) -> None:
        self.forward, self.ping_at, self.window = forward, ping_at, window
        self._observed: dict[int, Observed] = {}

    def observed(self, index: int) -> Observed:
        if index not in self._observed:
            self._observed[index] = replace(self.ping_at(index), noise=self.window.noise)
        return self._observed[index]

    def local(self, model: Model, index: int) -> Model:
        """The model as that ping sees it."""
        parameters = self.forward.under_pings(model)[index]
        parameters[PER_PING] += model.per_ping[index]
        # The derivatives hold at the anchor's gain, so the rest of it is applied afterwards.
        level, parameters[LOG_GAIN] = parameters[LOG_GAIN], self.forward.anchor[LOG_GAIN]
        return replace(model, parameters=parameters, per_ping=np.array([[0, 0, 0, level - parameters[LOG_GAIN]]]))

    def positions(self, model: Model) -> np.ndarray:
        """Each ping's x."""
        seen = self.forward.under_pings(model)
        seen[:, PER_PING] += model.per_ping
        return np.hstack([seen[:, self.forward.columns], np.tile(model.log_sensitivity, (len(seen), 1))])

    def quadratic(self, model: Model, index: int) -> Quadratic:
        one, local = self.observed(index), self.local(model, index)
        basis = rescaling(self.forward.anchor, local.parameters, self.window.anchor.boundaries)
        basis = basis[self.forward.columns[:, None], self.forward.columns]
        forward = self.forward.on(one).heaved_to(local.parameters, basis)
        arrivals = forward.arrivals(local)
        residual, information = _residual(forward, local, arrivals), self._information(forward, local, arrivals)
        chi_square, noise_ratio = one.noise_ratio(residual[0])
        one = replace(one, noise=Noise(one.noise.level * noise_ratio, one.noise.shape))
        forward = forward.on(one)
        hessian = forward.hessian(information, one.trace_weight[0] * np.exp(2 * local.per_ping[0, -1]))
        rescaled = np.eye(len(hessian))
        rescaled[: len(basis), : len(basis)] = basis
        return Quadratic(
            self.positions(model)[index],
            forward.gradients(local, arrivals, residual)[0] @ rescaled,
            rescaled.T @ hessian @ rescaled,
            residual[0],
            chi_square,
            float(np.median(noise_ratio)),
        )

    def _information(self, forward: Forward, local: Model, arrivals: Arrivals) -> np.ndarray:
        """The window's, which is found afresh only once the echoes overlap differently."""
        window, time_s = self.window, arrivals.time_s[0]
        due = window.age >= window.information_age + len(time_s) // SLIDING.hydrophones_per_ping
        if window.information_s is None or (due and not overlap_alike(forward, time_s, window.information_s)):
            window.information, window.information_s = forward.information(local, arrivals, 0), time_s
            window.information_age = window.age
        assert window.information is not None
        return window.information


def _residual(forward: Forward, model: Model, arrivals: Arrivals) -> np.ndarray:
    residual = forward.spectra(model, arrivals)
    if forward.wraps:
        residual -= forward.wrapped(model, arrivals, residual)
    residual = np.subtract(forward.observed.spectra, residual, out=residual)
    residual[~forward.observed.live] = 0
    return residual


def rescaling(anchor: np.ndarray, parameters: np.ndarray, boundaries: int) -> np.ndarray:
    """Turns derivatives at `anchor` into those at `parameters`: a speed matters in proportion to the way through it.

    Without this, pings with different anchors would seem to tell a thickness from its speed.
    """
    change, scaled, water = np.eye(len(anchor)), np.zeros(len(anchor), bool), at(0, VP)
    scaled[:CLOCK], media(scaled)[:, [THICKNESS, VP, VS]] = True, True
    for layer in range(1, boundaries):
        thickness, speed = at(layer, THICKNESS), at(layer, VP)
        change[thickness, speed] = anchor[thickness] / anchor[speed] - parameters[thickness] / parameters[speed]
    # And all lengths and speeds may grow together, unseen.
    change[:, water] += scaled * anchor / anchor[water] - change @ (scaled * parameters) / parameters[water]
    return change
