"""The fit of an aperture that slides, at the cost of one ping a step.

Near its minimum each ping's χ² is a parabola in what that ping sees. The parabola is found when the ping arrives, and
the aperture's fit is the minimum of their sum. Only a ping that the minimum has moved away from is modelled again.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.fit.coherence import Likeness, likeness, whitened
from geoacoustics.fit.forward import Forward, audible_paths
from geoacoustics.fit.least_squares import overlap_alike
from geoacoustics.fit.observed import Noise, Observed, power
from geoacoustics.fit.unknowns import Spread, Unknowns
from geoacoustics.model.parameters import CLOCK, LOG_GAIN, PHASE, SLOPE, THICKNESS, VP, VS, along_track, at, media
from geoacoustics.model.priors import PER_PING, Model, Prior
from geoacoustics.search.geometry import align

NEAR_CHI_SQUARE = 20.0  # a parabola is trusted this far from where it was found
NEAR_SHARE = 0.05  # of the faintest boundary's χ²: a fifth of a radian
ROUNDS = 5
MISALIGNED_SHARE = 0.1  # of the echoes' χ²
OLDEST_APERTURES = 12
ANCHOR_DRIFT = 0.005  # of each thickness, and in each slope
HYDROPHONES_A_PING = 16  # a longer array's information is renewed less often, at the same cost a ping


@dataclass
class Parabola:
    place: np.ndarray  # what the ping saw, in the order of `Forward.pulls`
    pull: np.ndarray
    matrix: np.ndarray
    residual: np.ndarray
    chi_square: float
    louder: float  # its noise than the window's, which `pull` and `matrix` allow for
    likeness: Likeness | None = None  # of its residual to that of the ping before


@dataclass
class Window:
    """What one step leaves for the next. The rays' derivatives are those of `anchor`."""

    anchor: Model
    heard: Observed  # the aperture whose noise decided which rays are audible
    noise: Noise
    free: np.ndarray
    age: int = 0
    parabolas: dict[int, Parabola] = field(default_factory=dict)
    information: np.ndarray | None = None
    information_s: np.ndarray | None = None  # the arrivals' times that it was found for
    information_age: int = 0


@dataclass(frozen=True)
class Step:
    model: Model
    spread: Spread
    window: Window


class Slider:
    """Holds only what can be made again from a `Window`."""

    def __init__(self) -> None:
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
        """None if the fit does not settle. `aperture` needs no spectra: `ping_at` gives one ping's, when wanted."""
        window = self._renewed(aperture, numbers, prior, model, window)
        aperture = replace(aperture, noise=window.noise)
        forward = self._forward(prior, window).on(aperture)
        unknowns, pings = Unknowns(prior, forward, model), _Pings(forward, ping_at, window)
        stale = [index for index, number in enumerate(numbers) if number not in window.parabolas]
        fresh = stale if window.parabolas else [len(numbers) - 1]
        usual = np.median([each.chi_square for each in window.parabolas.values()] or [np.inf])
        near = min(NEAR_CHI_SQUARE, max(NEAR_SHARE * faintest_chi_square / len(numbers), 4.0))
        for turn in range(ROUNDS):
            for index in stale:
                found = pings.parabola(model, index)
                if turn == 0 and index in fresh and found.chi_square - usual > pings.misaligned(usual):
                    one = replace(pings.observed(index), distance_m=aperture.distance_m[[index]])
                    own = align(one, prior, replace(model, per_ping=model.per_ping[[index]]), 0).per_ping[0]
                    other = replace(
                        model, per_ping=np.where(np.arange(len(numbers))[:, None] == index, own, model.per_ping)
                    )
                    if (again := pings.parabola(other, index)).chi_square < found.chi_square:
                        model, found = other, again
                window.parabolas[numbers[index]] = found
                if index + 1 < len(numbers) and numbers[index + 1] in window.parabolas:
                    window.parabolas[numbers[index + 1]].likeness = None
            held = [window.parabolas[number] for number in numbers]
            matrices, places, pulls = (
                np.array([getattr(p, name) for p in held]) for name in ("matrix", "place", "pull")
            )
            matrix = unknowns.matrix(matrices)
            pulled = pulls - (matrices @ (pings.places(model) - places)[..., None])[..., 0]
            descent = unknowns.pulls(pulled).sum(0) - unknowns.standardised(model)
            model = unknowns.stepped(model, unknowns.step(model, matrix, descent))
            away = pings.places(model) - places
            resisted = (matrices @ away[..., None])[..., 0]
            # A misfit that repeats is no better known than its own size allows.
            repeating = np.median([p.likeness.product for p in held if p.likeness] or [0.0])
            stale = list(
                np.flatnonzero(
                    np.sum(away * resisted, axis=1) * [p.louder for p in held] > near + 0.1 * max(repeating, 0)
                )
            )
            if not stale:
                self._compare(aperture, held, pings, model)
                return Step(model, unknowns.spread(matrix, unknowns.pulls(pulls - resisted)), window)
        return None

    def _renewed(
        self, aperture: Observed, numbers: list[int], prior: Prior, model: Model, window: Window | None
    ) -> Window:
        """Once an aperture the noise is found afresh, and so are the rays' derivatives if the seabed has changed."""
        if window and not np.array_equal(window.free, prior.free):
            window = None
        kept = {number: window.parabolas[number] for number in numbers if window and number in window.parabolas}
        period = max(len(numbers), 4)
        if window and window.age % period:
            return replace(window, age=window.age + 1, parabolas=kept)
        noise, ahead_m = aperture.noise, 0.0
        if kept:
            live = aperture.live[[number in kept for number in numbers]]
            if live.any():
                noise = Noise.of_power(aperture.frame, sum(power(each.residual) for each in kept.values()), live)
            ahead_m = aperture.distance_m[-1]
        anchor = model.changed(prior.clip(along_track(len(prior.mean), ahead_m) @ model.parameters))
        if window and window.age < OLDEST_APERTURES * period and _still_holds(window, anchor, noise):
            return replace(window, noise=noise, age=window.age + 1, parabolas=kept)
        heard = replace(aperture, noise=noise, distance_m=0 * aperture.distance_m, late_s=0 * aperture.late_s)
        return Window(replace(anchor, per_ping=0 * model.per_ping), heard, noise, prior.free, 1, kept)

    def _forward(self, prior: Prior, window: Window) -> Forward:
        if not (self._rays and self._rays[0] is window.anchor):
            paths = audible_paths(window.heard, window.anchor)
            self._rays = window.anchor, Forward(window.heard, window.anchor, paths, prior.free)
        return self._rays[1]

    def _compare(self, aperture: Observed, held: list[Parabola], pings: "_Pings", model: Model) -> None:
        def white(parabola: Parabola) -> np.ndarray:
            if not (self._white and self._white[0] is parabola.residual and self._white[1] is aperture.noise):
                self._white = parabola.residual, aperture.noise, whitened(aperture, parabola.residual)
            return self._white[2]

        for index in range(1, len(held)):
            if held[index].likeness is None:
                before = white(held[index - 1])
                held[index].likeness = likeness(aperture, pings.local(model, index), before, white(held[index]))


def _still_holds(window: Window, model: Model, noise: Noise) -> bool:
    """Whether the anchor's rays are as good as new ones."""
    now, then = model.parameters, window.anchor.parameters
    thickness_m, slope = np.abs(media(now) - media(then))[:, [THICKNESS, SLOPE]].T
    near = np.all(thickness_m <= ANCHOR_DRIFT * media(then)[:, THICKNESS]) and np.all(slope <= ANCHOR_DRIFT)
    louder = 2 * (now - then)[LOG_GAIN] - np.log(np.median(noise.level / window.heard.noise.level))
    return bool(near and abs(louder) < 0.5 and abs(now - then)[PHASE] < 0.02)


class _Pings:
    """Models one ping at a time, by rays traced for that ping itself."""

    def __init__(self, forward: Forward, ping_at: Callable[[int], Observed], window: Window) -> None:
        self.forward, self.ping_at, self.window = forward, ping_at, window
        self._observed: dict[int, Observed] = {}

    def observed(self, index: int) -> Observed:
        if index not in self._observed:
            self._observed[index] = replace(self.ping_at(index), noise=self.window.noise)
        return self._observed[index]

    def local(self, model: Model, index: int) -> Model:
        parameters = self.forward.seen(model)[index]
        parameters[PER_PING] += model.per_ping[index]
        # The derivatives hold at the anchor's gain, so the rest of it is applied afterwards.
        level, parameters[LOG_GAIN] = parameters[LOG_GAIN], self.forward.anchor[LOG_GAIN]
        return replace(model, parameters=parameters, per_ping=np.array([[0, 0, 0, level - parameters[LOG_GAIN]]]))

    def places(self, model: Model) -> np.ndarray:
        seen = self.forward.seen(model)
        seen[:, PER_PING] += model.per_ping
        return np.hstack([seen[:, self.forward.columns], np.tile(model.log_sensitivity, (len(seen), 1))])

    def misaligned(self, usual: float) -> float:
        """The excess of χ² that says a new ping's heave is beyond the reach of a descent."""
        forward = self.forward
        echoes = forward.observed.chi_square(forward.base.amplitude[:, len(forward.direct) :]) / len(forward.moves)
        return max(MISALIGNED_SHARE * echoes, 4 * np.sqrt(2 * usual))

    def parabola(self, model: Model, index: int) -> Parabola:
        one, local, window = self.observed(index), self.local(model, index), self.window
        basis = self._rescaled(local.parameters)
        forward = self.forward.on(one).heaved_to(local.parameters, basis)
        arrivals = forward.arrivals(local)
        residual = forward.spectra(local, arrivals)
        if forward.wraps:
            residual -= forward.wrapped(local, arrivals, residual)
        residual = np.subtract(one.spectra, residual, out=residual)
        residual[~one.live] = 0
        due = window.age >= window.information_age + one.live.shape[1] // HYDROPHONES_A_PING
        if window.information_s is None or (
            due and not overlap_alike(forward, arrivals.time_s[0], window.information_s)
        ):
            window.information, window.information_s = forward.information(local, arrivals, 0), arrivals.time_s[0]
            window.information_age = window.age
        assert window.information is not None
        chi_square, louder = one.loudness(residual[0])
        one = replace(one, noise=Noise(one.noise.level * louder, one.noise.shape))
        forward = forward.on(one)
        matrix = forward.weighed(window.information, one.trace_weight[0] * np.exp(2 * local.per_ping[0, -1]))
        pull, rescaled = forward.pulls(local, arrivals, residual)[0], np.eye(len(matrix))
        rescaled[: len(basis), : len(basis)] = basis
        matrix = rescaled.T @ matrix @ rescaled
        return Parabola(
            self.places(model)[index], pull @ rescaled, matrix, residual[0], chi_square, float(np.median(louder))
        )

    def _rescaled(self, parameters: np.ndarray) -> np.ndarray:
        """What turns the anchor's derivatives into this ping's: a speed matters in proportion to the way through it.

        Without this, pings with different anchors would seem to tell a thickness from its speed.
        """
        columns, anchor, water = self.forward.columns, self.forward.anchor, at(0, VP)
        change, scaled = np.eye(len(anchor)), np.zeros(len(anchor), bool)
        scaled[:CLOCK], media(scaled)[:, [THICKNESS, VP, VS]] = True, True
        for layer in range(1, self.window.anchor.boundaries):
            thickness, speed = at(layer, THICKNESS), at(layer, VP)
            change[thickness, speed] = anchor[thickness] / anchor[speed] - parameters[thickness] / parameters[speed]
        # And all lengths and speeds may grow together, unseen.
        change[:, water] += scaled * anchor / anchor[water] - change @ (scaled * parameters) / parameters[water]
        return change[columns[:, None], columns]
