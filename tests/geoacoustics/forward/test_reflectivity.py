"""The reflectivity model against closed forms and another program's."""

import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoacoustics.dsp.passband import Passband
from geoacoustics.earth.profile import Profile
from geoacoustics.forward.ghosts import Surface
from geoacoustics.forward.level_gather import GATHER, Acquisition, LevelGather
from geoacoustics.forward.reflectivity import reflection_coefficients

WATER = 1500.0, 1000.0
seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def profile(thickness_m, vp_m_s, vs_m_s, density, inverse_q=0.0):
    arrays = np.broadcast_arrays(*np.atleast_1d(thickness_m, vp_m_s, vs_m_s, density, inverse_q, inverse_q))
    return Profile(*(each.astype(float) for each in arrays), 800.0)


@given(seeds)
def test_a_solid_half_space_reflects_as_brekhovskikh_gives(random):
    vp, density, w = random.uniform(1450, 5000), random.uniform(1200, 2700), 2 * np.pi * 700 - 20j
    vs, k = vp * random.uniform(0.1, 0.6), np.linspace(0, 0.98, 21) * w.real / WATER[0]
    water, p, s = (np.sqrt(k**2 - (w / speed) ** 2) for speed in (WATER[0], vp, vs))
    cosine = 1 - 2 * (k * vs / w) ** 2
    solid = density * (cosine**2 / p + (1 - cosine**2) / s)
    found = reflection_coefficients(profile([1, 1], vp, vs, density), *WATER, np.array([w]), k)[0, 0]
    np.testing.assert_allclose(found, (solid - WATER[1] / water) / (solid + WATER[1] / water), atol=5e-4)


def test_a_bed_rings_with_all_its_internal_multiples():
    w = 2 * np.pi * np.linspace(100, 3000, 40) - 5j
    impedance = np.array([WATER[0] * WATER[1], 1400 * 1100, 1900 * 2200])
    top, base = np.diff(impedance) / (impedance[1:] + impedance[:-1])
    turn = np.exp(-2j * w * 1.3 / 1400)
    found = reflection_coefficients(profile([1.3, 1], [1400, 1900], [80, 600], [1100, 2200]), *WATER, w, np.zeros(1))
    np.testing.assert_allclose(found[0, :, 0], (top + base * turn) / (1 + top * base * turn), atol=2e-5)


def test_a_stack_of_lossy_elastic_beds_reflects_as_another_program_gives(shared):
    peer, random = runpy.run_path(str(shared / "tools/reflectivity.py")), np.random.default_rng(0)
    vp = np.r_[random.uniform(1480, 1900, 100), 600, random.uniform(2200, 3200, 20)]
    vs, density, q = vp * random.uniform(0.08, 0.5, 121), random.uniform(1200, 2300, 121), random.uniform(20, 200, 121)
    for w in 2 * np.pi * np.array([150, 800, 2500]) - 15j:
        k = np.linspace(0, 1.05, 50) * w.real / WATER[0]
        theirs = peer["reflection"](*WATER, peer["lossy"](vp, q, w), peer["lossy"](vs, q, w), density, 0.2, w, k)
        ours = reflection_coefficients(profile(0.2, vp, vs, density, 1 / q), *WATER, np.array([w]), k)[0, 0]
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("ghosts", [True, False])
def test_a_step_in_density_alone_gives_the_image_sources(ghosts):
    band, offset_m, ones = Passband(200.0, 1400.0, 0.0, 0.2), np.array([4.0, 20, 45]), np.ones(3)
    pulse, surface = band.taper(1.0), Surface(ghosts, ghosts, WATER[0])
    rig = Acquisition(offset_m, 20.0, *WATER, surface, 0.7 * ones, 1.2 * ones, 0 * ones, band.hz, np.outer(ones, pulse))
    model = LevelGather(rig, 0.02, 0.06, offset_m / np.hypot(offset_m, 40), 1500.0)
    spectra = model.spectra(profile([1, 1], WATER[0], 10, 2000), 0.0)[..., GATHER] @ [1, 1j]
    for x_m, spectrum in zip(offset_m, spectra, strict=True):
        time_s, exact = np.hypot(x_m, 40) / WATER[0] + np.linspace(-0.004, 0.008, 60), 0
        for up, down in [(1, 1), (1, -1), (-1, 1), (-1, -1)][: 4 if ghosts else 1]:
            path_m = np.hypot(x_m, 40 - 0.7 * up - 1.2 * down)
            waves = np.cos(2 * np.pi * np.outer(time_s - path_m / WATER[0], band.hz))
            exact += up * down / 3 / path_m * waves @ pulse * 2 / band.duration_s
        assert np.abs((model.synthesis(time_s) @ spectrum).real - exact).max() < 0.02 * np.abs(exact).max()
