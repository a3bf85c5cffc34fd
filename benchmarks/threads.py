"""Each heavy stage alone, on two threads and on one, by the wall clock. The answers must be the same to the bit."""

import hashlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.harness import Disagreement, Race, Row
from benchmarks.loads import Load, large_load, simulated, sparker
from geoacoustics.dsp.threads import share_under
from streaming import wire
from streaming.cores import Cores
from streaming.stage import Stage, run_stages
from towline.wiring.chain import PROCESSES

ROUNDS = 2
NAMES = {
    "_geometry": "Geometry",
    "_ctn": "CTN",
    "_wavefield": "Deghosting and SRME",
    "_suppression": "Suppression",
    "_imaging": "Imaging",
    "_inversion": "The ray fit",
}


def _timed(stage: Stage, pings: list[Any], threads: int) -> tuple[float, list[Any], bytes]:
    (cores := Cores(threads)).claim(1)
    share_under(cores)
    began_s = time.monotonic()
    out = list(run_stages([stage], pings))
    each_s = (time.monotonic() - began_s) / len(pings)
    share_under(None)
    digest = hashlib.sha256()
    for frame in (frame for message in out for frame in wire.encode("", message)):
        digest.update(frame)
    return each_s, out, digest.digest()


def _stages(load: Load, name: str, loops: int, heavy: tuple[str, ...]) -> Iterator[Row]:
    pings = list(load.process(load.blocks(loops), "matched_filter"))
    builders: list[Callable[[Any], Any]] = [build for each in PROCESSES.values() for build in each]
    for build in (build for build in builders if build(load.config)):
        _, out, answer = _timed(build(load.config), pings, 1)  # which also compiles it
        if build.__name__ in heavy:
            found = [_timed(build(load.config), pings, threads)[::2] for _ in range(ROUNDS) for threads in (2, 1)]
            if any(digest != answer for _, digest in found):
                raise Disagreement(f"{NAMES[build.__name__]} depends on the number of threads")
            times = Race(*([each_s for each_s, _ in found[turn::2]] for turn in (0, 1)))
            yield Row(
                f"{NAMES[build.__name__]}, {name}, on two threads",
                "one",
                times.ratios,
                1.7,
                times.detail,
                "the same bits",
            )
        pings = out


def rows() -> Iterator[Row]:
    yield from _stages(large_load(), "large load", 2, ("_ctn", "_suppression", "_inversion"))
    yield from _stages(simulated(sparker()), "sparker load", 9, ("_geometry", "_wavefield", "_imaging"))
