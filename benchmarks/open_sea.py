"""`towline replay` on an open-sea line with its image and profiles: speed and memory.

The line is `open-sea/chirp-1` of the shared test data, played again and again to make it longer.
"""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.harness import Disagreement, Row, agree, duration
from benchmarks.runs import Run, watch

LINES = Path(__file__).resolve().parents[2] / "shared/open-sea"
INTERVAL_S, REPEATS = 0.25, 10
DRAINING = 280  # estimates that come when the earlier stages have ended


def _replay(name: str, repeats: int = 1) -> tuple[Run, str]:
    case = LINES / name
    samples, rate_hz = soundfile.read(case / "recording.wav", dtype="float32")
    pings, true_m = json.loads((case / "truth.json").read_text())["pings"], np.load(case / "truth.npz")["boundaries_m"]
    whole = round(pings * INTERVAL_S * rate_hz)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "line.wav"
        soundfile.write(path, np.concatenate([*[samples[:whole]] * (repeats - 1), samples]), rate_hz, "FLOAT")
        run = watch(["replay", path, "--config", case / "survey.toml"], Path(folder) / "out")
    if len(run.estimates) != repeats * pings:
        raise Disagreement(f"{len(run.estimates)} estimates for {repeats * pings} pings")
    found_m = np.array([row["values"]["water_depth_m"] for row in run.estimates[: pings // 2]], float)
    return run, agree(float(np.sqrt(np.mean((found_m - true_m[: pings // 2, 0]) ** 2))), 0.08, "rms error of depth, m:")


def rows() -> Iterator[Row]:
    if not LINES.is_dir():
        return
    _replay("chirp-1")  # so that the kernels are compiled and cached
    (short, _), (long, check) = _replay("chirp-1"), _replay("chirp-1", REPEATS)
    each_s = long.between_s(len(short.estimates), len(long.estimates) - DRAINING)
    detail = (
        f"{duration(np.median(each_s))} a ping; {len(short.estimates)} pings in {short.wall_s:.1f} s, start to exit"
    )
    yield Row("Whole chain, open-sea line", "real time", [INTERVAL_S / each for each in each_s], 10, detail, check)
    detail = f"{len(long.estimates)} pings; {short.peak_bytes / 1e9:.2f} GB for {len(short.estimates)}"
    yield Row("Memory, open-sea line", "", [long.peak_bytes / 1e9], 1.5, detail, unit=" GB", at_most=True)
    cpu_s = [sum(run.cpu_s.values()) for run in (long, short)]
    detail = f"{cpu_s[0]:.3g} against {cpu_s[1]:.3g} s"
    yield Row("CPU time, that line", "a tenth of it", [cpu_s[0] / cpu_s[1]], REPEATS, detail, at_most=True)
