import contextlib
import json
import socket
import time
from pathlib import Path

import msgpack
import numpy as np
import psutil
import pytest
import zmq

from streaming import wire
from streaming.errors import BadInput, Failure
from streaming.pipeline import Pipeline, StageSpec
from streaming.sockets import Sockets
from streaming.supervisor import Rules, Supervisor
from streaming.taps import Subscriber
from tests.support import alive

ROOT = (str(Path(__file__).parents[2]),)


@contextlib.contextmanager
def toy_chain(tmp_path, source, middle=None, sink=None, **rules):
    specs = [
        StageSpec("source", "tests.streaming.toys:Counter", source),
        StageSpec("middle", "tests.streaming.toys:Summing", middle or {}),
        StageSpec("sink", "tests.streaming.toys:Collector", {"path": str(tmp_path / "out.json"), **(sink or {})}),
    ]
    reports = []
    with (tmp_path / "log").open("ab", buffering=0) as log:
        supervisor = Supervisor(
            [Pipeline(specs, 0.1)], Rules(path=ROOT, **rules), log, lambda *report: reports.append(report)
        )
        try:
            yield supervisor, reports
        finally:
            supervisor.close()
    assert not any(alive(member.process.pid) for _, member in supervisor.members.values() if member.process)
    assert not Path(supervisor.folder).exists()


def run(supervisor, until=lambda: False):
    deadline = time.monotonic() + 120
    while not (supervisor.finished or until()):
        assert time.monotonic() < deadline
        supervisor.step()


def passed(supervisor, name):
    return supervisor.members[name][1].beat.get("pings_out", 0)


def collected(tmp_path):
    return json.loads((tmp_path / "out.json").read_text())


def undisturbed(count):
    return [[n, n * (n + 1) / 2, []] for n in range(count)]


def test_a_slow_stage_holds_the_source_back_and_nothing_is_lost(tmp_path):
    with toy_chain(tmp_path, {"count": 300, "size": 100_000}, sink={"pause_s": 0.01}) as (supervisor, _):
        run(supervisor, lambda: passed(supervisor, "sink") > 50)
        assert passed(supervisor, "source") < passed(supervisor, "sink") + 60
        run(supervisor)
    assert collected(tmp_path) == undisturbed(300)


def test_it_falls_back_to_tcp_on_loopback_where_there_is_no_ipc(monkeypatch, tmp_path):
    monkeypatch.setattr(zmq, "has", lambda feature: False)
    sockets = Sockets(str(tmp_path))
    assert sockets.listen(sockets.context.socket(zmq.PULL)).address.startswith("tcp://127.0.0.1:")
    sockets.close()


def test_stopping_drains_what_is_under_way(tmp_path):
    with toy_chain(tmp_path, {"count": 10**9, "pause_s": 0.005}) as (supervisor, _):
        run(supervisor, lambda: passed(supervisor, "sink") > 20)
        supervisor.stop(supervisor.pipelines[0])
        run(supervisor)
        assert collected(tmp_path) == undisturbed(supervisor.members["source"][1].done["pings_out"])


@pytest.mark.parametrize("name", ["source", "middle", "sink"])
@pytest.mark.parametrize("harm", ["kill", "suspend"])
def test_a_dead_or_frozen_stage_is_restarted_and_resumes(tmp_path, name, harm):
    with toy_chain(tmp_path, {"count": 150, "pause_s": 0.01}, silent_s=1.5) as (supervisor, reports):
        run(supervisor, lambda: passed(supervisor, "sink") > 20)
        getattr(psutil.Process(supervisor.members[name][1].pid), harm)()
        run(supervisor)
    assert collected(tmp_path) == undisturbed(150)
    assert [code for code, text in reports if name in text] == ["restart"]


@pytest.mark.parametrize("fault", ["exception", "segfault", "hang"])
def test_a_ping_that_crashes_a_stage_three_times_is_flagged_and_skipped(tmp_path, fault):
    with toy_chain(tmp_path, {"count": 12}, {"fault": fault, "at": 5}, stuck_s=0.5) as (supervisor, reports):
        run(supervisor)
    assert supervisor.failure is None
    assert [(number, flags) for number, _, flags in collected(tmp_path)] == [
        (n, ["skipped"] * (n == 5)) for n in range(12)
    ]
    assert collected(tmp_path)[-1][1] == 66 - 5
    restarts = 3 if fault == "exception" else 4  # the first hard crash cannot say which ping it was on
    assert [code for code, _ in reports] == ["restart"] * restarts + ["skipped_ping"]


def test_killing_an_idle_stage_again_and_again_blames_no_ping(tmp_path):
    with toy_chain(tmp_path, {"count": 5, "idle": True}) as (supervisor, _):
        middle = supervisor.members["middle"][1]
        for restarts in range(5):
            run(supervisor, lambda n=restarts: middle.restarts == n and supervisor.pipelines[0].running)
            settled_s = time.monotonic() + 0.4
            run(supervisor, lambda until_s=settled_s: time.monotonic() > until_s)
            psutil.Process(middle.pid).kill()
        run(supervisor, lambda: middle.restarts == 5 and supervisor.pipelines[0].running)
        assert not middle.skips


def test_a_stage_that_crashes_on_everything_ends_the_run(tmp_path):
    with toy_chain(tmp_path, {"count": 500}, {"fault": "exception"}) as (supervisor, _):
        run(supervisor)
    assert "middle stage crashed (RuntimeError: a toy's bug)" in str(supervisor.failure)
    assert "Traceback" in (tmp_path / "log").read_text()


def test_a_stage_that_cannot_go_on_says_so_once_and_the_rest_is_kept(tmp_path):
    with toy_chain(tmp_path, {"count": 500}, {"fault": "failure", "at": 9}) as (supervisor, reports):
        run(supervisor)
    assert (str(supervisor.failure), reports) == ("The toy is out of ink.", [])
    assert collected(tmp_path) == undisturbed(8)


def test_a_chain_that_lacks_what_a_stage_reads_never_starts(tmp_path):
    with toy_chain(tmp_path, {"count": 5}, sink={"reads": ["picks"]}) as (supervisor, _):
        run(supervisor)
    assert isinstance(supervisor.failure, BadInput)
    assert ("sink stage reads picks" in str(supervisor.failure), supervisor.pipelines[0].epoch) == (True, 0)


def test_a_stalled_tap_holds_nothing_up_and_then_gets_the_newest(tmp_path):
    sockets = Sockets()
    with toy_chain(tmp_path, {"count": 600, "size": 50_000, "pause_s": 0.004}) as (supervisor, reports):
        tap = Subscriber(sockets, supervisor.hub.outlet, ["middle"])
        run(supervisor, lambda: passed(supervisor, "sink") > 300)
        for _ in range(50):  # the queues in between hold old ones
            if (ping := tap.newest(1)["middle"]).number > 290:
                break
        run(supervisor)
    sockets.close()
    assert {code for code, _ in reports} == {"slow_tap"}
    assert (ping.number > 290, ping.header_depth_m) == (True, None)
    assert collected(tmp_path) == undisturbed(600)


def test_stray_messages_are_reported_and_harm_nothing(tmp_path):
    strays = {
        "malformed": [b"data", b"\xc1 not msgpack"],
        "wire version 9": [b"data", msgpack.packb({"version": 9, "body": None})],
        "over the limit": [
            b"data",
            msgpack.packb({"version": 1, "body": None}),
            np.zeros(wire.MAX_BYTES + 1, np.uint8),
        ],
        "did not come from the stage before": wire.encode("data", None),
    }
    with toy_chain(tmp_path, {"count": 10**9, "pause_s": 0.01}) as (supervisor, reports), zmq.Context() as context:
        run(supervisor, lambda: passed(supervisor, "sink") > 5)
        with context.socket(zmq.PUSH) as push, context.socket(zmq.DEALER) as dealer:
            push.connect(supervisor.members["middle"][1].inlet["endpoint"][0])
            dealer.connect(supervisor.endpoint.address)
            for frames in strays.values():
                push.send_multipart(frames, copy=False)
            dealer.send_multipart(wire.encode("request", {"kind": "stop"}, token="guess"))
            run(supervisor, lambda: len(reports) == 5)
        supervisor.stop(supervisor.pipelines[0])
        run(supervisor)
    assert all(any(words in text for _, text in reports) for words in (*strays, "token"))
    assert collected(tmp_path) == undisturbed(len(collected(tmp_path)))


def test_a_stage_whose_own_message_is_too_large_ends_the_run(tmp_path):
    with toy_chain(tmp_path, {"count": 3, "size": wire.MAX_BYTES // 8}) as (supervisor, _):
        run(supervisor)
    assert "over the limit" in str(supervisor.failure)
    assert collected(tmp_path) == []


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with (
            pytest.raises(Failure, match=f"port {port}: Address already in use"),
            toy_chain(tmp_path, {"count": 1}, tap_port=port),
        ):
            pass


def test_nothing_listens_off_loopback_without_keys():
    with pytest.raises(BadInput, match="towline keys"):
        Sockets(host="10.77.0.1")
