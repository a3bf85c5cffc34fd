"""A real run of the command, watched from outside."""

import contextlib
import json
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Disagreement, agree


@dataclass
class Run:
    """Times are from the start of the command. Memory is the sum of all its processes' resident sets."""

    began_s: float  # on the monotonic clock
    written_s: list[float] = field(default_factory=list)  # when each estimate appeared
    wall_s: float = 0.0
    peak_bytes: int = 0
    proportional_bytes: int = 0  # at that peak, with a page that several share counted once, where the system can tell
    cpu_s: dict[int, float] = field(default_factory=dict)
    estimates: list[dict] = field(default_factory=list)

    def steady_s(self, parts: int = 5) -> list[float]:
        """Seconds a ping in each part of the line, without the filling and the draining of the chain."""
        edges = np.linspace(10, len(self.written_s) - 15, parts + 1).astype(int)
        return list(np.diff(np.array(self.written_s)[edges]) / np.diff(edges))

    def between_s(self, first: int, last: int, parts: int = 3) -> list[float]:
        """Seconds a ping in each part of that stretch, by a straight line, since estimates may come in bursts."""
        written_s = np.array(self.written_s)
        return [np.polyfit(part, written_s[part], 1)[0] for part in np.array_split(np.arange(first, last), parts)]

    def check(self, pings: int, thickness_m: float) -> str:
        if len(self.estimates) != pings:
            raise Disagreement(f"{len(self.estimates)} estimates for {pings} pings")
        found_m = np.array([row["values"].get("layer1_thickness_m") for row in self.estimates], float)
        return agree(float(np.sqrt(np.mean((found_m - thickness_m) ** 2))), 0.1, "rms error of thickness, m:")


def watch(
    arguments: list[str | Path],
    out: Path,
    step_s: float = 0.02,
    proportional: bool = False,
    environment: dict[str, str] | None = None,
) -> Run:
    run, measured_s, read = Run(time.monotonic()), 0.0, 0
    command = [sys.executable, "-m", "towline", *map(str, arguments), "--out", str(out)]
    with (
        (out.parent / "log").open("w+") as log,
        psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=log, env=environment) as process,
    ):
        while process.poll() is None:
            time.sleep(step_s)
            run.wall_s = time.monotonic() - run.began_s
            with contextlib.suppress(FileNotFoundError), (out / "estimates.jsonl").open("rb") as file:
                file.seek(read)
                run.written_s += [run.wall_s] * (fresh := file.read()).count(b"\n")
                read += len(fresh)
            if run.wall_s - measured_s > 0.25:
                measured_s = run.wall_s
                with contextlib.suppress(psutil.Error):
                    family = [process, *process.children()]
                    resident = sum(each.memory_info().rss for each in family)
                    if proportional and resident > run.peak_bytes:
                        run.proportional_bytes = sum(getattr(each.memory_full_info(), "pss", 0) for each in family)
                    run.peak_bytes = max(run.peak_bytes, resident)
                    run.cpu_s |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
        if process.returncode:
            log.seek(0)
            raise Disagreement(f"towline failed: {log.read()[-300:]}")
    run.estimates = [json.loads(line) for line in (out / "estimates.jsonl").read_text().splitlines()]
    return run
