"""An imaged line, live and afterwards: its files, its export, its report and its screen."""

import json
import os

import numpy as np
import pytest
import segyio
from playwright.sync_api import expect

from tests.support import (
    called,
    finished,
    json_lines,
    pids,
    refused,
    rows,
    saved,
    started,
    summary,
    towline,
    valley,
    wait_until,
)
from tests.towline.monitor.screen import ink, settled, viewed
from towline.output.results import Results

pytestmark = pytest.mark.xdist_group("imaged")
FILES = ("estimates.jsonl", "geometry.jsonl", "gathers.jsonl", "image.sgy", "density.sgy", "speed.sgy", "primaries.sgy")


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """Run as separate processes, of which the three that image are killed on the way."""
    folder = tmp_path_factory.mktemp("imaged")
    table = valley(90, simulation={"pace": 6}, supervision={"checkpoint_s": 1})
    with started("run", saved(table, folder / "survey.toml"), "--out", out := folder / "live", "--no-monitor") as run:
        for name, done in (("inversion", 1), ("suppression", 14), ("ctn", 27)):
            wait_until(lambda done=done: len(rows(out)) >= done, 400)
            if summary(out)["status"] == "running":
                os.kill(pids(out)[name], 9)
        finished(run, timeout=300)
    return out


def section(path):
    with segyio.open(path, ignore_geometry=True) as file:
        first = file.attributes(segyio.TraceField.DelayRecordingTime)[:]
        return file.trace.raw[:], first[:, None] + np.arange(len(file.samples)) * file.bin[
            segyio.BinField.Interval
        ] / 1000


def test_a_killed_stage_changes_nothing(live, tmp_path):
    assert "restart" in [each["code"] for each in summary(live)["warnings"]]
    assert towline("replay", live / "recording", "--out", tmp_path).returncode == 0
    assert [name for name in FILES if (live / name).read_bytes() != (tmp_path / name).read_bytes()] == []


def test_the_sections_are_in_depth_and_the_export_in_time(live, tmp_path):
    assert called("export", live, "--out", tmp_path)[0] == 0
    values = rows(live)[30]["values"]
    (image, depth_m), (in_time, time_ms) = section(live / "image.sgy"), section(tmp_path / "image_time.sgy")
    assert len(image) == len(in_time) == len(json_lines(live / "geometry.jsonl")) == 90
    shallow = depth_m[30] < values["water_depth_m"] + 2
    assert depth_m[30, image[30, shallow].argmax()] == pytest.approx(values["water_depth_m"], abs=0.15)
    base_ms = 1000 * (2 * values["water_depth_m"] / 1490 + values["layer1_two_way_time_s"])
    near = np.abs(time_ms[30] - base_ms) < 2
    assert time_ms[30, near][in_time[30, near].argmax()] == pytest.approx(base_ms, abs=0.25)
    middle = np.argmin(np.abs(depth_m[30] - values["water_depth_m"] - values["layer1_thickness_m"] / 2))
    assert section(tmp_path / "speed.sgy")[0][30, middle] == pytest.approx(values["layer1_vp_m_s"], rel=0.015)
    assert section(live / "impedance.sgy")[0][30, middle] == pytest.approx(values["layer1_impedance_kg_m2_s"], rel=0.06)


def test_every_ping_has_a_gather_that_its_prediction_explains(live):
    with Results(live) as results:
        gathers = [results.gathers(row) for row in range(70)]
    assert all(
        abs(each["along_track_m"] - row["along_track_m"]) < 5 for each, row in zip(gathers, rows(live), strict=False)
    )
    observed, predicted = (np.array(gathers[20][name]) for name in ("observed", "predicted"))
    assert np.linalg.norm(observed - predicted) < 0.2 * np.linalg.norm(observed)


def test_the_plan_and_the_posterior_have_the_sigmas_of_the_line(live, tmp_path):
    config = live / "recording/survey.toml"
    assert called("plan", config, "--out", tmp_path)[0] == 0
    assert called("posterior", live / "recording", "--ping", 20, "--out", tmp_path)[0] == 0
    planned, sigma = json.loads((tmp_path / "plan.json").read_text())["accuracy"], rows(live)[20]["sigma"]
    draws = np.genfromtxt(tmp_path / "posterior.csv", delimiter=",", names=True)
    for key in (f"layer{n}_{name}" for n in (1, 2) for name in ("thickness_m", "vp_m_s", "density_kg_m3")):
        assert 1 / 1.5 < planned[key]["sigma"] / sigma[key] < 1.5, key
        assert draws[key].std() == pytest.approx(sigma[key], rel=0.25), key


def test_a_run_with_no_image_has_none_to_export(tmp_path):
    (tmp_path / "estimates.jsonl").write_text('{"version": 1, "ping": 0, "values": {}, "sigma": {}}\n')
    assert 'layers = "auto"' in refused("export", tmp_path, "--format", "segy")


def test_the_report_shows_the_image_the_profiles_the_fit_and_the_rig(live):
    assert called("report", live)[0] == 0
    page = (live / "report.html").read_text(encoding="utf-8")
    for words in (
        "The migrated image",
        "Sound speed. It",
        "Profiles, with",
        "A midpoint gather",
        "signature after the",
    ):
        assert words in page


def test_the_screen_shows_them_too(live, browser):
    with viewed(browser, live) as page:
        expect(page.locator("#section-image")).to_be_visible()
        assert np.nanstd(ink(page, "#section-image", 0.4)) > 0.05
        for each in ("#speed-profile", "#density-profile", "#observed", "#predicted"):
            assert np.nanmax(ink(page, each, 0.5)) > 0.05, each
        page.locator("#show-rig").click()
        settled(page)
        assert all(
            np.nanmax(ink(page, each, 0.5)) > 0.05 for each in ("#streamer", "#signature", "#signature-spectrum")
        )
        page.get_by_role("button", name="Impedance", exact=True).first.click()
        box = settled(page).locator("#section-impedance").bounding_box()
        page.mouse.move(box["x"] + box["width"] / 3, box["y"] + box["height"] / 2)
        expect(page.locator("#cursor")).to_contain_text("kg/m²s")
