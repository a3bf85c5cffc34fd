"""Watching files that another program is still writing."""

import time
from abc import ABC, abstractmethod
from pathlib import Path

REST_S = 1.0  # without a change, after which a file that has a successor is taken to be finished
POLL_S = 0.1


class NotYet(Exception):
    """What was asked for has not been written, but may be."""


class Growth:
    """The recording has ended when `end` is called, or when nothing has changed for `idle_s`.

    Changes are timed by our own clock, since that of a shared drive may be far out.
    """

    def __init__(self, idle_s: float) -> None:
        self.idle_s, self._ended = idle_s, False
        self._changed_s = time.monotonic()
        self._seen: dict[Path, tuple[tuple[int, int], float]] = {}

    def end(self) -> None:
        self._ended = True

    def has_ended(self) -> bool:
        self.watch(list(self._seen))
        self._ended |= time.monotonic() - self._changed_s > self.idle_s
        return self._ended

    def is_at_rest(self, path: Path) -> bool:
        return path in self._seen and time.monotonic() - self._seen[path][1] > REST_S

    def watch(self, paths: list[Path]) -> None:
        """Note how these stand now, and forget the others."""
        before, self._seen = self._seen, {}
        for path in paths:
            try:
                status = path.stat()
            except OSError:
                continue
            mark = (status.st_size, status.st_mtime_ns)
            if path in before and before[path][0] == mark:
                self._seen[path] = before[path]
            else:
                self._changed_s = time.monotonic()
                self._seen[path] = mark, self._changed_s


class GrowingFiles(ABC):
    """Files read as one run of samples or traces, to which more may be added until `_ended`."""

    _ended = False

    def has(self, index: int) -> bool:
        """Raises NotYet if that cannot be told until more is written."""
        if index >= self._count() and not self._ended:
            self._take_files()
            if index >= self._count() and not self._ended:
                raise NotYet
        return index < self._count()

    @abstractmethod
    def _count(self) -> int:
        """Of those known so far."""

    @abstractmethod
    def _take_files(self) -> None:
        """Take in what has been written since, and set `_ended` if that is all."""
