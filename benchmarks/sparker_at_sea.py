"""The sparker load's rig on a real sea, under `score-line` of the shared test data. It takes minutes to simulate."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

from benchmarks.harness import Disagreement, Row
from benchmarks.loads import write_sparker_at_sea
from benchmarks.runs import watch

SCORER = Path(__file__).resolve().parents[2] / "shared/score-line"
PINGS, SEEDS = 300, (1, 3, 5, 7)


def scored(line: Path, seed: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        watch(["replay", line / "recording.wav", "--config", line / "survey.toml"], out := Path(folder) / "out")
        said = subprocess.run([sys.executable, SCORER, line, out], capture_output=True, text=True).stdout.splitlines()
    held, short = ([each[5:].strip() for each in said if each.startswith(word)] for word in ("ok", "SHORT"))
    if not held:
        raise Disagreement("score-line could not read the results")
    detail = f"{len(held)} of {len(held) + len(short)} checks" + (f"; {short[0]}" if short else "")
    share = 100 * len(held) / (len(held) + len(short))
    return Row(f"The sparker on the open sea, seed {seed}", "`score-line`", [share], 100, detail, unit=" %")


def rows() -> Iterator[Row]:
    if not SCORER.exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        lines = [Path(folder) / str(seed) for seed in SEEDS]
        with ProcessPoolExecutor(2) as pool:  # each takes 2 GB
            list(pool.map(write_sparker_at_sea, lines, repeat(PINGS), SEEDS))
        yield from map(scored, lines, SEEDS)
