"""Whether a fit is to be believed, and how far down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoacoustics.fit.coherence import Likeness, repeating_chi_square, worst_chi_square
from geoacoustics.fit.observed import Observed
from geoacoustics.model.priors import Model
from geoacoustics.propagation import rays
from geoacoustics.propagation.paths import primary, with_ghosts
from geoacoustics.search.grid_search import SEEN_CHI_SQUARE

POOR_MISFIT = 0.15
POOR_SHARE = 0.3  # of the faintest buried boundary's own χ²
FOLLOWED_CHI_SQUARE = 12


@dataclass(frozen=True)
class Quality:
    """`misfit` is the amplitude of the residual that repeats from ping to ping, over that of the modelled echoes."""

    misfit: float
    coherent_chi_square: float
    faintest_chi_square: float
    boundaries_seen: int
    poor: bool


def assess(observed: Observed, model: Model, pairs: Sequence[Likeness], followed: int = 0) -> Quality:
    """The top `followed` boundaries were not searched for but followed, which takes less evidence."""
    frame, layout = observed.frame, observed.layout
    echoes = rays.trace(model.parameters, layout, with_ghosts([primary(b) for b in range(model.boundaries)], layout))
    heard = (
        echoes.amplitude * np.exp(2 * np.pi * echoes.time_s.imag * frame.mean_hz) * (echoes.time_s.real < frame.end_s)
    )
    worth = [observed.chi_square(family) for family in np.split(heard, model.boundaries, axis=1)]
    least = [FOLLOWED_CHI_SQUARE if boundary < followed else SEEN_CHI_SQUARE for boundary in range(len(worth))]
    seen = next((boundary for boundary, value in enumerate(worth) if value < least[boundary]), len(worth))
    coherent, faintest = repeating_chi_square(pairs), min(worth[1:seen], default=worth[0])
    misfit = float(np.sqrt(coherent / max(sum(worth), 1e-30)))
    poor = misfit > POOR_MISFIT or max(coherent, worst_chi_square(pairs)) > POOR_SHARE * faintest or seen == 0
    return Quality(misfit, coherent, faintest, seen, bool(poor))
