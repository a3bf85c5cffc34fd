"""Model selection: boundaries are added while the Bayesian information criterion falls.

    BIC = cost + layers · unknowns a layer · ln(independent samples)        (Schwarz, 1978)

A faint echo cannot be told from the ghosts of a strong one that is not yet modelled, so the order is by strength, and a
new boundary may split a layer that is already there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.earth.parameters import (
    CURVATURE,
    DENSITY,
    LOSS_P,
    MEDIUM_SIZE,
    RIG_SIZE,
    THICKNESS,
    VP,
    Layout,
    at,
    media,
)
from geoacoustics.earth.priors import Model, Prior
from geoacoustics.forward import rays
from geoacoustics.forward.paths import primary, with_ghosts
from geoacoustics.inversion.ray_fit.coherence import adjacent_correlations
from geoacoustics.inversion.ray_fit.least_squares import Fit, best_fits, fit
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.search.boundaries import (
    echoes_within,
    fits_to_scan,
    starts_on,
    strongest_echoes,
    within_bounds,
)
from geoacoustics.inversion.search.grid_search import Peak, Scanner
from geoacoustics.inversion.search.quality import Quality, assess
from geoacoustics.inversion.search.tuning import BOUNDARIES, MODEL_SELECTION


@dataclass(frozen=True)
class ModelSelection:
    """`prior` and `layout` hold one layer, which stands for all, over the half-space."""

    prior: Prior
    layout: Layout
    stated_halfspace: bool
    max_layers: int

    def of(self, observed: Observed, model: Model) -> tuple[Observed, Prior]:
        return self.sized(observed, model.layers, model.on_halfspace)

    def sized(self, observed: Observed, layers: int, on_halfspace: bool) -> tuple[Observed, Prior]:
        rows = [0, *[1] * layers, 2 if on_halfspace else 1]

        def repeated(vector: np.ndarray) -> np.ndarray:
            table = media(vector)[rows]
            table[-1, : CURVATURE + 1] = media(vector)[-1, : CURVATURE + 1]
            return np.r_[vector[:RIG_SIZE], table.ravel()]

        mean, sigma, low, high = map(repeated, (self.prior.mean, self.prior.sigma, self.prior.low, self.prior.high))
        layout = replace(self.layout, loss_units=self.layout.loss_units[rows])
        return replace(observed, layout=layout), replace(self.prior, mean=mean, sigma=sigma, low=low, high=high)

    def bic(self, observed: Observed, found: Fit, horizons_s: Sequence[float]) -> float:
        """A boundary on a tracked horizon pays half the penalty, since its time did not have to be searched for."""
        observed, model = self.of(observed, found.model)[0], found.model
        tracked = sum(_near(observed, time_s, horizons_s) for time_s in primaries_s(observed, model)[1:])
        stated = MODEL_SELECTION.stated_halfspace_chi_square * model.on_halfspace
        return found.cost + bic_penalty(observed, model) * (model.layers - tracked / 2) - stated


def bic_penalty(observed: Observed, model: Model) -> float:
    """The χ² that a boundary must explain."""
    frame, layout = observed.frame, observed.layout
    seabed = rays.trace(model.parameters, layout, with_ghosts([primary(0)], layout))
    samples = 2 * observed.live.sum() * frame.bandwidth_hz * (frame.end_s - frame.delay_s)
    return max(
        MODEL_SELECTION.unknowns_per_layer * float(np.log(samples)),
        MODEL_SELECTION.min_amplitude**2 * observed.chi_square(seabed.amplitude),
    )


def primaries_s(observed: Observed, model: Model) -> np.ndarray:
    """Each boundary's echo on the first hydrophone."""
    first = replace(observed.layout, elements=observed.layout.elements[:1], source_ghost=False, array_ghost=False)
    paths = with_ghosts([primary(boundary) for boundary in range(model.boundaries)], first)
    return rays.trace(model.parameters, first, paths).time_s[0].real


def adopted(model: Model, prior: Prior) -> np.ndarray:
    """The model's rig and boundaries, as parameters of another prior. Losses are that prior's, in its own units."""
    parameters, shared = prior.mean.copy(), min(model.boundaries + 1, len(media(prior.mean)))
    parameters[:RIG_SIZE] = model.parameters[:RIG_SIZE]
    media(parameters)[: shared - 1, :VP] = media(model.parameters)[: shared - 1, :VP]
    media(parameters)[:shared, VP:LOSS_P] = media(model.parameters)[:shared, VP:LOSS_P]
    for layer in range(1, shared - 1):
        within_bounds(parameters, prior, layer)
    return prior.clip(parameters)


def pinched_out(observed: Observed, model: Model) -> np.ndarray:
    """The layers that are too thin for their two echoes to be told from one."""
    return np.flatnonzero(model.two_way_times_s * observed.frame.bandwidth_hz < MODEL_SELECTION.min_kept_pulses) + 1


def without_pinched(observed: Observed, model: Model) -> Model:
    table, gone = media(model.parameters).copy(), pinched_out(observed, model)
    for layer in gone[::-1]:
        table[layer - 1, THICKNESS] += table[layer, THICKNESS] / 2
        table[layer + 1, THICKNESS] += table[layer, THICKNESS] / 2 * (layer < model.layers)
    parameters = np.r_[model.parameters[:RIG_SIZE], np.delete(table, gone, axis=0).ravel()]
    shear_layers = () if len(gone) else model.shear_layers
    return replace(model, parameters=parameters, boundaries=model.boundaries - len(gone), shear_layers=shear_layers)


def unexplained(observed: Observed, model: Model, horizons_s: Sequence[float]) -> list[bool]:
    modelled_s = list(primaries_s(observed, model))
    return [not _near(observed, time_s, modelled_s) for time_s in horizons_s]


def _near(observed: Observed, time_s: float, others_s: Sequence[float]) -> bool:
    return any(
        abs(time_s - other_s) < BOUNDARIES.resolution_pulses / observed.frame.bandwidth_hz for other_s in others_s
    )


def search_layers(
    observed: Observed, selection: ModelSelection, first: Fit, horizons_s: Sequence[float], followed: int = 0
) -> list[Fit]:
    """The best model that can be grown from `first`, then the runners-up. `horizons_s` are tracked primaries' times.

    Many fine beds leave a residual that no few boundaries explain. An acceptable model is not given up for a poor one
    that has taken some of them in: its sigmas cover them instead.
    """

    def score(found: Fit) -> float:
        return selection.bic(observed, found, horizons_s)

    def fit_of(model: Model, rounds: int, steps: int) -> Fit:
        return fit(*selection.of(observed, model), model, rounds, steps)

    def assessed(found: Fit) -> Quality:
        sized = selection.of(observed, found.model)[0]
        return assess(sized, found.model, adjacent_correlations(sized, found.model, found.residual), followed)

    def possible(found: Fit) -> bool:
        """A layer that is pinched, or pressed against the limits of any sediment, is only soaking up a misfit."""
        prior = selection.of(observed, found.model)[1]
        low, own, high = (media(each)[1:-1, [VP, DENSITY]] for each in (prior.low, found.model.parameters, prior.high))
        return bool(np.all((low < own) & (own < high))) and not len(pinched_out(observed, found.model))

    fits, quality = [first], assessed(first)
    acceptable = fits if first.model.layers else None
    while fits[0].model.layers < selection.max_layers:
        share = MODEL_SELECTION.min_explained_share / (2 if quality.poor else 1) * bool(fits[0].model.layers)
        aboves = fits_to_scan(*selection.of(observed, fits[0].model), fits[0])
        min_gain = share * quality.coherent_chi_square
        starts = [start for above in aboves for start in _starts(observed, selection, above, horizons_s, min_gain)]
        more = sorted(best_fits(fit_of, starts), key=score)
        more = [found for found in more if possible(found) or not fits[0].model.layers]
        if not more or score(more[0]) >= score(fits[0]) - min_gain:
            break
        fits, quality = more, assessed(more[0])
        acceptable = acceptable if quality.poor else fits
    fits = acceptable or fits
    if selection.stated_halfspace and not fits[0].model.on_halfspace:
        start = replace(fits[0].model, on_halfspace=True)
        sized, prior = selection.of(observed, start)
        stated = fit(sized, prior, start.changed(prior.clip(start.parameters)))
        if score(stated) < score(fits[0]):
            fits = [stated, *fits]
    return fits


def _starts(
    observed: Observed, selection: ModelSelection, best: Fit, horizons_s: Sequence[float], min_gain: float
) -> Iterator[Model]:
    """Models with one more boundary, on each of the strongest echoes that are left and worth a χ² of `min_gain`."""
    model, frame, table = best.model, observed.frame, media(best.model.parameters)
    scanner, sized = Scanner(observed, best.residual), selection.of(observed, model)[0]
    tops_s, min_gain = primaries_s(sized, model), max(min_gain, bic_penalty(sized, model) / 2)
    peaks: list[Peak] = []
    times_s: list[float] = []
    settings = []
    for layer in range(1, len(table)):
        cut, prior = selection.sized(observed, layer, False)
        parameters = prior.mean.copy()
        parameters[: at(layer + 1, 0)] = model.parameters[: at(layer + 1, 0)]
        above, speed_m_s = replace(model, parameters=parameters, shear_layers=()), table[layer, VP]
        margin_s = MODEL_SELECTION.min_sought_pulses / frame.bandwidth_hz
        base_s = tops_s[layer] if layer < len(tops_s) else frame.end_s
        edges_s = _edges_s(tops_s[layer - 1] + margin_s, base_s - margin_s, horizons_s, 3 * margin_s)
        edges_m = [(edge_s - tops_s[layer - 1]) * speed_m_s / 2 for edge_s in edges_s]
        speeds_m_s = (1 - MODEL_SELECTION.speed_range) * speed_m_s, (1 + MODEL_SELECTION.speed_range) * speed_m_s
        for peak in echoes_within(scanner.under(cut), prior, above, layer, edges_m, speeds_m_s):
            time_s = tops_s[layer - 1] + 2 * peak.parameters[at(layer, THICKNESS)] / peak.parameters[at(layer, VP)]
            if peak.chi_square > min_gain * scanner.share and edges_s[0] < time_s < edges_s[-1]:
                peaks.append(peak)
                times_s.append(time_s)
                settings.append((scanner.under(cut), prior, above, layer))
    prior = selection.sized(observed, model.layers + 1, False)[1]
    for index in strongest_echoes(observed, peaks, times_s):
        for start in starts_on(*settings[index], peaks[index]):
            yield _rejoined(start, model, prior)


def _edges_s(first_s: float, last_s: float, horizons_s: Sequence[float], half_s: float) -> list[float]:
    """A narrow interval round each tracked horizon, and wider ones for what the tracker may have missed."""
    if last_s <= first_s:
        return []
    edges_s = [first_s]
    marks_s = sorted(time_s + side * half_s for time_s in horizons_s for side in (-1, 1))
    for mark_s in [*(mark_s for mark_s in marks_s if first_s < mark_s < last_s), last_s]:
        steps = int(np.ceil(np.log(mark_s / edges_s[-1]) / np.log1p(MODEL_SELECTION.max_step)))
        edges_s += list(np.geomspace(edges_s[-1], mark_s, steps + 1)[1:])
    return edges_s


def _rejoined(start: Model, whole: Model, prior: Prior) -> Model:
    """`start` ends at the new boundary. Those of `whole` below it keep their times, moveout and strength.

    The rest of a layer that is split gets its speed from Dix's formula (Dix, 1955).
    """
    layer = start.layers
    upper, lower = media(start.parameters).copy(), media(whole.parameters)[layer:].copy()
    new, split = upper[layer], lower[0].copy()
    lower[:, DENSITY] *= upper[-1, VP] * upper[-1, DENSITY] / (split[VP] * split[DENSITY])
    speed_m_s = upper[-1, VP]
    if len(lower) > 1:
        rest_s = max(split[THICKNESS] / split[VP] - new[THICKNESS] / new[VP], 1e-6)
        dix = (split[THICKNESS] * split[VP] - new[THICKNESS] * new[VP]) / rest_s
        limits_m_s = split[VP] * MODEL_SELECTION.max_dix_ratio ** np.array([-1, 1])
        speed_m_s = float(np.sqrt(np.clip(dix, *limits_m_s**2)))
        lower[0, THICKNESS] = rest_s * speed_m_s
    lower[0, [VP, DENSITY]] = speed_m_s, lower[0, DENSITY] * split[VP] / speed_m_s
    parameters = prior.clip(np.r_[start.parameters[:-MEDIUM_SIZE], lower.ravel()])
    return replace(start, parameters=parameters, boundaries=whole.boundaries + 1, shear_layers=(), on_halfspace=False)
