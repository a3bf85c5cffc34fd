"""One aperture's least-squares solution, from scratch or from the last one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoacoustics.coherence import neighbours, repeating_chi_square
from geoacoustics.fitting import Fit, fit
from geoacoustics.layering import adopted, price, search_layers, without_pinched
from geoacoustics.observed import Noise, Observed
from geoacoustics.priors import Model, Prior
from geoacoustics.quality import Quality, assess
from geoacoustics.rig import align, fit_seabed
from geoacoustics.search import first_apart, search
from geoacoustics.shear import with_shear
from geoacoustics.sliding import Slider, Window
from geoacoustics.unknowns import Spread
from processors.inversion.beliefs import Beliefs
from processors.inversion.gathers import Gathers

AMBIGUOUS_CHI_SQUARE = 9
NEW_LAYER_SHARE = 0.6  # of a misfit that has arisen along the track: less is a kink or an edge, not a layer
SLIDING_MISFIT = 0.02


@dataclass(frozen=True)
class Solution:
    observed: Observed  # it may lack spectra; its noise is what the fit leaves
    prior: Prior
    model: Model
    spread: Spread
    quality: Quality
    residual: np.ndarray  # the own ping's spectra
    ambiguous_layer: int = 0  # the first whose base another cycle fits as well
    window: Window | None = None

    @property
    def sound(self) -> bool:
        return not self.quality.poor and self.quality.boundaries_seen > self.model.layers


def searched(gathers: Gathers, beliefs: Beliefs, warm: Solution | None = None, passing: bool = False) -> Solution:
    """By a global search, with a `warm` solution in the race. While a fault may be `passing`, no layer is added."""
    observed = gathers.filled(gathers.outline)
    observed, fits, scores = (_found_layers if beliefs.automatic else _stated_layers)(
        gathers, beliefs, observed, warm, passing
    )
    best = fits[int(np.argmin(scores))]
    rivals = [
        first_apart(observed, other.model, best.model)
        for other, score in zip(fits, scores, strict=True)
        if score < min(scores) + AMBIGUOUS_CHI_SQUARE
    ]
    noise = Noise.of_residual(observed.frame, best.residual, observed.live)
    observed, prior = beliefs.of(replace(observed, noise=noise, wrapped=best.wrapped), best.model)
    best = with_shear(observed, prior, fit(observed, prior, best.model))
    followed = warm.quality.boundaries_seen if warm and not first_apart(observed, warm.model, best.model) else 0
    return _of_fit(gathers, observed, prior, best, followed, min(filter(None, rivals), default=0))


Race = tuple[Observed, list[Fit], list[float]]


def _stated_layers(
    gathers: Gathers, beliefs: Beliefs, observed: Observed, warm: Solution | None, passing: bool
) -> Race:
    observed, seabed = _seabed(gathers, beliefs, observed)
    fits = search(observed, beliefs.prior, seabed) + ([fit(observed, beliefs.prior, warm.model)] if warm else [])
    if not passing:
        best = min(fits, key=lambda found: found.cost)
        fits += _unaided(observed, beliefs, seabed, best, [*gathers.horizons_s.values()])
    return observed, fits, [found.cost for found in fits]


def _found_layers(gathers: Gathers, beliefs: Beliefs, observed: Observed, warm: Solution | None, passing: bool) -> Race:
    """A sound solution gains one layer at most. More layers would only hide that no model fits across a fault."""
    layering, horizons_s, kept = beliefs.layering, [*gathers.horizons_s.values()], []
    if warm:
        model = without_pinched(observed, warm.model)
        sized, prior = layering.of(observed, model)
        kept = [fit(sized, prior, model.changed(prior.clip(model.parameters)), rounds=2)]
        layering = replace(layering, most_layers=model.layers if passing else layering.most_layers)
    if warm and warm.sound:
        first, layering = kept.pop(), replace(layering, most_layers=min(model.layers + 1, layering.most_layers))
        fits = search_layers(observed, layering, first, horizons_s, warm.quality.boundaries_seen)
        if (
            first.cost - fits[0].cost < NEW_LAYER_SHARE * (first.cost - observed.freedom)
            and fits[0].model.layers > model.layers
        ):
            fits = [first]
    else:
        observed, seabed = _seabed(gathers, beliefs, observed)
        fits = search_layers(observed, layering, seabed, horizons_s)
    scores = [layering.criterion(observed, found, horizons_s) for found in fits + kept]
    if warm and kept and fits[0].model.layers > kept[0].model.layers:
        sized = layering.of(observed, fits[0].model)[0]
        if (
            assess(sized, fits[0].model, neighbours(sized, fits[0].model, fits[0].residual)).poor
            and kept[0].model.layers
        ):
            return observed, kept, scores[-1:]
    elif warm and kept:
        # A boundary that is being followed takes less evidence than a new one.
        scores[-1] -= (kept[0].model.layers - fits[0].model.layers) * price(warm.observed, warm.model) / 2
    return observed, fits + kept, scores


def _unaided(observed: Observed, beliefs: Beliefs, seabed: Fit, best: Fit, horizons_s: list[float]) -> list[Fit]:
    """A search from the top can take a strong boundary for the faint one above it. One by strength cannot."""
    layers, left = best.model.layers, repeating_chi_square(neighbours(observed, best.model, best.residual))
    if layers < 2 or (left < price(observed, best.model) and assess(observed, best.model, []).boundaries_seen > layers):
        return []
    layering = replace(beliefs.layering, most_layers=layers, stated_bottom=False)
    sized, prior = layering.sized(observed, 0, False)
    start = replace(seabed.model, parameters=adopted(seabed.model, prior), bottomed=False)
    found = search_layers(observed, layering, fit(sized, prior, start, rounds=1), horizons_s)[0].model
    start = replace(found, parameters=adopted(found, beliefs.prior), bottomed=True)
    return search(observed, beliefs.prior, fit(observed, beliefs.prior, start))


def _seabed(gathers: Gathers, beliefs: Beliefs, observed: Observed) -> tuple[Observed, Fit]:
    """A first guess of the noise takes in the sidelobes of the strong arrivals, so it is made again without them."""
    assert gathers.seabed_s is not None
    sized, prior = beliefs.layering.sized(observed, 0, False) if beliefs.automatic else (observed, beliefs.prior)
    found = fit_seabed(sized, prior, gathers.own, gathers.seabed_s)
    if gathers.noise_guessed:
        before = observed.misfit(found.residual)
        residual = np.where(observed.live[..., None], found.residual, observed.spectra)
        observed = replace(observed, noise=Noise.between_echoes(observed.frame, residual))
        found = replace(found, cost=found.cost - before + observed.misfit(found.residual))
    return observed, replace(found, model=replace(found.model, bottomed=not beliefs.automatic))


def followed(
    gathers: Gathers, beliefs: Beliefs, model: Model, slider: Slider, window: Window | None, before: Quality, doubt: int
) -> Solution:
    """From the last `model`, already moved along the track. `before` and `doubt` are what was thought of it."""
    outline, prior = beliefs.of(gathers.outline, model)
    model, one = model.changed(prior.clip(model.parameters)), partial(gathers.one, outline)
    # Where the model fits badly the parabolas seldom settle, so they are not tried on every ping.
    worth_trying = window or before.misfit < SLIDING_MISFIT or gathers.numbers[-1] % 4 == 0
    step = (
        slider.step(outline, one, gathers.numbers, prior, model, window, before.faintest_chi_square)
        if worth_trying
        else None
    )
    if step is None:
        observed = gathers.filled(outline)
        model = align(observed, prior, model, len(gathers.pings) - 1)
        return _of_fit(
            gathers, observed, prior, fit(observed, prior, model, rounds=2, steps=5), before.boundaries_seen, doubt
        )
    held = [step.window.parabolas[number] for number in gathers.numbers]
    outline = replace(outline, noise=step.window.noise)
    quality = assess(outline, step.model, [each.likeness for each in held[1:] if each.likeness], before.boundaries_seen)
    return Solution(outline, prior, step.model, step.spread, quality, held[gathers.own].residual, doubt, step.window)


def _of_fit(gathers: Gathers, observed: Observed, prior: Prior, found: Fit, followed: int, doubt: int) -> Solution:
    quality = assess(observed, found.model, neighbours(observed, found.model, found.residual), followed)
    observed = replace(observed, noise=Noise.of_residual(observed.frame, found.residual, observed.live), wrapped=None)
    return Solution(observed, prior, found.model, found.spread, quality, found.residual[gathers.own], doubt)
