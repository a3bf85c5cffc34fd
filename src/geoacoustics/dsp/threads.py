"""Work shared among threads. How it is cut into parts never depends on their number, so neither does a result."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, Protocol, TypeVar

Part = TypeVar("Part")
Result = TypeVar("Result")
MAX_HELPERS = 63


class Budget(Protocol):
    def spare(self) -> int:
        """How many more threads may run now. It is negative if too many do."""

    def claim(self, threads: int) -> None:
        """Count so many more as running, or so many fewer."""


class _Sharing:
    budget: Budget | None = None
    under_way = threading.Lock()  # work within a part stays on that part's thread


def share_under(budget: Budget | None) -> None:
    """For this process. With no budget all work is done on the caller's thread."""
    _Sharing.budget = budget


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_HELPERS)


def spans(count: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def shared(work: Callable[[Part], Result], parts: Iterable[Part], heavy: bool = True) -> list[Result]:
    """`work` on each part, in order. Helpers join whenever the budget has room, and leave when it has none.

    Work is `heavy` if it spends most of its time in calls of half a millisecond or more. Shorter ones lose as much in
    handing over the interpreter's lock as they gain.
    """
    budget, left = _Sharing.budget, deque(enumerate(parts))
    if budget is None or not heavy or len(left) < 2 or not _Sharing.under_way.acquire(blocking=False):
        return [work(part) for _, part in left]
    results: list[Any] = [None] * len(left)
    helpers: list[Future[None]] = []

    def do_next() -> bool:
        try:
            index, part = left.popleft()
        except IndexError:
            return False
        results[index] = work(part)
        return True

    def help_out() -> None:
        try:
            while budget.spare() >= 0 and do_next():
                pass
        finally:
            budget.claim(-1)

    try:
        while left:
            for _ in range(min(budget.spare(), len(left) - 1)):
                budget.claim(1)
                helpers.append(_helpers().submit(help_out))
            do_next()
    finally:
        left.clear()
        failures = [failure for each in helpers if (failure := each.exception())]
        _Sharing.under_way.release()
    if failures:
        raise failures[0]
    return results
