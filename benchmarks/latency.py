"""How soon case B is answered: the command's help, the first ping, and each ping of a live run."""

import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tomli_w

import towline
from benchmarks.harness import Row, duration
from benchmarks.loads import case_b
from benchmarks.runs import watch
from towline.config.loading import parse_config
from towline.wiring import devices

PINGS, PACE = 200, 5  # five times real time, which leaves the chain less rest than it has at sea
THICKNESS_M = 20.0


def _help_s() -> float:
    began_s = time.monotonic()
    subprocess.run([sys.executable, "-m", "towline", "--help"], check=True, capture_output=True)
    return time.monotonic() - began_s


def _note_deliveries(out: Path, heard: list[tuple[float, int, int]]) -> None:
    """When the device's tap showed each block, with its end and its length. The tap may skip some."""
    for block in towline.subscribe(out, "daq", wait_s=60):
        heard.append((time.monotonic(), block.end_sample, block.samples.shape[1]))


def rows() -> Iterator[Row]:
    yield Row("`towline --help`", "", [_help_s() for _ in range(5)], 0.3, "start to exit", unit=" s", at_most=True)
    table = case_b()
    source, rate_hz = table["source"], table["device"]["sample_rate_hz"]
    with tempfile.TemporaryDirectory() as name:
        folder, heard = Path(name), []
        for pings, pace in ((20, 0), (PINGS, PACE)):  # the first run fills the cache
            table["simulation"] |= {"pings": pings, "pace": pace}
            (folder / f"{pings}.toml").write_text(tomli_w.dumps(table))
        watch(["run", folder / "20.toml", "--no-monitor"], folder / "short")
        replays = [watch(["replay", folder / "short/recording"], folder / f"again{i}") for i in range(3)]
        firsts_s = [replay.written_s[0] for replay in replays]
        yield Row("First estimate, case B", "", firsts_s, 3, "from the start of a replay", unit=" s", at_most=True)

        threading.Thread(target=_note_deliveries, args=(folder / "live", heard), daemon=True).start()
        run = watch(["run", folder / f"{PINGS}.toml", "--no-monitor"], folder / "live", step_s=0.002)
        check = run.check(PINGS, THICKNESS_M)

    # Each of the three apertures in turn waits for the later half of its pings.
    lag = 3 * ((table["ctn"]["pings"] - 1) // 2)
    emissions_s = devices.open_device(parse_config(table, "case B")).emission_s(np.arange(lag, PINGS - 1))
    needed = rate_hz * (emissions_s + source["record_s"] + source["duration_s"])
    # The device keeps a steady pace, so the promptest block shows when every other was due.
    zero_s, block = min(at_s - end / rate_hz / PACE for at_s, end, _ in heard), heard[0][2]
    arrived_s = zero_s + np.ceil(needed / block) * block / rate_hz / PACE
    waits_s = run.began_s + np.array(run.written_s[: len(needed)]) - arrived_s
    worst_s = float(np.percentile(waits_s, 99))
    detail = f"{duration(worst_s)}; median {duration(np.median(waits_s))}, longest {duration(waits_s.max())}"
    work = "Latency, live case B, 99th percentile"
    yield Row(work, "the ping interval", [100 * worst_s / source["interval_s"]], 10, detail, check, " %", at_most=True)
