"""The global search when the layers are stated: a beam search, one boundary after another, from the top."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geoacoustics.earth.parameters import THICKNESS, VP, at
from geoacoustics.earth.priors import Model, Prior
from geoacoustics.inversion.ray_fit.least_squares import Fit, best_fits, fit
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.search.boundaries import echoes_within, fits_to_scan, starts_on, strongest_echoes
from geoacoustics.inversion.search.grid_search import Scanner
from geoacoustics.inversion.search.tuning import BOUNDARIES, GRID


def search(observed: Observed, prior: Prior, top: Fit) -> list[Fit]:
    """Fits that go on down from `top`, best first. They are rough: the one that is kept is to be fitted again."""
    fits = [top]
    for layer in range(top.model.boundaries, top.model.layers + 1):
        aboves = [above for found in fits[: BOUNDARIES.beam] for above in fits_to_scan(observed, prior, found)]
        deeper = _based(observed, prior, aboves, layer)
        if layer == top.model.layers:
            # Its priors can force an echo on a boundary that the data do not show.
            deeper = [found for found in deeper if found.cost < fits[0].cost - GRID.detection_chi_square]
        if not deeper:
            break
        fits = _distinct(observed, deeper)
    return fits


def searched_again(observed: Observed, prior: Prior, best: Fit) -> Iterator[Fit]:
    """A search from the top can take a strong boundary for a faint one above it, which its ghosts hide. So each base
    is sought again in what the best fit leaves."""
    for layer in range(1, min(best.model.boundaries, best.model.layers)):
        above = replace(best, model=replace(best.model, boundaries=layer, shear_layers=()))
        for found in _distinct(observed, _based(observed, prior, [above], layer))[: BOUNDARIES.beam]:
            yield from search(observed, prior, found)


def _based(observed: Observed, prior: Prior, aboves: list[Fit], layer: int) -> list[Fit]:
    starts = [start for above in aboves for start in _layer_starts(observed, prior, above, layer)]
    return best_fits(lambda model, rounds, steps: fit(observed, prior, model, rounds, steps), starts)


def _layer_starts(observed: Observed, prior: Prior, above: Fit, layer: int) -> Iterator[Model]:
    """Models with the layer's base on each of the likeliest echoes that the model above leaves unexplained."""
    scanner, thickness, speed = Scanner(observed, above.residual), at(layer, THICKNESS), at(layer, VP)
    half = np.where(prior.sigma > 0, np.minimum((prior.high - prior.low) / 2, 3 * prior.sigma), 0)
    edges_m = np.linspace(-1, 1, 5 if half[thickness] else 2) * half[thickness] + prior.mean[thickness]
    speeds_m_s = prior.mean[speed] - half[speed], prior.mean[speed] + half[speed]
    peaks = echoes_within(scanner, prior, above.model, layer, list(edges_m), speeds_m_s)
    min_s, max_s = 0.95 * prior.low[thickness] / prior.high[speed], 1.05 * prior.high[thickness] / prior.low[speed]
    peaks = [peak for peak in peaks if min_s <= peak.parameters[thickness] / peak.parameters[speed] <= max_s] or peaks
    for index in strongest_echoes(
        observed, peaks, [2 * peak.parameters[thickness] / peak.parameters[speed] for peak in peaks]
    ):
        yield from starts_on(scanner, prior, above.model, layer, peaks[index])


def _distinct(observed: Observed, fits: list[Fit]) -> list[Fit]:
    """Best first, without those that ended in a minimum already listed."""
    kept: list[Fit] = []
    for found in sorted(fits, key=lambda found: found.cost):
        if all(first_differing_layer(observed, found.model, other.model) for other in kept):
            kept.append(found)
    return kept


def first_differing_layer(observed: Observed, one: Model, other: Model) -> int:
    """The first layer whose base the two put on different cycles, or that only one of them has; 0 if none."""
    shared = min(one.boundaries, other.boundaries)
    later_s = np.cumsum(one.two_way_times_s[: shared - 1] - other.two_way_times_s[: shared - 1])
    apart = np.flatnonzero(np.abs(later_s) * observed.frame.mean_hz > BOUNDARIES.same_cycles)
    return int(apart[0]) + 1 if len(apart) else shared * (one.boundaries != other.boundaries)
