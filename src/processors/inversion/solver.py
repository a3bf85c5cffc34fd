"""One aperture's least-squares solution, from scratch or from the last one."""

from dataclasses import replace
from functools import partial

import numpy as np

from geoacoustics.earth.priors import Model, Prior
from geoacoustics.inversion.ray_fit.coherence import adjacent_correlations
from geoacoustics.inversion.ray_fit.least_squares import Fit, fit
from geoacoustics.inversion.ray_fit.observed import Noise, Observed
from geoacoustics.inversion.ray_fit.quadratics import Window
from geoacoustics.inversion.ray_fit.sliding import SlidingFit
from geoacoustics.inversion.search.geometry import fit_seabed, search_heave
from geoacoustics.inversion.search.quality import Quality, assess
from geoacoustics.inversion.search.shear import with_shear
from geoacoustics.inversion.search.stated_layers import first_differing_layer, search, searched_again
from geoacoustics.inversion.search.tuning import GRID
from processors.inversion.gathers import Gathers
from processors.inversion.solution import SEABED, Solution
from processors.inversion.tuning import SEARCH_PLAN


def searched(gathers: Gathers, prior: Prior, warm: Solution | None = None, passing: bool = False) -> Solution:
    """By a global search, with `warm` among the candidates. `passing` says that a fault may be going by."""
    observed, seabed, margin = _seabed(gathers, prior)
    fits = search(observed, prior, seabed) + ([fit(observed, prior, warm.model)] if warm else [])
    best = min(fits, key=lambda found: found.cost)
    if not (passing or _complete(observed, best)):
        fits += searched_again(observed, prior, best)
        best = min(fits, key=lambda found: found.cost)
    doubts = [SEABED] * bool(margin < SEARCH_PLAN.ambiguous_chi_square) + [
        first_differing_layer(observed, other.model, best.model)
        for other in fits
        if other.cost < best.cost + SEARCH_PLAN.ambiguous_chi_square
    ]
    noise = Noise.of_residual(observed.frame, best.residual, observed.live)
    observed = replace(observed, noise=noise, wrapped=best.wrapped)
    best = with_shear(observed, prior, fit(observed, prior, best.model))
    followed = (
        warm.quality.boundaries_seen if warm and not first_differing_layer(observed, warm.model, best.model) else 0
    )
    return _of_fit(gathers, observed, prior, best, followed, min(filter(None, doubts), default=0))


def _complete(observed: Observed, found: Fit) -> bool:
    """Whether every boundary is seen, and no echo is left."""
    quality = assess(observed, found.model, adjacent_correlations(observed, found.model, found.residual))
    return quality.boundaries_seen > found.model.layers and quality.coherent_chi_square < GRID.detection_chi_square


def _seabed(gathers: Gathers, prior: Prior) -> tuple[Observed, Fit, float]:
    """With the χ² by which its cycle is better than any other.

    A first guess of the noise takes in the sidelobes of the strong arrivals, so it is made again without them.
    """
    assert gathers.seabed_s is not None
    observed = gathers.filled(gathers.outline)
    found, margin = fit_seabed(observed, prior, gathers.own, gathers.seabed_s)
    if gathers.noise_guessed:
        before = observed.misfit(found.residual)
        residual = np.where(observed.live[..., None], found.residual, observed.spectra)
        observed = replace(observed, noise=Noise.between_echoes(observed.frame, residual))
        found = replace(found, cost=found.cost - before + observed.misfit(found.residual))
    return observed, found, margin


def followed(
    gathers: Gathers,
    prior: Prior,
    model: Model,
    sliding_fit: SlidingFit,
    window: Window | None,
    before: Quality,
    doubt: int,
) -> Solution:
    """From the last `model`, already moved along the track. `before` and `doubt` are what was thought of it."""
    outline = gathers.outline
    model, one = model.changed(prior.clip(model.parameters)), partial(gathers.one, outline)
    due = gathers.numbers[-1] % SEARCH_PLAN.sliding_retry_pings == 0
    worth_trying = window or before.misfit < SEARCH_PLAN.max_sliding_misfit or due
    step = (
        sliding_fit.step(outline, one, gathers.numbers, prior, model, window, before.faintest_chi_square)
        if worth_trying
        else None
    )
    if step is None:
        observed = gathers.filled(outline)
        model = search_heave(observed, prior, model, len(gathers.pings) - 1)
        return _of_fit(
            gathers, observed, prior, fit(observed, prior, model, rounds=2, steps=5), before.boundaries_seen, doubt
        )
    held = [step.window.quadratics[number] for number in gathers.numbers]
    outline = replace(outline, noise=step.window.noise)
    quality = assess(
        outline, step.model, [each.correlation for each in held[1:] if each.correlation], before.boundaries_seen
    )
    return Solution(
        outline, prior, step.model, step.covariance, quality, held[gathers.own].residual, doubt, step.window
    )


def _of_fit(gathers: Gathers, observed: Observed, prior: Prior, found: Fit, followed: int, doubt: int) -> Solution:
    quality = assess(observed, found.model, adjacent_correlations(observed, found.model, found.residual), followed)
    observed = replace(observed, noise=Noise.of_residual(observed.frame, found.residual, observed.live), wrapped=None)
    return Solution(observed, prior, found.model, found.covariance, quality, found.residual[gathers.own], doubt)
