"""The fit of an aperture that slides, at the cost of one ping a step.

Near its minimum each ping's χ² is a quadratic in what that ping sees. The quadratic is found when the ping arrives, and
the aperture's fit is the minimum of their sum and the prior's. Only a ping that the minimum has moved away from is
modelled again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.earth.parameters import LOG_GAIN, PHASE, SLOPE, THICKNESS, along_track, media
from geoacoustics.earth.priors import Model, Prior
from geoacoustics.inversion.ray_fit.coherence import correlation, whitened
from geoacoustics.inversion.ray_fit.forward import Forward, significant_paths
from geoacoustics.inversion.ray_fit.observed import Noise, Observed, power
from geoacoustics.inversion.ray_fit.quadratics import PingModeller, Quadratic, Window
from geoacoustics.inversion.ray_fit.tuning import SLIDING
from geoacoustics.inversion.ray_fit.unknowns import Covariance, Unknowns

HeaveSearch = Callable[[Observed, Prior, Model, int], Model]  # gives the model with that ping's heave found afresh


@dataclass(frozen=True)
class Step:
    model: Model
    covariance: Covariance
    window: Window


class SlidingFit:
    """Holds only what can be made again from a `Window`."""

    def __init__(self, search_heave: HeaveSearch) -> None:
        self.search_heave = search_heave
        self._rays: tuple[Model, Forward] | None = None
        self._white: tuple[np.ndarray, Noise, np.ndarray] | None = None

    def step(
        self,
        aperture: Observed,
        ping_at: Callable[[int], Observed],
        numbers: list[int],
        prior: Prior,
        model: Model,
        window: Window | None,
        faintest_chi_square: float,
    ) -> Step | None:
        """None if the fit does not converge. `aperture` needs no spectra: `ping_at` gives one ping's, when wanted."""
        window = renewed(window, aperture, numbers, prior, model)
        aperture = replace(aperture, noise=window.noise)
        forward = self._forward(prior, window).on(aperture)
        unknowns, pings = Unknowns(prior, forward, model), PingModeller(forward, ping_at, window)
        model = self._with_new_pings(pings, numbers, prior, model)
        for remaining in reversed(range(SLIDING.rounds)):
            held = [window.quadratics[number] for number in numbers]
            hessian = unknowns.hessian(np.array([each.hessian for each in held]))
            gradient = unknowns.gradients(gradients_at(held, pings.positions(model))).sum(0)
            model = unknowns.stepped(model, unknowns.step(model, hessian, gradient - unknowns.standardised(model)))
            positions = pings.positions(model)
            stale = beyond_trust(held, positions, faintest_chi_square)
            if not len(stale):
                self._correlate(held, pings, model)
                return Step(
                    model, unknowns.covariance(hessian, unknowns.gradients(gradients_at(held, positions))), window
                )
            for index in stale if remaining else ():
                _hold(window, numbers, index, pings.quadratic(model, index))
        return None

    def _forward(self, prior: Prior, window: Window) -> Forward:
        if not (self._rays and self._rays[0] is window.anchor):
            paths = significant_paths(window.reference, window.anchor)
            self._rays = window.anchor, Forward(window.reference, window.anchor, paths, prior.free)
        return self._rays[1]

    def _with_new_pings(self, pings: PingModeller, numbers: list[int], prior: Prior, model: Model) -> Model:
        """Give the window the quadratics that it lacks.

        A ping that fits far worse than the rest may have heaved by more than a local fit can follow, so the model that
        is returned may have another heave for it.
        """
        window = pings.window
        max_chi_square = _max_chi_square(pings.forward, window)
        for index in [index for index, number in enumerate(numbers) if number not in window.quadratics]:
            found = pings.quadratic(model, index)
            if found.chi_square > max_chi_square:
                one = replace(pings.observed(index), distance_m=pings.forward.observed.distance_m[[index]])
                heaved = replace(model, per_ping=model.per_ping.copy())
                alone = replace(model, per_ping=model.per_ping[[index]])
                heaved.per_ping[index] = self.search_heave(one, prior, alone, 0).per_ping[0]
                if (again := pings.quadratic(heaved, index)).chi_square < found.chi_square:
                    model, found = heaved, again
            _hold(window, numbers, index, found)
        return model

    def _correlate(self, held: list[Quadratic], pings: PingModeller, model: Model) -> None:
        aperture = pings.forward.observed

        def white(quadratic: Quadratic) -> np.ndarray:
            if not (self._white and self._white[0] is quadratic.residual and self._white[1] is aperture.noise):
                self._white = quadratic.residual, aperture.noise, whitened(aperture, quadratic.residual)
            return self._white[2]

        for index in range(1, len(held)):
            if held[index].correlation is None:
                before = white(held[index - 1])
                held[index].correlation = correlation(aperture, pings.local(model, index), before, white(held[index]))


def gradients_at(held: list[Quadratic], positions: np.ndarray) -> np.ndarray:
    """g − H·(x − x₀) for each ping."""
    return np.array([each.gradient - each.hessian @ (x - each.origin) for each, x in zip(held, positions, strict=True)])


def beyond_trust(held: list[Quadratic], positions: np.ndarray, faintest_chi_square: float) -> np.ndarray:
    """Which pings are now too far, in χ², from where their quadratics were found."""
    trust = SLIDING.trust_share * faintest_chi_square / len(held)
    trust = min(SLIDING.max_trust_chi_square, max(trust, SLIDING.min_trust_chi_square))
    coherent = np.median([each.correlation.product for each in held if each.correlation] or [0.0])
    away = positions - [each.origin for each in held]
    moved = np.array([x @ each.hessian @ x * each.noise_ratio for each, x in zip(held, away, strict=True)])
    return np.flatnonzero(moved > trust + SLIDING.coherent_trust_share * max(coherent, 0))


def _hold(window: Window, numbers: list[int], index: int, quadratic: Quadratic) -> None:
    window.quadratics[numbers[index]] = quadratic
    if index + 1 < len(numbers) and numbers[index + 1] in window.quadratics:
        window.quadratics[numbers[index + 1]].correlation = None


def _max_chi_square(forward: Forward, window: Window) -> float:
    """That a new ping may have before its heave is searched for. With nothing to compare it with, there is no limit."""
    usual = float(np.median([each.chi_square for each in window.quadratics.values()] or [np.inf]))
    echoes = forward.observed.chi_square(forward.echo_amplitudes) / len(forward.moves)
    return usual + max(SLIDING.misaligned_share * echoes, SLIDING.misaligned_sigmas * np.sqrt(2 * usual))


def renewed(window: Window | None, aperture: Observed, numbers: list[int], prior: Prior, model: Model) -> Window:
    """The window moved on to these pings.

    Once an aperture the noise is found afresh, and so are the rays' derivatives if the seabed has changed.
    """
    if window and not np.array_equal(window.free, prior.free):
        window = None
    kept = {number: window.quadratics[number] for number in numbers if window and number in window.quadratics}
    period = max(len(numbers), SLIDING.min_renewal_pings)
    if window and window.age % period:
        return replace(window, age=window.age + 1, quadratics=kept)
    noise, ahead_m = aperture.noise, 0.0
    if kept:
        live = aperture.live[[number in kept for number in numbers]]
        if live.any():
            noise = Noise.of_power(aperture.frame, sum(power(each.residual) for each in kept.values()), live)
        ahead_m = aperture.distance_m[-1]
    anchor = model.changed(prior.clip(along_track(len(prior.mean), ahead_m) @ model.parameters))
    if window and window.age < SLIDING.max_anchor_apertures * period and _still_holds(window, anchor, noise):
        return replace(window, noise=noise, age=window.age + 1, quadratics=kept)
    reference = replace(aperture, noise=noise, distance_m=0 * aperture.distance_m, late_s=0 * aperture.late_s)
    return Window(replace(anchor, per_ping=0 * model.per_ping), reference, noise, prior.free, 1, kept)


def _still_holds(window: Window, model: Model, noise: Noise) -> bool:
    """Whether the anchor's rays are as good as new ones."""
    now, then = model.parameters, window.anchor.parameters
    thickness_m, slope = np.abs(media(now) - media(then))[:, [THICKNESS, SLOPE]].T
    log_snr = 2 * (now - then)[LOG_GAIN] - np.log(np.median(noise.level / window.reference.noise.level))
    return bool(
        np.all(thickness_m <= SLIDING.max_drift * media(then)[:, THICKNESS])
        and np.all(slope <= SLIDING.max_drift)
        and abs(log_snr) < SLIDING.max_log_snr_drift
        and abs(now - then)[PHASE] < SLIDING.max_phase_drift_radians
    )
