"""`towline replay` on the sparker load, with its image and impedance: speed, memory and growth."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, agree, duration
from benchmarks.loads import simulated, sparker
from benchmarks.runs import Run, watch

SHORT, LONG = 320, 960  # pings
FILLING, DRAINING = 70, 260  # estimates that come while the windows are short, or the earlier stages have ended
INTERVAL_S = 0.25


def _replay(pings: int, channels: int = 96, proportional: bool = False) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        arguments = simulated(sparker(channels)).save(Path(folder), pings)
        return watch(arguments, Path(folder) / "out", proportional=proportional)


def rows() -> Iterator[Row]:
    _replay(160)  # so that the kernels are compiled and cached
    short, long, few = _replay(SHORT, proportional=True), _replay(LONG), _replay(SHORT, 10)
    found = np.array([row["values"].get("layer1_vp_m_s") for row in long.estimates[: LONG // 2]], float)
    true = sparker()["simulation"]["layer"][0]["vp_m_s"]
    check = agree(float(np.sqrt(np.mean((found / true - 1) ** 2))), 0.025, "rms error of vP, as a share:")
    each_s = long.between_s(FILLING, LONG - DRAINING)
    detail = f"{duration(np.median(each_s))} a ping; {LONG} pings in {long.wall_s:.1f} s, start to exit"
    yield Row("Whole chain, sparker load", "real time", [INTERVAL_S / each for each in each_s], 3, detail, check)
    detail = f"{LONG} pings; {short.peak_bytes / 1e9:.2f} GB for {SHORT}"
    yield Row("Memory, sparker load", "", [long.peak_bytes / 1e9], 1.5, detail, unit=" GB", at_most=True)
    yield Row(
        "The same, with shared pages counted once",
        "",
        [short.proportional_bytes / 1e9],
        None,
        f"{SHORT} pings",
        unit=" GB",
    )
    cpu_s = [sum(run.cpu_s.values()) for run in (short, few)]
    detail = f"{cpu_s[0]:.3g} against {cpu_s[1]:.3g} s"
    yield Row("CPU time, sparker on 96 channels", "10 channels", [cpu_s[0] / cpu_s[1]], 9.6, detail, at_most=True)
