"""The screen on a very long line against a short one, and the chain under a frozen browser against none."""

import contextlib
import json
import shutil
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
from playwright.sync_api import sync_playwright

from benchmarks.harness import Row, duration
from benchmarks.loads import simulated, sparker
from tests import support
from tests.towline.monitor.screen import lengthened, opened, settled, shown_ping, viewed
from towline.output.writer import Wanted, Writer

SHORT, LONG, ROUNDS, FRAMES = 3125, 100_000, 3, 120  # halving either length comes to one width of view
SIZE, SPARKER_PINGS = (1600, 900), 400
SCROLL = """async (frames) => {
    const bar = document.getElementById("scroll");
    for (let frame = 0; frame < frames; frame++) {
        bar.value = +bar.value + 5;
        bar.dispatchEvent(new Event("input"));
        await new Promise(requestAnimationFrame);
    }
}"""


def rows() -> Iterator[Row]:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        yield from _long_line(browser, Path(scratch))
        yield _frozen_browser(browser, Path(scratch))
        yield from _sparker_live(browser, Path(scratch))


def _sparker_live(browser: Any, scratch: Path) -> Iterator[Row]:
    """The load's recording at its own pace, since the simulator would take a core of its own; and then flat out."""
    load, lags_s = simulated(sparker()), []
    arguments, out = load.save(scratch / "sparker", SPARKER_PINGS), scratch / "paced"
    with (
        support.started(*arguments, "--out", out, "--speed", 1, "--monitor") as run,
        opened(browser, support.address(run)) as page,
    ):
        _reached_s(out, 0)
        while (count := _count(out)) < SPARKER_PINGS / 2:
            began_s = time.monotonic()
            support.wait_until(lambda: shown_ping(page) >= count - 1)
            lags_s.append(time.monotonic() - began_s)
            _reached_s(out, count)
        behind_s = json.loads(page.request.get(page.url + "api/state").text())["stages"][0]["backlog_s"]
    detail = f"the longest of {len(lags_s)} waits; the chain was {behind_s:.1f} s behind the recording"
    yield Row(
        "The screen behind the estimates, sparker load live", "", [max(lags_s)], 2, detail, unit=" s", at_most=True
    )
    times_s = []
    for watched in (True, False):
        out = scratch / f"flat-{watched}"
        with contextlib.ExitStack() as stack:
            run = stack.enter_context(support.started(*arguments, "--out", out, *["--monitor"] * watched))
            if watched:
                stack.enter_context(opened(browser, support.address(run)))
            first_s, last_s = (_reached_s(out, pings) for pings in (60, 200))
            times_s.append(last_s - first_s)
    detail = f"140 pings in {times_s[0]:.1f} against {times_s[1]:.1f} s, with the browser on the same cores"
    yield Row("The sparker load flat out, watched in a browser", "no monitor", [times_s[1] / times_s[0]], 0.9, detail)


def _reached_s(folder: Path, pings: int) -> float:
    support.wait_until(lambda: _count(folder) > pings)
    return time.monotonic()


def _count(folder: Path) -> int:
    path = folder / "estimates.jsonl"
    return path.read_bytes().count(b"\n") if path.exists() else 0


def _long_line(browser: Any, scratch: Path) -> Iterator[Row]:
    (scratch / "summary.json").write_text(json.dumps({"status": "complete", "config": support.small()}))
    writer = Writer(scratch, Wanted(()))
    for ping in support.survey(support.small(40))[0]:
        list(writer.process(ping))
    writer.close()
    short, long = (_handled(browser, lengthened(scratch, scratch / str(n), n), n) for n in (SHORT, LONG))
    for work, figures in long.items():
        detail = " against ".join(duration(statistics.median(each)) for each in (figures, short[work]))
        ratios = [one / other for one, other in zip(figures, short[work], strict=True)]
        yield Row(f"{work}, {LONG:,} pings", f"{SHORT:,} pings", ratios, 2, detail, at_most=True)


def _handled(browser: Any, folder: Path, pings: int) -> dict[str, list[float]]:
    """CPU seconds of the page's own thread for a frame of scrolling, and seconds from a click to the whole line."""
    frames_s, wholes_s = [], []
    with viewed(browser, folder, size=SIZE) as page:
        probe = page.context.new_cdp_session(page)
        probe.send("Performance.enable", {"timeDomain": "threadTicks"})

        def spent_s() -> float:
            return next(
                m["value"] for m in probe.send("Performance.getMetrics")["metrics"] if m["name"] == "TaskDuration"
            )

        for turn in range(ROUNDS):
            page.reload()
            for _ in range((pings // 800).bit_length()):
                settled(page).keyboard.press("+")
            settled(page).locator("#scroll").fill(str(pings * (turn + 1) // 8))
            began_s = settled(page) and spent_s()
            page.evaluate(SCROLL, FRAMES)
            frames_s.append((spent_s() - began_s) / FRAMES)
            page.click("text=Matched")
            began_s = settled(page) and time.monotonic()
            page.click("#whole")
            wholes_s.append(settled(page) and time.monotonic() - began_s)
    shutil.rmtree(folder)
    return {"The monitor's frame while scrolling": frames_s, "Zooming out to the whole line": wholes_s}


def _frozen_browser(browser: Any, scratch: Path) -> Row:
    config = support.saved(support.small(simulation={"pings": None, "pace": 0}), scratch / "survey.toml")
    pairs = []
    with support.started("run", config, "--out", out := scratch / "live") as run:
        url = support.address(run)
        support.wait_until(lambda: len(support.rows(out)) > 20)
        for _ in range(ROUNDS):
            alone = _pings_a_second(out)
            with opened(browser, url) as page, _frozen(page):
                pairs.append((_pings_a_second(out), alone))
    detail = " against ".join(f"{statistics.median(each):.1f}" for each in zip(*pairs, strict=True)) + " pings a second"
    return Row("The chain flat out, with a frozen browser", "no browser", [a / b for a, b in pairs], 0.9, detail)


@contextlib.contextmanager
def _frozen(page: Any) -> Iterator[None]:
    page.wait_for_selector("#estimate td")
    stopped = [each for each in psutil.Process().children(recursive=True) if "chromium" in each.name()]
    try:
        for each in stopped:
            each.suspend()
        yield
    finally:
        for each in stopped:
            each.resume()


def _pings_a_second(folder: Path, over_s: float = 5.0) -> float:
    before = _count(folder)
    time.sleep(over_s)
    return (_count(folder) - before) / over_s
