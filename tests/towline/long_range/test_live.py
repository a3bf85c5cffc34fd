"""Successive windows of a stream: the stage alone, each method behind it, and a run of real processes."""

import json

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import towline as api
from processors.windows import LEAD, WindowedInversion, Windowing
from streaming import wire
from streaming.messages import Block, Event, Note, Ping
from streaming.stage import run_stages
from tests.support import called, json_lines, pids, refused, saved, started, summary, wait_until
from tests.towline.long_range.cases import prepared, written
from towline.config.loading import as_written, parse
from towline.long_range import simulation, stages
from towline.long_range.case import Case


def echoing(samples, start_s, last):
    values = {"start": start_s, "sum": float(samples.sum()), "last": None if last is None else float(last[0])}
    return {"verdict": "ok", "flags": [], "values": values, "sigma": {}, "misfit": 0.0}, np.array([start_s])


def windows(windowing, samples, size, restart_at=None):
    stage, found = WindowedInversion(windowing, echoing), []
    for index, first in enumerate(range(0, samples.shape[1], size)):
        if index == restart_at:
            state, stage = stage.state, WindowedInversion(windowing, echoing)
            stage.state = wire.decode([bytes(f) for f in wire.encode("s", state, state=True)], state=True)[1]["body"]
        found += stage.process(Block("array", first, 1.0, None, samples[:, first : first + size]))
    return [each.estimate.values for each in (*found, *stage.finish()) if isinstance(each, Ping)]


@given(st.integers(1, 400), st.sampled_from([40, 100, 170]), st.integers(0, 30))
def test_windows_depend_on_neither_the_blocks_nor_a_restart(size, step, restart_at):
    samples = np.arange(1000.0)[None]
    found = windows(Windowing(100, step), samples, size, restart_at)
    starts = list(range(0, 901, step))
    assert [(each["start"], each["sum"]) for each in found] == [(at, samples[0, at : at + 100].sum()) for at in starts]
    assert [each["last"] for each in found] == [None, *starts[:-1]]


@given(st.integers(20, 700), st.integers(0, 1000))
def test_each_window_holds_one_whole_pulse_however_they_are_timed(size, seed):
    random = np.random.default_rng(seed)
    fired = 60 + random.integers(340) + np.r_[0, np.cumsum(random.integers(350, 450, 5))]
    samples = 0.05 * random.normal(size=(2, fired[-1] + 360))
    samples[:, (fired[:, None] + np.arange(100)).ravel()] += np.tile(np.sin(np.arange(100)), 6)
    found = windows(Windowing(400, 400, (0, 1)), samples, size)
    np.testing.assert_allclose([each["start"] + LEAD * 400 for each in found], fired, atol=8)


def test_a_window_with_a_gap_is_flagged_and_what_is_left_over_is_told():
    blocks = [Block("a", first, 1.0, 0.0, np.ones((1, 100))) for first in (0, 130, 230)]
    blocks.append(Block("a", 330, 1.0, 0.0, np.ones((1, 90)), (Event(340, "gap", {"samples": 5}),)))
    *pings, note = run_stages([WindowedInversion(Windowing(100, 100), echoing)], blocks)
    assert [ping.flags for ping in pings] == [(), ("gap",), (), ("gap",)]
    assert isinstance(note, Note) and "20.0 s" in note.text


@pytest.mark.parametrize(
    ("method", "changes", "duration_s", "name", "true", "within"),
    [
        ("dispersion", {"live": {"window_s": 20}, "array": {"channels": 12}}, 44, "water_depth_m", 350, 5),
        ("ship-noise", {"live": {"window_s": 30, "step_s": 15}}, 45, "layer1_thickness_m", 60, 3),
        ("born", {"source": {"stop_hz": 100}}, 16, "layer1_vp_m_s", 1560, 2),
    ],
)
def test_the_stage_follows_a_moving_source(method, changes, duration_s, name, true, within):
    case = written(method, simulation={"pace": 0}, **changes)
    case["recording"] = [{"range_rate_m_s": 2.0} | case["recording"][0]]
    case = parse(Case, case, "")
    text, rate_hz = json.dumps(as_written(case)), simulation.rate_of(case)
    device = stages.daq(text, rate_hz, 0, True, duration_s)
    blocks = (block for some in iter(device.read, None) for block in some)
    pings = [each for each in run_stages([stages.inversion(text, rate_hz, None)], blocks) if isinstance(each, Ping)]
    assert [ping.estimate.values[name] for ping in pings] == pytest.approx([true] * 2, abs=within)
    assert [ping.flags for ping in pings] == [(), ()]


def test_a_live_tone_survives_a_killed_stage_and_its_recording_inverts_again(tmp_path):
    case, out = written("matched-field", simulation={"pace": 8}, supervision={"checkpoint_s": 0.2}), tmp_path / "out"
    with started("run", saved(case, tmp_path / "case.toml"), "--out", out) as run:
        tapped = next(api.subscribe(out, wait_s=100))
        psutil.Process(pids(out)["inversion"]).kill()
        wait_until(lambda: len(json_lines(out / "windows.jsonl")) >= tapped.number + 3)
        assert "only listens" in refused("control", out, "mute") and called("control", out, "stop")[0] == 0
        printed = run.communicate(timeout=300)
    rows, true = json_lines(out / "windows.jsonl"), prepared(case)[3]
    assert run.returncode == 0 and "restarting" in printed[1] and "Window 0: water_depth_m" in printed[0], printed
    assert [(row["window"], row["start_s"]) for row in rows] == [(each, 4 * each) for each in range(len(rows))]
    assert len(rows) == api.read(out).data.shape[1] // 2000 == summary(out)["windows"]["ok"]
    assert summary(out)["stages"]["inversion"]["restarts"] == 1 and "stages" in json_lines(out / "health.jsonl")[0]
    assert rows[tapped.number]["values"] == tapped.estimate.values and (out / "fit.png").exists()
    assert called("invert", out / "recording" / "case.toml", "--out", tmp_path / "again")[0] == 0
    for result in *rows, json.loads((tmp_path / "again" / "result.json").read_text()):
        assert abs(result["values"]["layer1_vp_m_s"] - true["layer1_vp_m_s"]) < 5 * result["sigma"]["layer1_vp_m_s"]


def test_a_run_needs_a_live_table_and_a_window_of_fair_length(tmp_path):
    for live, words in (
        (None, "no [live] table"),
        ({"window_s": 2}, "10 s or more"),
        ({"window_s": 1800, "step_s": 1800}, "Lower"),
    ):
        path = saved(written("ship-noise", live=live), tmp_path / "case.toml")
        assert words in refused("run", path, "--out", tmp_path / "out")
