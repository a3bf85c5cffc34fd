"""One troubled live run, seen by its operator, by a late viewer, by a frozen browser and by another site."""

import functools
import http.server
import json
import os
import socket
import threading
import urllib.error
import urllib.request

import psutil
import pytest
from playwright.sync_api import expect

from tests.support import (
    address,
    called,
    finished,
    json_lines,
    logged,
    pids,
    rows,
    saved,
    small,
    started,
    summary,
    wait_until,
)
from tests.towline.monitor.screen import opened, settled, shown_ping, shows_echoes, viewed
from tests.towline.run.test_live import free_port

pytestmark = pytest.mark.xdist_group("troubled")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("troubled")
    faults = {"dead_channels": [3], "dropouts_s": [[2.0, 0.2]], "overdrive_db": 16}
    table = small(
        simulation={"pings": None, "pace": 1, "faults": faults},
        navigation={"udp": free_port(socket.SOCK_DGRAM), "stale_s": 1},
        recording={"warn_minutes": 1e12},
    )
    beds = ((6, 1600), (7, 1900), (8, 1550))  # where the config has one, so that the fit is lost
    table["simulation"]["layer"] = [{"thickness_m": m, "vp_m_s": speed, "density_kg_m3": 1600} for m, speed in beds]
    with started("run", saved(table, folder / "survey.toml"), "--out", folder / "out") as process:
        process.url, process.out = address(process), folder / "out"
        yield process


def commands(run):
    return [
        event["kind"]
        for event in json_lines(run.out / "recording/events.jsonl")
        if event["kind"] not in ("gap", "clock")
    ]


def state(run):
    with urllib.request.urlopen(run.url + "api/state") as answer:
        return json.load(answer)


def status_of(url, body=None, **headers):
    try:
        with urllib.request.urlopen(urllib.request.Request(url, body, headers)) as answer:
            return answer.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def test_only_the_runs_own_page_may_command_it(run, browser, tmp_path):
    (tmp_path / "index.html").write_text("<title>Another site</title>")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site, browser.new_page() as page:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{site.server_port}/")
        tries = """async (url) => {
            const ask = (name, how) => fetch(`${url}api/${name}`, how).then((answer) => answer.text(), () => "");
            const mute = {method: "POST", body: '{"kind": "mute"}'};
            const ways = [{...mute, headers: {"X-Towline-Token": ""}}, {...mute, mode: "no-cors"}];
            return Promise.all([ask("state"), ...ways.map((how) => ask("command", how))]);
        }"""
        assert page.evaluate(tries, run.url) == ["", "", ""]
        with page.expect_event("requestfailed"):
            page.set_content(f'<iframe src="{run.url}"></iframe>')
        site.shutdown()
    token = {"X-Towline-Token": state(run)["token"]}
    url, mute = run.url + "api/command", b'{"kind": "mute"}'
    assert status_of(url, mute) == status_of(url, mute, Origin="http://127.0.0.1:1", **token) == 403
    assert status_of(run.url + "api/state", Host="another.invalid") == 403
    assert [status_of(url, body, **token) for body in (b"[", b"[]", b'{"kind": "sink"}')] == [400, 400, 422]
    assert [status_of(run.url + path) for path in ("api/rows?count=99999", "api/section?name=x", "..")] == [
        400,
        404,
        404,
    ]
    assert commands(run) == []


def test_every_alarm_is_raised_and_stays_until_acknowledged_for_all_viewers(run, browser):
    wait_until(lambda: len(rows(run.out)) > 12)
    with opened(browser, run.url) as page:
        for title in ("Gap", "Clipping", "Dead channel", "Lost fit", "Stale fix", "Low disk"):
            expect(page.locator("#alarms.unacknowledged")).to_contain_text(title)
        with opened(browser, run.url) as late:
            expect(late.locator("#alarms.unacknowledged")).to_contain_text("Gap")
            page.click("#acknowledge")
            expect(late.locator("#alarms:not(.unacknowledged)")).to_contain_text("Low disk")
            assert shows_echoes(settled(late), 0.03)  # from before it came


def test_a_frozen_browser_and_a_killed_monitor_do_not_hold_up_the_chain(run, browser):
    with opened(browser, run.url) as page, socket.create_connection(("127.0.0.1", int(run.url[17:-1]))) as deaf:
        expect(page.locator("#status")).to_have_text("Live, simulated")
        deaf.sendall(b"GET /api/section?name=ctn&count=256 HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
        frozen = [each for each in psutil.Process().children(recursive=True) if "chromium" in each.name()]
        assert frozen
        try:
            for each in frozen:
                each.suspend()
            count = len(rows(run.out))
            wait_until(lambda: len(rows(run.out)) > count + 8)
        finally:
            for each in frozen:
                each.resume()
        os.kill(killed := pids(run.out)["monitor"], 9)
        wait_until(lambda: pids(run.out).get("monitor", killed) != killed)
        count = len(rows(run.out))
        wait_until(lambda: shown_ping(page) > count)
        expect(page.locator("#status")).to_have_text("Live, simulated")
    alarms = wait_until(lambda: state(run)["alarms"])  # a new monitor has none until the run's next report
    assert next(each for each in alarms if each["code"] == "low_disk")["acknowledged"]
    assert "Low disk" in [row["text"] for row in logged(run.out, "acknowledge")]


def test_the_operator_works_the_run_from_the_page(run, browser):
    assert "Choose another --port" in called("view", run.out, "--port", run.url[17:-1])[1]
    with opened(browser, run.url) as page:
        page.click("#mute")
        expect(page.locator("#muted")).to_be_visible()
        page.click("#unmute")
        expect(page.locator("#muted")).to_be_hidden()
        for key, value, answer in (
            ("ctn.pings", "none", "no value that a config could hold"),
            ("water.speed_m_s", "{value = 1490, sigma = 1}", "Set: Done."),
        ):
            page.fill("#key", key)
            page.fill("#value", value)
            page.click("#set-form button")
            expect(page.locator("#answer")).to_contain_text(answer)
        page.dblclick("#mark-form button", delay=80)
        for answer in ("Start line: Done.", "already used line 7 and the name <b>N</b>"):
            page.fill("#line", "7")
            page.fill("#line-name", "<b>N</b>")
            page.locator("#line-form button").first.dblclick(delay=80)
            expect(page.locator("#answer")).to_contain_text(answer)
        expect(page.locator("#log")).to_contain_text("start line 7 <b>N</b>")
        expect(page.locator("#now")).to_contain_text("7 <b>N</b>")
        page.dblclick("#stop")
        expect(page.locator("#status")).to_have_text("Stopped")
    finished(run)
    assert commands(run) == ["mute", "unmute", "set", "mark", "start_line", "start_line"]
    assert [name for name, stage in summary(run.out)["stages"].items() if stage["restarts"]] == []


def test_a_run_that_has_died_is_not_shown_as_running(browser, tmp_path):
    config, out = (
        saved(small(simulation={"pings": None, "pace": 1}, inversion=None), tmp_path / "a.toml"),
        tmp_path / "out",
    )
    with started("run", config, "--out", out, "--no-monitor") as run:
        wait_until(lambda: rows(out))
        with viewed(browser, out) as page:
            expect(page.locator("#status")).to_have_text("Live, simulated")
            run.kill()
            expect(page.locator("#status")).to_have_text("Interrupted")
            expect(page.locator("#alarms")).to_contain_text("--resume")
