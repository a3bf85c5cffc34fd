"""The objectives, losses as unknowns, the water's profile, and what is said of doubtful values."""

import numpy as np
import pytest

from tests.processors.inversion.test_inversion import layer
from tests.support import assert_finds_the_seabed, case_b, errors, merged, of_pings, process, simulate, survey
from towline.config.inversion import OBJECTIVES
from towline.config.loading import as_written, parse_config
from towline.studies import design

KEYS = [f"layer1_{name}" for name in ("thickness_m", "vp_m_s", "density_kg_m3")]
SHORT = {"source": {"duration_s": 0.2, "interval_s": 0.5}, "ctn": {"pings": 4}}


def short(pings=4, **changes):
    return merged(case_b(pings, **SHORT, simulation={"snr_db": 18}), changes)


@pytest.fixture(scope="module")
def invert():
    table = short(simulation={"heave_m": 0.1, "layer": [layer([[-50, 19.0], [50, 22.0]])]})
    blocks, stream, truth = simulate(table)
    done = {}

    def invert(**keys):
        if str(keys) not in done:
            done[str(keys)] = process(merged(table, {"inversion": keys}), blocks, stream)[0]
        return done[str(keys)], truth

    return invert


@pytest.mark.parametrize(
    "keys",
    [*({"objective": name} for name in OBJECTIVES[1:]), {"objective": "amusic-f", "covariance": "raw"}],
    ids=lambda keys: "-".join(keys.values()),
)
@pytest.mark.xdist_group("objectives")
def test_each_finds_the_seabed_in_its_own_way(invert, keys):
    (pings, truth), least_squares = invert(**keys), invert()[0]
    assert_finds_the_seabed(of_pings(pings), truth, tolerance=1.5)
    for key in KEYS:
        assert any(a.estimate.values[key] != b.estimate.values[key] for a, b in zip(pings, least_squares, strict=True))
        assert pings[2].estimate.sigma[key] >= 0.999 * least_squares[2].estimate.sigma[key]


@pytest.mark.xdist_group("objectives")
def test_each_parameter_can_have_its_own(invert):
    mixed = invert(objective={"thickness_m": "neuron", "vp_m_s": "lp"})[0][2].estimate.values
    alone = [invert(**keys)[0][2].estimate.values for keys in ({"objective": "neuron"}, {"objective": "lp"}, {})]
    assert [mixed[key] for key in KEYS] == [values[key] for key, values in zip(KEYS, alone, strict=True)]


@pytest.mark.parametrize(
    ("key", "interval", "true"), [("attenuation_db_per_wavelength", [0.05, 2.5], 0.3), ("q", [10, 300], 25.0)]
)
def test_attenuation_is_found_from_a_wide_interval(key, interval, true):
    searched = layer([10, 30], [1550, 1950], [100, 500], [1300, 1900], **{key: interval})
    pings, _, truth = survey(short(inversion={"layer": [searched]}, simulation={"layer": [layer(**{key: true})]}))
    assert_finds_the_seabed(of_pings(pings), truth)
    value, sigma = (part[f"layer1_{key}"] for part in of_pings(pings)[2][1:])
    assert abs(value - true) < 3 * sigma < 0.3 * true


def test_a_cast_removes_the_bias_of_a_thermocline(tmp_path):
    cast = tmp_path / "cast.csv"
    cast.write_bytes("\ufeffDepth (m);Sound speed (m/s)\r\n0;1510,0\r\n18;1508\r\n\r\n26;1478\r\n60;1474\r\n".encode())
    table = short(water={"speed_m_s": None, "file": str(cast)})
    blocks, stream, truth = simulate(table)
    assert_finds_the_seabed(of_pings(process(table, blocks, stream)[0]), truth, tolerance=0.5)
    ignored = process(merged(table, {"water": {"file": None, "speed_m_s": 1492}}), blocks, stream)[0][2]
    assert "poor_fit" in ignored.flags or ignored.estimate.misfit > 0.01


def test_the_spherical_correction_removes_the_bias_against_a_full_wave_sea():
    stated = as_written(parse_config(short(simulation={"model": "full-wave", "snr_db": 40}), "test"))
    table = design.told(design.Design(survey="case-b", snr_db=[0.0]), stated, 4)  # an exact rig
    blocks, stream, truth = simulate(table)
    for spherical, least, most in ((True, 0, 0.4), (False, 0.7, 6)):
        pings = process(merged(table, {"inversion": {"spherical": spherical}}), blocks, stream)[0]
        error, sigma = errors(of_pings(pings), truth, "layer1_vp_m_s")
        print(spherical, [errors(of_pings(pings), truth, key)[0, 2].round(4) for key in KEYS])
        assert least <= abs(error[2]) < min(most, 3 * sigma[2])


def test_the_part_of_sigma_due_to_noise_falls_with_it_and_the_rigs_does_not():
    quiet, loud = (survey(short(simulation={"snr_db": snr_db}))[0][2].estimate for snr_db in (28, 8))
    assert loud.sigma_noise["layer1_vp_m_s"] / quiet.sigma_noise["layer1_vp_m_s"] == pytest.approx(10, rel=0.3)
    assert quiet.sigma["layer1_vp_m_s"] > 1800 * 2 / 1475 * 0.8 > 2 * quiet.sigma_noise["layer1_vp_m_s"]


def test_a_burst_of_noise_on_one_ping_is_weighed_down():
    blocks, stream, truth = simulate(table := short(12))
    quiet = process(table, blocks, stream)[0][8].estimate
    random = np.random.default_rng(0)
    for block in blocks:
        time_s = (block.first_sample + np.arange(block.samples.shape[1])) / block.rate_hz
        during = np.abs(time_s - truth["emission_s"][8] - 0.2) < 0.22
        block.samples[:15, during] += 0.05 * random.standard_normal((15, during.sum()))
    pings = process(table, blocks, stream)[0]
    assert_finds_the_seabed(of_pings(pings), truth)
    assert 1.05 < pings[8].estimate.sigma_noise["layer1_vp_m_s"] / quiet.sigma_noise["layer1_vp_m_s"] < 2


def test_values_at_a_bound_or_unresolved_are_named():
    searched = layer([10, 30], [1550, 1795], [100, 500], [1300, 1900])
    ping = survey(short(inversion={"layer": [searched]}, water={"speed_m_s": {"value": 1475, "sigma": 0}}))[0][2]
    assert ping.estimate.doubts["layer1_vp_m_s"] == "at_bound"
    assert "at_bound" in ping.flags
    faint = survey(short(simulation={"snr_db": -8}))[0][2].estimate
    assert (faint.doubts["layer1_vs_m_s"], faint.values["layer1_vs_m_s"]) == ("unresolved", None)


def test_a_band_too_narrow_to_tell_the_cycle_says_so():
    """The half-space may be harder or softer than the layer, so half a cycle off fits a faint echo nearly as well."""
    rig = {
        "source": {"start_hz": 520, "stop_hz": 680, "duration_s": 1.0, "interval_s": 1.25, "ghost": False},
        "array": {"ghost": False},
    }
    table = short(3, **rig, inversion={"halfspace": {"vp_m_s": [1600, 2100], "density_kg_m3": [1000, 2400]}})
    faint, loud = (survey(merged(table, {"simulation": {"snr_db": snr_db}}))[0][1] for snr_db in (-4, 25))
    assert (faint.estimate.doubts["layer1_two_way_time_s"], "ambiguous" in faint.flags) == ("ambiguous", True)
    assert "ambiguous" not in loud.flags
    assert loud.estimate.values["layer1_two_way_time_s"] == pytest.approx(40 / 1800, abs=5e-5)
