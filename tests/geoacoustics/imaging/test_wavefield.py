"""Ghosts and multiples, against image sources."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoacoustics.demultiple import srme as demultiple
from geoacoustics.demultiple import subtraction
from geoacoustics.demultiple.deghosting import GhostOperator, Shot
from geoacoustics.forward.ghosts import Surface
from tests.geoacoustics.imaging.closed_forms import BAND, PULSE, SEABED_M, WATER_M_S

OFFSET_M, SOURCE_M = 4 + 2.0 * np.arange(18), 0.7
DEPTH_M, PATH_M = np.linspace(0.8, 1.8, 18), np.hypot(OFFSET_M, 2 * SEABED_M)
COSINE = 2 * SEABED_M / PATH_M


def echo(vertical_m, amplitude=1.0, speed_m_s=WATER_M_S):
    path_m = np.hypot(OFFSET_M, vertical_m)[:, None]
    return (amplitude / path_m * PULSE * np.exp(-2j * np.pi * BAND.hz * path_m / speed_m_s)).astype(np.complex64)


def with_ghosts(depth_m):
    return sum(s * r * echo(2 * depth_m - s * SOURCE_M - r * DEPTH_M) for s in (1, -1) for r in (1, -1))


def shot():
    ones = np.ones(len(OFFSET_M))
    rig = (ones, OFFSET_M, SOURCE_M, DEPTH_M, PATH_M, COSINE, COSINE, PATH_M / WATER_M_S, ones, 0.0)
    return Shot(BAND, Surface(True, True, WATER_M_S), WATER_M_S, PULSE + 0j, 0 * PULSE, *rig)


def left_db(found, true):
    return 10 * np.log10(np.sum(np.abs(found - true) ** 2) / np.sum(np.abs(true) ** 2))


@pytest.mark.parametrize("depth_m", [SEABED_M, 27.0])
def test_the_ghost_operator_makes_the_four_image_sources(depth_m):
    assert left_db(GhostOperator(shot(), ratio=1.0).apply(echo(2 * depth_m)), with_ghosts(depth_m)) < -17


def test_deghosting_leaves_one_positive_pulse_at_the_time_from_the_surface():
    traces = BAND.finely(GhostOperator(shot(), ratio=1.0).invert(with_ghosts(27.0)))
    path_m = np.hypot(OFFSET_M, 54.0)
    assert traces.argmax(1) / BAND.fine_rate_hz == pytest.approx(path_m / WATER_M_S, abs=1e-4)
    assert np.all((traces.max(1) * path_m > 0.55) & (traces.max(1) * path_m < 1.05))


def test_the_ghost_operator_passes_the_adjoint_test():
    operator, random = GhostOperator(shot()), np.random.default_rng(1)
    u, d = random.standard_normal((2, len(OFFSET_M), 2 * len(BAND.hz))).astype(np.float32).view(np.complex64)
    assert np.vdot(d, operator.apply(u)) == pytest.approx(np.vdot(operator.adjoint(d), u), rel=1e-3)


def predicted():
    own = demultiple.legs_of(BAND, echo(2 * SEABED_M), 0.0, OFFSET_M, PATH_M, OFFSET_M[-1], WATER_M_S)
    spectra = demultiple.predict(BAND, own, [], OFFSET_M, (OFFSET_M, 0 * OFFSET_M), WATER_M_S)
    return spectra * PULSE / (PULSE**2 + 1e-4 * PULSE.max() ** 2)


def test_the_predicted_multiple_is_the_image_source_and_measures_the_reflection_coefficient():
    multiple = echo(4 * SEABED_M, -0.3)
    assert left_db(0.3 * predicted(), multiple) < -15
    due_s = subtraction.first_multiple_s(PATH_M / WATER_M_S, COSINE)
    cross, power = subtraction.first_multiple_fit(BAND, multiple, predicted(), due_s, 0 * due_s, COSINE)
    assert cross / power == pytest.approx(0.3, rel=0.06)


def test_a_primary_that_lies_on_the_multiple_is_spared():
    multiple, primary = echo(4 * SEABED_M, -0.3), echo(4 * SEABED_M * 1650 / WATER_M_S, 0.2, 1650.0)
    found = subtraction.adapted(BAND, multiple + primary, 0.3 * predicted())
    kept = subtraction.subtracted(multiple + primary, found)
    assert np.vdot(primary, kept).real / np.vdot(primary, primary).real > 0.75
    assert left_db(kept, primary) < -7


@given(st.integers(0, 1000), st.floats(-100, 100))
def test_no_prediction_adds_energy(seed, scale):
    data, wrong = np.random.default_rng(seed).standard_normal((2, 5, 40)).view(complex)
    for prediction in (scale * wrong, scale * data + wrong):
        assert np.all(
            np.linalg.norm(subtraction.subtracted(data, prediction), axis=1) <= 1.0001 * np.linalg.norm(data, axis=1)
        )
