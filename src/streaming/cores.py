"""One budget of threads for all the processes of a run on a host.

Each process keeps its count of running threads in its own byte of a shared file. Two may take the last core at the
same moment; that costs a little time, and saves a lock that a killed process could leave held.
"""

import mmap
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SLOTS = 256


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def make_table(folder: str) -> str:
    (path := Path(folder) / "cores").write_bytes(bytes(SLOTS))
    return str(path)


class Cores:
    """With no `table`, the process has the budget to itself. It starts with no thread counted."""

    def __init__(self, budget: int = 1, table: str | None = None, slot: int = 0) -> None:
        self.budget, self.slot, self._lock = budget, slot % SLOTS, threading.Lock()
        self._counts: bytearray | mmap.mmap = bytearray(SLOTS)
        if table:
            with Path(table).open("r+b") as file:
                self._counts = mmap.mmap(file.fileno(), SLOTS)
        self._running = self._counts[self.slot] = 0

    def spare(self) -> int:
        return self.budget - sum(self._counts[:])

    def claim(self, threads: int) -> None:
        with self._lock:
            self._running += threads
            self._counts[self.slot] = max(self._running, 0)  # a thread that was never counted may lend its core

    @contextmanager
    def claimed(self, threads: int) -> Iterator[None]:
        """With −1, while this thread waits for another process, which may as well have its core."""
        self.claim(threads)
        try:
            yield
        finally:
            self.claim(-threads)
