"""The fits that a global search sets against one another."""

from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.fit.coherence import neighbours, repeating_chi_square
from geoacoustics.fit.least_squares import Fit, fit
from geoacoustics.fit.observed import Noise, Observed
from geoacoustics.model.priors import Model
from geoacoustics.search.geometry import fit_seabed
from geoacoustics.search.model_selection import Layering, adopted, price, search_layers, without_pinched
from geoacoustics.search.quality import assess
from geoacoustics.search.stated_layers import search
from processors.inversion.gathers import Gathers
from processors.inversion.prior import Beliefs
from processors.inversion.solution import SEABED, Solution

NEW_LAYER_SHARE = 0.6  # of a misfit that has arisen along the track: less is a kink or an edge, not a layer


@dataclass(frozen=True)
class Race:
    """The lowest score wins. All are in χ², under the noise of `observed`."""

    observed: Observed
    fits: list[Fit]
    scores: list[float]
    seabed_margin: float = np.inf  # by which the seabed's cycle was better than any other


def of_stated_layers(gathers: Gathers, beliefs: Beliefs, warm: Solution | None, passing: bool) -> Race:
    observed, seabed, margin = _seabed(gathers, beliefs)
    fits = search(observed, beliefs.prior, seabed) + ([fit(observed, beliefs.prior, warm.model)] if warm else [])
    if not passing:
        best = min(fits, key=lambda found: found.cost)
        fits += _unaided(observed, beliefs, seabed, best, [*gathers.horizons_s.values()])
    return Race(observed, fits, [found.cost for found in fits], margin)


def of_found_layers(gathers: Gathers, beliefs: Beliefs, warm: Solution | None, passing: bool) -> Race:
    """No model fits across a fault, and more layers would only hide that. So none is added while one is `passing`."""
    layering, horizons_s = beliefs.layering, [*gathers.horizons_s.values()]
    if warm and warm.sound:
        return _grown(gathers, layering, warm, passing)
    observed, seabed, margin = _seabed(gathers, beliefs)
    kept = _refitted(observed, layering, warm.model) if warm else None
    if kept and passing:
        layering = replace(layering, most_layers=kept.model.layers)
    fits = search_layers(observed, layering, seabed, horizons_s)
    scores = [layering.criterion(observed, found, horizons_s) for found in fits]
    if not kept:
        return Race(observed, fits, scores, margin)
    sized, fewer = layering.of(observed, fits[0].model)[0], kept.model.layers - fits[0].model.layers
    if (
        fewer < 0 < kept.model.layers
        and assess(sized, fits[0].model, neighbours(sized, fits[0].model, fits[0].residual)).poor
    ):
        return Race(observed, [kept], [0.0], margin)
    # A boundary that is being followed takes less evidence than a new one.
    score = layering.criterion(observed, kept, horizons_s) - max(fewer, 0) * price(sized, fits[0].model) / 2
    return Race(observed, [*fits, kept], [*scores, score], margin)


def _grown(gathers: Gathers, layering: Layering, warm: Solution, passing: bool) -> Race:
    """A sound solution gains one layer at most."""
    observed, horizons_s = gathers.filled(gathers.outline), [*gathers.horizons_s.values()]
    kept = _refitted(observed, layering, warm.model)
    layering = replace(layering, most_layers=min(kept.model.layers + (not passing), layering.most_layers))
    fits = search_layers(observed, layering, kept, horizons_s, warm.quality.boundaries_seen)
    slight = kept.cost - fits[0].cost < NEW_LAYER_SHARE * (kept.cost - observed.freedom)
    if slight and fits[0].model.layers > kept.model.layers:
        fits = [kept]
    scores = [layering.criterion(observed, found, horizons_s) for found in fits]
    return Race(observed, fits, scores, 0.0 if warm.ambiguous_layer == SEABED else np.inf)


def _refitted(observed: Observed, layering: Layering, model: Model) -> Fit:
    model = without_pinched(observed, model)
    sized, prior = layering.of(observed, model)
    return fit(sized, prior, model.changed(prior.clip(model.parameters)), rounds=2)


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


def _seabed(gathers: Gathers, beliefs: Beliefs) -> tuple[Observed, Fit, float]:
    """A first guess of the noise takes in the sidelobes of the strong arrivals, so it is made again without them."""
    assert gathers.seabed_s is not None
    observed = gathers.filled(gathers.outline)
    sized, prior = beliefs.layering.sized(observed, 0, False) if beliefs.automatic else (observed, beliefs.prior)
    found, margin = fit_seabed(sized, prior, gathers.own, gathers.seabed_s)
    if gathers.noise_guessed:
        before = observed.misfit(found.residual)
        residual = np.where(observed.live[..., None], found.residual, observed.spectra)
        observed = replace(observed, noise=Noise.between_echoes(observed.frame, residual))
        found = replace(found, cost=found.cost - before + observed.misfit(found.residual))
    return observed, replace(found, model=replace(found.model, bottomed=not beliefs.automatic)), margin
