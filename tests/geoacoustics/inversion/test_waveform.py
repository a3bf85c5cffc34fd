"""The waveform inversion of one gather, which rays in closed form have made."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoacoustics.earth.profile import StatedUnit
from geoacoustics.forward.ghosts import Surface
from geoacoustics.forward.level_gather import Acquisition
from geoacoustics.imaging.level_rays import Moveout, Strip
from geoacoustics.imaging.midpoints import MidpointGather
from geoacoustics.inversion.waveform import partition, prior
from geoacoustics.inversion.waveform.fit import COLD, fit
from geoacoustics.inversion.waveform.place import DENSITY, SPEED, appraised
from geoacoustics.inversion.waveform.prediction import Prediction
from geoacoustics.inversion.waveform.rig_errors import RigErrors
from geoacoustics.inversion.waveform.stated import stated_start
from geoacoustics.inversion.waveform.unknowns import PARTS, Unknowns
from tests.geoacoustics.imaging.closed_forms import BAND, SEABED_M, WATER_KG_M3, WATER_M_S, ray

OFFSET_M, ONES = np.linspace(4, 40, 16), np.ones(16)
AT = Unknowns(70, len(OFFSET_M), 0.5 / BAND.high_hz, 700.0)
RIG = RigErrors(np.ones(8), True, 0.0, 0.01, 0.02, 0.001, 0.0)
LAYERS = (5.0, 1540.0, 1560.0), (7.0, 1660.0, 1880.0), (np.inf, 1780.0, 2100.0)


def gather_of(vector, band_share, layers=LAYERS, noise=2e-5):
    """Primaries of fluid layers, with no ghosts, from a source and hydrophones at the surface."""
    thickness_m, speed_m_s, density = np.array([(SEABED_M, WATER_M_S, WATER_KG_M3), *layers]).T
    held = BAND.hz <= BAND.low_hz + band_share * BAND.width_hz
    hz = BAND.hz[held]
    pulse = np.hanning(len(hz) + 2)[1:-1] ** 0.7 * BAND.duration_s / len(hz)
    surface = Surface(False, False, WATER_M_S)
    rig = Acquisition(OFFSET_M, SEABED_M, WATER_M_S, WATER_KG_M3, surface, *[0 * ONES] * 3, hz, np.outer(ONES, pulse))
    ground = Strip(AT.cell_s * np.arange(AT.cells + 1), np.exp(vector[AT["speed"]]))
    moveout, after_s = Moveout(ground, SEABED_M, WATER_M_S, OFFSET_M), AT.cell_s * np.arange(-8, 48)
    time_s = moveout.seabed_s[:, None] + after_s
    samples = noise * np.random.default_rng(0).standard_normal(time_s.shape)
    for k, n in itertools.product(range(len(OFFSET_M)), range(1, len(speed_m_s))):
        echo_s, p, path_m = ray(thickness_m[:n], speed_m_s[:n], OFFSET_M[k])
        impedance = (density * speed_m_s)[: n + 1] / np.sqrt(1 - (p * speed_m_s[: n + 1]) ** 2)
        reflection = np.diff(impedance) / (impedance[1:] + impedance[:-1])
        wavelet = np.cos(2 * np.pi * np.outer(time_s[k] - echo_s, hz)) @ pulse * 2 / BAND.duration_s
        samples[k] += reflection[-1] * np.prod(1 - reflection[:-1] ** 2) / path_m * wavelet
    lags_s, none = np.tile(after_s, (len(OFFSET_M), 1)), 0 * samples
    return MidpointGather(
        rig=rig,
        band_hz=(BAND.low_hz, BAND.high_hz),
        after_s=after_s,
        time_s=time_s,
        samples=samples,
        multiples=none,
        change=none,
        usable=none == 0,
        unseen=none,
        tilt_s=none,
        sine=moveout.at_times(moveout.slowness_s_m * WATER_M_S, lags_s),
        vertical_s=moveout.vertical_s(lags_s),
        noise=noise * ONES,
        measured=ONES,
    )


def placed(stated=(), **ground):
    start = stated_start(stated, AT, prior.start(AT, WATER_M_S))
    solution = fit(lambda *asked: gather_of(*asked, **ground), AT, start, RIG, COLD, None, stated)
    return appraised(0.0, solution, RIG, 5, np.ones((2, 2, AT.cells)))


def unit_means(place, name):
    log = getattr(AT.profile(place.vector), name)
    return np.array([log[first:stop].mean() for first, stop in itertools.pairwise(place.edges)])


@pytest.mark.parametrize("part", [part for part in PARTS if part != "multiples"])
def test_the_jacobian_is_that_of_finite_differences(part):
    """Under 1900 m/s. Above that the shear waves' Q follows vP, which the Jacobian leaves out."""
    random, vector = np.random.default_rng(1), prior.start(AT, WATER_M_S)
    vector[: 2 * AT.cells] += np.tile(0.03 * random.standard_normal(AT.cells) - 0.1 * (AT.time_s < 0.008), 2)
    gather = gather_of(vector, 1.0)
    rig = Acquisition(
        **vars(gather.rig)
        | {"surface": Surface(True, True, WATER_M_S), "source_depth_m": 0.5 * ONES, "hydrophone_depth_m": 0.8 * ONES}
    )
    predict = Prediction(MidpointGather(**vars(gather) | {"rig": rig}), AT, gather.usable, 2500.0)
    step, size = np.zeros(AT.size), {"static": 2e-6, "loss": 0.05, "shear": 0.03, "speed": 0.002}.get(part, 0.005)
    step[AT[part]] = size * random.standard_normal(len(step[AT[part]]))
    change = (predict(vector + step, False)[0] - predict(vector - step, False)[0]).ravel() / 2
    assert np.linalg.norm(predict(vector, True)[2] @ step - change) < 0.01 * np.linalg.norm(change)


def test_a_cold_start_finds_the_units_within_their_sigmas():
    place, (thickness_m, speed_m_s, density) = placed(), np.array(LAYERS[:2]).T
    assert place.misfit < 0.15 and len(place.edges) == 4
    assert np.diff(place.edges)[:2] == pytest.approx(2 * thickness_m / speed_m_s / AT.cell_s, abs=1)
    for name, true, row, most in (("vp_m_s", speed_m_s, SPEED, 0.015), ("density_kg_m3", density, DENSITY, 0.065)):
        sigma = place.unit_sigma[row, :2]
        assert (np.abs(unit_means(place, name)[:2] / true - 1) < 2.5 * sigma).all(), name
        assert (sigma < most).all(), name


def test_ground_that_returns_no_echo_under_noise_has_no_speed_at_depth():
    assert placed(layers=LAYERS[-1:], noise=1e-3).resolved < 12


def test_stated_units_replace_rock_physics():
    """This one is a quarter lighter than its speed suggests."""
    layers = (5.0, 1540.0, 1560.0), (7.0, 1760.0, 1560.0), (np.inf, 1800.0, 2100.0)
    stated = StatedUnit((5.5, 0.1), (1560, 0.03), (1560, 0.01)), StatedUnit((6.5, 0.1), (1730, 0.03), (1560, 0.01))
    free, told = placed(layers=layers), placed(stated, layers=layers)
    assert unit_means(told, "density_kg_m3")[1] == pytest.approx(1560, rel=0.02)
    assert unit_means(told, "vp_m_s")[:2] == pytest.approx([1540, 1760], rel=0.01)
    assert told.unit_sigma[DENSITY, 1] < 0.4 * free.unit_sigma[DENSITY, 1]


@given(st.integers(0, 2**32 - 1), st.integers(1, 4))
def test_the_partition_is_the_cheapest_of_all(seed, max_units):
    log = np.random.default_rng(seed).standard_normal((1, 9))
    costs = partition.unit_costs(log, np.full(log.shape, 9.0), 2.0)
    every = ([0, *inner, 9] for count in range(max_units) for inner in itertools.combinations(range(1, 9), count))
    assert partition.best_edges(costs, max_units)[0].tolist() == min(every, key=lambda e: costs[e[:-1], e[1:]].sum())
