"""The whole chain as users run it, against the clock of the survey itself.

python benchmarks/chain.py speed     case B replayed, as a multiple of real time
python benchmarks/chain.py memory    growth of each process over a long live line of small pings
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import psutil
import tomli_w

import configs

TOWLINE = [sys.executable, "-m", "towline"]


def towline(*arguments):
    subprocess.run([*TOWLINE, *map(str, arguments)], check=True, capture_output=True)


def watch(arguments, out, settled_pings):
    """A command's wall time, and each process's resident MB after `settled_pings` and at its peak since."""
    began_s, early, peak, read, pings = time.monotonic(), {}, {}, 0, 0
    with subprocess.Popen(
        [*TOWLINE, *map(str, arguments), "--out", out], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as run:
        while run.poll() is None:
            time.sleep(0.25)
            with contextlib.suppress(OSError, psutil.Error), (out / "estimates.jsonl").open("rb") as estimates:
                estimates.seek(read)
                new = estimates.read()
                read, pings = read + len(new), pings + new.count(b"\n")
                pids = json.loads((out / "processes.json").read_text()) | {"supervisor": run.pid}
                # All or none: once the stages have gone, the supervisor draws its picture.
                now = {name: psutil.Process(pid).memory_info().rss / 1e6 for name, pid in pids.items()}
                if pings >= settled_pings and all(now.values()):
                    early = early or now
                    peak = {name: max(size, peak.get(name, 0)) for name, size in now.items()}
    if run.returncode:
        sys.exit(f"towline ended with status {run.returncode}: {(out / 'summary.json').read_text()}")
    return time.monotonic() - began_s, early, peak


def print_growth(early, peak, settled_pings):
    print(f"{'process':16}{f'MB at ping {settled_pings}':>18}{'peak since':>12}{'growth':>8}")
    for name, size in early.items():
        print(f"{name:16}{size:18.1f}{peak[name]:12.1f}{peak[name] / size - 1:8.1%}")


def speed(folder, pings):
    preset = configs.preset("case-b")
    interval_s = tomllib.loads(preset.read_text())["source"]["interval_s"]
    for name, count in (("short", 12), ("long", pings)):
        towline("simulate", preset, "--pings", count, "--out", folder / name)
    towline("replay", folder / "short/recording.wav", "--config", preset, "--out", folder / "compiled")
    wall_s, early, peak = watch(
        ["replay", folder / "long/recording.wav", "--config", preset], folder / "out", pings // 4
    )
    print(
        f"{pings} pings, {pings * interval_s:.0f} s of survey, in {wall_s:.1f} s from start to exit on "
        f"{psutil.cpu_count()} cores:"
    )
    print(f"{pings * interval_s / wall_s:.1f} times real time")
    for name, stage in json.loads((folder / "out/summary.json").read_text())["stages"].items():
        print(f"{name:16}{1000 * stage['busy_s'] / pings:6.1f} ms a ping")
    print_growth(early, peak, pings // 4)


def memory(folder, pings):
    """Every stage at work, the inversion too, on the smallest pings that keep it so."""
    table = tomllib.loads(configs.preset("case-b").read_text())
    table["source"] |= {"duration_s": 0.04, "taper": 0.5, "interval_s": 0.12, "record_s": 0.085}
    table["array"] |= {"channels": 3, "spacing_m": 10.0, "reference_channel": 4}
    table["simulation"] |= {"pings": pings, "pace": 0, "snr_db": 20}
    table |= {"ctn": {"pings": 3}, "device": {"sample_rate_hz": 2500}}
    (folder / "survey.toml").write_text(tomli_w.dumps(table))
    towline("run", folder / "survey.toml", "--out", folder / "compiled", "--duration", 2)
    wall_s, early, peak = watch(["run", folder / "survey.toml"], folder / "out", min(1000, pings // 2))
    print(f"{json.loads((folder / 'out/summary.json').read_text())['pings']} pings in {wall_s:.0f} s")
    print_growth(early, peak, min(1000, pings // 2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["speed", "memory"])
    parser.add_argument("--pings", type=int)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.what == "speed":
            speed(Path(scratch), arguments.pings or 600)
        else:
            memory(Path(scratch), arguments.pings or 30_000)
