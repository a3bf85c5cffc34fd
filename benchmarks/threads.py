"""Each heavy stage alone, on two threads and on one, by the wall clock. The answers must be the same to the bit.

Two cores of a shared computer seldom do twice the work of one. So two whole copies of the stage are also run side by
side in processes of their own, which is the most that threads could reach.
"""

import hashlib
import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from benchmarks.harness import Disagreement, Race, Row
from benchmarks.loads import Load, large_load, simulated, sparker
from geoacoustics.dsp.threads import share_under
from streaming import wire
from streaming.cores import Cores
from streaming.stage import Stage, run_stages
from towline.wiring.chain import PROCESSES

ROUNDS = 3
NAMES = {
    "_geometry": "Geometry",
    "_ctn": "CTN",
    "_wavefield": "Deghosting and SRME",
    "_suppression": "Suppression",
    "_imaging": "Imaging",
    "_inversion": "The ray fit",
}


def _output(stage: Stage, pings: list[Any], threads: int) -> Iterator[Any]:
    (cores := Cores(threads)).claim(1)
    share_under(cores)
    yield from run_stages([stage], pings)
    share_under(None)


def _each_s(build: Callable[[], Stage], pings: list[Any], threads: int) -> float:
    """Its output is let go at once, as in the chain."""
    began_s = time.monotonic()
    for _ in _output(build(), pings, threads):
        pass
    return (time.monotonic() - began_s) / len(pings)


def _side_by_side_s(build: Callable[[], Stage], pings: list[Any]) -> float:
    copies = [multiprocessing.get_context("fork").Process(target=_each_s, args=(build, pings, 1)) for _ in range(2)]
    began_s = time.monotonic()
    for each in copies:
        each.start()
    for each in copies:
        each.join()
    return (time.monotonic() - began_s) / len(pings) / 2


def _digest(messages: Any) -> bytes:
    digest = hashlib.sha256()
    for frame in (frame for message in messages for frame in wire.encode("", message)):
        digest.update(frame)
    return digest.digest()


def _stages(load: Load, name: str, loops: int, heavy: tuple[str, ...]) -> Iterator[Row]:
    pings = list(load.process(load.blocks(loops), "matched_filter"))
    builders: list[Callable[[Any], Any]] = [build for each in PROCESSES.values() for build in each]
    for builder in (builder for builder in builders if builder(load.config)):
        build = partial(builder, load.config)
        out = list(_output(build(), pings, 1))  # which also compiles it
        if builder.__name__ in heavy:
            work = f"{NAMES[builder.__name__]}, {name}, on two threads"
            if _digest(_output(build(), pings, 2)) != _digest(out):
                raise Disagreement(f"{work}: not what one thread gives")
            found = [[_each_s(build, pings, threads) for threads in (2, 1)] for _ in range(ROUNDS)]
            times = Race(*map(list, zip(*found, strict=True)))
            detail = times.detail
            if "fork" in multiprocessing.get_all_start_methods():
                detail += (
                    f"; two processes reach {statistics.median(times.theirs_s) / _side_by_side_s(build, pings):.2f}×"
                )
            yield Row(work, "one", times.ratios, 1.7, detail, "the same bits")
        pings = out


def rows() -> Iterator[Row]:
    yield from _stages(large_load(), "large load", 10, ("_ctn", "_suppression", "_inversion"))
    yield from _stages(simulated(sparker()), "sparker load", 24, ("_geometry", "_wavefield", "_imaging"))
