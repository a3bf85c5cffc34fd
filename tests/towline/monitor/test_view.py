"""`towline view`."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from streaming.messages import Estimate, Pick, Ping
from tests.support import called, refused, rows
from tests.towline.monitor.screen import MARKUP, ink, is_only_text, lengthened, settled, shows_echoes, viewed
from towline.output.writer import Wanted, Writer
from towline.run.alarms import Alarms

pytestmark = pytest.mark.xdist_group("sailed")
RELEASED = Path(__file__).parents[2] / "data/written-by-0.1.0"


def read_out(page, name, row):
    """Ping, milliseconds and metres under the cursor, at this row of what `ink` gives."""
    canvas = page.locator(f"#section-{name}")
    canvas.hover(position={"x": 48 + 0.5 * (canvas.bounding_box()["width"] - 54), "y": 9.5 + row})
    text = settled(page).inner_text("#cursor")
    return [float(number) for number in re.match(r"Ping (\d+)\W+([\d.]+) ms\W+([\d.]+) m deep", text).groups()]


def test_the_echoes_are_drawn_where_they_are_in_time_and_in_depth(browser, results):
    told = json.loads((results / "summary.json").read_text())
    told["input"]["path"] = f"/lines/{MARKUP}.wav"
    (results / "summary.json").write_text(json.dumps(told))
    true = json.loads((results / "truth.json").read_text())["truth"]
    water_m, layer_m = np.mean(true["water_depth_m"]), np.mean(true["layer1_thickness_m"])
    with viewed(browser, results) as page:
        expect(page.locator("#title")).to_have_text(f"{MARKUP}.wav")
        expect(page.locator("#controls")).to_be_hidden()
        assert is_only_text(page)
        page.uncheck("#horizons")
        page.locator("#gain").fill("-6")
        for axis in ("time", "depth"):
            page.select_option("#axis", axis)
            column = np.nan_to_num(ink(settled(page), "#section-primaries", 0.52))
            seabed = 20 + int(column[20:].argmax())
            base = seabed + 20 + int(column[seabed + 20 :].argmax())
            (_, seabed_ms, seabed_m), (_, _, base_m) = (read_out(page, "primaries", row) for row in (seabed, base))
            assert seabed_ms == pytest.approx(1000 * np.hypot(2 * water_m - 25, 10) / 1475, abs=0.8)
            assert (seabed_m, base_m) == pytest.approx((water_m, water_m + layer_m), abs=0.7)
            page.mouse.move(0, 0)
        page.locator("#gain").fill("10")
        assert np.nanmean(ink(settled(page), "#section-primaries", 0.52)) > column.mean() + 0.1

        page.locator("#gain").fill("0")
        page.check("#beside")
        assert all(shows_echoes(settled(page), 0.4, name) for name in ("matched", "ctn", "primaries"))
        assert page.locator("#section-raw").is_visible()
        page.keyboard.press("ArrowLeft")
        expect(page.locator("#estimate-title")).to_contain_text("Ping 22 (chosen)")
        expect(page.locator("#estimate")).to_contain_text(f"{rows(results)[22]['values']['layer1_vp_m_s']:.1f} ± ")
        page.check("#night")
        page.select_option("#colours", "Polarity")
        assert np.nanmedian(ink(settled(page), "#section-primaries", 0.4)) > 0.8

        (results / "estimates.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows(results)[:5]))
        (results / "summary.json").write_text(json.dumps(told | {"started_utc": "later"}))  # as --overwrite does
        expect(page.locator("#estimate-title")).to_contain_text("Ping 4 (last)")


def test_a_line_of_100_000_pings_costs_the_page_no_more_than_its_width(browser, tmp_path):
    (tmp_path / "short").mkdir()
    (tmp_path / "short/summary.json").write_text('{"status": "complete"}')
    writer, trace = (
        Writer(tmp_path / "short", Wanted(())),
        np.cos(np.arange(48) * 2.0) * np.exp(-((np.arange(48) - 20) ** 2) / 9),
    )
    estimate, pick = Estimate({"water_depth_m": 15.0}, {"water_depth_m": 0.1}), Pick(0, "seabed", 0.02, 1e-4, 1, 0)
    for number in range(100):
        traces = dict.fromkeys(["raw", "primaries"], trace[None])
        list(writer.process(Ping(number, 1000, 0, "raw", np.zeros(1), traces, picks=(pick,), estimate=estimate)))
    writer.close()
    with viewed(browser, folder := lengthened(tmp_path / "short", tmp_path / "long", 100_000)) as page:
        fetched = "performance.getEntriesByType('resource').reduce((sum, each) => sum + each.decodedBodySize, 0)"
        assert page.evaluate(fetched) < 1e6
        assert all(shows_echoes(page, share) for share in (0.3, 0.7))
        for _ in range(10):
            page.keyboard.press("+")
        page.locator("#scroll").fill("87654")
        assert shows_echoes(settled(page), 0.3)
        assert read_out(page, "primaries", 50)[0] == 87654 + 48
    shutil.rmtree(folder)


def test_a_folder_written_by_the_first_release_opens_whole(browser, tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "old")
    with viewed(browser, folder) as page:
        assert shows_echoes(page, 0.3, "ctn")
        expect(page.locator("#estimate")).to_contain_text("Thickness")
    assert called("report", folder)[0] == called("export", folder)[0] == 0
    assert (folder / "report.html").read_text().count("<figure>") == 3
    assert len((folder / "export/estimates.csv").read_text().splitlines()) == 9


@pytest.mark.parametrize("command", ["view", "report", "export"])
def test_a_folder_that_is_not_a_run_or_is_damaged_is_refused_by_name(results, command):
    assert "holds no estimates.jsonl" in refused(command, results / "nowhere")
    lines = (results / "estimates.jsonl").read_text()
    (results / "estimates.jsonl").write_text(lines.replace('"version": 1', '"version": 9'))
    assert "Upgrade it" in refused(command, results)
    (results / "estimates.jsonl").write_text("{]\n" + lines)
    assert "line 1 is damaged" in refused(command, results)


def test_an_alarm_needs_acknowledging_again_only_after_a_quiet_spell():
    alarms = Alarms()

    def unacknowledged(now_s, gaps):
        alarms.hear({"notes": {"gap": {"text": "A gap.", "count": gaps}}}, now_s)
        return [alarm["code"] for alarm in alarms.listed(now_s, True) if not alarm["acknowledged"]]

    assert unacknowledged(0, 1) == unacknowledged(500, 1) == ["gap"]
    alarms.acknowledge({"gap": 1})
    assert unacknowledged(600, 1) == []
    assert unacknowledged(601, 2) == ["gap"]
    alarms.acknowledge({"gap": 1})  # from a page that has not yet seen the new one
    assert unacknowledged(602, 3) == ["gap"]
    alarms.acknowledge({"gap": 2})
    assert unacknowledged(610, 4) == []


def test_the_fit_is_lost_by_three_poor_pings_together_and_not_by_strays():
    alarms = Alarms()
    for now_s, count in ((0, 1), (100, 2), (200, 3), (201, 4)):
        alarms.hear({"flags": {"poor_fit": count}}, now_s)
    assert not alarms.raised
    alarms.hear({"flags": {"poor_fit": 5}}, 202)
    assert list(alarms.raised) == ["lost_fit"]
