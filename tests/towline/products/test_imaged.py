"""An imaged line, live and afterwards: its files, its export, its report and its screen."""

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
    preset,
    refused,
    rows,
    saved,
    started,
    summary,
    towline,
    wait_until,
)
from tests.towline.monitor.screen import ink, settled, viewed

pytestmark = pytest.mark.xdist_group("imaged")
FILES = ("estimates.jsonl", "geometry.jsonl", "image.sgy", "impedance.sgy", "speed.sgy", "primaries.sgy")


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """Run as separate processes, of which the three that image are killed on the way."""
    folder = tmp_path_factory.mktemp("imaged")
    table = preset("demo", simulation={"pings": 90, "pace": 6}, supervision={"checkpoint_s": 1})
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
    assert section(tmp_path / "speed.sgy")[0][30, middle] == pytest.approx(values["layer1_vp_m_s"], rel=1e-3)
    assert section(live / "impedance.sgy")[0][30, middle] == pytest.approx(values["layer1_impedance_kg_m2_s"], rel=0.06)


def test_a_run_with_no_image_has_none_to_export(tmp_path):
    (tmp_path / "estimates.jsonl").write_text('{"version": 1, "ping": 0, "values": {}, "sigma": {}}\n')
    assert 'layers = "auto"' in refused("export", tmp_path, "--format", "segy")


def test_the_report_shows_the_image_the_impedance_and_the_rig(live):
    assert called("report", live)[0] == 0
    page = (live / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("The migrated image", "Acoustic impedance", "signature after the matched"))


def test_the_screen_shows_them_too(live, browser):
    with viewed(browser, live) as page:
        expect(page.locator("#section-image")).to_be_visible()
        assert np.nanstd(ink(page, "#section-image", 0.4)) > 0.05
        assert all(
            np.nanmax(ink(page, each, 0.5)) > 0.05 for each in ("#streamer", "#signature", "#signature-spectrum")
        )
        page.get_by_role("button", name="Impedance", exact=True).first.click()
        box = settled(page).locator("#section-impedance").bounding_box()
        page.mouse.move(box["x"] + box["width"] / 3, box["y"] + box["height"] / 2)
        expect(page.locator("#cursor")).to_contain_text("kg/m²s")
