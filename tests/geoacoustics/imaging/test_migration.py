"""Migration against rays over level ground, and the strata of an image."""

import numpy as np
import pytest

from geoacoustics.imaging.gathers import Grid, Rays
from geoacoustics.imaging.migration import Kirchhoff, migrate
from geoacoustics.imaging.strata import strata_of
from geoacoustics.imaging.traveltimes import level_times, traveltime_table
from tests.geoacoustics.imaging.closed_forms import SEABED_M, WATER_KG_M3, WATER_M_S, level_line, ray, stacked

LAYERS = [(5, 1560, 1500, 0.004), (9, 1700, 1900, 0.025), (0, 1850, 2200, 0)]
DEPTH_M = np.arange(18, 40, 0.1)
SLOWNESS = 1 / np.select([DEPTH_M < 19.99, DEPTH_M < 24.99], [WATER_M_S, 1560], 1700)


def test_traveltimes_obey_snells_law():
    offsets_m, n = np.array([0.0, 16, 40]), int(np.argmin(np.abs(DEPTH_M - 34)))
    true_s = [ray([SEABED_M, 5, 9], [WATER_M_S, 1560, 1700], each)[0] for each in offsets_m]
    assert level_times(SLOWNESS, DEPTH_M, WATER_M_S, offsets_m)[:, n] == pytest.approx(true_s, abs=5e-6)
    table = traveltime_table(SLOWNESS[:, None].astype(np.float32), 0, 30, 1.0, DEPTH_M, WATER_M_S, 1)
    assert 2 * table[30 + (offsets_m / 2).astype(int), n] == pytest.approx(true_s, abs=2e-5)


def test_kirchhoffs_sum_passes_the_adjoint_test():
    traces, random = level_line(LAYERS, shots=12), np.random.default_rng(2)
    grid = Grid(np.arange(-8.0, 6), DEPTH_M, np.full(14, SEABED_M))
    slowness = np.tile(SLOWNESS, (14, 1))
    operator = Kirchhoff(traces, grid, slowness, Rays(traces, grid, slowness))
    data, image = (
        random.standard_normal(shape).astype(np.float32) for shape in (traces.plain(slice(None)).shape, operator.shape)
    )
    forth = np.vdot(operator.sum(lambda rows: data[rows]).astype(float), image)
    back = np.vdot(data.astype(float), operator.spread(image, data.shape[1]))
    assert forth == pytest.approx(back, rel=1e-3)


def test_the_image_is_the_reflection_coefficient_at_the_true_depth():
    traces = level_line([(8, WATER_M_S, WATER_KG_M3, 0), (0, WATER_M_S, 1500, 0)])
    grid = Grid(np.arange(5.0, 25), DEPTH_M, np.full(20, SEABED_M))
    column = stacked(migrate(traces, grid, np.full((20, len(DEPTH_M)), 1 / WATER_M_S)))[10]
    assert (DEPTH_M[column.argmax()], column.max()) == (pytest.approx(28, abs=0.05), pytest.approx(0.2, rel=0.08))


def test_the_strata_follow_the_dips_of_the_image():
    x_m, time_s = np.arange(40.0), 1e-4 * np.arange(300)
    true_s = np.array([0.008 + 0 * x_m, 0.018 + 1e-4 * (x_m - 20)])
    lag = (time_s - true_s[..., None]) / 1e-3
    strata = strata_of(np.sum(np.cos(2 * np.pi * lag) * np.exp(-(lag**2)), 0), x_m, 1e-4, 1e-3)
    assert strata.through(20, true_s[:, 20], x_m[5:35]) == pytest.approx(true_s[:, 5:35].T, abs=1e-4)
