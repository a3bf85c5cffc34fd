"""A program, a config and a stage as they were written for the first release, which must keep working."""

import numpy as np
import pytest

import towline
from tests.support import simulate, small

RELEASED_NAMES = {"BadInput", "Ping", "Recording", "process", "read", "subscribe"}


class Delay:
    """It declares nothing, holds a ping back, and keeps it in `state`."""

    def __init__(self, gain):
        self.gain, self.state = gain, []

    def process(self, ping):
        yield from self.finish()
        self.state = [ping.with_traces("louder", self.gain * ping.traces["primaries"]).with_flags("mine")]

    def finish(self):
        held, self.state = self.state, []
        yield from held


def test_a_program_and_a_stage_of_the_first_release_work_unchanged():
    table = small(8, output={"sections": ["matched", "ctn", "primaries"]})
    blocks, stream, truth = simulate(table)
    table["stage"] = [{"name": "delay", "factory": f"{__name__}:Delay", "after": "suppression", "options": {"gain": 2}}]
    pings = towline.process(np.hstack([block.samples for block in blocks]), table, sample_rate_hz=stream.rate_hz)
    assert set(towline.__all__) >= RELEASED_NAMES
    assert [ping.number for ping in pings] == list(range(8)) and "mine" in pings[4].flags
    np.testing.assert_array_equal(pings[4].traces["louder"], 2 * pings[4].traces["primaries"])
    assert pings[4].estimate.values["water_depth_m"] == pytest.approx(np.mean(truth["truth"]["water_depth_m"]), abs=0.3)
    assert pings[4].picks[0].kind == "seabed" and pings[4].estimate.sigma["layer1_vp_m_s"] > 0
    built = towline.Ping(0, 1000.0, 0.0, "raw", np.zeros(1), {"raw": np.zeros((1, 64))}, 2, None, 5.0)
    assert (built.line, built.along_track_m) == (2, 5.0)
