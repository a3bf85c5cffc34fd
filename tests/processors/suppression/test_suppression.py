import numpy as np
import pytest
from scipy.signal import hilbert

from tests.processors.lines import (
    DRAUGHT_S,
    PROFILER,
    RATE_HZ,
    as_pings,
    decibels,
    near,
    noise,
    picked,
    section,
    traces,
)
from tests.support import case_b, merged, preset, process, small, survey

PING = np.arange(150)
SEABED_S, BED_S, DEEP_S = 0.0125 - 17e-6 * PING, 0.0155 - 12e-6 * PING, np.full(150, 0.0231)
MULTIPLE_S, PEG_LEG_S = 2 * SEABED_S + DRAUGHT_S, SEABED_S + BED_S + DRAUGHT_S


def layered(seabed=0.25, bed=0.15, deep=0.05):
    """Three boundaries and their surface multiples. The first multiple crosses the deepest primary at ping 71."""
    primaries = [(SEABED_S, seabed), (BED_S, bed * (1 - seabed**2)), (DEEP_S, deep)]
    order, echoes = primaries, list(primaries)
    for _ in range(3):
        order = [(t + u + DRAUGHT_S, -a * b) for t, a in order for u, b in primaries if (t + u).min() < 0.04]
        echoes += order
    return traces([(time_s, size * 0.01 / time_s) for time_s, size in echoes]) + noise(150, 0.008)


@pytest.fixture(scope="module", params=[0.4, 0.65], ids=["true draught", "wrong draught"])
def line(request):
    return process(merged(PROFILER, {"source": {"depth_m": request.param}}), as_pings(layered()))[0]


def test_multiples_go_and_primaries_stay(line):
    before, after = section(line, "ctn"), section(line, "primaries")
    for times_s, most_db in ((MULTIPLE_S, -18), (PEG_LEG_S, -18)):
        clear = near(times_s, 2e-4) & (np.abs(times_s - DEEP_S) > 6e-4)[:, None]
        assert decibels(after[clear], before[clear]) < most_db
    for times_s in (SEABED_S, BED_S):
        assert abs(decibels(after[near(times_s)], before[near(times_s)])) < 0.5


def test_a_primary_is_spared_where_the_multiple_crosses_it(line):
    height = np.abs(hilbert(section(line, "primaries")))[:, round(DEEP_S[0] * RATE_HZ)]
    np.testing.assert_allclose(height[60:83], 0.05 * 0.01 / DEEP_S[0], rtol=0.25)


def test_horizons_are_labelled_and_keep_their_numbers(line):
    assert picked(line, SEABED_S, "seabed", 3e-5) == 1
    assert min(picked(line, BED_S, "primary"), picked(line, DEEP_S, "primary")) > 0.9
    assert picked(line, MULTIPLE_S, "multiple") > 0.8
    primaries = [pick for ping in line for pick in ping.picks if pick.kind == "primary"]
    assert len(primaries) <= 1.02 * 2 * len(line)
    assert len({pick.horizon for pick in primaries if abs(pick.time_s - DEEP_S[0]) < 1e-4}) == 1


def test_one_channel_gives_impedances_and_says_what_it_cannot(line):
    estimate = line[40].estimate
    assert estimate.values["seabed_reflection"] == pytest.approx(0.25, abs=0.015)
    for name, true in (
        ("layer1_impedance_kg_m2_s", 1.5e6 * 1.25 / 0.75),
        ("layer2_impedance_kg_m2_s", 2.5e6 * 1.15 / 0.85),
    ):
        assert abs(estimate.values[name] - true) < min(2 * estimate.sigma[name], 0.05 * true)
    assert estimate.values["layer1_two_way_time_s"] == pytest.approx(BED_S[40] - SEABED_S[40], abs=2e-5)
    assert estimate.values["layer1_vp_m_s"] is None
    assert "times_only" in line[40].flags


@pytest.mark.parametrize("slope", [0.0, 0.04])
def test_ghosts_and_multiples_follow_their_moveout_across_an_array(slope):
    table = case_b(14, simulation={"snr_db": 15, "water_depth_m": [[x, 50 + slope * x] for x in (-100, 100)]})
    told = merged(table, {"source": {"depth_m": 15.3}, "array": {"depth_m": 9.7}})
    pings, _, truth = survey(table, told, until="suppression")
    ping, time_s = pings[8], np.arange(1250) / 5000
    before, after = (ping.traces[name][:, (time_s > 0.114) & (time_s < 0.19)] for name in ("matched", "primaries"))
    assert max(decibels(after[c], before[c]) for c in (0, 7, 14)) < -9
    # The layer's base lies under the seabed's source ghost, which is twice as strong.
    primaries_s = [pick.time_s for pick in ping.picks if pick.kind != "multiple"]
    np.testing.assert_allclose(primaries_s, truth["seabed_s"][8] + np.array([0, 0.022]), atol=5e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_direct_arrivals_sidelobes_are_not_taken_for_a_faint_seabed(seed):
    soft = {"thickness_m": 20.0, "vp_m_s": 1600.0, "density_kg_m3": 1350.0}
    pings, _, truth = survey(case_b(simulation={"seed": seed, "snr_db": -13, "layer": [soft]}), until="suppression")
    assert picked(pings, truth["seabed_s"], "seabed", 5e-4) == 1


def test_the_profiler_preset_shows_its_four_boundaries():
    pings, _, truth = survey(preset("case-c", simulation={"pings": 40, "pace": 0}))
    assert picked(pings, truth["seabed_s"], "seabed", 3e-5) == 1
    assert np.mean([sum(pick.kind == "primary" for pick in ping.picks) == 3 for ping in pings]) > 0.9


def envelopes(seabed):
    """Speckled and coarsely quantised: the outgoing pulse, the seabed, a stronger bed under it, and multiples."""
    random, sample = np.random.default_rng(5), np.arange(400)
    edges = [(np.zeros(150), 30), (seabed, 5), (seabed + 22, 9), (2 * seabed, 2.5), (2 * seabed + 22, 6)]
    level = 0.3 + sum(
        size * (sample >= at[:, None]) * np.exp(-np.maximum(sample - at[:, None], 0) / 4) for at, size in edges
    )
    return np.minimum(np.rint(level * random.rayleigh(0.8, level.shape)), 15)


def test_an_envelope_is_tracked_by_its_first_edge_and_its_multiple_suppressed():
    seabed = np.rint(90 + 0.2 * PING + 4 * np.sin(PING / 8))
    pings, notes = process({}, as_pings(envelopes(seabed), "envelope"))
    assert picked(pings, seabed / RATE_HZ, "seabed", 2.5 / RATE_HZ) > 0.95
    assert picked(pings, (seabed + 22) / RATE_HZ, "primary", 3 / RATE_HZ) > 0.8
    before, after = section(pings, "ctn"), section(pings, "primaries")
    assert after.min() >= 0
    for order, low_db, high_db in ((1, -1, 1), (2, -40, -8)):
        window = np.abs(np.arange(400) - order * seabed[:, None] - 3) <= 3
        assert low_db < decibels(after[window], before[window]) < high_db
    assert "envelope" in notes["times_only"].text


def test_the_seabed_is_found_again_after_the_operator_moves_the_window():
    seabed = np.where(PING < 70, 150, 80)
    pings = process({}, as_pings(envelopes(seabed), "envelope"))[0]
    assert picked(pings[80:], seabed[80:] / RATE_HZ, "seabed", 2.5 / RATE_HZ) == 1


def test_a_long_swell_does_not_pass_for_the_seabeds_dip():
    """Within one aperture the heave looks like a slope, but the array's moveout knows better."""
    sea = {"snr_db": 5, "heave_m": 0.1, "water_depth_m": [[-60, 47], [70, 51]]}
    pings = survey(case_b(24, simulation=sea), until="suppression")[0]
    for ping in pings[5:-5]:
        ghost = np.abs(np.arange(1250) / 5000 - ping.picks[0].time_s - 0.0132) < 0.001
        assert decibels(ping.traces["primaries"][0, ghost], ping.traces["ctn"][0, ghost]) < -18


@pytest.mark.parametrize("channels", [1, 6])
def test_a_seabed_beyond_the_record_is_not_found_in_the_direct_arrivals_sidelobes(channels):
    sea, array = {"water_depth_m": 150, "snr_db": 40}, {"channels": channels, "reference_channel": channels + 1}
    pings = survey(small(8, array=array, simulation=sea), until="suppression")[0]
    assert [ping.picks for ping in pings] == [()] * 8
