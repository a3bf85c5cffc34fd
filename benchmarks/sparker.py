"""`towline replay` on the sparker load, with its image and impedance."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, agree, duration
from benchmarks.loads import simulated, sparker
from benchmarks.runs import watch

SHORT, LONG = 160, 360  # pings


def rows() -> Iterator[Row]:
    load, runs = simulated(sparker()), []
    for pings in (20, SHORT, LONG):  # the first compiles the kernels
        with tempfile.TemporaryDirectory() as folder:
            runs.append(watch(load.save(Path(folder), pings), Path(folder) / "out"))
    _, short, long = runs
    found = np.array([row["values"].get("layer1_vp_m_s") for row in long.estimates[: LONG // 2]], float)
    true = load.table["simulation"]["layer"][0]["vp_m_s"]
    check = agree(float(np.sqrt(np.mean((found / true - 1) ** 2))), 0.025, "rms error of vP, as a share:")
    each_s = (long.wall_s - short.wall_s) / (LONG - SHORT)
    yield Row(
        "Whole chain, sparker load", "real time", [load.interval_s / each_s], 3, f"{duration(each_s)} a ping", check
    )
    yield Row("Memory, sparker load", "", [long.peak_bytes / 1e9], 1.5, f"{LONG} pings", unit=" GB", at_most=True)
