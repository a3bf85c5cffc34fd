"""The Cramér–Rao bound of one aperture, from the pulse and the noise level alone.

    covariance ≥ (JᵀWJ + prior covariance⁻¹)⁻¹

J holds the modelled spectra's derivatives by the unknowns, and W is one over the noise's variance.
"""

from dataclasses import replace

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.earth.parameters import Layout, media
from geoacoustics.earth.priors import PER_PING, Model, Prior
from geoacoustics.forward import rays
from geoacoustics.forward.paths import primary, with_ghosts
from geoacoustics.inversion.ray_fit.forward import Forward, significant_paths
from geoacoustics.inversion.ray_fit.least_squares import informations
from geoacoustics.inversion.ray_fit.observed import Noise, Observed
from geoacoustics.inversion.ray_fit.unknowns import Unknowns

NO_PRIOR = 100  # times the sigma of a search interval


def expected_aperture(
    frame: Baseband, layout: Layout, parameters: np.ndarray, distance_m: np.ndarray, energy_ratio: float
) -> Observed:
    """Without data, in white noise. `energy_ratio` is the seabed echo's energy on the first hydrophone over the
    noise's power a hertz: the SNR times the pulse's length and bandwidth."""
    seabed = rays.trace(parameters, layout, with_ghosts([primary(0)], layout)).amplitude[0, 0]
    live = np.ones((len(distance_m), len(layout.elements)), bool)
    level = np.full(live.shape[1], frame.wavelet.sum() * abs(seabed) ** 2 / energy_ratio)
    noise = Noise(level, np.maximum(frame.wavelet, 1e-30))
    return Observed(frame, layout, np.zeros((len(live), 0, 0)), distance_m, 0 * distance_m, live, noise)


def cramer_rao(observed: Observed, prior: Prior, parameters: np.ndarray, searched: np.ndarray) -> np.ndarray:
    """The least covariance of an unbiased estimate. What is `searched` has no prior; what is measured keeps its own.

    Converted waves are left out. Their times would bound vS tightly, but only for an estimator that could find them.
    """
    prior = replace(prior, sigma=prior.sigma * np.where(searched, NO_PRIOR, 1))
    pings, channels = observed.live.shape
    model = Model(parameters, np.zeros((pings, len(PER_PING))), np.zeros(channels), 1, len(media(parameters)) - 1)
    forward = Forward(observed, model, significant_paths(observed, model), prior.free)
    unknowns = Unknowns(prior, forward, model)
    hessian = unknowns.hessian(informations(forward, model, forward.arrivals(model)))
    return unknowns.covariance(hessian, np.zeros((pings, len(hessian)))).total
