"""Recordings made by other programs, and field data, through the whole chain and the independent scorer."""

import csv
import json
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import obspy.io.segy.segy
import pytest
import segyio

import towline as api
from processors.seabed.stage import SeabedTracker
from processors.survey import Survey
from streaming.messages import Ping
from streaming.stage import run_stages
from tests.support import errors, of_rows, rows, saved, summary, towline
from towline.config.schema import Config
from towline.wiring import inputs
from towline.wiring.chain import build_stage

UNAIDED = {"layer1_thickness_m": 0.02, "layer1_vp_m_s": 0.015, "layer1_density_kg_m3": 0.05}  # relative errors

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


@pytest.fixture(scope="module", params=["flat", "dipping", "shallow", pytest.param("faint", marks=pytest.mark.long)])
def unaided(request, shared, tmp_path_factory):
    """The line's name, and the relative (error, sigma) of its top layer's values on the pings that give them."""
    case, out = shared / "surveys" / request.param, tmp_path_factory.mktemp("unaided")
    table = tomllib.loads((case / "survey.toml").read_text()) | {"inversion": {"layers": "auto"}}
    done = towline("replay", case / "recording.wav", "--config", saved(table, out / "auto.toml"), "--out", out)
    assert done.returncode == 0, done.stderr
    truth, found = json.loads((case / "truth.json").read_text()), {}
    for key in UNAIDED:
        given = [row for row in rows(out) if row["values"].get(key) and "extrapolated" not in row["flags"]]
        found[key] = errors(of_rows(given), truth, key).reshape(2, -1) / np.mean(truth["truth"][key])
    return request.param, found


@pytest.mark.xdist_group("unaided")
def test_a_short_streamer_gives_the_top_layer_within_its_sigmas_or_not_at_all(unaided):
    name, found = unaided
    for key, (error, sigma) in found.items():
        print(name, key, len(error), "pings:", np.sqrt(np.mean(error**2)) if len(error) else None)
        assert (np.abs(error) < 3 * sigma).all(), key
        assert len(error) >= 20 or name in ("dipping", "faint")


@pytest.mark.xdist_group("unaided")
@pytest.mark.parametrize("key", UNAIDED)
def test_a_short_streamer_gives_the_top_layer_closely(unaided, key, request):
    name, found = unaided
    if name in ("dipping", "faint") or key == "layer1_density_kg_m3":
        request.applymarker(pytest.mark.xfail(strict=True, reason="a limit that docs/results.md gives"))
    error = found[key][0]
    assert len(error) >= 20 and np.sqrt(np.mean(error**2)) < UNAIDED[key] * (2 if name == "faint" else 1)


def test_a_real_metal_plate_is_never_far_out(shared, tmp_path):
    tank = shared / "real/tank"
    assert towline("replay", tank / "plate.sgy", "--config", tank / "plate.toml", "--out", tmp_path).returncode == 0
    found = rows(tmp_path)
    assert len(found) == 28
    for key, true in (("layer1_vp_m_s", 5160), ("layer1_thickness_m", 54)):
        assert [row["ping"] for row in found if abs((row["values"].get(key) or true) / true - 1) > 0.2] == []


def test_every_field_input_holds(shared, long):
    """Without --long, only those that no test on a file of our own stands in for."""
    cases = [] if long else ["wav_files_with_a_pause", "feet"]
    command = [shared / "score-inputs", Path(sys.executable).with_name("towline"), shared / "field-inputs", *cases]
    assert subprocess.run([sys.executable, *command]).returncode == 0


def depths_m(path, config, pings):
    recording = api.read(path)
    with warnings.catch_warnings(action="ignore"):
        found = api.process(recording.data[pings, None], config, sample_rate_hz=1e6 / 504.7)
    return np.array([ping.estimate.values["water_depth_m"] for ping in found], float)


@pytest.mark.parametrize(
    ("name", "first", "last"), [("L2_EW", 100, 329), ("L2_EW", 430, 599), ("L1_WE", 685, 744), ("L7_SN", 1003, 1059)]
)
def test_a_soft_lake_floor_is_kept_over_a_stronger_reflector(shared, name, first, last):
    lake = shared / "real/lake-survey"
    found_m = depths_m(lake / f"{name}.seg", lake / "survey.toml", slice(first - 100, last + 40))[100:-39]
    given_m = found_m[np.isfinite(found_m)]
    assert (len(given_m) > 0.8 * len(found_m), given_m.min() >= 15.5, given_m.max() <= 18.5) == (True, True, True)


def test_the_sea_lines_length_and_the_steps_of_its_window(shared):
    source = inputs.open_source(shared / "real/profiles/sea-chile-l35-swell.seg", Config())
    stages = [build_stage("matched_filter", Config(), None), SeabedTracker(Survey(), signed=True, finds_steps=True)]
    messages = run_stages(stages, (message for some in iter(source.read, None) for message in some))
    pings = [message for message in messages if isinstance(message, Ping)]
    steps = [ping for ping in pings if "window_step" in ping.flags]
    assert [ping.number for ping in steps] == pytest.approx([486, 5214, 7689, 9131], abs=5)
    assert [750 * ping.window_shift_s for ping in steps] == pytest.approx([10, 20, 30, 35], abs=1)
    assert pings[-1].along_track_m == pytest.approx(2210, rel=0.03)
