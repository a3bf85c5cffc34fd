"""Imaging's kernels beside plain NumPy, SciPy or their own plain twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from geoacoustics.dsp import turns
from geoacoustics.dsp.interpolation import resampled_rows
from geoacoustics.dsp.passband import ramp
from geoacoustics.dsp.simd import plain_imaging, vector_imaging
from geoacoustics.geometry import statics
from geoacoustics.imaging import binning, gathers
from geoacoustics.imaging.migration import migrate
from tests.geoacoustics.imaging.closed_forms import SEABED_M, WATER_M_S, level_line, stacked

seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@given(seeds)
def test_delays_and_ramps(random):
    hz, delay_s = np.arange(1, 40.0), random.uniform(-0.5, 0.5, (3, 4))
    np.testing.assert_allclose(turns.shift(hz, delay_s), np.exp(-2j * np.pi * hz * delay_s[..., None]), atol=3e-5)
    zero_s, rise_s = random.uniform(0, 40, 5), random.choice([-7, 3], 5)
    np.testing.assert_allclose(
        turns.ramps(hz, zero_s, rise_s), ramp((hz - zero_s[:, None]) / rise_s[:, None]), atol=2e-5
    )


@pytest.mark.parametrize("kernels", [plain_imaging, vector_imaging])
def test_the_sum_over_bounces(kernels):
    random, hz = np.random.default_rng(0), 200 + 3.0 * np.arange(320)
    down, up = random.integers(-32767, 32767, (2, 5, 2, 320), np.int16)
    first, second = random.integers(5, size=7), random.integers(5, size=(7, 3), dtype=np.int32)
    gain, delay_s = random.choice([0, 1e-9, 2e-9], (7, 3)).astype("f4"), random.normal(0, 2e-3, (7, 3)).astype("f4")
    kernels.add_bounces(summed := np.zeros((3, 2, 320), "f4"), down, up, 1, 7, first, second, gain, delay_s, 200.0, 3.0)
    one, other = ((each[:, 0] + 1j * each[:, 1].astype(float)) for each in (down, up))
    terms = gain[..., None] * one[first, None] * other[second] * np.exp(-2j * np.pi * hz * delay_s[..., None])
    np.testing.assert_allclose(summed[:, 0] + 1j * summed[:, 1], terms[1:].sum(0), atol=2e-3)


@given(seeds)
def test_columns_are_resampled_as_scipy_would(random):
    section, at = random.standard_normal((3, 20)), np.c_[random.uniform(-3, 22, (3, 30)), [[0, 19]] * 3]
    exact = [ndimage.map_coordinates(column, [each]) for column, each in zip(section, at, strict=True)]
    np.testing.assert_allclose(resampled_rows(section, at), exact, atol=1e-9)


@given(seeds)
def test_normal_equations(random):
    columns = np.sort(random.permuted(np.tile(np.arange(9), (20, 1)), axis=1)[:, :4])
    values, (weights, data), dense = random.standard_normal((20, 4)), random.random((2, 20)), np.zeros((20, 9))
    np.put_along_axis(dense, columns, values, 1)
    statics._add_normal_equations(columns, values, weights, data, normal := np.zeros((9, 9)), gradient := np.zeros(9))
    np.testing.assert_allclose(normal, np.triu(dense.T * weights @ dense), atol=1e-12)
    np.testing.assert_allclose(gradient, dense.T @ (weights * data), atol=1e-12)


@given(seeds)
def test_gaussian_means_even_far_from_any_place(random):
    places, values, at = np.sort(random.uniform(0, 30, 40)), random.standard_normal(40), random.uniform(-50, 80, 9)
    distance = (at[:, None] - places) ** 2
    weights = np.exp(distance.min(1, keepdims=True) - distance)
    np.testing.assert_allclose(
        gathers._gaussian_means(places, values, at), weights @ values / weights.sum(1), atol=1e-7
    )


def test_a_dense_streamer_gives_the_same_image_from_its_bins():
    traces = level_line([(8, 1600, 1600, 0), (0, 1600, 2100, 0)], shots=150, step_m=0.3, channels=72)
    grid = gathers.Grid(np.arange(10.0, 20), np.arange(18, 32, 0.1), np.full(10, SEABED_M))
    slowness = np.tile(np.where(grid.depth_m < SEABED_M - 0.05, 1 / WATER_M_S, 1 / 1600), (10, 1))
    bins = binning.Bins.of(traces, grid)
    assert bins
    binned = migrate(traces, grid, slowness, bins)
    exact = migrate(traces, grid, slowness)
    assert grid.depth_m[stacked(binned)[5].argmax()] == pytest.approx(28, abs=0.05)
    assert np.abs(stacked(binned) - stacked(exact)).max() < 0.02 * stacked(exact).max()
    assert np.abs((binned.reflection - exact.reflection) * exact.weight).max() < 0.05 * stacked(exact).max()
