"""What a worker and the stage that it builds tell each other."""

from collections.abc import Callable

from streaming.cores import Cores


class ThisProcess:
    cores = Cores()
    compiling: Callable[[], tuple[bool, int]] = staticmethod(lambda: (False, 0))  # whether it is, and how many are done
