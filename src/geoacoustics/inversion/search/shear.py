"""The search for waves converted to shear."""

from dataclasses import replace

import numpy as np

from geoacoustics.earth.parameters import VS, at
from geoacoustics.earth.priors import Prior
from geoacoustics.forward import rays
from geoacoustics.forward.coefficients import P, S
from geoacoustics.forward.paths import primary, with_ghosts
from geoacoustics.inversion.ray_fit.least_squares import Fit, fit
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.search.grid_search import Peak, Scanner, phase_aligned
from geoacoustics.inversion.search.tuning import GRID, SHEAR


def with_shear(observed: Observed, prior: Prior, best: Fit) -> Fit:
    """Look for converted waves in each layer, and model those that are there.

    Modelling them unseen would be worse than leaving them out: the fit would lock them onto noise, and their times
    would then pin vS to a wrong value with a tiny sigma.
    """
    for layer in range(1, best.model.boundaries):
        index, model = at(layer, VS), best.model
        if layer in model.shear_layers or prior.high[index] <= 0:
            continue
        paths = with_ghosts([primary(layer, P, S), primary(layer, S, P)], observed.layout)
        trial = model.parameters.copy()
        if prior.sigma[index] > 0:
            trial[index] = min(trial[index] + 2 * np.sqrt(best.covariance.total[index, index]), prior.high[index])
        if 2 * observed.chi_square(rays.trace(trial, observed.layout, paths).amplitude) < GRID.detection_chi_square:
            continue
        if prior.sigma[index] > 0:
            peak = _shear_peak(Scanner(observed, best.residual), prior, best, paths, index)
            if peak is None:
                continue
            model = phase_aligned(model, peak, observed, paths)[0]
        again = fit(observed, prior, replace(model, shear_layers=(*model.shear_layers, layer)))
        if again.cost < best.cost - (GRID.detection_chi_square if prior.sigma[index] > 0 else 0):
            best = again
    return best


def _shear_peak(scanner: Scanner, prior: Prior, best: Fit, paths: rays.Paths, index: int) -> Peak | None:
    value, sigma = best.model.parameters[index], np.sqrt(best.covariance.total[index, index])
    reach, half = SHEAR.reach_sigmas * sigma, SHEAR.log_step / 2
    low, high = max(value - reach, prior.low[index], SHEAR.min_speed_m_s), min(value + reach, prior.high[index])
    peaks = []
    for speed_m_s in np.exp(np.arange(np.log(low) + half, np.log(max(high, low)) + half, SHEAR.log_step)):
        trial, covariance = best.model.parameters.copy(), np.zeros_like(best.covariance.total)
        trial[index], covariance[index, index] = speed_m_s, (half * speed_m_s) ** 2
        peaks += scanner.scan(best.model.changed(trial), paths, covariance, reach=1.1)
    peak = max(peaks, key=lambda peak: peak.chi_square, default=None)
    return scanner.sharpen(best.model, paths, peak) if peak and peak.chi_square > GRID.detection_chi_square else None
