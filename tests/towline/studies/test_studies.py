"""Studies, batches of lines and posteriors, by their commands and on real Dask workers."""

import csv
import json
import subprocess
import sys

import numpy as np
import psutil
import pytest
import soundfile

from streaming.errors import BadInput
from tests.support import finished, json_lines, rows, saved, simulate, small, started, summary, towline, wait_until
from towline.cli.main import main
from towline.studies.design import load_design

QUICK = small(ctn={"pings": 2})


def study(folder, **keys):
    saved(QUICK, folder / "survey.toml")
    design = {"survey": "survey.toml", "trials": 5, "snr_db": [10, 25], "objective": ["l2", "lp"], "rig": "drawn"}
    return saved(design | keys, folder / "study.toml")


def table(folder):
    with (folder / "table.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_study_survives_a_killed_worker_and_an_interruption_with_the_same_table(tmp_path):
    design, calm, rough = study(tmp_path), tmp_path / "calm", tmp_path / "rough"
    assert towline("study", design, "--out", calm, "--workers", 1).returncode == 0
    with started("study", design, "--out", rough, "--workers", 2) as process:
        wait_until(lambda: json_lines(rough / "trials.jsonl"))
        workers = [
            child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())
        ]
        workers[0].kill()
        assert process.poll() is None
        finished(process)
    assert (rough / "table.csv").read_bytes() == (calm / "table.csv").read_bytes()

    text = (rough / "trials.jsonl").read_text()
    (rough / "trials.jsonl").write_text(text[:-40])
    assert "of which 9 are done already" in towline("study", design, "--out", rough).stdout
    assert (rough / "table.csv").read_bytes() == (calm / "table.csv").read_bytes()
    assert "another study" in towline("study", study(tmp_path, seed=1), "--out", rough).stderr

    speeds = [row for row in table(calm) if row["parameter"] == "layer1_vp_m_s" and row["snr_db"] == "25"]
    assert [row["objective"] for row in speeds] == ["l2", "lp"]
    trials = [trial for trial in json_lines(calm / "trials.jsonl") if trial["snr_db"] == 25]
    found = [(t["estimates"]["l2"]["values"]["layer1_vp_m_s"], t["truth"]["layer1_vp_m_s"]) for t in trials]
    assert float(speeds[0]["bias"]) == pytest.approx(np.mean([a - b for a, b in found if a]), rel=1e-3)
    assert 0.2 < float(speeds[0]["rms_in_bounds"]) < 2.5
    assert np.ptp([true for _, true in found]) > 50
    assert (calm / "study.png").stat().st_size > 20_000


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"trails": 3}, "Did you mean trials?"),
        ({"survey": "nowhere.toml"}, "neither a config"),
        ({"survey": "case-a"}, "needs an [inversion]"),
        ({"objective": ["l3"]}, "must be one of l2"),
        ({"snr_db": []}, "snr_db"),
        ({"changes": {"ctn": {"ping": 3}}}, "Did you mean pings?"),
        ({"variant": {"=1+1": {}}}, "variant"),
    ],
)
def test_a_bad_study_is_refused_by_name(tmp_path, keys, said):
    with pytest.raises(BadInput, match=r"study\.toml") as error:
        load_design(study(tmp_path, **keys))
    assert said in str(error.value)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder, config = tmp_path_factory.mktemp("line"), small(40)
    blocks, stream, _ = simulate(config)
    soundfile.write(folder / "line.wav", np.hstack([b.samples for b in blocks]).T, int(stream.rate_hz), "FLOAT")
    return folder / "line.wav", saved(config, folder / "survey.toml")


@pytest.mark.xdist_group("lines")
def test_lines_are_replayed_on_a_scheduler_and_smoothed(line, tmp_path):
    (tmp_path / "empty.wav").touch()
    cluster = "import distributed as d, sys; c = d.LocalCluster(n_workers=1, processes=False, protocol='tcp', "
    cluster += "host='127.0.0.1', dashboard_address='127.0.0.1:0'); print(c.scheduler_address, flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", cluster], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as dask:
        given = ["replay", line[0], tmp_path / "empty.wav", "--config", line[1], "--out", tmp_path / "out"]
        given += ["--scheduler", dask.stdout.readline().decode().strip()]
        first, again = towline(*given), towline(*given)
        dask.communicate(b"\n")
    assert (first.returncode, summary(tmp_path / "out/line")["pings"]) == (2, 40)
    assert "empty.wav: is empty" in first.stderr
    assert "line: done already" in again.stdout

    before, after = rows(tmp_path / "out/line"), json_lines(tmp_path / "out/line/smoothed.jsonl")
    key = "layer1_density_kg_m3"
    (error, sigma), (less_error, less_sigma) = (
        np.array([(row["values"][key] - 1600, row["sigma"][key]) for row in each]).T for each in (before, after)
    )
    assert [row["ping"] for row in after] == list(range(40))
    assert np.median(less_sigma / sigma) < 0.8
    assert np.std(less_error) < 0.8 * np.std(error)
    assert np.sqrt(np.mean((less_error / less_sigma) ** 2)) < 2.5


@pytest.mark.xdist_group("lines")
def test_the_posterior_shows_the_trade_off_of_thickness_and_speed(line, tmp_path, capsys):
    given = ["posterior", str(line[0]), "--config", str(line[1]), "--out", str(tmp_path), "--draws", "60"]
    assert main([*given, "--ping", "400"]) == 2
    assert "has no ping 400" in capsys.readouterr().err
    assert main([*given, "--ping", "9"]) == 0
    draws = np.genfromtxt(tmp_path / "posterior.csv", delimiter=",", names=True)
    assert np.corrcoef(draws["layer1_thickness_m"], draws["layer1_vp_m_s"])[0, 1] > 0.95
    assert main(["plan", str(line[1]), "--out", str(tmp_path)]) == 0
    for key, bound in json.loads((tmp_path / "plan.json").read_text())["accuracy"].items():
        assert draws[key].std() == pytest.approx(bound["sigma"], rel=0.4), key
        assert abs(draws[key].mean() - bound["value"]) < 4 * bound["sigma"]
