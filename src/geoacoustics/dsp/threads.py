"""Work shared among threads. How it is cut into tasks never depends on their number, so neither does a result.

`shared` cuts one piece of work into parts. `Overlap` works on consecutive items at once, which gains even where the
calls are too short for that: one thread runs Python while another is in NumPy or a kernel.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import Any, Generic, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
MAX_HELPERS = 63
STOCK = 2  # items that are left ready for each helper
MIN_OVERLAP_S = 0.004  # quicker work loses as much in handing over the interpreter's lock as it gains


class Budget(Protocol):
    def spare(self) -> int:
        """How many more threads may run now. It is negative if too many do."""

    def claim(self, threads: int) -> None:
        """Count so many more as running, or so many fewer."""


class _Task(Generic[Result]):
    """It is run by whichever thread takes it from its queue."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self._work, self.future = [work], Future[Result]()

    def run(self) -> None:
        outer, _this_thread.in_task = _this_thread.in_task, True
        try:
            self.future.set_result(self._work.pop()())
        except BaseException as error:
            self.future.set_exception(error)
        _this_thread.in_task = outer

    def leaves(self, queue: "deque[_Task[Any]]") -> bool:
        try:
            queue.remove(self)
        except ValueError:
            return False
        return True


class _ThisThread(threading.local):
    in_task = False


_this_thread = _ThisThread()


class _Crew:
    """This process's helpers. They join whenever the budget has room, and leave when it has none.

    The parts that hold up the stage's own thread come first. Those of an item come last, since whole items overlap
    better than parts do.
    """

    def __init__(self, budget: Budget) -> None:
        self.budget, self.helpers, self._lock = budget, 0, threading.Lock()
        self.urgent, self.items, self.parts = (deque[_Task[Any]]() for _ in range(3))

    def recruit(self, most: int) -> None:
        for _ in range(min(self.budget.spare(), most)):
            self._count(1)
            _pool().submit(self._help)

    def run_next(self) -> bool:
        for queue in (self.urgent, self.items, self.parts):
            try:
                task = queue.popleft()
            except IndexError:
                continue
            task.run()
            return True
        return False

    def wait_for(self, task: _Task[Any]) -> None:
        """Another thread has it, and may use this one's core meanwhile."""
        if not task.future.done():
            self.budget.claim(-1)
            try:
                task.future.exception()
            finally:
                self.budget.claim(1)

    def _count(self, more: int) -> None:
        with self._lock:
            self.helpers += more
        self.budget.claim(more)

    def _help(self) -> None:
        try:
            while self.budget.spare() >= 0 and self.run_next():
                pass
        finally:
            self._count(-1)


class _Process:
    crew: _Crew | None = None


def share_under(budget: Budget | None) -> None:
    """For this process. With no budget all work is done on the caller's thread."""
    _Process.crew = _Crew(budget) if budget else None


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_HELPERS)


def spans(count: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def shared(work: Callable[[Item], Result], parts: Iterable[Item], heavy: bool = True) -> list[Result]:
    """`work` on each part, in order. It is `heavy` if it spends most of its time in calls of half a millisecond."""
    crew, parts = _Process.crew, list(parts)
    if crew is None or not heavy or len(parts) < 2 or (_this_thread.in_task and crew.budget.spare() <= 0):
        return [work(part) for part in parts]
    tasks = [_Task(partial(work, part)) for part in parts]
    queue = crew.parts if _this_thread.in_task else crew.urgent
    queue.extend(tasks)
    for task in tasks:
        if task.leaves(queue):
            crew.recruit(len(queue))
            task.run()
    for task in tasks:
        crew.wait_for(task)
    return [task.future.result() for task in tasks]


class Overlap(Generic[Item, Result]):
    """`work` on a stream of items, several at a time while cores are idle. It must change nothing that they share.

    With a `lag`, an item is not asked for until the result of the one so many before it has been given out.
    """

    def __init__(self, work: Callable[[Item], Result], lag: int = sys.maxsize) -> None:
        self._work, self._lag, self._mean_s = work, lag, 0.0
        self._tasks: deque[_Task[Result]] = deque()

    def __call__(self, items: Iterable[Item], waits: bool) -> Iterator[Result]:
        """The results that are ready, in order; or all of them, if it `waits`. The rest come with a later call."""
        crew = _Process.crew
        for item in items:
            if crew is None or self._mean_s < MIN_OVERLAP_S:
                yield from self._results(crew, held=0) if crew and self._tasks else ()
                yield self._timed(item)
                continue
            self._tasks.append(_Task(partial(self._timed, item)))
            crew.items.append(self._tasks[-1])
            crew.recruit(1)
            while len(crew.items) > STOCK * crew.helpers and crew.run_next():
                pass
            yield from self._results(crew, held=min((STOCK + 2) * crew.helpers, self._lag - 1))
        if crew and self._tasks:
            yield from self._results(crew, held=0 if waits else len(self._tasks))

    def _results(self, crew: _Crew, held: int) -> Iterator[Result]:
        while self._tasks and (len(self._tasks) > held or self._tasks[0].future.done()):
            while not self._tasks[0].future.done() and crew.run_next():
                pass
            crew.wait_for(self._tasks[0])
            yield self._tasks.popleft().future.result()

    def _timed(self, item: Item) -> Result:
        began_s = time.thread_time()
        result = self._work(item)
        self._mean_s += (time.thread_time() - began_s - self._mean_s) / 4
        return result
