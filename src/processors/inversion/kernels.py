"""Compile the inversion's kernels, or load them from the cache, so that none is compiled while samples arrive."""

import numpy as np

from geoacoustics.dsp import nufft
from geoacoustics.dsp.baseband import Baseband
from geoacoustics.earth import parameters as sb
from geoacoustics.earth.priors import Model, Prior
from geoacoustics.forward.paths import primary, with_ghosts
from geoacoustics.inversion.ray_fit.least_squares import fit
from geoacoustics.inversion.ray_fit.observed import Noise, Observed
from geoacoustics.inversion.search.grid_search import Scanner


def compile_kernels() -> None:
    frame = Baseband.design(1000.0, 200, 0.0, (100.0, 300.0), np.ones(9))
    layout = sb.Layout(np.arange(2.0), np.zeros((2, 2), int))
    mean = np.zeros(sb.at(2, 0))
    mean[: sb.CLOCK] = 1
    sb.media(mean)[:, [sb.THICKNESS, sb.VP, sb.DENSITY]] = [[50, 1500, 1000], [0, 1700, 1700]]
    sigma = 0.01 * mean
    spectra, noise = np.ones((1, 2, frame.size), np.complex64), Noise(np.ones(2), np.ones(frame.size))
    observed = Observed(frame, layout, spectra, np.zeros(1), np.zeros(1), np.ones((1, 2), bool), noise)
    model = Model(mean, np.zeros((1, 4)), np.zeros(2))
    fit(observed, Prior(mean, sigma, mean - 1, mean + 1, np.zeros(4), 0.0), model, rounds=1)
    Scanner(observed, spectra).scan(model, with_ghosts([primary(0)], layout), np.diag(sigma**2))
    nufft.warm_up(frame)
