"""`towline replay` on a real profiler's line of the shared test data, with the default outputs."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, agree, duration
from benchmarks.runs import watch

LAKE = Path(__file__).resolve().parents[2] / "shared/real/lake-survey"
INTERVAL_S, ROUNDS = 0.25, 3


def rows() -> Iterator[Row]:
    if not LAKE.is_dir():
        return
    each_s = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            run = watch(["replay", LAKE / "L1_WE.seg", "--config", LAKE / "survey.toml"], Path(folder) / "out")
        first = len(run.written_s) // 5  # by when every stage has started
        each_s.append((run.written_s[-1] - run.written_s[first]) / (len(run.written_s) - 1 - first))
    missed = statistics.mean(row["values"]["water_depth_m"] is None for row in run.estimates)
    detail = (
        f"{duration(statistics.median(each_s))} a ping; {len(run.estimates)} pings in {run.wall_s:.1f} s, start to exit"
    )
    check = agree(missed, 0.01, "share of pings with no depth:")
    yield Row("Whole chain, profiler's line", "real time", [INTERVAL_S / each for each in each_s], 100, detail, check)
