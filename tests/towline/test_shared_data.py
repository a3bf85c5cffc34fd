"""Recordings made by other programs, and field data, through the whole chain and the independent scorer."""

import csv
import subprocess
import sys
import tomllib

import numpy as np
import obspy.io.segy.segy
import pytest
import segyio

from tests.support import saved, summary, towline

SURVEYS = [f"surveys/{name}" for name in ("flat", "faint", "dipping", "asbuilt", "rough", "shallow", "graded")]
LAKES = [
    "tzibana-l10-multiples",
    "tzibana-l5-layers",
    "tzibana-l9-slope",
    "metzabok-l4-soft-mud",
    "metzabok-l13-ringing",
]
PROFILES = [f"real/profiles/{name}.seg" for name in (*(f"lake-{lake}" for lake in LAKES), "sea-chile-l35-swell")]


def marks_of(name):
    return [pytest.mark.long] * any(longest in name for longest in ("chile", "l9-slope"))


@pytest.mark.parametrize(
    "name", [*SURVEYS, "profiler", *(pytest.param(name, marks=marks_of(name)) for name in PROFILES)]
)
def test_the_score_holds(shared, tmp_path, name):
    case = shared / name
    given = [case] if case.is_file() else [next(case.glob("recording.*")), "--config", case / "survey.toml"]
    done = towline("replay", *given, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    score = subprocess.run([sys.executable, shared / "score", case, tmp_path], capture_output=True, text=True)
    print(score.stdout)
    assert score.returncode == 0
    assert summary(tmp_path)["input"]["kind"] == ("envelope" if case.is_file() else "raw")
    if case.is_file():
        assert "seabed on 8 of 8" in score.stdout
        with (
            segyio.open(case, ignore_geometry=True) as given,
            segyio.open(tmp_path / "ctn.sgy", ignore_geometry=True) as written,
        ):
            assert all(
                given.header[100][byte] == written.header[100][byte] for byte in (9, 61, 71, 73, 77, 157, 181, 237)
            )
            first = obspy.io.segy.segy.iread_segy(str(tmp_path / "ctn.sgy"))
            trace = next(first)
            first.close()
            assert trace.stats.segy.trace_header.source_coordinate_x == given.header[0][73]
            np.testing.assert_array_equal(trace.data, written.trace[0])


def test_four_streamer_shots_show_their_seabed(shared, tmp_path):
    assert towline("replay", shared / "real/gathers/viking-graben-4-shots.sgy", "--out", tmp_path).returncode == 0
    assert summary(tmp_path)["channels"] == {"dead": [], "reversed": []}
    with (tmp_path / "horizons.csv").open() as file:
        assert [float(row["time_s"]) for row in csv.DictReader(file) if row["kind"] == "seabed"] == pytest.approx(
            [0.51] * 4, abs=0.03
        )


@pytest.mark.parametrize(("name", "halfspace"), [("flat", True), ("dipping", False), ("shallow", True)])
def test_the_score_holds_with_no_stated_layers(shared, tmp_path, name, halfspace):
    case = shared / "surveys" / name
    table = tomllib.loads((case / "survey.toml").read_text())
    table["inversion"] = {"layers": "auto"} | ({"halfspace": table["inversion"]["halfspace"]} if halfspace else {})
    done = towline(
        "replay", case / "recording.wav", "--config", saved(table, tmp_path / "auto.toml"), "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert subprocess.run([sys.executable, shared / "score", case, tmp_path]).returncode == 0
