"""Draws from one aperture's posterior, by randomising and then optimising.

Each draw is the best fit to the data plus fresh noise, under a prior whose mean is drawn from the prior. That is exact
for a linear model, and follows bounds and curved basins for a nearly linear one. It stays on one cycle.
"""

from collections.abc import Iterator

import numpy as np

from geoacoustics.earth.priors import Model, Prior
from geoacoustics.inversion.ray_fit.least_squares import Problem
from geoacoustics.inversion.ray_fit.levenberg_marquardt import minimise
from geoacoustics.inversion.ray_fit.observed import Observed


def posterior_draws(observed: Observed, prior: Prior, best: Model, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Parameter vectors, without end."""
    problem = Problem(observed, prior, best)
    target, mean, noise = problem.target, problem.unknowns.mean, observed.noise
    rms = np.sqrt(observed.live[..., None] * noise.level[:, None] * noise.shape * (observed.frame.wavelet > 0) / 2)
    while True:
        real, imaginary = random.standard_normal((2, *target.shape), np.float32) * rms.astype(np.float32)
        problem.target = target + real + 1j * imaginary
        problem.unknowns.mean = mean + problem.unknowns.sigma * random.standard_normal(len(mean))
        yield minimise(problem, problem.evaluate(best), steps=20, tolerance=0.05)[0].model.parameters
