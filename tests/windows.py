"""What `.ci/windows` runs: a day's work through the command line, with nothing but the installed wheel."""

import contextlib
import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

TOWLINE = [sys.executable, "-m", "towline"]


def towline(*arguments):
    done = subprocess.run([*TOWLINE, *arguments], capture_output=True, stdin=subprocess.DEVNULL, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    print("ok: towline", *map(ascii, arguments), flush=True)
    return done.stdout


def rows(folder):
    path = Path(folder, "estimates.jsonl")
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def wait_until(condition):
    deadline_s = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.2)


def main():
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    towline("init", "profiler")
    towline("simulate", "survey.toml", "--pings", "20", "--out", "línea")
    assert "±" in towline("replay", "línea/recording.wav", "--config", "survey.toml", "--out", "replayed")
    assert all(abs(row["values"]["water_depth_m"] - 14.5) < 0.4 for row in rows("replayed"))

    # As from a console, which is then closed: the run itself is another process, and goes on.
    relay = (
        "import sys, pathlib; from towline.cli import detached; sys.exit(detached.run_detached(pathlib.Path('live')))"
    )
    command = [sys.executable, "-c", relay, "run", "survey.toml", "--out", "live"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as console:
        address = console.stdout.readline().split()[4]
        wait_until(lambda: rows("live"))
        console.kill()
    for words in (["start-line", "7", "Año"], ["mute"], ["mark", "=whale"], ["unmute"], ["set", "ctn.pings", "4"]):
        assert towline("control", "live", *words) == "Done.\n"
    wait_until(lambda: rows("live")[-1]["line_name"] == "Año")
    from urllib.request import urlopen

    with urlopen(address + "api/state") as answer:
        assert json.load(answer)["status"] == "running"
    with open("live/summary.json"):  # noqa: PTH123  A reader holds a file that the run is about to replace.
        towline("control", "live", "stop")
        time.sleep(0.5)
    wait_until(lambda: not Path("live/run.json").exists())

    def is_closed():
        with contextlib.suppress(PermissionError):
            return json.loads(Path("live/summary.json").read_text()).get("picture")

    wait_until(is_closed)
    before = rows("live")
    towline("run", "survey.toml", "--out", "live", "--resume", "--duration", "3", "--no-monitor")
    assert rows("live")[: len(before)] == before != rows("live")
    towline("report", "live")
    towline("export", "live")
    with Path("live/export/events.csv").open(encoding="utf-8") as file:
        assert {"mute", "mark", "set", "gap", "stop"} <= {row["kind"] for row in csv.DictReader(file)}
    print("All passed on", sys.platform)


if __name__ == "__main__":
    main()
