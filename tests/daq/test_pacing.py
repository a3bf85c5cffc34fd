import numpy as np
import pytest

from daq import pacing
from streaming.messages import Block


class Stream:
    """A hundred blocks of a tenth of a second."""

    state = 0

    def read(self):
        self.state += 100
        return [Block("array", self.state - 100, 1000, None, np.zeros((1, 100)))] if self.state <= 10_000 else None


class Clock:
    now_s = 100.0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += max(seconds, 1e-9)


def samples(device):
    return sum(block.samples.shape[1] for blocks in iter(device.read, None) for block in blocks)


@pytest.mark.parametrize(("speed", "from_s", "lasts_s"), [(1, 0, 10), (4, 0, 2.5), (0.5, 8, 4)])
def test_a_paced_stream_lasts_as_long_as_its_speed_says(monkeypatch, speed, from_s, lasts_s):
    monkeypatch.setattr(pacing, "time", clock := Clock())
    assert samples(pacing.Paced(Stream(), speed, 1.0, from_s)) == 10_000
    assert clock.now_s - 100 == pytest.approx(lasts_s, abs=0.11)


def test_a_shortened_stream_ends_at_the_same_place_after_a_restart():
    device = pacing.Shortened(Stream())
    device.obey("enough", {"array": 700})
    assert samples(device) == 700
    device.state = 200
    assert samples(device) == 500
