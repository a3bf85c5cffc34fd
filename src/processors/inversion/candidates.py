"""The fits that a global search sets against one another."""

from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.earth.priors import Model
from geoacoustics.inversion.ray_fit.coherence import adjacent_correlations, coherent_chi_square
from geoacoustics.inversion.ray_fit.least_squares import Fit, fit
from geoacoustics.inversion.ray_fit.observed import Noise, Observed
from geoacoustics.inversion.search.geometry import fit_seabed
from geoacoustics.inversion.search.model_selection import (
    ModelSelection,
    adopted,
    bic_penalty,
    search_layers,
    without_pinched,
)
from geoacoustics.inversion.search.quality import assess
from geoacoustics.inversion.search.stated_layers import search
from processors.inversion.gathers import Gathers
from processors.inversion.prior import Priors
from processors.inversion.solution import SEABED, Solution
from processors.inversion.tuning import SEARCH_PLAN


@dataclass(frozen=True)
class Candidates:
    """The lowest score wins. All are in χ², under the noise of `observed`."""

    observed: Observed
    fits: list[Fit]
    scores: list[float]
    seabed_margin: float = np.inf  # by which the seabed's cycle was better than any other


def of_stated_layers(gathers: Gathers, priors: Priors, warm: Solution | None, passing: bool) -> Candidates:
    observed, seabed, margin = _seabed(gathers, priors)
    fits = search(observed, priors.prior, seabed) + ([fit(observed, priors.prior, warm.model)] if warm else [])
    if not passing:
        best = min(fits, key=lambda found: found.cost)
        fits += _unaided(observed, priors, seabed, best, [*gathers.horizons_s.values()])
    return Candidates(observed, fits, [found.cost for found in fits], margin)


def of_found_layers(gathers: Gathers, priors: Priors, warm: Solution | None, passing: bool) -> Candidates:
    """No model fits across a fault, and more layers would only hide that. So none is added while one is `passing`."""
    selection, horizons_s = priors.selection, [*gathers.horizons_s.values()]
    if warm and warm.acceptable:
        return _grown(gathers, selection, warm, passing)
    observed, seabed, margin = _seabed(gathers, priors)
    kept = _refitted(observed, selection, warm.model) if warm else None
    if kept and passing:
        selection = replace(selection, max_layers=kept.model.layers)
    fits = search_layers(observed, selection, seabed, horizons_s)
    scores = [selection.bic(observed, found, horizons_s) for found in fits]
    if not kept:
        return Candidates(observed, fits, scores, margin)
    sized, fewer = selection.of(observed, fits[0].model)[0], kept.model.layers - fits[0].model.layers
    if (
        fewer < 0 < kept.model.layers
        and assess(sized, fits[0].model, adjacent_correlations(sized, fits[0].model, fits[0].residual)).poor
    ):
        return Candidates(observed, [kept], [0.0], margin)
    # A boundary that is being followed takes less evidence than a new one.
    score = selection.bic(observed, kept, horizons_s) - max(fewer, 0) * bic_penalty(sized, fits[0].model) / 2
    return Candidates(observed, [*fits, kept], [*scores, score], margin)


def _grown(gathers: Gathers, selection: ModelSelection, warm: Solution, passing: bool) -> Candidates:
    """An acceptable solution gains one layer at most."""
    observed, horizons_s = gathers.filled(gathers.outline), [*gathers.horizons_s.values()]
    kept = _refitted(observed, selection, warm.model)
    selection = replace(selection, max_layers=min(kept.model.layers + (not passing), selection.max_layers))
    fits = search_layers(observed, selection, kept, horizons_s, warm.quality.boundaries_seen)
    slight = kept.cost - fits[0].cost < SEARCH_PLAN.new_layer_share * (kept.cost - observed.degrees_of_freedom)
    if slight and fits[0].model.layers > kept.model.layers:
        fits = [kept]
    scores = [selection.bic(observed, found, horizons_s) for found in fits]
    return Candidates(observed, fits, scores, 0.0 if warm.ambiguous_layer == SEABED else np.inf)


def _refitted(observed: Observed, selection: ModelSelection, model: Model) -> Fit:
    model = without_pinched(observed, model)
    sized, prior = selection.of(observed, model)
    return fit(sized, prior, model.changed(prior.clip(model.parameters)), rounds=2)


def _unaided(observed: Observed, priors: Priors, seabed: Fit, best: Fit, horizons_s: list[float]) -> list[Fit]:
    """A search from the top can take a strong boundary for the faint one above it. One by strength cannot."""
    layers, left = best.model.layers, coherent_chi_square(adjacent_correlations(observed, best.model, best.residual))
    if layers < 2 or (
        left < bic_penalty(observed, best.model) and assess(observed, best.model, []).boundaries_seen > layers
    ):
        return []
    selection = replace(priors.selection, max_layers=layers, stated_halfspace=False)
    sized, prior = selection.sized(observed, 0, False)
    start = replace(seabed.model, parameters=adopted(seabed.model, prior), on_halfspace=False)
    found = search_layers(observed, selection, fit(sized, prior, start, rounds=1), horizons_s)[0].model
    start = replace(found, parameters=adopted(found, priors.prior), on_halfspace=True)
    return search(observed, priors.prior, fit(observed, priors.prior, start))


def _seabed(gathers: Gathers, priors: Priors) -> tuple[Observed, Fit, float]:
    """A first guess of the noise takes in the sidelobes of the strong arrivals, so it is made again without them."""
    assert gathers.seabed_s is not None
    observed = gathers.filled(gathers.outline)
    sized, prior = priors.selection.sized(observed, 0, False) if priors.automatic else (observed, priors.prior)
    found, margin = fit_seabed(sized, prior, gathers.own, gathers.seabed_s)
    if gathers.noise_guessed:
        before = observed.misfit(found.residual)
        residual = np.where(observed.live[..., None], found.residual, observed.spectra)
        observed = replace(observed, noise=Noise.between_echoes(observed.frame, residual))
        found = replace(found, cost=found.cost - before + observed.misfit(found.residual))
    return observed, replace(found, model=replace(found.model, on_halfspace=not priors.automatic)), margin
