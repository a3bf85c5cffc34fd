"""The manual's commands and examples, run as written. CONTRIBUTING.md says how each block is marked."""

import contextlib
import io
import os
import re
import runpy
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
import urllib.request
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import pytest
import soundfile

import towline
from tests.daq.test_formats import by_segyio
from tests.support import address, called, finished, merged, rows, saved, small, started
from towline.cli import main
from towline.config.loading import parse_config

pytestmark = pytest.mark.xdist_group("sailed")
ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)
ENDLESS = {"pings": None, "pace": 1}
NO_PROCESSES = {"info", "init", "report", "export", "control", "keys", "plan"}  # called here, which saves their imports
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def commands_in(text):
    """The arguments of each `towline` command."""
    found = re.findall(r"(?:^|[ /])towline ([^#&|>\n]*)", text.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(each) for each in found if not each.startswith("-r")]  # which is JACK's server of that name


def lay_out(folder, results):
    """What the examples take for granted."""
    saved(small(), folder / "survey.toml")
    soundfile.write(folder / "line.wav", towline.read(results).data.T, 5000, "FLOAT")
    by_segyio(folder / "line.sgy", towline.read(results / "matched.sgy").data[::6])
    hours = [datetime.fromisoformat(rows(results)[0]["utc"]) + timedelta(hours=n) for n in (-1, 0, 1)]
    (folder / "tide.csv").write_text("utc,tide_m\n" + "".join(f"{hour.isoformat()},2\n" for hour in hours))
    (folder / "cores.csv").write_text(BLOCK.search((ROOT / "docs/exports.md").read_text().split("### Cores")[1])[3])


class Reader:
    """Goes through one page, in the current folder."""

    def __init__(self, stack, long):
        self.stack, self.long, self.names, self.going = stack, long, {}, []

    def follow(self, language, mark, text):
        if mark.startswith("file="):
            Path(mark[5:]).write_text(text, encoding="utf-8")
            assert language != "toml" or tomllib.loads(text)
        elif language == "toml":
            parse_config(merged(small(), tomllib.loads(text)), "the example")
        elif language == "python":
            self.python_live(text) if mark == "live" else self.python(text)
        elif language == "sh":
            assert mark in ("", "live", "long", "by-hand")
            for arguments in commands_in(re.sub("#.*", "", text)):
                main.parser().parse_args(arguments)
            if mark == "live":
                self.start(*commands_in(text)[0])
            elif not mark or (mark == "long" and self.long):
                self.shell(text)

    def start(self, *arguments):
        saved(small(simulation=ENDLESS), Path("survey.toml"))
        self.going.append(process := self.stack.enter_context(started(*arguments)))
        with urllib.request.urlopen(address(process)) as page:
            assert b"<canvas" in page.read()

    def shell(self, text):
        simple = [commands_in(line) if re.match(r"towline [^*$|>&\\]*$", line) else [] for line in text.splitlines()]
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        for script, found in zip(text.splitlines(), simple, strict=True) if all(simple) else [(text, [])]:
            if found and found[0][0] in NO_PROCESSES:
                status, printed = called(*found[0])
            else:
                done = subprocess.run(["bash", "-ec", script], env=environment, capture_output=True, text=True)
                status, printed = done.returncode, done.stderr
            assert status == 0, f"{script}\n{printed}"

    def python(self, text):
        Path("example.py").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            self.names = runpy.run_path("example.py", self.names)

    def python_live(self, text):
        with subprocess.Popen([sys.executable, "-c", text], stdout=subprocess.PIPE) as example:
            self.start("run", "survey.toml", "--out", "day1")
            assert example.stdout.readline()
            assert called("control", "day1", "stop")[0] == 0
            assert example.wait(60) == 0
        saved(small(), Path("survey.toml"))

    def finish(self):
        for process in self.going:
            if "view" in process.args:
                process.send_signal(signal.SIGINT)
            finished(process)


@each_page
def test_its_commands_and_examples_work(page, results, tmp_path, monkeypatch, long):
    if not shutil.which("bash"):
        pytest.skip("bash is not installed")
    lay_out(tmp_path, results)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    with contextlib.ExitStack() as stack:
        reader = Reader(stack, long)
        for block in BLOCK.findall(page.read_text(encoding="utf-8")):
            reader.follow(*block)
        reader.finish()


@each_page
def test_its_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (name, anchor)
    assert page == PAGES[0] or f"({page.relative_to(ROOT).as_posix()})" in PAGES[0].read_text(encoding="utf-8")
