"""Residual coherence: how much of a residual repeats from ping to ping. Noise does not, so that is the model's error.

For the whitened residuals r of two neighbouring pings, 2·Σ Re(r₁·conj(r₂)) has the mean 0 on noise, and the χ² of
whatever they share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft

from geoacoustics.earth.priors import Model
from geoacoustics.forward import rays
from geoacoustics.forward.paths import primary, with_ghosts
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.ray_fit.tuning import COHERENCE


@dataclass(frozen=True)
class Correlation:
    """Of two neighbours' residuals, in χ²."""

    product: float
    variance: float


def _some(observed: Observed) -> slice:
    return slice(None, None, -(-len(observed.layout.elements) // COHERENCE.max_hydrophones))


def whitened(observed: Observed, residual: np.ndarray) -> np.ndarray:
    """One ping's residual as traces, in which the noise is white. Of a long array, only some are taken."""
    residual = residual[..., _some(observed), :]
    return fft.ifft(residual * np.sqrt(observed.bin_weight).astype(np.complex64), norm="ortho", overwrite_x=True)


def correlation(observed: Observed, model: Model, one: np.ndarray, other: np.ndarray) -> Correlation:
    """Only from the seabed on: the direct arrival's residual says nothing about the sediment."""
    frame, some = observed.frame, _some(observed)
    layout = replace(observed.layout, elements=observed.layout.elements[some])
    whole = len(observed.layout.elements) / len(layout.elements)
    seabed_s = rays.trace(model.parameters, layout, with_ghosts([primary(0)], layout)[np.arange(1)]).time_s.real[:, 0]
    firsts = np.searchsorted(frame.time_s, seabed_s - COHERENCE.lead_pulses / frame.bandwidth_hz)
    products = (one * np.conj(other)).real * (2 * whole / observed.noise.level[some, None]).astype(np.float32)
    for row, first in zip(products, firsts, strict=True):
        row[:first] = row[frame.recorded.stop :] = 0
    # The baseband is oversampled, so neighbouring products are alike and their sum scatters more.
    oversampling = frame.size / np.count_nonzero(frame.wavelet)
    return Correlation(float(products.sum()), float(np.vdot(products, products)) * oversampling)


def adjacent_correlations(observed: Observed, model: Model, residual: np.ndarray) -> list[Correlation]:
    return [correlation(observed, model, *pair) for pair in pairwise(whitened(observed, residual))]


def worst_chi_square(pairs: Sequence[Correlation]) -> float:
    """What would repeat over the aperture if all pings fitted as badly as the worst two, as they do beyond a fault."""
    return (len(pairs) + 1) * max([0.0, *(pair.product - COHERENCE.pair_sigmas * pair.variance**0.5 for pair in pairs)])


def coherent_chi_square(pairs: Sequence[Correlation]) -> float:
    """Over a whole aperture, less what chance could give."""
    if not pairs:
        return 0.0
    by_chance = COHERENCE.aperture_sigmas * np.sqrt(sum(pair.variance for pair in pairs))
    excess = sum(pair.product for pair in pairs) - by_chance
    return max(float(excess), 0.0) * (len(pairs) + 1) / len(pairs)
