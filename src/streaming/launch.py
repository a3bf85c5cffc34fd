"""Starting a worker: a fresh interpreter on every system, never a fork."""

import contextlib
import json
import os
import subprocess
import sys
from typing import IO, Any

ONE_THREAD = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# By default glibc hands each large array back to the system, and every page of the next one must then be faulted in.
KEEP_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(16 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(32 << 20),
    "MALLOC_ARENA_MAX": "1",
}


def launch(orders: dict[str, Any], log: IO[bytes] | None) -> subprocess.Popen[bytes]:
    """Libraries get one thread, since each would take every core; ours share a budget.

    Its own group keeps Ctrl-C for the parent."""
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    # -P keeps the working folder off the path, where a user's own `configs` or `daq` would shadow ours.
    command = [sys.executable, "-P", "-X", "faulthandler", "-m", "streaming.worker", orders["name"]]
    search = os.pathsep.join(filter(None, [*orders.get("path", ()), os.environ.get("PYTHONPATH")]))
    environment = {
        **KEEP_MEMORY,
        **os.environ,
        **dict.fromkeys(ONE_THREAD, "1"),
        **({"PYTHONPATH": search} if search else {}),
    }
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment, bufsize=0, **apart
    )
    assert process.stdin
    with contextlib.suppress(OSError):  # it is dead already, which its parent will see
        process.stdin.write(json.dumps(orders).encode() + b"\n")
    return process


def lifeline() -> int:
    """A copy of standard input, to watch. On Windows, loading a library waits for whoever reads the original."""
    descriptor = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return descriptor


def end(process: subprocess.Popen[bytes], patience_s: float = 0.0) -> None:
    try:
        process.wait(patience_s)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    if process.stdin:
        process.stdin.close()


def how_it_ended(status: int) -> str:
    return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
