"""A recording, delivered at a chosen speed or only in part."""

import time
from collections.abc import Sequence
from typing import Any

from daq.device import Wrapper
from streaming.messages import Block, Message, Ping

NAP_S = 0.02


class Paced(Wrapper):
    """`speed` is times real time. Pings are `interval_s` apart. A stream is not held back before `from_s`."""

    def __init__(self, device: Any, speed: float, interval_s: float, from_s: float = 0.0) -> None:
        super().__init__(device)
        self.speed, self.interval_s, self.from_s = speed, interval_s, from_s
        self._due_s, self._stream = 0.0, ""

    def read(self) -> Sequence[Message] | None:
        if (wait_s := self._due_s - time.monotonic()) > 0:
            time.sleep(min(wait_s, NAP_S))
            return []
        messages = self.device.read()
        # Time lost to a slow chain is not made up in a rush.
        self._due_s = max(self._due_s, time.monotonic() - 5 * NAP_S)
        self._due_s += sum(map(self._lasts_s, messages or ())) / self.speed
        return messages

    def _lasts_s(self, message: Message) -> float:
        if isinstance(message, Block):
            self._stream = self._stream or message.stream  # further streamers share its time
            counted = message.stream == self._stream and message.end_sample > self.from_s * message.rate_hz
            return counted * message.samples.shape[1] / message.rate_hz
        return self.interval_s * isinstance(message, Ping)


class Shortened(Wrapper):
    """A stream that ends when told how far is enough. That is a place and not a moment, so it holds after a restart."""

    def __init__(self, device: Any) -> None:
        super().__init__(device)
        self._enough: dict[str, int] = {}
        self._reached: dict[str, int] = {}

    @property
    def state(self) -> Any:
        return self.device.state

    @state.setter
    def state(self, state: Any) -> None:
        self.device.state, self._reached = state, {}

    def obey(self, kind: str, detail: dict[str, Any]) -> None:
        self._enough = detail if kind == "enough" else self._enough

    def read(self) -> Sequence[Message] | None:
        if self._enough and all(self._reached.get(stream, 0) >= end for stream, end in self._enough.items()):
            return None
        messages = self.device.read()
        self._reached |= {each.stream: each.end_sample for each in messages or () if isinstance(each, Block)}
        return messages
