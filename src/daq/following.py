"""Following files while another recorder writes them."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from daq.device import Wrapper
from daq.formats.growth import POLL_S, Growth, NotYet

Opened = TypeVar("Opened")


def when_ready(opening: Callable[[], Opened]) -> Opened:
    """Wait until enough has been written to tell what the files hold."""
    while True:
        try:
            return opening()
        except NotYet:
            time.sleep(2 * POLL_S)


class Followed(Wrapper):
    """When it is stopped, it still gives out all that has been written by then."""

    def __init__(self, device: Any, growth: Growth) -> None:
        super().__init__(device)
        self.growth = growth

    def stop(self) -> None:
        self.growth.end()
