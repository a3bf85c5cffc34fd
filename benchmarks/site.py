"""`towline replay` on a sparker line of 72 channels over sand, from `tools/sites.py` of the shared test data."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Disagreement, Row
from benchmarks.runs import watch

SHARED = Path(__file__).resolve().parents[2] / "shared"
ROUNDS, INTERVAL_S = 2, 0.25


def rows() -> Iterator[Row]:
    if not SHARED.is_dir():
        return
    with tempfile.TemporaryDirectory() as name:
        line, outs = Path(name) / "line", [Path(name) / str(count) for count in range(ROUNDS + 1)]
        subprocess.run([sys.executable, SHARED / "tools/sites.py", "sand", "sparker", "2", line], check=True)
        replay = ["replay", next(line.glob("recording.*")), "--config", line / "survey.toml"]
        runs = [watch([*map(str, replay)], out) for out in outs][1:]  # the first may have had to compile
        if (
            score := subprocess.run([sys.executable, SHARED / "score-site", line, outs[-1]], capture_output=True)
        ).returncode:
            raise Disagreement(score.stdout.decode().splitlines()[-1])
    sailed_s = len(runs[0].estimates) * INTERVAL_S
    detail = f"{sailed_s:.0f} s of sailing in {min(run.wall_s for run in runs):.1f} s at best, start to exit"
    ratios = [sailed_s / run.wall_s for run in runs]
    yield Row("Whole chain, sparker over sand", "real time", ratios, 2, detail, "`score-site` holds")
    yield Row("Memory, that line", "", [run.peak_bytes / 1e9 for run in runs], 2, "resident", unit=" GB", at_most=True)
