"""The wait for case B's first estimate with no kernel cached, against the first release, which git provides."""

import compileall
import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import tomli_w

from benchmarks.harness import Row
from benchmarks.loads import case_b
from benchmarks.runs import watch

RELEASE, ROUNDS, PINGS, THICKNESS_M = "0507e25", 2, 20, 20.0
ROOT = Path(__file__).resolve().parents[1]


def _first_estimate_s(source: Path, folder: Path) -> tuple[float, float]:
    """With nothing cached, and then with everything."""
    with tempfile.TemporaryDirectory() as name:
        environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": name, "TOWLINE_KERNELS": ""}
        runs = [
            watch(["replay", folder / "line/recording"], Path(name) / each, environment=environment) for each in "ab"
        ]
    for run in runs:
        run.check(PINGS, THICKNESS_M)
    return runs[0].written_s[0], runs[1].written_s[0]


def rows() -> Iterator[Row]:
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE, "src"], capture_output=True)
    if archive.returncode:  # not a clone with its history
        return
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder := Path(name), filter="data")
        compileall.compile_dir(folder / "src", quiet=1)
        table = case_b()
        table["simulation"] |= {"pings": PINGS, "pace": 0}
        (folder / "survey.toml").write_text(tomli_w.dumps(table))
        old = os.environ | {"PYTHONPATH": str(folder / "src")}
        watch(["run", folder / "survey.toml", "--no-monitor"], folder / "line", environment=old)
        pairs = [[_first_estimate_s(source / "src", folder) for source in (ROOT, folder)] for _ in range(ROUNDS)]
    shares = [(ours[0] - ours[1]) / (theirs[0] - theirs[1]) for ours, theirs in pairs]
    detail = " against ".join(f"{cold_s:.1f} s less {warm_s:.1f} s of start-up" for cold_s, warm_s in pairs[-1])
    yield Row("Compiling, to case B's first estimate", f"`{RELEASE}`", shares, 0.5, detail, at_most=True)
