from dataclasses import replace

import numpy as np
import pytest
import zmq
from scipy import signal

from geoacoustics.dsp.baseband import Baseband
from processors.frames import as_traces
from streaming import wire
from streaming.demand import thinned
from streaming.links import DATA, LostMessage, Receiver, Sender
from streaming.messages import Block, Event, Ping
from streaming.sockets import Sockets

SAMPLES = np.arange(24, dtype=np.float32).reshape(4, 6)


@pytest.fixture
def link():
    sockets = Sockets()
    receiver = Receiver(sockets)
    sender = Sender(sockets, receiver.endpoint, 0)
    assert sender.socket.poll(10_000, zmq.POLLOUT)
    yield sender, receiver
    sockets.close()


@pytest.mark.parametrize(
    "block",
    [
        Block("array", 0, 48000.0, None, SAMPLES),
        Block("bäbord", np.int64(2**40), 44100, 1.7e9, SAMPLES.T[::2]),
        Block("array", 5, 1.0, 0.0, SAMPLES, (Event(7, "gap", {"samples": 3}),)),
        Block("array", 5, 1.0, 0.0, SAMPLES.astype(">f4")),
        Block("", 5, 1.0, None, SAMPLES[:, :0]),
    ],
)
def test_a_block_arrives_as_it_was_sent(link, block):
    sender, receiver = link
    assert sender.offer(sender.frames(DATA, block, born_s=3.5))
    topic, header = receiver.take()
    np.testing.assert_array_equal(header["body"].samples, block.samples, strict=True)
    assert (topic, header["born_s"], replace(header["body"], samples=None)) == (DATA, 3.5, replace(block, samples=None))


def test_a_lost_or_cut_block_is_noticed(link):
    sender, receiver = link
    lost, next_one = (sender.frames(DATA, Block("array", 0, 1.0, None, SAMPLES)) for _ in range(2))
    for frames in ([lost[0][:20], lost[1]], [lost[0], lost[1][:-4]]):
        sender.offer(frames)
        with pytest.raises(wire.WireError, match="malformed"):
            receiver.take()
    sender.offer(next_one)
    with pytest.raises(LostMessage):
        receiver.take()


def test_a_snapshot_does_not_change_with_the_state():
    state = [np.zeros(4)]
    frames = wire.encode("state", state, state=True)
    state[0] += 1
    assert not wire.decode(frames, state=True)[1]["body"][0].any()


def test_a_thinned_ping_keeps_its_shape_what_is_wanted_and_a_few_true_rows():
    frame = Baseband.design(5000.0, 4000, 0.0, (200.0, 1000.0), np.ones(9))
    band = signal.firwin(201, [300, 900], pass_zero=False, fs=5000)
    padded = signal.lfilter(band, 1, np.random.default_rng(0).standard_normal((40, 4000 + 2 * frame.margin)))
    real, baseband = padded[:, frame.margin : -frame.margin], frame.from_real(padded)
    traces = {"raw": real, "matched": as_traces(frame, baseband), "ctn": as_traces(frame, -baseband)}
    ping = Ping(0, 5000.0, 0.0, "raw", np.arange(40.0), traces, dead=(0,))
    arrived = wire.decode(wire.encode(DATA, thinned(ping, ["ctn"])))[1]["body"]
    assert (list(arrived.traces), arrived.shape, list(arrived.few_rows)) == (["ctn"], (40, 4000), ["raw", "matched"])
    np.testing.assert_allclose(arrived.traces["ctn"], -real, atol=3e-3)
    few = arrived.few_hydrophones(3)
    assert few.tolist() == [1, 20, 39]
    np.testing.assert_allclose(arrived.rows("matched", few), real[few], atol=3e-3)
    assert arrived.rows("primaries", few) is None
