from pathlib import Path

import numpy as np
import pytest

from tests.support import assert_finds_the_seabed, case_b, errors, merged, of_pings, process, simulate, survey
from towline.studies.design import load_design
from towline.studies.trial import run_trial


def layer(thickness_m=20.0, vp_m_s=1700.0, vs_m_s=250.0, density_kg_m3=1550.0, **more):
    return {"thickness_m": thickness_m, "vp_m_s": vp_m_s, "vs_m_s": vs_m_s, "density_kg_m3": density_kg_m3} | (
        more or {"attenuation_db_per_m": 0.02}
    )


def exact(value):
    return {"value": value, "sigma": 0}


@pytest.mark.parametrize("seed", range(4))
def test_a_random_dipping_seabed_under_a_rig_that_is_not_as_stated(seed):
    random = np.random.default_rng(seed)
    depth_m, thickness_m, slopes = random.uniform(44, 58), random.uniform(14, 26), random.uniform(-0.05, 0.05, 2)
    wrong = random.choice([-1.2, 1.2], 5)
    told = case_b(simulation={"seed": seed, "snr_db": 3, "heave_m": 0.2})
    truly = {
        "source": {"depth_m": 15 + 0.3 * wrong[0]},
        "array": {
            "depth_m": 10 + 0.3 * wrong[1],
            "first_offset_m": 10 + 0.5 * wrong[2],
            "spacing_m": 2 + 0.02 * wrong[3],
        },
        "water": {"speed_m_s": 1475 + 2 * wrong[4]},
        "simulation": {
            "water_depth_m": [[x, depth_m + slopes[0] * x] for x in (-60, 60)],
            "layer": [
                layer(
                    [[x, thickness_m + (slopes[1] - slopes[0]) * x] for x in (-60, 60)],
                    *random.uniform([1580, 120, 1330], [1850, 480, 1700]),
                )
            ],
        },
    }
    pings, _, truth = survey(merged(told, truly), told)
    assert_finds_the_seabed(of_pings(pings), truth)
    assert not {flag for ping in pings for flag in ping.flags} - {"partial_aperture"}
    values = pings[6].estimate.values
    np.testing.assert_allclose(
        [values["seabed_dip_deg"], values["layer1_base_dip_deg"]], np.degrees(np.arctan(slopes)), atol=0.15
    )


def test_sigmas_with_an_exact_rig_are_the_published_cramer_rao_bounds():
    """Bounds for case B at −15 dB from an independent calculation: 0.26 m, 22 m/s and 24 kg/m³."""
    known = {
        "source": {"depth_m": exact(15)},
        "array": {"depth_m": exact(10), "first_offset_m": exact(10), "spacing_m": exact(2), "sensitivity_sigma_db": 0},
        "water": {"speed_m_s": exact(1475)},
        "ctn": {"max_slope_deg": 0},
        "inversion": {"direct_level_db": exact(0), "halfspace": {"vp_m_s": exact(2000), "density_kg_m3": exact(1800)}},
    }
    sigma = survey(case_b(10, **known, simulation={"snr_db": -15}))[0][5].estimate.sigma
    np.testing.assert_allclose(
        [sigma[f"layer1_{name}"] for name in ("thickness_m", "vp_m_s", "density_kg_m3")], [0.26, 22, 24], rtol=0.25
    )
    assert sigma["layer1_vs_m_s"] is None or sigma["layer1_vs_m_s"] > 50


def test_two_layers_with_losses_that_rise_with_frequency():
    loss = {"attenuation_db_per_wavelength": 0.3}
    searched = [
        layer([5, 15], [1500, 1750], [50, 300], [1250, 1700], **loss),
        layer([10, 30], [1600, 1950], [150, 450], [1450, 1900], **loss),
    ]
    true = [layer(9.0, 1560.0, 120.0, 1400.0, **loss), layer(17.0, 1740.0, 300.0, 1650.0, **loss)]
    pings, _, truth = survey(case_b(10, inversion={"layer": searched}, simulation={"layer": true, "snr_db": 8}))
    assert_finds_the_seabed(of_pings(pings), truth)
    for name, most in (("layer2_thickness_m", 0.5), ("layer2_vp_m_s", 50), ("layer2_density_kg_m3", 80)):
        error, sigma = errors(of_pings(pings), truth, name)
        assert np.all(np.abs(error) < np.minimum(most, 3.5 * sigma))


def test_strong_converted_waves_pin_the_shear_speed():
    rock = {"vp_m_s": 3000, "vs_m_s": 1400, "density_kg_m3": 2300, "attenuation_db_per_m": 0.03}
    table = case_b(
        10,
        simulation={"snr_db": 12, "layer": [layer(15.0, 1850.0, 430.0, 1800.0)], "halfspace": rock},
        inversion={"halfspace": rock},
    )
    pings, _, truth = survey(table)
    error, sigma = errors(of_pings(pings), truth, "layer1_vs_m_s")
    assert np.abs(error).max() < 3
    assert np.all(np.abs(error) < 3 * sigma)


def test_the_fit_is_found_again_beyond_a_fault():
    faulted = [[-50, 15.0], [22, 15.0], [22, 24.0], [100, 24.0]]
    pings, _, truth = survey(case_b(36, simulation={"layer": [layer(faulted)]}))
    assert_finds_the_seabed(of_pings(pings[:6] + pings[28:]), truth)
    assert any("poor_fit" in ping.flags for ping in pings[8:28])


def test_a_boundary_that_is_not_there_gets_no_numbers():
    pings = survey(
        case_b(
            10,
            simulation={"layer": [layer(20.0, 2000.0, 400.0, 1800.0)]},
            inversion={"layer": [layer([10, 30], [1550, 2100], [100, 500], [1300, 1900])]},
        )
    )[0]
    assert all("layer_not_seen" in ping.flags and ping.estimate.values["layer1_thickness_m"] is None for ping in pings)
    assert pings[5].estimate.values["water_depth_m"] == pytest.approx(50, abs=0.2)


def test_a_boundary_is_not_forced_on_noise_by_an_exact_half_space():
    design, stated = load_design(Path(__file__).parents[3] / "studies/bound.toml")
    trial = run_trial(design, stated, -5.0, 10, 109)  # the layer is within 0.5 % of the half-space's impedance
    assert trial["truth"]["layer1_vp_m_s"] * trial["truth"]["layer1_density_kg_m3"] == pytest.approx(3.6e6, rel=0.005)
    assert trial["estimates"]["l2"]["values"]["layer1_thickness_m"] is None


def test_a_model_with_too_few_layers_is_flagged():
    true = [layer(12.0, 1560.0, 120.0, 1350.0), layer(12.0, 1800.0, 300.0, 1620.0)]
    assert all("poor_fit" in ping.flags for ping in survey(case_b(10, simulation={"layer": true}))[0])


def test_the_recorders_gain_and_polarity_do_not_matter():
    blocks, stream, truth = simulate(table := case_b(10))
    for block in blocks:
        block.samples[:15] *= -0.01
    assert_finds_the_seabed(of_pings(process(table, blocks, stream)[0]), truth)


def test_without_an_inversion_table_it_says_what_cannot_be_known():
    table = case_b(8)
    pings, notes, _ = survey(table, merged(table, {"inversion": None}))
    estimate = pings[4].estimate
    assert abs(estimate.values["water_depth_m"] - 50) < min(0.1, estimate.sigma["water_depth_m"])
    assert estimate.values["layer1_thickness_m"] is None
    assert "[inversion]" in notes["times_only"].text


def test_stated_layers_are_found_when_the_upper_boundary_is_the_fainter():
    searched = [layer([4, 26], [1480, 1700], 150.0, [1200, 1700]), layer([8, 28], [1600, 1900], 250.0, [1450, 1900])]
    true = [layer(9.0, 1660.0, 150.0, 1520.0), layer(10.0, 1650.0, 250.0, 1610.0)]
    pings, _, truth = survey(case_b(3, inversion={"layer": searched}, simulation={"layer": true, "snr_db": 15}))
    assert_finds_the_seabed(of_pings(pings), truth, tolerance=2)
    assert not any("poor_fit" in ping.flags for ping in pings)
