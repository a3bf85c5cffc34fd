"""A property along the track, smoothed by as much as its own scatter allows.

The property's slope is taken to wander at random, at a rate that is not known. Each rate gives a smoothing spline with
its variance, and they are averaged by their evidence, so a short line, which cannot tell the rate, gains little.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import maximum_filter1d

from geoacoustics.dsp.tuning import SPLINE


def smooth(value: np.ndarray, noise: np.ndarray, aperture: int) -> tuple[np.ndarray, np.ndarray]:
    """Values at consecutive pings and the sigmas of their noise, improved.

    An aperture's pings are shared with its neighbours, so each estimate counts as only 1/`aperture` of one.
    """
    if len(value) < max(aperture, 3) + 2 or not (noise > 0).all():
        return value, noise
    level, unit = np.median(value), np.median(noise)
    scaled, weight = (value - level) / unit, (unit / noise) ** 2 / aperture
    lengths = np.geomspace(SPLINE.min_length, SPLINE.max_length, SPLINE.lengths)
    splines = [_spline(scaled, weight, max(length * aperture, 0.5) ** 4 / aperture) for length in lengths]
    means, variances, evidence = (np.array(part) for part in zip(*splines, strict=True))
    share = np.exp(evidence - evidence.max())
    share /= share.sum()
    mean = share @ means
    better, sigma = level + unit * mean, unit * np.sqrt(share @ (variances + (means - mean) ** 2))
    sharp = maximum_filter1d(np.abs(better - value) > SPLINE.outlier_sigmas * noise, 2 * aperture + 1)
    keep = sharp | (sigma >= noise)
    return np.where(keep, value, better), np.where(keep, noise, sigma)


def _spline(value: np.ndarray, weight: np.ndarray, stiffness: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The minimum of Σ weight·error² + stiffness·Σ (second difference)²: its values, variances and log evidence."""
    count, ones = len(value), np.ones(len(value) - 2)
    bands = stiffness * np.array([np.convolve(ones, taps) for taps in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])])
    bands[0] += weight
    onward = cholesky_banded(bands, lower=True)
    back = cholesky_banded(np.array([np.roll(band[::-1], -k) for k, band in enumerate(bands)]), lower=True)
    mean = cho_solve_banded((onward, True), weight * value)
    # Two neighbours part what is before them from what is after, so their precision is the sum of the two sweeps'.
    first, second, cross = _pairs(onward)
    later, earlier, across = (part[::-1] for part in _pairs(back))
    first, second = first + earlier - bands[0, :-1], second + later - bands[0, 1:]
    determinant = first * second - (cross + across - bands[1, :-1]) ** 2
    variance = np.append(second / determinant, first[-1] / determinant[-1])
    cost = weight @ (value - mean) ** 2 + stiffness * np.sum(np.diff(mean, 2) ** 2)
    return mean, variance, float((count - 2) * np.log(stiffness) / 2 - np.log(onward[0]).sum() - cost / 2)


def _pairs(root: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The 2 × 2 block of each two neighbours, once all before them are eliminated."""
    return root[0, :-1] ** 2, root[1, :-1] ** 2 + root[0, 1:] ** 2, root[0, :-1] * root[1, :-1]
