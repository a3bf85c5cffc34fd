"""Run towline beside each peer, check that the answers agree, and print the table in Markdown.

Exits with 1 if a target is missed or an answer differs. Needs `pip install -e ".[benchmarks]"`.
"""

import argparse
import compileall
import importlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.harness import HEADING, Disagreement
from streaming.launch import KEEP_MEMORY, ONE_THREAD

# Each is a module here whose `rows()` yields its part of the table.
PARTS = (
    "filter",
    "slant",
    "moments",
    "inversion",
    "imaging",
    "modes",
    "links",
    "stages",
    "chain",
    "open_sea",
    "site",
    "sparker",
    "sparker_at_sea",
    "profiler",
    "latency",
    "threads",
    "compiling",
    "limits",
    "monitor",
    "survey",
)


def main() -> int:
    parts = list(PARTS)
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; all by default")
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"{', '.join(sorted(unknown))}: choose from {', '.join(parts)}")
    as_a_stage = KEEP_MEMORY | dict.fromkeys(ONE_THREAD, "1")  # for the peers too; read as a process starts
    if not as_a_stage.items() <= os.environ.items():
        return subprocess.call([sys.executable, "-m", "benchmarks", *chosen], env=os.environ | as_a_stage)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it, and so would `view`
    compileall.compile_dir(Path(__file__).parents[1] / "src", quiet=1)  # as an install does
    print(HEADING, flush=True)
    holds = True
    for part in chosen:
        began_s = time.monotonic()
        try:
            for row in importlib.import_module(f"benchmarks.{part}").rows():
                print(row.markdown(), flush=True)
                holds &= row.holds
        except Disagreement as error:
            print(f"| {part} | | | | | **differs**: {error} |", flush=True)
            holds = False
        print(f"{part} took {time.monotonic() - began_s:.0f} s", file=sys.stderr)
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
