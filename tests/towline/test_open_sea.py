"""Streamer lines as they are really shot, made by another program, through the whole chain and its scorers."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import soundfile

import towline as api
from geoacoustics.dsp.passband import Passband
from geoacoustics.geometry.signature import likeness
from streaming.messages import Ping
from streaming.stage import run_stages
from tests.support import rows, saved, towline
from towline.run.jobs import replay_job
from towline.studies.random_lines import scaled
from towline.wiring import chain, inputs

SHORT, LONG = ("swell", "chirp-1"), ("calm", "transducer", "beds", "relief", "chirp-2", "sparker-1", "sparker-2")
SHORT_OF_THE_SCORE = ("chirp-1", "chirp-2")


def replayed(case, out):
    done = towline("replay", next(case.glob("recording.*")), "--config", case / "survey.toml", "--out", out)
    assert done.returncode == 0, done.stderr
    return out


def assert_holds(scorer, *arguments):
    score = subprocess.run([sys.executable, scorer, *arguments], capture_output=True, text=True)
    assert score.returncode == 0, score.stdout


@pytest.mark.parametrize("name", [*SHORT, *(pytest.param(name, marks=pytest.mark.long) for name in LONG)])
def test_the_line_scores(shared, tmp_path, name, request):
    if name in SHORT_OF_THE_SCORE:
        request.applymarker(pytest.mark.xfail(strict=True, reason="a limit that docs/results.md gives"))
    assert_holds(shared / "score-line", case := shared / "open-sea" / name, replayed(case, tmp_path))


def test_the_real_shots_score(shared, tmp_path):
    folder = shared / "real/gathers"
    done = towline(
        "replay", folder / "viking-graben-4-shots.sgy", "--config", folder / "viking-graben.toml", "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert_holds(shared / "score-shots", tmp_path)
    assert all("extrapolated" in row["flags"] for row in rows(tmp_path))


@pytest.mark.parametrize("scale", [0.25, 2.0])
def test_a_line_of_another_size_gives_the_same_ground(shared, tmp_path, scale):
    case = shared / "open-sea/swell"
    samples, rate_hz = soundfile.read(case / "recording.wav", dtype="float32")
    table, truth = scaled(tomllib.loads((case / "survey.toml").read_text()), scale), np.load(case / "truth.npz")
    ping = api.process(samples.T, saved(table, tmp_path / "survey.toml"), sample_rate_hz=rate_hz / scale)[12]
    boundaries_m, values = np.unique(truth["boundaries_m"][12]), ping.estimate.values
    assert "poor_fit" not in ping.flags
    assert values["water_depth_m"] / scale == pytest.approx(boundaries_m[0], abs=0.08)
    for n in (1, 2, 3):
        inside = (truth["depth_m"] > boundaries_m[n - 1] + 0.3) & (truth["depth_m"] < boundaries_m[n] - 0.3)
        assert values[f"layer{n}_thickness_m"] / scale == pytest.approx(boundaries_m[n] - boundaries_m[n - 1], abs=0.25)
        for key, tolerance in (("vp_m_s", 0.025), ("density_kg_m3", 0.08)):
            assert values[f"layer{n}_{key}"] == pytest.approx(truth[key][12, inside].mean(), rel=tolerance)


def test_the_rig_and_the_signature_are_measured(shared, tmp_path):
    case = shared / "open-sea/sparker-1"
    config = replay_job(case / "recording.sgy", case / "survey.toml", tmp_path, False).config
    source, truth = inputs.open_source(case / "recording.sgy", config, 0, 60), np.load(case / "truth.npz")
    stages = [chain.build_stage(name, config, None) for name in ("matched_filter", "ctn")]
    messages = run_stages(stages, (message for some in iter(source.read, None) for message in some))
    rigs = [each.geometry for each in messages if isinstance(each, Ping)]
    source.close()
    timed = np.array([rig.seabed.measured for rig in rigs])

    def error(name, true):
        return np.sqrt(np.mean((np.array([getattr(rig, name) for rig in rigs]) - true)[timed] ** 2))

    surface_m, depth_m = truth["surface_over_hydrophone_m"][:60], truth["hydrophone_depth_m"][:60]
    assert timed.mean() > 0.9
    assert error("hydrophone_depth_m", depth_m - surface_m) < 0.05
    assert error("wave_m", surface_m) < 0.6 * surface_m.std()
    assert error("offset_m", truth["source_x_m"][:60, None] - truth["hydrophone_x_m"][:60]) < 0.15
    sensitivity = truth["sensitivity"] / np.median(truth["sensitivity"])
    assert np.std(np.log(rigs[30].sensitivity / np.abs(sensitivity).clip(1e-9))[timed[30]]) < 0.06
    short, rate_hz = (
        Passband(*rigs[30].band_hz, *rigs[30].cut_s),
        json.loads((case / "truth.json").read_text())["signature_rate_hz"],
    )
    true = np.atleast_2d(truth["signature"]).mean(0)
    true = np.exp(-2j * np.pi * np.outer(short.hz, np.arange(len(true)) / rate_hz)) @ true
    assert likeness(short, np.mean([rig.signature for rig in rigs], 0), true) > 0.95
