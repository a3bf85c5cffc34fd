"""Migration, horizons, speeds and impedance, against rays over level ground."""

import numpy as np
import pytest

from geoacoustics.imaging.gathers import Grid, Rays
from geoacoustics.imaging.ground import invert_ground
from geoacoustics.imaging.horizons import Horizon, find_horizons
from geoacoustics.imaging.migration import Kirchhoff, migrate
from geoacoustics.imaging.structure import find_structure, grid_of
from geoacoustics.imaging.traveltimes import level_times, traveltime_table
from geoacoustics.imaging.units import units_between
from tests.geoacoustics.imaging.closed_forms import SEABED_M, WATER_KG_M3, WATER_M_S, level_line, ray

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
    column = migrate(traces, grid, np.full((20, len(DEPTH_M)), 1 / WATER_M_S)).stack()[10]
    assert (DEPTH_M[column.argmax()], column.max()) == (pytest.approx(28, abs=0.05), pytest.approx(0.2, rel=0.08))


@pytest.mark.parametrize(("shots", "step_m", "migrates"), [(60, 0.8, True), (20, 5.0, False), (3, 0.8, False)])
def test_units_get_their_thickness_speed_impedance_and_loss(shots, step_m, migrates):
    traces = level_line(LAYERS, shots, step_m)
    grid, can_migrate = grid_of(traces, positioned=True)
    ground = invert_ground(traces, find_structure(traces, grid, can_migrate, 5, None), WATER_KG_M3, 0.02)
    thickness_m, speed_m_s, density, loss = np.array(LAYERS).T
    assert (can_migrate, ground.units.count) == (migrates, 3)
    assert ground.units.thickness_m[len(grid.x_m) // 2, :2] == pytest.approx(thickness_m[:2], abs=0.12)
    assert ground.speeds.speed_m_s[:2] == pytest.approx(speed_m_s[:2], rel=0.01)
    errors = np.abs(ground.properties.impedance_kg_m2_s / (speed_m_s * density) - 1)
    assert errors[:2].max() < 0.06
    assert errors[2] < min(2 * ground.properties.impedance_sigma[2], 0.08)  # it bears the loss of both layers
    assert np.all(np.abs(ground.properties.loss - loss)[:2] < 2.5 * ground.properties.loss_sigma[:2])
    assert ground.properties.loss[1] > 1.5 * ground.properties.loss[0]


Z = np.arange(240.0)


def reflector(at, strength):
    return strength * (1 - 2 * ((Z - at) / 2.5) ** 2) * np.exp(-(((Z - at) / 2.5) ** 2))


def units_of(image, noise=0.008, most=6, known=None):
    """Under a seabed at sample 20."""
    image, columns = image + noise * np.random.default_rng(3).standard_normal(image.shape), len(image)
    seabed = Horizon(np.full(columns, 20.0), np.full(columns, 0.3))
    horizons = find_horizons(image, np.ones(image.shape, bool), seabed, 8, 7, 10, most, np.zeros(len(Z)), known)
    return units_between(Grid(np.arange(float(columns)), Z, seabed.sample), horizons)


def test_a_channel_is_a_unit_of_its_own_that_pinches_out_on_both_sides():
    x = np.arange(90.0)[:, None]
    channel = 70 + 36 * np.cos(np.pi * (x - 45) / 50) ** 2 * (np.abs(x - 45) < 25)
    units = units_of(reflector(70, -0.12) + reflector(channel, 0.09) * (channel > 76) + reflector(150 + x / 6, 0.07))
    assert units.present[[5, 45, 85]].sum(1).tolist() == [3, 4, 3]
    assert units.top_m[45] == pytest.approx([20, 70, 106, 157.5], abs=0.6)
    assert units.count == 4 and units.unit[5, 1] == units.unit[45, 2] == units.unit[85, 1] != units.unit[45, 1]


def test_a_boundary_whose_echo_changes_sign_is_kept_whole():
    x = np.arange(150.0)[:, None]
    strength = np.select([np.abs(x - 75) < 25, np.abs(x - 75) > 27], [-0.12, 0.04])
    units = units_of(strength * np.exp(-(((Z - 70) / 2) ** 2)))
    assert units.count == 2 and units.present.all()
    error = np.abs(units.top_m[:, 1] - 70)
    assert error[strength[:, 0] != 0].max() < 2  # a quarter of the wavelength
    assert error.max() < 8  # where it has no echo, it still keeps within one


def test_of_too_many_horizons_only_one_that_is_in_the_crowd_is_dropped():
    x = np.arange(150.0)[:, None]
    faint, lens = 70 + np.maximum(40 - x, 0), 70 + np.maximum(x - 100, 0)
    image = reflector(70, -0.15) + reflector(faint, 0.05) * (faint > 76) + reflector(lens, 0.1) * (lens > 76)
    units = units_of(image + reflector(190 - np.maximum(x - 100, 0), 0.055) * (x > 106) + reflector(190, -0.15), most=4)
    assert units.top_m[10] == pytest.approx([20, 70, 100, 190], abs=1)
    assert units.top_m[130] == pytest.approx([20, 70, 100, 190], abs=1)


@pytest.mark.parametrize(("strength", "expected", "found"), [(0.02, False, 1), (0.02, True, 2), (0, True, 1)])
def test_a_faint_horizon_is_kept_where_it_is_expected_but_none_is_made_of_noise(strength, expected, found):
    units = units_of(
        np.tile(reflector(90, strength), (90, 1)), 0.01, known=np.full((90, 1), 91.0) if expected else None
    )
    assert units.present.sum(1).tolist() == [found] * 90


@pytest.mark.parametrize(("thickness_m", "kept"), [(14, True), (11.76, False)])
def test_a_faint_base_of_a_slow_unit_is_a_multiple_only_where_one_would_lie(thickness_m, kept):
    """The second comes at twice the seabed's time."""
    layers = [(4, 1520, 1250, 0), (6, 1750, 1600, 0), (thickness_m, 1600, 1500, 0), (0, 1610, 1540, 0)]
    traces = level_line(layers, noise=1e-5)
    grid, migrates = grid_of(traces, positioned=True)
    units = find_structure(traces, grid, migrates, 5, None).in_depth(WATER_M_S)
    assert units.top_m[len(grid.x_m) // 2] == pytest.approx([20, 24, 30, 30 + thickness_m][: 3 + kept], abs=0.3)


def test_a_faint_base_under_the_multiple_is_kept_in_ground_that_is_slow_from_higher_up():
    layers = [(3, 1520, 1250, 0), (4, 1750, 1600, 0), (7, 1600, 1500, 0), (14, 1610, 1650, 0), (0, 1630, 1688, 0)]
    traces = level_line(layers, noise=1e-5)
    grid, migrates = grid_of(traces, positioned=True)
    units = find_structure(traces, grid, migrates, 5, None).in_depth(WATER_M_S)
    assert units.top_m[len(grid.x_m) // 2] == pytest.approx([20, 23, 27, 34, 48], abs=0.3)
