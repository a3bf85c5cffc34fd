"""`towline map` on a grid of lines written from a known ground, 5,000 pings each."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Disagreement, Row, agree
from tests.towline.products.sites import write_line

PINGS, LENGTH_M = 5000, 5000.0


def _mapped(lines: int) -> tuple[float, int, str]:
    with tempfile.TemporaryDirectory() as name:
        folder, along_m = Path(name), np.linspace(0, LENGTH_M, PINGS)
        for number, across_m in enumerate(np.linspace(20, LENGTH_M - 20, lines // 2)):
            write_line(folder / f"east{number}", along_m, across_m, raised_m=0.25)
            write_line(folder / f"north{number}", across_m, along_m)
        began_s, peak_bytes = time.monotonic(), 0
        with psutil.Popen([sys.executable, "-m", "towline", "map", name], stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak_bytes = max(peak_bytes, process.memory_info().rss)
                time.sleep(0.02)
        wall_s = time.monotonic() - began_s
        mistie_m = np.loadtxt(folder / "map/crossings.csv", delimiter=",", skiprows=1, usecols=5)
    if len(mistie_m) != (lines // 2) ** 2:
        raise Disagreement(f"{len(mistie_m)} crossings of {(lines // 2) ** 2}")
    return wall_s, peak_bytes, agree(float(np.abs(mistie_m - 0.25).max()), 0.02, "largest error of a mistie, m:")


def rows() -> Iterator[Row]:
    (small_s, _, _), (large_s, peak_bytes, check) = _mapped(20), _mapped(200)
    yield Row("Map of 200 lines, a million pings", "", [large_s], 60, "start to exit", check, " s", at_most=True)
    yield Row("Memory, that map", "", [peak_bytes / 1e9], 1, "resident", unit=" GB", at_most=True)
    yield Row(
        "Time, that map",
        "a tenth of the lines",
        [large_s / small_s],
        10,
        f"{large_s:.0f} against {small_s:.0f} s",
        at_most=True,
    )
