"""Interpreting a line in a real browser, and what becomes of the edits."""

import asyncio
import json
import shutil
import signal
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import numpy as np
import pypdf
import pytest
import segyio
from playwright.sync_api import expect

from tests.support import address, called, finished, rows, started, towline
from tests.towline.monitor.screen import MARKUP, ink, is_only_text, settled, viewed
from tests.towline.products.maps.test_map import ALONG, mapped, table
from tests.towline.products.sites import write_line
from towline.products.display import Display, Shown, save_display
from towline.products.interpreted import Interpreted

pytestmark = pytest.mark.xdist_group("sailed")


def click(page, share, row):
    canvas = page.locator("#section-primaries")
    canvas.click(position={"x": 48 + share * (canvas.bounding_box()["width"] - 54), "y": 9.5 + row})


def edited(page, says):
    expect(page.locator("#edited")).to_contain_text(says)
    page.evaluate("document.getElementById('edited').value = '.'")


def test_an_edit_survives_a_reload_and_a_replay_and_reaches_the_export_and_the_map(browser, sailed, tmp_path):
    line = shutil.copytree(sailed, tmp_path / "site/line")
    before = (line / "estimates.jsonl").read_bytes(), (line / "horizons.csv").read_bytes()
    automatic = {
        int(row["ping"]): float(row["time_s"]) for row in table(line / "horizons.csv") if row["horizon"] == "1"
    }
    with viewed(browser, tmp_path / "site", size=(1366, 768)) as page:
        page.get_by_role("link", name="line").click()
        settled(page).click("#show-picking")
        page.uncheck("#horizons")
        page.locator("#gain").fill("-6")
        column = np.nan_to_num(ink(settled(page), "#section-primaries", 0.52))
        seabed = 20 + int(column[20:].argmax())
        base = seabed + 20 + int(column[seabed + 20 :].argmax())
        page.check("#horizons")
        page.fill("#horizon", MARKUP)
        click(page, 0.52, base + 2)
        edited(page, "from ping 0 to 23")
        page.select_option("#mode", "erase")
        for share in (0.02, 0.1):
            click(page, share, base)
        edited(page, "Changed")
        page.fill("#horizon", "seabed")
        page.select_option("#mode", "draw")
        for share in (0.52, 0.69, 0.9):
            click(page, share, seabed + 8)
            edited(page, "Changed seabed")
        page.click("#undo")
        edited(page, "Undid")
        page.reload()
        settled(page).fill("#go", "14")
        page.press("#go", "Enter")
        expect(page.locator("#estimate-title")).to_contain_text("Ping 14 (chosen)")
        expect(page.locator("#flags")).to_contain_text("edited")
        assert is_only_text(page) and page.evaluate("document.documentElement.scrollHeight") <= 768
    assert before == ((line / "estimates.jsonl").read_bytes(), (line / "horizons.csv").read_bytes())

    done = towline("replay", sailed, "--out", line, "--overwrite")
    assert done.returncode == 0, done.stderr
    assert called("export", line)[0] == called("report", line, "--pdf")[0] == 0
    picks = table(line / "export/horizons.csv")
    tracked = {int(row["ping"]): float(row["time_s"]) for row in picks if row["name"] == MARKUP}
    assert list(tracked) == list(range(3, 24))
    assert tracked == pytest.approx({ping: automatic[ping] for ping in tracked}, abs=4e-4)
    drawn = [row for row in picks if row["name"] == "seabed" and row["edited"] == "1"]
    assert [int(row["ping"]) for row in drawn] == list(range(12, 17))
    assert float(drawn[2]["depth_m"]) > rows(line)[14]["values"]["water_depth_m"] + 0.3
    assert "Edited by hand" in "".join(page.extract_text() for page in pypdf.PdfReader(line / "report.pdf").pages)
    assert mapped(tmp_path / "site", "--segy")["edited_pings"] == {"line": {"seabed": 5, MARKUP: 21}}
    exported = np.loadtxt(tmp_path / "site/map/horizons/seabed.txt", usecols=range(1, 7))
    assert exported[14, 4:] == pytest.approx([float(drawn[2]["depth_m"]), 1], abs=0.002)
    with segyio.open(tmp_path / "site/map/segy/line.sgy", ignore_geometry=True) as file:
        header, text = file.header[5], bytes(file.text[0]).decode()
        placed = [header[key] / 100 for key in (segyio.su.cdpx, segyio.su.cdpy)]
        assert [header[segyio.su.cdp], *placed] == pytest.approx(exported[5, :3], abs=0.011)
        assert "UTM zone" in text and "multiple suppression" in " ".join(
            text[i + 4 : i + 80].strip() for i in range(0, 3200, 80)
        )
        time_ms = header[segyio.su.delrt] + np.arange(len(file.samples)) * header[segyio.su.dt] / 1000
        echoes = np.abs(file.trace[5]) * (time_ms > 35)  # after the direct arrival and its ghost
        assert time_ms[echoes.argmax()] == pytest.approx(exported[5, 3], abs=0.6)


def test_the_tools_change_the_picture_and_are_saved_for_reports(browser, results):
    with viewed(browser, results) as page:
        page.uncheck("#horizons")
        page.click("#show-tools")
        plain = ink(settled(page), "#section-primaries", 0.5)
        for tool, value in (("#tvg_db_per_ms", "0.5"), ("#agc_ms", "10")):
            page.fill(tool, value)
            page.press(tool, "Tab")
            assert np.nanmean(ink(settled(page), "#section-primaries", 0.5)[-40:]) > np.nanmean(plain[-40:]) + 0.05
        page.select_option("#flatten", "seabed")
        page.click("#keep")
        edited(page, "Saved")
        page.fill("#go", f"{rows(results)[9]['along_track_m'] - 0.01:.2f} m")
        page.press("#go", "Enter")
        expect(page.locator("#estimate-title")).to_contain_text("Ping 9 (chosen)")
        found = page.request.get(f"{page.url}api/velocities?row=9").json()
        (seabed_s, water_m_s), _ = found["ours"]
        across = np.array(found["panel"])[round(np.interp(seabed_s, found["time_s"], [0, 399]))]
        assert np.linspace(*found["speeds_m_s"], len(across))[across.argmax()] == pytest.approx(water_m_s, rel=0.04)
        page.click("#show-gather")
        assert np.isfinite(ink(settled(page), "#velocities", 0.5)).mean() > 0.8
    assert called("report", results)[0] == 0
    assert "AGC over 10 ms; flattened on seabed" in (results / "report.html").read_text(encoding="utf-8")


def test_the_swell_filter_keeps_the_slope_and_the_band_pass_its_band(tmp_path):
    folder = write_line(
        tmp_path / "line", ALONG, 0, raised_m=(swell_m := 0.4 * np.sin(np.arange(len(ALONG)) * 2 * np.pi / 7))
    )
    shown = Shown(Interpreted(folder), Display(swell_pings=21, low_hz=500, high_hz=2000), detected=False)
    assert 750 * shown.shifts_s(list(range(10, 200))) == pytest.approx(swell_m[10:200], abs=0.02)
    tones = np.sin(2 * np.pi * np.array([[100], [500], [1000], [6000]]) * np.arange(4000) / 20_000)
    assert shown.filtered(tones, 20_000, np.nan)[:, 1000:3000].max(axis=1) == pytest.approx([0, 0.5, 1, 0], abs=0.02)
    save_display(folder, shown.display)
    (path := folder / "display.json").write_text(path.read_text().replace("2000", "20"))
    status, printed = called("report", folder)
    assert status == 2 and "display.json: high_hz must be above low_hz" in printed


def test_only_the_monitors_own_page_may_edit_and_lines_show_their_crossings(tmp_path):
    write_line(tmp_path / "a", ALONG, 100)
    write_line(tmp_path / "b", 200, ALONG)
    with started("view", tmp_path) as view:
        url = address(view)
        [crossing] = json.load(urllib.request.urlopen(f"{url}line/0/api/crossings"))
        assert (crossing["row"], crossing["line"], crossing["ping"], crossing["picks"][0][0]) == (
            110,
            "b",
            60,
            "seabed",
        )
        token = json.load(urllib.request.urlopen(f"{url}line/0/api/state"))["token"]
        erase = {"action": "erase", "horizon": "seabed", "first_ping": 0, "last_ping": 5}
        for given, body, status in (
            ("", erase, 403),
            (token, erase | {"last_ping": -1}, 422),
            (token, {"action": "track"}, 400),
        ):
            with pytest.raises(urllib.error.HTTPError) as refusal:
                urllib.request.urlopen(
                    urllib.request.Request(
                        f"{url}line/0/api/edit", json.dumps(body).encode(), {"X-Towline-Token": given}
                    )
                )
            assert refusal.value.code == status
            refusal.value.close()
        view.send_signal(signal.SIGINT)
        finished(view)
    assert not (tmp_path / "a/edits.json").exists()


def test_firefox_draws_the_section_and_makes_an_edit(results, tmp_path):
    if not (firefox := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("Firefox is not installed")
    drawn = """(() => {
        const canvas = document.getElementById("section-primaries");
        const { data } = canvas.getContext("2d").getImageData(canvas.width / 2, 20, 1, canvas.height);
        const dark = data.filter((value, index) => index % 4 === 1 && value < 80 && data[index + 2]);
        return dark.length > 2 && document.getElementById("estimate").innerText.includes("±");
    })()"""

    async def visit(socket_url, url):
        async with aiohttp.ClientSession() as session, session.ws_connect(socket_url) as socket:

            async def ask(method, **params):
                await socket.send_json({"id": 1, "method": method, "params": params})
                return (await socket.receive_json(timeout=60))["result"]

            async def until(expression):
                script = {"expression": expression, "target": {"context": context}, "awaitPromise": False}
                while not (await ask("script.evaluate", **script))["result"].get("value"):
                    await asyncio.sleep(0.2)

            await ask("session.new", capabilities={})
            context = (await ask("browsingContext.create", type="tab"))["context"]
            await ask("browsingContext.navigate", context=context, url=url, wait="complete")
            await until(drawn)
            await until(
                "document.getElementById('show-picking').click(), document.getElementById('mode').value = 'draw'"
            )
            await until(drawn)
            steps = [{"type": "pointerMove", "x": 300, "y": 200}]
            steps += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
            await ask(
                "input.performActions", context=context, actions=[{"type": "pointer", "id": "a", "actions": steps}]
            )
            await until("document.getElementById('edited').value.includes('Changed seabed')")

    # Playwright drives only its own build of Firefox, so this speaks WebDriver BiDi to the one that users have.
    options = ["--headless", "--no-remote", "--profile", tmp_path, "--remote-debugging-port", "0", "about:blank"]
    with (
        started("view", results) as view,
        started(*options, program=[firefox]) as process,
        ThreadPoolExecutor() as pool,
    ):
        socket_url = next(line.split()[-1] for line in process.stderr if "WebDriver BiDi listening" in line)
        pool.submit(asyncio.run, asyncio.wait_for(visit(f"{socket_url}/session", address(view)), 120)).result()
    assert len(Interpreted(results).edits.made) == 1
