"""`towline replay` on the large load, as a user runs it: its speed, its memory, and how both grow."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import Row, duration
from benchmarks.loads import large_load
from benchmarks.runs import Run, watch

THICKNESS_M, INTERVAL_S = 9.0, 0.25
SHORT, LONG = 80, 800  # pings
FEW, MANY = 12, 120  # channels


def _replay(pings: int, channels: int = 64, **tables: Any) -> tuple[Run, str]:
    with tempfile.TemporaryDirectory() as folder:
        run = watch(large_load(channels).save(Path(folder), pings, **tables), Path(folder) / "out")
    return run, run.check(pings, THICKNESS_M)


def _speed(work: str, run: Run, check: str, target: float | None) -> Row:
    each_s = run.steady_s()
    detail = (
        f"{duration(statistics.median(each_s))} a ping; {len(run.estimates)} pings in {run.wall_s:.1f} s, start to exit"
    )
    return Row(work, "real time", [INTERVAL_S / part_s for part_s in each_s], target, detail, check)


def _growth(what: str, small: Run, large: Run, most_memory: float) -> Iterator[Row]:
    for work, ours, unit, most in (
        ("CPU time", [sum(run.cpu_s.values()) for run in (small, large)], "s", 10),
        ("Memory", [run.peak_bytes / 1e9 for run in (small, large)], "GB", most_memory),
    ):
        detail = f"{ours[1]:.3g} against {ours[0]:.3g} {unit}"
        yield Row(f"{work}, {what}", "a tenth of them", [ours[1] / ours[0]], most, detail, at_most=True)


def rows() -> Iterator[Row]:
    _replay(2 * SHORT)  # so that the kernels are compiled and cached
    long, check = _replay(LONG)
    yield _speed("Whole chain, large load", long, check, 5)
    yield _speed("The same, writing three SEG-Y sections", *_replay(SHORT, output={}), None)
    detail = "resident sets of all processes, summed"
    yield Row("Memory, large load", "", [long.peak_bytes / 1e9], 1.5, detail, unit=" GB", at_most=True)
    # So often, even the short line reaches the checkpoints that set the peak.
    short = _replay(SHORT, supervision={"checkpoint_s": 1.0})[0]
    yield Row(
        "First estimate, large load", "", [long.written_s[0], short.written_s[0]], None, "from the start", unit=" s"
    )
    yield from _growth(f"{LONG} pings", short, long, 1.1)
    yield from _growth(f"{MANY} channels", _replay(SHORT, FEW)[0], _replay(SHORT, MANY)[0], 10)
