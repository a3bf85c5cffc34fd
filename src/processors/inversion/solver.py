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
from geoacoustics.inversion.search.geometry import search_heave
from geoacoustics.inversion.search.quality import Quality, assess
from geoacoustics.inversion.search.shear import with_shear
from geoacoustics.inversion.search.stated_layers import first_differing_layer
from processors.inversion import candidates
from processors.inversion.gathers import Gathers
from processors.inversion.prior import Priors
from processors.inversion.solution import SEABED, Solution
from processors.inversion.tuning import SEARCH_PLAN


def searched(gathers: Gathers, priors: Priors, warm: Solution | None = None, passing: bool = False) -> Solution:
    """By a global search, with `warm` among the candidates. `passing` says that a fault may be going by."""
    search = candidates.of_found_layers if priors.automatic else candidates.of_stated_layers
    found = search(gathers, priors, warm, passing)
    observed, best = found.observed, found.fits[int(np.argmin(found.scores))]
    doubts = [SEABED] * bool(found.seabed_margin < SEARCH_PLAN.ambiguous_chi_square) + [
        first_differing_layer(observed, other.model, best.model)
        for other, score in zip(found.fits, found.scores, strict=True)
        if score < min(found.scores) + SEARCH_PLAN.ambiguous_chi_square
    ]
    noise = Noise.of_residual(observed.frame, best.residual, observed.live)
    observed, prior = priors.of(replace(observed, noise=noise, wrapped=best.wrapped), best.model)
    best = with_shear(observed, prior, fit(observed, prior, best.model))
    followed = (
        warm.quality.boundaries_seen if warm and not first_differing_layer(observed, warm.model, best.model) else 0
    )
    return _of_fit(gathers, observed, prior, best, followed, min(filter(None, doubts), default=0))


def followed(
    gathers: Gathers,
    priors: Priors,
    model: Model,
    sliding_fit: SlidingFit,
    window: Window | None,
    before: Quality,
    doubt: int,
) -> Solution:
    """From the last `model`, already moved along the track. `before` and `doubt` are what was thought of it."""
    outline, prior = priors.of(gathers.outline, model)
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
