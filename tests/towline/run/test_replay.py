"""`towline replay`, as a user runs it."""

import json
import signal
import subprocess
import sys
import urllib.request

import numpy as np
import pytest
import segyio

from tests.daq.test_formats import by_segyio, ramp
from tests.support import (
    address,
    alive,
    assert_finds_the_seabed,
    called,
    finished,
    merged,
    of_rows,
    pids,
    refused,
    rows,
    saved,
    small,
    started,
    summary,
    towline,
    wait_until,
    warnings,
)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    assert towline("simulate", saved(small(), folder / "survey.toml"), "--pings", 200, "--out", folder).returncode == 0
    return folder


def replaying(line, out, config=None):
    return "replay", line / "recording.wav", "--config", config or line / "survey.toml", "--out", out


def test_a_range_is_replayed_with_the_monitor_on(line, tmp_path):
    with started(*replaying(line, tmp_path), "--pings", "20-43", "--speed", 4) as run:
        with urllib.request.urlopen(address(run) + "api/state") as answer:
            assert json.load(answer)["replay"]
        finished(run)
    assert [row["ping"] for row in rows(tmp_path)] == list(range(20, 44))
    assert rows(tmp_path)[0]["along_track_m"] == pytest.approx(20 * 0.25 * 1.6)
    assert_finds_the_seabed(of_rows(rows(tmp_path)), json.loads((line / "truth.json").read_text()))
    assert summary(tmp_path)["status"] == "complete"


def test_ctrl_c_finishes_the_pings_under_way(line, tmp_path):
    with started(*replaying(line, tmp_path), "--speed", 2) as run:
        wait_until(lambda: rows(tmp_path))
        run.send_signal(signal.SIGINT)
        finished(run)
    told = summary(tmp_path)
    assert told["status"] == "stopped"
    assert 0 < told["stages"]["matched_filter"]["pings_out"] == len(rows(tmp_path)) < 200
    assert not any(map(alive, pids(tmp_path).values()))


def test_no_stage_outlives_a_killed_supervisor(line, tmp_path):
    with started(*replaying(line, tmp_path), "--speed", 2) as run:
        wait_until(lambda: rows(tmp_path))
        run.kill()
        assert wait_until(lambda: not any(map(alive, pids(tmp_path).values())), 20)


def test_bad_input_ends_in_one_message_and_status_2(line, tmp_path):
    out, wav = tmp_path / "out", line / "recording.wav"
    for name, content in (
        ("empty.wav", b""),
        ("text.sgy", b"not a recording\n" * 400),
        ("torn.wav", wav.read_bytes()[:20]),
        ("empty.toml", b""),
        ("bad.toml", b"a = 1,5"),
    ):
        (tmp_path / name).write_bytes(content)
    for name in ("missing.wav", "empty.wav", "text.sgy", "torn.wav"):
        assert name in refused("replay", tmp_path / name, "--config", line / "survey.toml", "--out", out)
    for name in ("missing.toml", "empty.toml", "bad.toml"):
        assert name in refused("replay", wav, "--config", tmp_path / name, "--out", out)
    assert "--config" in refused("replay", wav, "--out", out)
    for change, words in (({"array": {"channels": 9}}, "has 7"), ({"source": {"stop_hz": 9000}}, "at most 2500 Hz")):
        assert words in refused(*replaying(line, out, saved(merged(small(), change), tmp_path / "a.toml")))
    assert "array.channels is 6" in refused(
        "replay", by_segyio(tmp_path / "a.sgy", ramp(12)), "--config", line / "survey.toml", "--out", out
    )
    assert not out.exists()
    assert "--out" in refused(*replaying(line, wav))
    assert "no ping after 20" in refused(*replaying(line, out), "--pings", "300-")
    assert "100-199" in called(*replaying(line, out), "--pings", "9-3")[1]
    for _ in range(2):  # a run that failed before its first ping does not block the folder
        config = saved(small(source={"start_hz": 1000, "stop_hz": 200}, inversion=None), tmp_path / "a.toml")
        done = towline(*replaying(line, out, config))
        assert (done.returncode, "start_hz" in done.stderr.splitlines()[-1]) == (2, True)


def test_a_run_is_overwritten_only_when_asked_and_other_files_stay(tmp_path):
    path, out = (
        by_segyio(tmp_path / "<b>$x^{$.sgy", np.random.default_rng(0).standard_normal((12, 300))),
        tmp_path / "out",
    )
    assert towline("replay", path, "--out", out).returncode == 0
    before = (out / "estimates.jsonl").stat().st_mtime_ns
    (out / "notes.txt").write_text("mine")
    assert "--overwrite" in refused("replay", path, "--out", out)
    assert "this run would write" in refused("replay", out / "ctn.sgy", "--out", out, "--overwrite")
    assert (out / "estimates.jsonl").stat().st_mtime_ns == before
    config = saved({"output": {"sections": ["ctn"]}}, tmp_path / "a.toml")
    assert towline("replay", path, "--config", config, "--out", out, "--overwrite").returncode == 0
    assert sorted(file.name for file in out.glob("*.*") if file.suffix in (".sgy", ".txt", ".png")) == [
        "ctn.sgy",
        "notes.txt",
        "section.png",
    ]
    assert all("no_seabed" in row["flags"] for row in rows(out))


OWN_STAGES = """
import os
from streaming.errors import Failure

class Breaks:
    def __init__(self, how):
        self.how = how

    def process(self, ping):
        if ping.number == 20:
            if self.how == "crash":
                os.abort()
            raise Failure("The winch is jammed.")
        yield ping
"""


@pytest.mark.parametrize("how", ["crash", "give up"])
def test_a_stage_that_breaks_costs_one_ping_or_ends_the_run_cleanly(line, tmp_path, how):
    (tmp_path / "mine.py").write_text(OWN_STAGES)
    stage = {"name": "winch", "factory": "mine:Breaks", "after": "ctn", "options": {"how": how}}
    done = towline(*replaying(line, tmp_path / "out", saved(small(stage=[stage], inversion=None), tmp_path / "a.toml")))
    lines = rows(tmp_path / "out")
    with segyio.open(tmp_path / "out/primaries.sgy", ignore_geometry=True) as file:
        assert file.tracecount == 6 * len(lines)
    if how == "crash":
        assert (done.returncode, [row["ping"] for row in lines]) == (0, list(range(200)))
        assert [row["ping"] for row in lines if "skipped" in row["flags"] or not row["values"]["water_depth_m"]] == [20]
        assert "Ping 20 crashed winch" in warnings(tmp_path / "out")["skipped_ping"]["text"]
    else:
        assert (done.returncode, done.stderr.splitlines()[-1], len(lines)) == (1, "towline: The winch is jammed.", 20)
        assert "Traceback" not in done.stderr
        assert summary(tmp_path / "out")["status"] == "failed"


def test_help_loads_nothing_heavy():
    code = (
        "import sys, towline.cli.main as m; m.parser().format_help(); print({'numpy', 'zmq', 'pydantic'} & "
        "set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_twenty_stated_layers_are_refused_at_once_with_the_limit(tmp_path):
    table = small()
    table["inversion"]["layer"] *= 20
    assert "at most 10" in refused("run", saved(table, tmp_path / "a.toml"), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
