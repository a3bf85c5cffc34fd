"""One aperture's least-squares solution, from scratch or from the last one."""

from dataclasses import replace
from functools import partial

import numpy as np

from geoacoustics.fit.coherence import neighbours
from geoacoustics.fit.least_squares import Fit, fit
from geoacoustics.fit.observed import Noise, Observed
from geoacoustics.fit.sliding import Slider, Window
from geoacoustics.model.priors import Model, Prior
from geoacoustics.search.geometry import align
from geoacoustics.search.quality import Quality, assess
from geoacoustics.search.shear import with_shear
from geoacoustics.search.stated_layers import first_apart
from processors.inversion import candidates
from processors.inversion.gathers import Gathers
from processors.inversion.prior import Beliefs
from processors.inversion.solution import SEABED, Solution

AMBIGUOUS_CHI_SQUARE = 9
SLIDING_MISFIT = 0.02


def searched(gathers: Gathers, beliefs: Beliefs, warm: Solution | None = None, passing: bool = False) -> Solution:
    """By a global search, with a `warm` solution in the race. `passing` says that a fault may be going by."""
    race = (candidates.of_found_layers if beliefs.automatic else candidates.of_stated_layers)(
        gathers, beliefs, warm, passing
    )
    observed, best = race.observed, race.fits[int(np.argmin(race.scores))]
    doubts = [SEABED] * bool(race.seabed_margin < AMBIGUOUS_CHI_SQUARE) + [
        first_apart(observed, other.model, best.model)
        for other, score in zip(race.fits, race.scores, strict=True)
        if score < min(race.scores) + AMBIGUOUS_CHI_SQUARE
    ]
    noise = Noise.of_residual(observed.frame, best.residual, observed.live)
    observed, prior = beliefs.of(replace(observed, noise=noise, wrapped=best.wrapped), best.model)
    best = with_shear(observed, prior, fit(observed, prior, best.model))
    followed = warm.quality.boundaries_seen if warm and not first_apart(observed, warm.model, best.model) else 0
    return _of_fit(gathers, observed, prior, best, followed, min(filter(None, doubts), default=0))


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
