"""`towline demo` as a new user meets it: installed outside the checkout, and watched in a browser."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import urllib.request
import venv
from pathlib import Path

import numpy as np
import psutil
import pytest
import segyio
from numba.core.caching import UserProvidedCacheLocator
from playwright.sync_api import expect

from geoacoustics.dsp.compiling import cache_folder
from tests.support import (
    address,
    alive,
    errors,
    finished,
    of_rows,
    pids,
    rows,
    started,
    summary,
    wait_until,
    warnings,
)
from tests.towline.monitor.screen import MARKUP, ink, is_only_text, opened, settled, shows_echoes

pytestmark = [pytest.mark.xdist_group("imaged")]  # whose earlier tests have compiled the kernels
CHECKOUT = Path(__file__).resolve().parents[3]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
ALONE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.fixture
def sources(tmp_path):
    """What a clone would hold, whether or not it is committed yet."""
    shutil.copytree(CHECKOUT / "src", tmp_path / "clone/src", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, tmp_path / "clone")
    return tmp_path / "clone"


def installed(what, home):
    """The command, in an environment that borrows our dependencies and compiled kernels, and not our sources."""
    venv.create(home)
    places = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    site, python = Path(places["purelib"]), Path(places["scripts"]) / "python"
    (site / "dependencies.pth").write_text(sysconfig.get_paths()["purelib"])
    subprocess.run([python, *PIP[1:], "install", *ALONE, "--no-compile", "--ignore-installed", what], check=True)
    kernels = Path(cache_folder())
    theirs = kernels if "TOWLINE_KERNELS" in os.environ else site / "geoacoustics/__pycache__" / kernels.name
    for source in (CHECKOUT / "src").rglob("*.py"):
        shutil.copystat(source, copy := site / source.relative_to(CHECKOUT / "src"))  # numba goes by the time
        old, new = (UserProvidedCacheLocator.get_suitable_cache_subpath(each) for each in (source, copy))
        if (kernels / old).is_dir() and not (theirs / new).exists():
            shutil.copytree(kernels / old, theirs / new)
    code = "import configs, towline; print(configs.__file__, towline.__file__)"
    assert subprocess.check_output([python, "-c", code], cwd=home, text=True).count(str(site)) == 2
    return [python.with_name("towline")]


def test_the_demo_from_a_wheel_fills_the_screen_and_the_folder(browser, sources, tmp_path):
    subprocess.run([*PIP, "wheel", *ALONE, "--wheel-dir", tmp_path, sources], check=True)
    program, out = installed(next(tmp_path.glob("*.whl")), tmp_path / "home"), tmp_path / "towline-demo"
    shutil.rmtree(sources)
    with started("demo", program=program, cwd=tmp_path) as demo:
        with opened(browser, url := address(demo)) as page:
            page.get_by_role("button", name="Primaries").click(timeout=300_000)
            expect(page.locator("#estimate")).to_contain_text(
                re.compile(r"Sound speed1\d\d\d(\.\d)? ± \d"), timeout=200_000
            )
            page.fill("#mark", MARKUP)
            page.press("#mark", "Enter")
            expect(page.locator("#answer")).to_have_text("Mark: Done.")
            assert not shows_echoes(page, 0.98)
            expect(page.locator("#alarms")).to_be_hidden()

            os.kill(pids(out)["ctn"], 9)
            expect(page.locator("#alarms.unacknowledged")).to_contain_text("The ctn stage died")
            assert page.title().startswith("ALARM: Stage died")
            page.click("#acknowledge")

            page.context.set_offline(True)
            expect(page.locator("#alarms.unacknowledged")).to_contain_text("No connection")
            missed_from = len(rows(out))
            wait_until(lambda: len(rows(out)) > max(missed_from + 4, 60) or summary(out)["status"] != "running")
            page.context.set_offline(False)
            expect(page.locator("#status")).to_have_text("Finished")
            assert all(shows_echoes(settled(page), share) for share in (0.3, (missed_from + 4) / len(rows(out)), 0.7))
            assert (ink(page, "#property-vp_m_s", 0.6) > 0.05).sum() > 5  # the band
            expect(page.locator("#log")).to_contain_text(MARKUP)
            assert is_only_text(page)
            assert demo.poll() is None and psutil.Process(pids(out)["monitor"]).ppid() == demo.pid
        assert "layer1_density_kg_m3" in finished(demo)
    with pytest.raises(OSError):
        urllib.request.urlopen(url)

    truth, lines, told = json.loads((out / "truth.json").read_text()), rows(out), summary(out)
    assert [row["ping"] for row in lines] == list(range(truth["pings"]))
    assert {"version", "ping", "line", "utc", "along_track_m", "values", "sigma", "misfit", "flags"} <= set(lines[0])
    error, sigma = errors(of_rows(lines[slice(*truth["scored_pings"])]), truth, "water_depth_m")
    assert np.sqrt(np.mean((error / sigma) ** 2)) < 2.5 and np.median(sigma) < 0.15
    for key in ("thickness_m", "vp_m_s", "density_kg_m3"):  # before the peat begins, the sand is the second layer
        true = np.array(truth["truth"][f"layer4_{key}"][5:90])
        found, sigma = np.array([[row[part][f"layer2_{key}"] for row in lines[5:90]] for part in ("values", "sigma")])
        assert np.sqrt(np.mean(((found - true) / sigma) ** 2)) < 2.5 and np.median(sigma / true) < 0.08, key
    assert lines[120]["values"]["layer2_density_kg_m3"] < 1450 and "gas" in lines[175]["flags"]
    assert (out / "horizons.csv").read_text().startswith("ping,horizon,time_s,kind\n0,0,0.0")
    for name in ("matched", "ctn", "primaries"):
        with segyio.open(out / f"{name}.sgy", ignore_geometry=True) as file:
            assert (file.tracecount, file.header[21][9], file.header[21][37]) == (20 * len(lines), 2, 7)
    assert (told["input"]["kind"], told["channels"]) == ("raw", {"dead": [], "reversed": []})
    assert set(warnings(out)) == {"restart"}
    assert told["stages"]["ctn"]["pings_in"] == told["stages"]["inversion"]["pings_out"] == len(lines)
    assert (out / "section.png").stat().st_size > 50_000
    assert len(set(pids(out).values())) == 9
    assert not any(map(alive, pids(out).values()))


def test_the_demo_runs_from_a_git_url_with_its_presets_and_page(sources, tmp_path):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    git = ["git", "-C", sources, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "All"]):
        subprocess.run([*git, *words], check=True)
    program = installed(f"git+{sources.as_uri()}", tmp_path / "home")
    shutil.rmtree(sources)
    subprocess.run([*program, "init", "case-b"], cwd=tmp_path, check=True)
    assert (tmp_path / "survey.toml").read_bytes() == (CHECKOUT / "src/configs/case-b.toml").read_bytes()
    with started("demo", "--out", "out", program=program, cwd=tmp_path) as demo:
        url = address(demo)
        for file in (CHECKOUT / "src/towline/monitor/page").iterdir():
            with urllib.request.urlopen(url + file.name) as answer:
                assert answer.read() == file.read_bytes()
        assert wait_until(lambda: rows(tmp_path / "out"))[0]["values"]["layer1_vp_m_s"] > 1450
