"""Lines and configs at the edges of what is allowed: every ping must come out, with no number made up."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streaming.messages import Ping
from tests.support import merged, process, small, survey

HALF_SPACE = {"vp_m_s": [1550, 2100], "vs_m_s": [100, 500], "density_kg_m3": [1300, 2000]}
CHANGES = {
    "one ping": {"ctn": {"pings": 1}},
    "two pings": {"ctn": {"pings": 2}},
    "aperture longer than the line": {"ctn": {"pings": 50}},
    "level only": {"ctn": {"max_slope_deg": 0}},
    "at anchor": {"tow": {"speed_m_s": 0}},
    "no speed": {"tow": None},
    "no heave": {"tow": {"heave_m": 0}},
    "two hydrophones": {"array": {"channels": 2, "spacing_m": 25.0}},
    "no ghosts": {"source": {"ghost": False}, "array": {"ghost": False}},
    "one ghost": {"array": {"ghost": False}},
    "no layer": {"inversion": {"layer": [], "halfspace": HALF_SPACE}, "simulation": {"layer": []}},
    "window after the direct arrival": {"source": {"delay_s": 0.04}},
    "down-sweep": {"source": {"start_hz": 1000, "stop_hz": 200}},
    "no taper": {"source": {"taper": 0.0}},
    "searched rig": {"array": {"depth_m": [9, 11]}, "water": {"speed_m_s": [1460, 1490]}},
}


@pytest.mark.parametrize("name", CHANGES)
def test_an_unusual_config_still_finds_the_depth(name):
    pings = survey(merged(small(8), CHANGES[name]))[0]
    assert [ping.number for ping in pings] == list(range(8))
    for ping in pings:
        assert abs(ping.estimate.values["water_depth_m"] - 50) < min(0.5, 3 * ping.estimate.sigma["water_depth_m"])
        assert "poor_fit" not in ping.flags
        if speed_m_s := ping.estimate.values.get("layer1_vp_m_s"):
            assert abs(speed_m_s - 1800) < 4 * ping.estimate.sigma["layer1_vp_m_s"]


def test_a_record_that_ends_above_the_seabed_gives_no_depth():
    assert all("no_seabed" in ping.flags for ping in survey(small(8, source={"record_s": 0.04}))[0])


ROWS = {
    "zeros": lambda random, shape: np.zeros(shape),
    "constant": lambda random, shape: np.ones(shape),
    "noise": lambda random, shape: random.standard_normal(shape),
    "first sample": lambda random, shape: np.zeros(shape) + (np.arange(shape[1]) == 0),
    "last sample": lambda random, shape: np.zeros(shape) + (np.arange(shape[1]) == shape[1] - 1),
    "spikes": lambda random, shape: np.zeros(shape) + (np.arange(shape[1]) % 13 == 9),
    "step": lambda random, shape: np.zeros(shape) + (np.arange(shape[1]) > shape[1] // 3),
    "tone": lambda random, shape: np.zeros(shape) + np.sin(np.arange(shape[1])),
}


@settings(max_examples=80)
@given(
    st.lists(st.tuples(st.sampled_from(list(ROWS)), st.integers(1, 6)), min_size=1, max_size=3),
    st.sampled_from([(1, 32), (1, 300), (4, 100)]),
    st.sampled_from(["compressed", "envelope"]),
    st.sampled_from([1e-9, 1.0, 1e9]),
    st.sampled_from([-0.01, 0.0, 0.5]),
)
def test_any_traces_at_all_come_out_finite_and_in_order(stretches, shape, kind, scale, delay_s):
    random = np.random.default_rng(0)
    rows = [scale * ROWS[name](random, shape) for name, count in stretches for _ in range(count)]
    given_pings = [
        Ping(
            i,
            8000.0,
            delay_s,
            kind,
            3.0 * np.arange(shape[0]),
            {"raw": np.float32(np.abs(row) if kind == "envelope" else row)},
        )
        for i, row in enumerate(rows)
    ]
    pings = process({}, given_pings)[0]
    assert [ping.number for ping in pings] == list(range(len(rows)))
    assert all(np.isfinite(traces).all() and traces.shape == shape for ping in pings for traces in ping.traces.values())
    assert all(value is None or np.isfinite(value) for ping in pings for value in ping.estimate.values.values())
