"""Work that may block, such as printing or writing, done in order on a thread of its own."""

import contextlib
import queue
import threading
from collections.abc import Callable

MAX_WAITING = 2000


class Outbox:
    """The supervisor must answer commands while a terminal is frozen or a disk is slow."""

    def __init__(self, lossless: bool = False) -> None:
        self._waiting: queue.Queue[Callable[[], object]] = queue.Queue(0 if lossless else MAX_WAITING)
        threading.Thread(target=self._work, daemon=True).start()

    @property
    def idle(self) -> bool:
        return not self._waiting.unfinished_tasks

    def post(self, work: Callable[[], object]) -> None:
        """What finds no room is left out. Every warning is still counted in the summary."""
        with contextlib.suppress(queue.Full):
            self._waiting.put_nowait(work)

    def flush(self) -> None:
        self._waiting.join()

    def _work(self) -> None:
        while True:
            work = self._waiting.get()
            try:
                with contextlib.suppress(OSError, SystemExit):  # rich raises the second on a broken pipe
                    work()
            finally:
                self._waiting.task_done()
