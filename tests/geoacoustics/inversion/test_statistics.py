"""The objectives against their definitions, the bounded step against SciPy, and the smoother against the truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, minimize

from geoacoustics.dsp import spline
from geoacoustics.inversion.ray_fit import objectives
from geoacoustics.inversion.ray_fit.levenberg_marquardt import bounded_step

seeds = st.integers(0, 10_000)


def complex_noise(random, *shape):
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


@given(seeds, st.integers(1, 12))
def test_music_is_the_sum_over_the_noise_eigenvectors(seed, pings):
    random = np.random.default_rng(seed)
    snapshots, model = complex_noise(random, pings, 6, 1), complex_noise(random, 1, 6)
    noise = np.linalg.eigh(snapshots[..., 0].T @ snapshots[..., 0].conj())[1][:, :-1]
    space = objectives.Subspace.of(snapshots)
    assert space.music(model)[0] == pytest.approx(
        np.sum(np.abs(model @ noise.conj()) ** 2) / np.sum(np.abs(model) ** 2)
    )
    assert space.music(space.summed(snapshots))[0] < 1e-20


@pytest.mark.parametrize("epsilon", [1e-3, 0.1, 0.9])
def test_amusic_is_the_least_music_value_nearby(epsilon):
    start = np.array([0.8, 0.36, 0.48])
    near = [
        {"type": "eq", "fun": lambda e: e @ e - 1},
        {"type": "ineq", "fun": lambda e: epsilon - (e - start) @ (e - start)},
    ]
    least = minimize(lambda e: e[1] ** 2 + e[2] ** 2, start, constraints=near, tol=1e-12).fun
    assert objectives.amusic(np.array(0.36), epsilon) == pytest.approx(least, abs=1e-6)


def test_neuron_and_lp_by_hand():
    a, b = np.array([[3.0, -4, 0], [1, 0, 0]]), np.array([[4.0, 3, 0], [1, 0, 0]])
    assert objectives.neuron(a, b) == pytest.approx(1 - 2 * 3 / 10)
    assert objectives.neuron(a, -a) == 2
    assert objectives.lp(a, b, 1) == 8


@given(seeds)
def test_the_bounded_step_is_the_best_within_its_bounds(seed):
    random = np.random.default_rng(seed)
    slopes, misfit = (
        random.standard_normal((12, 7)) + 2 * random.standard_normal((12, 1)),
        5 * random.standard_normal(12),
    )
    least, most = -random.exponential(size=7) * random.integers(0, 2, 7), random.exponential(size=7)
    ours = bounded_step(slopes.T @ slopes, slopes.T @ misfit, least, most)
    np.testing.assert_allclose(ours, lsq_linear(slopes, misfit, (least, most), "bvls", 1e-13).x, atol=1e-6)


@given(seeds, st.integers(5, 30))
def test_the_splines_variance_is_that_of_the_dense_matrix(seed, count):
    random = np.random.default_rng(seed)
    value, weight, bend = (
        random.standard_normal(count),
        random.uniform(0.1, 2, count),
        np.diff(np.eye(count), 2, axis=0),
    )
    covariance = np.linalg.inv(np.diag(weight) + 7 * bend.T @ bend)
    mean, variance, _ = spline._spline(value, weight, 7.0)
    np.testing.assert_allclose([mean, variance], [covariance @ (weight * value), np.diag(covariance)], atol=1e-9)


PINGS = np.arange(1500)


@pytest.mark.parametrize(
    ("truth", "most_error"),
    [
        (0.01 * PINGS, 0.3),
        (4 * np.sin(PINGS / 60), 0.65),
        (10 * np.sin(PINGS / 12), 1.05),
        (12.0 * np.exp(-(((PINGS - 700) / 10) ** 2)), 0.9),
    ],
    ids=["ramp", "swell", "rough", "channel"],
)
def test_smoothing_gains_what_the_seabed_allows_and_says_so(truth, most_error):
    random, errors, sigmas = np.random.default_rng(0), [], []
    for _ in range(6):
        noise = np.convolve(random.standard_normal(len(truth) + 9), np.ones(10) / np.sqrt(10), "valid")
        value, sigma = spline.smooth(truth + noise, np.ones(len(truth)), 10)
        errors += [value - truth]
        sigmas += [sigma]
    assert np.sqrt(np.mean(np.square(errors))) < most_error
    assert np.mean(np.abs(errors) < 1.96 * np.array(sigmas)) > 0.9
