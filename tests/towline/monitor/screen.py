"""Looking at the monitor through a real browser."""

import contextlib
import json
import signal

import numpy as np
from playwright.sync_api import expect

from tests.support import address, finished, started

MARKUP = "<img src=x onerror=window.run=1>"
expect.set_options(timeout=60_000)

INK = """(canvas) => {
    const {width, height} = canvas, pixels = canvas.getContext("2d").getImageData(0, 0, width, height).data;
    const column = Math.round(48 + SHARE * (width - 54)), found = [];
    for (let y = 9; y < height - 20; y++) found.push([...pixels.subarray(4 * (y * width + column)).subarray(0, 4)]);
    return found;
}"""


@contextlib.contextmanager
def opened(browser, url, size=(1280, 860)):
    """A page, which must ask nothing of any other server and meet no error of its own."""
    with browser.new_context(viewport={"width": size[0], "height": size[1]}, reduced_motion="reduce") as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(url)
        yield page
        assert faults == []


@contextlib.contextmanager
def viewed(browser, folder, **options):
    with started("view", folder) as view:
        with opened(browser, address(view), **options) as page:
            yield settled(page)
        view.send_signal(signal.SIGINT)
        finished(view)


def settled(page):
    """Once all that it has asked for is drawn."""
    for _ in range(2):
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        page.wait_for_selector("body[aria-busy=false]")
    return page


def shown_ping(page):
    text = page.locator("#now dd").first.inner_text()
    return int(text) if text.isdigit() else -1  # a dash, until the first ping


def ink(page, canvas, share):
    """Down one column of a plot, this `share` of the way across: how dark each pixel is, or NaN where it is bare."""
    pixels = np.array(page.locator(canvas).evaluate(INK.replace("SHARE", str(share))), float)
    return np.where(pixels[:, 3] > 0, 1 - pixels[:, :3].mean(axis=1) / 255, np.nan)


def shows_echoes(page, share, name="primaries"):
    column = ink(page, f"#section-{name}", share)
    return np.isfinite(column).mean() > 0.9 and np.nanmax(column) > 0.7 and np.nanmin(column) < 0.4


def is_only_text(page):
    return page.evaluate("window.run") is None and page.locator("img").count() == 1


def lengthened(source, folder, pings):
    """The finished run in `source`, over and over."""
    folder.mkdir()
    (folder / "summary.json").write_bytes((source / "summary.json").read_bytes())
    rows = [
        json.dumps(json.loads(line) | {"ping": "#"}) for line in (source / "estimates.jsonl").read_text().splitlines()
    ]
    heading, *lines = (source / "horizons.csv").read_text().splitlines()
    picks = [
        "".join(f"#,{line.partition(',')[2]}\n" for line in lines if line.startswith(f"{n},")) for n in range(len(rows))
    ]
    with (folder / "estimates.jsonl").open("w") as estimates, (folder / "horizons.csv").open("w") as horizons:
        horizons.write(heading + "\n")
        for ping in range(pings):
            estimates.write(rows[ping % len(rows)].replace('"#"', str(ping)) + "\n")
            horizons.write(picks[ping % len(rows)].replace("#", str(ping)))
    head, _, records = (source / "history.bin").read_bytes().partition(b"\n")
    with (folder / "history.bin").open("wb") as history:
        history.write(head + b"\n")
        for _ in range(-(-pings // len(rows))):
            history.write(records)
    return folder
