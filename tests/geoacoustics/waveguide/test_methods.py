"""Each method on random seabeds, with the source's place unknown, with faults, and on data that hold no answer."""

from dataclasses import replace

import numpy as np
import pytest

from geoacoustics.waveguide.matched_field import angular_objective
from tests.towline.long_range.cases import case_d, drawn, errors, solved, written

ONE_HYDROPHONE = {"channels": 1, "layout": None, "spacing_m": None}
BRIEF_PASS = [{"range_m": 50, "range_rate_m_s": 6, "duration_s": 40}]
LAYERS = [{"thickness_m": [25, 100], "vp_m_s": [1520, 2000]}, {"thickness_m": [30, 120], "vp_m_s": [1700, 2400]}]


def assert_honest(result, true, shares=None, flags=()):
    """Every error is within 4.5 sigmas; and error and sigma are within the `shares` of the truth, by a name's end."""
    assert result["verdict"] == "ok" and set(result["flags"]) - {"at_bound"} == set(flags), result["reason"]
    assert None not in result["values"].values()
    for name, (error, sigma) in errors(result, true).items():
        assert abs(error) < 4.5 * sigma, (name, error, sigma)
        for ending, share in (shares or {}).items():
            assert not name.endswith(ending) or max(abs(error), sigma) < share * true[name], (name, error, sigma)


def assert_no_numbers(result, verdict):
    assert result["verdict"] == verdict and result["reason"]
    assert set(result["values"].values()) == set(result["sigma"].values()) == {None}


@pytest.mark.parametrize(
    ("method", "count", "shares"),
    [
        ("matched-field", 5, {"water_depth_m": 3e-4, "thickness_m": 0.01, "vp_m_s": 0.01}),
        ("dispersion", 1, {"water_depth_m": 0.01, "water_speed_m_s": 0.003, "vp_m_s": 0.02}),
        ("ship-noise", 2, {"thickness_m": 0.05, "vp_m_s": 0.03}),
        ("born", 1, {"vp_m_s": 0.005}),
    ],
)
def test_random_seabeds_are_found_with_honest_sigmas(method, count, shares, long):
    for seed in range(20 if long else count):
        assert_honest(*solved(drawn(written(method), seed)), shares)


def test_case_d_reaches_the_cramer_rao_bound_in_few_models(long):
    trials = [case_d(seed) for seed in range(50 if long else 12)]
    errors = np.array([each["polished"] for each in trials])
    assert np.abs(errors).max() < 5 and np.sqrt(np.mean(errors**2, 0)).max() < 1.5
    assert np.median([each["models"] for each in trials]) < 3000


def test_the_papers_search_finds_case_d_and_its_polish_corrects_the_modes():
    trial = case_d(0, "annealing")
    assert np.abs(trial["polished"]).max() < 4 < np.abs(trial["searched"]).max() < 40


def test_the_objective_ignores_level_and_phase_and_is_weighted_by_correlation():
    observed, other = np.array([[1, 1j, 0]]), np.array([[0, 0, np.sqrt(2)]])
    assert angular_objective(observed, 3j * observed) == pytest.approx(0, abs=1e-12)
    assert angular_objective(observed, observed + other) == pytest.approx(0.5 / np.sqrt(0.5))


def test_matched_field_finds_the_source_under_a_profile():
    case = written(
        "matched-field",
        source={"depth_m": [5, 60]},
        water={"profile": [[0, 1520], [30, 1518], [60, 1495], [150, 1490]]},
        recording=[{"range_m": [950, 1100]}, {"range_m": 2000}],
        simulation={"source_depth_m": 15, "range_m": [1000, 2000]},
    )
    assert_honest(*solved(case), {"source_depth_m": 0.01, "range_m": 0.002})


def test_matched_field_survives_a_dead_and_a_reversed_hydrophone():
    gains = np.array([1, 0, 1, 1, -1, *[1] * 13])[:, None]
    result, true = solved(written("matched-field"), lambda take: replace(take, samples=take.samples * gains))
    assert_honest(result, true, flags=["reversed_hydrophone"])
    assert result["details"]["reversed"] == [5]


def test_unequal_hydrophones_widen_the_sigmas():
    gains = 10 ** (np.random.default_rng(1).normal(0, 0.5, (18, 1)) / 20)
    result, true = solved(written("matched-field"), lambda take: replace(take, samples=take.samples * gains))
    assert_honest(result, true)
    assert result["sigma"]["water_depth_m"] > 3 * 0.004


def test_dispersion_finds_range_and_source_depth_on_one_hydrophone():
    case = written(
        "dispersion",
        source={"depth_m": [5, 170]},
        array=ONE_HYDROPHONE,
        recording=[{"range_m": [5000, 60_000]}],
        inversion={"water": {"depth_m": 350, "speed_m_s": 1455}},
        simulation={"source_depth_m": 83, "range_m": [23_000], "snr_db": 10},
    )
    assert_honest(*solved(case), {"source_depth_m": 0.05, "range_m": 0.01})


def test_ship_noise_strips_a_second_layer_and_finds_the_water_depth():
    upper = {"thickness_m": 40, "vp_m_s": 1620, "density_kg_m3": 1550}
    lower = {"thickness_m": 70, "vp_m_s": 1950, "density_kg_m3": 1900}
    sea = {"water_depth_m": 118, "layer": [upper, lower], "halfspace": {"vp_m_s": 2600}}
    inversion = {"water": {"depth_m": [100, 150]}, "layer": LAYERS}
    result, true = solved(written("ship-noise", recording=BRIEF_PASS, inversion=inversion, simulation=sea))
    assert_honest(result, true, {"depth_m": 0.01, "thickness_m": 0.05, "vp_m_s": 0.03})
    assert result["details"]["tracks"][1]["closed_form"] == pytest.approx({"thickness_m": 40, "vp_m_s": 1620}, rel=0.05)


def test_ship_noise_flags_a_missing_layer_and_a_wrong_water_depth():
    case = written("ship-noise", recording=BRIEF_PASS, inversion={"layer": LAYERS}, simulation={"water_depth_m": 124})
    result, _ = solved(case)
    assert {"layer_missing", "depth_mismatch"} <= set(result["flags"]) and result["values"]["layer2_vp_m_s"] is None
    assert result["details"]["water_depth_heard_m"] == pytest.approx(124, abs=0.5)


def test_born_finds_range_and_depths_and_a_profile_that_covers_the_truth():
    case = written(
        "born",
        source={"depth_m": [25, 45], "stop_hz": 130},
        array={"depth_m": [45, 55]},
        recording=[{"range_m": [1200, 2200]}],
        simulation={"source_depth_m": 33, "range_m": [1540]},
    )
    result, true = solved(case)
    assert_honest(result, true, {"depth_m": 0.01, "range_m": 1e-4})
    profile = {name: np.array(values) for name, values in result["details"]["profile"].items()}
    layer = np.searchsorted([6, 16], profile["top_m"] + profile["thickness_m"] / 2)
    assert np.all(np.abs(profile["vp_m_s"] - np.array([1560, 1710, 1780])[layer]) < 4 * profile["vp_m_s_sigma"])
    resolution = np.diag(profile["vp_m_s_resolution"])
    assert resolution[0] > 0.9 and resolution[-2] < resolution[0]


@pytest.mark.parametrize("method", ["matched-field", "dispersion", "ship-noise", "born"])
def test_noise_alone_gets_no_numbers(method):
    random, shorter = np.random.default_rng(1), {"ship-noise": BRIEF_PASS, "dispersion": [{"range_m": 14_000}]}
    case = written(method, **({"recording": shorter[method]} if method in shorter else {}))
    result, _ = solved(case, lambda take: replace(take, samples=random.normal(size=take.samples.shape)))
    assert_no_numbers(result, "no_delay_track" if method == "ship-noise" else "no_signal")


def test_one_mode_gets_no_numbers():
    low = {"start_hz": 1.5, "stop_hz": 3.3}
    shot = written("dispersion", source=low, array=ONE_HYDROPHONE, recording=[{"range_m": 44_400}])
    for case in (
        shot | {"simulation": shot["simulation"] | {"snr_db": 20}},
        written("matched-field", source={"frequency_hz": 6}),
    ):
        assert_no_numbers(solved(case)[0], "one_mode")


def test_a_bang_with_no_modes_in_it_gets_no_numbers():
    def reverberant(take):
        time_s = np.arange(take.samples.shape[1]) / take.rate_hz
        decay = 0.1 + (time_s > 5) * np.exp(-(time_s - 5) / 3)
        return replace(take, samples=np.random.default_rng(2).normal(size=take.samples.shape) * decay)

    result, _ = solved(written("dispersion", array=ONE_HYDROPHONE, recording=[{"range_m": 14_000}]), reverberant)
    assert_no_numbers(result, "one_mode")


def test_a_seabed_with_no_layer_has_no_delay_track():
    case = written("ship-noise", recording=BRIEF_PASS, simulation={"layer": [], "snr_db": 25})
    assert_no_numbers(solved(case)[0], "no_delay_track")


def test_a_seabed_outside_the_intervals_is_no_fit():
    known = {"vp_m_s": 2500, "density_kg_m3": 2300, "attenuation_db_per_km_hz": 0.1}
    case = written("matched-field", inversion={"layer": [], "halfspace": known}, simulation={"water_depth_m": 190})
    assert_no_numbers(solved(case)[0], "no_fit")
