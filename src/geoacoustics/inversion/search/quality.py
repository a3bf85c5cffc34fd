"""Whether a fit is to be believed, and how far down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoacoustics.earth.priors import Model
from geoacoustics.forward import rays
from geoacoustics.forward.paths import primary, with_ghosts
from geoacoustics.inversion.ray_fit.coherence import Correlation, coherent_chi_square, worst_chi_square
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.search.tuning import GRID, QUALITY_OF_FIT


@dataclass(frozen=True)
class Quality:
    """`misfit` is the amplitude of the residual that repeats from ping to ping, over that of the modelled echoes."""

    misfit: float
    coherent_chi_square: float
    faintest_chi_square: float
    boundaries_seen: int
    poor: bool


def assess(observed: Observed, model: Model, pairs: Sequence[Correlation], followed: int = 0) -> Quality:
    """The top `followed` boundaries were not searched for but followed, which takes less evidence."""
    frame, layout = observed.frame, observed.layout
    echoes = rays.trace(model.parameters, layout, with_ghosts([primary(b) for b in range(model.boundaries)], layout))
    heard = (
        echoes.amplitude * np.exp(2 * np.pi * echoes.time_s.imag * frame.mean_hz) * (echoes.time_s.real < frame.end_s)
    )
    chi_squares = [observed.chi_square(family) for family in np.split(heard, model.boundaries, axis=1)]
    needed = [
        QUALITY_OF_FIT.followed_chi_square if boundary < followed else GRID.detection_chi_square
        for boundary in range(len(chi_squares))
    ]
    seen = next((boundary for boundary, value in enumerate(chi_squares) if value < needed[boundary]), len(chi_squares))
    coherent, faintest = coherent_chi_square(pairs), min(chi_squares[1:seen], default=chi_squares[0])
    misfit = float(np.sqrt(coherent / max(sum(chi_squares), 1e-30)))
    poor = (
        misfit > QUALITY_OF_FIT.poor_misfit
        or max(coherent, worst_chi_square(pairs)) > QUALITY_OF_FIT.poor_share * faintest
        or seen == 0
    )
    return Quality(misfit, coherent, faintest, seen, bool(poor))
