"""Layers that nobody has described."""

import numpy as np

from tests.processors.inversion.test_inversion import layer
from tests.support import assert_finds_the_seabed, case_b, errors, of_pings, survey

MUD, SAND = (1580.0, 120.0, 1380.0), (1750.0, 250.0, 1600.0)


def unaided(pings, layers, bottom=True, **simulation):
    inversion = {"layer": None, "layers": "auto"} | ({} if bottom else {"halfspace": None})
    quick = {"source": {"duration_s": 0.2, "interval_s": 0.5, "record_s": 0.16}, "tow": {"speed_m_s": 8.0}}
    sea = {"layer": layers, "snr_db": 14, **simulation}
    pings, _, truth = survey(case_b(pings, **quick, ctn={"pings": 4}, inversion=inversion, simulation=sea))
    return pings, truth, [sum(key.endswith("_thickness_m") for key in ping.estimate.values) for ping in pings]


def test_a_faint_boundary_above_a_strong_one_and_no_stated_half_space():
    pings, truth, counts = unaided(4, [layer(9.0, *MUD), layer(13.0, 1600.0, 150.0, 1470.0)], bottom=False)
    assert counts == [2] * 4
    assert_finds_the_seabed(of_pings(pings), truth, tolerance=1.5)
    for name in ("layer2_thickness_m", "layer2_vp_m_s", "layer2_density_kg_m3"):
        error, sigma = errors(of_pings(pings), truth, name)
        assert np.all(np.abs(error) < 3.5 * sigma)


def test_no_layer_is_invented_over_a_half_space():
    pings, _, counts = unaided(6, [], heave_m=0.2, snr_db=30)
    assert counts == [0] * 6
    assert abs(pings[3].estimate.values["halfspace_vp_m_s"] - 2000) < 3 * pings[3].estimate.sigma["halfspace_vp_m_s"]


def test_a_fault_is_flagged_and_then_followed():
    pings, truth, counts = unaided(20, [layer([[0, 15.0], [20, 15.0], [20, 24.0], [200, 24.0]])])
    assert_finds_the_seabed(of_pings(pings[:5] + pings[11:]), truth)
    assert counts == [1] * 20
    assert any("poor_fit" in ping.flags for ping in pings[5:11])


def test_a_buried_channel_is_followed():
    pings, truth, counts = unaided(36, [layer([[-30, 15.0], [0, 15.0], [70, 19.0], [140, 15.0], [200, 15.0]])])
    trusted = [ping for ping in pings if "poor_fit" not in ping.flags and ping.estimate.values["layer1_thickness_m"]]
    error, sigma = errors(of_pings(trusted), truth, "layer1_thickness_m")
    assert counts == [1] * 36
    assert len(trusted) > 30
    assert np.median(np.abs(error)) < 0.3
    assert np.sqrt(np.mean((error / sigma) ** 2)) < 3


def test_a_layer_that_pinches_out_is_dropped_and_found_again():
    wedges = [[-40, 8.0], [40, 0.0], [40, 0.0], [90, 0.0], [90, 0.0], [190, 10.0]]
    pings, truth, counts = unaided(42, [layer(12.0, *MUD), layer(wedges, *SAND)])
    assert counts[:5] + counts[17:22] + counts[-5:] == [2] * 5 + [1] * 5 + [2] * 5
    assert_finds_the_seabed(of_pings(pings[:5] + pings[17:22] + pings[-5:]), truth)
    error, _ = errors(of_pings(pings[:5] + pings[-5:]), truth, "layer2_thickness_m")
    assert np.abs(error).max() < 0.3


def test_stated_layers_are_found_when_the_upper_boundary_is_the_fainter():
    searched = [layer([4, 26], [1480, 1700], 150.0, [1200, 1700]), layer([8, 28], [1600, 1900], 250.0, [1450, 1900])]
    true = [layer(9.0, 1660.0, 150.0, 1520.0), layer(10.0, 1650.0, 250.0, 1610.0)]
    pings, _, truth = survey(case_b(3, inversion={"layer": searched}, simulation={"layer": true, "snr_db": 15}))
    assert_finds_the_seabed(of_pings(pings), truth, tolerance=2)
    assert not any("poor_fit" in ping.flags for ping in pings)
