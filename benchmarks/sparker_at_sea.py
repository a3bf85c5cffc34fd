"""The sparker load's rig on a real sea, under `score-line` of the shared test data. It takes minutes to simulate."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Disagreement, Row
from benchmarks.loads import write_sparker_at_sea
from benchmarks.runs import watch

SCORER = Path(__file__).resolve().parents[2] / "shared/score-line"
PINGS, INTERVAL_S = 300, 0.25


def rows() -> Iterator[Row]:
    if not SCORER.exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        write_sparker_at_sea(line := Path(folder) / "line", PINGS)
        run = watch(["replay", line / "recording.wav", "--config", line / "survey.toml"], out := Path(folder) / "out")
        score = subprocess.run([sys.executable, SCORER, line, out], capture_output=True, text=True)
    if score.returncode:
        raise Disagreement("; ".join(line for line in score.stdout.splitlines() if not line.startswith("ok")))
    detail = f"{PINGS} pings in {run.wall_s:.1f} s, start to exit"
    yield Row(
        "The sparker under swell, with its start-up",
        "real time",
        [PINGS * INTERVAL_S / run.wall_s],
        None,
        detail,
        "`score-line` holds",
    )
