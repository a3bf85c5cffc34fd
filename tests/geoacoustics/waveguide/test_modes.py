"""The normal modes and the full field, against closed forms, a peer, and differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh_tridiagonal

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.echoes import ray, stripped_layer
from geoacoustics.waveguide.full_field import FullField
from geoacoustics.waveguide.modes import ModalField, solve_modes
from tests.towline.long_range.peers import CASE_D, against_kraken, ours, pekeris, random_seabed, waveguide


def test_wavenumbers_solve_the_pekeris_equation():
    for seed in range(100):
        media, frequency_hz, _ = random_seabed(seed, 0)
        np.testing.assert_allclose(ours(media, frequency_hz).wavenumber[0], pekeris(media, frequency_hz), rtol=1e-12)


def test_case_d_traps_18_modes_and_the_long_run_checks_random_seabeds_against_pykrak(long):
    """pykrak compiles itself anew in every process, for half a minute."""
    assert ours(CASE_D, 100.0).trapped.sum() == 18
    for seed in range(100 * long):
        error, odd = against_kraken(seed)
        assert error < 1e-6 and np.all(odd < 1e-5), seed


@pytest.mark.parametrize("seed", range(8))
def test_layers_and_profiles_agree_with_finite_elements(seed):
    media, frequency_hz, profile = random_seabed(seed)
    omega, bases_m = 2 * np.pi * frequency_hz, np.cumsum(media[:-1, 0])
    found = ours(media, frequency_hz, profile).wavenumber[0].real
    deep_m = 12 / np.sqrt(found[-2] ** 2 - (omega / media[-1, 1]) ** 2)  # where the last mode but one has died away

    def eigenvalues(count):
        edges_m = np.unique(np.r_[0, bases_m, bases_m[-1] + deep_m, [] if profile is None else profile[1:-1, 0]])
        nodes_m = np.interp(np.arange(count * (len(edges_m) - 1) + 1) / count, np.arange(len(edges_m)), edges_m)
        step_m, middle_m = np.diff(nodes_m), (nodes_m[1:] + nodes_m[:-1]) / 2
        _, speed_m_s, density, _ = media[np.searchsorted(bases_m, middle_m)].T
        if profile is not None:
            speed_m_s = speed_m_s + np.interp(middle_m, *profile.T) * (middle_m < bases_m[0])
        mass, stiffness = step_m / density / 2, 1 / (density * step_m)
        own, total = mass * (omega / speed_m_s) ** 2 - stiffness, mass[1:] + mass[:-1]
        matrix = (own[1:] + own[:-1]) / total, stiffness[1:-1] / np.sqrt(total[1:] * total[:-1])
        return eigh_tridiagonal(*matrix, True, "i", (len(total) - len(found) + 1, len(total) - 1))[::-1]

    np.testing.assert_allclose(found[:-1], np.sqrt((4 * eigenvalues(1600) - eigenvalues(800)) / 3), rtol=1e-6)


@given(st.integers(0, 10_000), st.integers(1, 25), st.floats(-11, -3))
def test_no_mode_is_missed_or_invented_at_cut_off(seed, number, power):
    media = random_seabed(seed, 0)[0]
    cut_off_hz = (number - 0.5) / (2 * media[0, 0] * np.sqrt(media[0, 1] ** -2 - media[1, 1] ** -2))
    above, below = (ours(media, cut_off_hz * (1 + sign * 10**power)) for sign in (1, -1))
    assert (above.trapped.sum(), below.trapped.sum()) == (number, number - 1)
    assert np.isfinite(above.derivatives).all() and np.all(np.diff(above.wavenumber.real) < 0)


@pytest.mark.parametrize("seed", range(6))
def test_shapes_are_orthonormal(seed):
    media, frequency_hz, profile = random_seabed(seed)
    edges_m = np.r_[0, np.cumsum(media[:-1, 0])]
    edges_m, (points, weights) = np.r_[edges_m, edges_m[-1] + 4.0 ** np.arange(9)], np.polynomial.legendre.leggauss(120)
    half_m, density = np.diff(edges_m)[:, None] / 2, np.r_[media[:, 2], [media[-1, 2]] * 8][:, None]
    shapes = ours(media, frequency_hz, profile, (edges_m[:-1, None] + half_m * (1 + points)).ravel()).shapes[0]
    np.testing.assert_allclose(shapes * (half_m * weights / density).ravel() @ shapes.T, np.eye(len(shapes)), atol=1e-5)


@pytest.mark.parametrize("seed", [0, 2, 4, 6])
def test_group_speeds_and_derivatives_are_the_slopes_of_the_wavenumbers(seed):
    media, frequency_hz, _ = random_seabed(seed, loss=0.1)
    modes = ours(media, frequency_hz)
    higher, lower = (ours(media, frequency_hz + step).wavenumber.real for step in (1e-5, -1e-5))
    np.testing.assert_allclose(modes.group_slowness_s_m, (higher - lower) / (4e-5 * np.pi), rtol=1e-5)
    for medium, quantity in np.ndindex(len(media), 3):
        step = 1e-3 * (np.arange(media.size).reshape(media.shape) == 4 * medium + quantity)
        slope = (ours(media + step, frequency_hz).wavenumber - ours(media - step, frequency_hz).wavenumber).real / 2e-3
        np.testing.assert_allclose(modes.derivatives[..., medium, quantity], slope, rtol=1e-4, atol=1e-10)


def test_below_the_first_cut_off_there_are_no_modes():
    guide, parameters = waveguide(CASE_D)
    assert solve_modes(guide.slabs(parameters, 1.0), np.ones(1), np.ones(2)).shapes.shape == (1, 0, 2)


def test_the_full_field_of_a_bottomless_sea_is_a_source_and_its_image():
    depths_m, ranges_m = np.array([5.0, 15.0, 80.0]), np.array([[150.0], [2000.0]])
    guide, parameters = waveguide(np.array([[100, 1500, 1000, 0]] * 2), None, depths_m, 15.0, ranges_m[:, 0])
    straight, ghost = (np.hypot(ranges_m, depths_m + sign * 15) for sign in (-1, 1))
    k = 2 * np.pi * 100 / 1500
    exact = np.exp(1j * k * straight) / straight - np.exp(1j * k * ghost) / ghost
    found = FullField(guide, parameters, np.array([100.0])).pressure[0]
    assert np.all(np.abs(found - exact) < 1e-4 / ranges_m)


def test_far_off_the_modes_are_the_whole_field_and_near_by_they_are_not():
    guide, parameters = waveguide(CASE_D, None, 10 + 7.5 * np.arange(18), 15.0, (1000.0, 30_000.0))
    full, modal = (kind(guide, parameters, np.array([100.0])).pressure[0] for kind in (FullField, ModalField))
    near_db, far_db = 20 * np.log10(np.linalg.norm(full - modal, axis=1) / np.linalg.norm(full, axis=1))
    assert -28 < near_db < -15 and far_db < -45


def test_the_born_kernel_is_the_slope_of_the_full_field():
    guide, parameters = waveguide(CASE_D, None, (30.0, 140.0), 15.0, (1030.0,))
    quantities = (sb.THICKNESS, sb.VP, sb.DENSITY, sb.LOSS_P)
    free = np.array([sb.at(0, sb.THICKNESS), *(sb.at(1, each) for each in quantities), sb.at(2, sb.VP), guide.size])
    frequency_hz = np.array([31.0, 100.0])
    slopes = FullField(guide, parameters, frequency_hz).derivatives(free)
    for column, index in enumerate(free):
        step = 1e-4 * (np.arange(len(parameters)) == index)
        more, less = (FullField(guide, parameters + sign * step, frequency_hz).pressure for sign in (1, -1))
        assert np.abs(slopes[..., column] - (more - less) / 2e-4).max() < 2e-3 * np.abs(more - less).max() / 2e-4


@given(st.floats(5, 200), st.floats(1450, 3000), st.floats(20, 600))
def test_the_closed_form_undoes_a_ray_that_obeys_snell(thickness_m, speed_m_s, range_m):
    vertical_m, speeds = np.array([240, 60, 2 * thickness_m]), np.array([1480, 1600, speed_m_s])
    time_s, slowness_s_m = ray(vertical_m, speeds, np.array([range_m]))
    assert vertical_m @ np.tan(np.arcsin(slowness_s_m * speeds)) == pytest.approx(range_m, rel=1e-6)
    found = stripped_layer(vertical_m[:2], speeds[:2], np.array([range_m]), time_s, slowness_s_m)
    np.testing.assert_allclose(np.ravel(found), [thickness_m, speed_m_s], rtol=1e-5)
