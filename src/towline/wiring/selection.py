"""The first stage as it runs in a process: it passes only the pings that are wanted, and digests their raw traces."""

from collections.abc import Iterable, Iterator
from typing import Any

from streaming.messages import Block, Event, Message, Note, Ping, revised
from streaming.stage import Stage
from towline.output.history import with_raw_digest


class Selection(Stage):
    """A stream's pings are numbered by finding them, so those before the range are found too, and then dropped.

    Once the last is through, nothing more is: the rest of the stream is never filtered. An input that is `cut` into
    pings begins at the range by itself.
    """

    def __init__(self, stage: Stage, first: int, stop: int | None, digests: bool, cut: bool) -> None:
        self.stage, self.first, self.stop, self.digests = stage, first, stop, digests
        self.changes: tuple[Event, ...] = ()  # made before the range, and still in force in it
        self.next_ping = first if cut else 0
        self.reached: dict[str, int] = {}  # how far each stream has been needed
        self.fired: tuple[int, float | None] | None = None  # the last ping, and its sample
        self.reads, self.adds = stage.reads, (*stage.adds, *["raw_digest"] * digests)
        self.takes_blocks = stage.takes_blocks

    def start(self) -> None:
        self.stage.start()

    def close(self) -> None:
        self.stage.close()

    @property
    def state(self) -> Any:
        return self.stage.state, self.changes, self.next_ping, self.reached

    @state.setter
    def state(self, state: Any) -> None:
        self.stage.state, self.changes, self.next_ping, self.reached = state

    @property
    def ended(self) -> bool:
        return self.stop is not None and self.next_ping >= self.stop

    @property
    def status(self) -> dict[str, Any]:  # type: ignore[override]
        return {**self.stage.status, "fired": self.fired, **({"enough": dict(self.reached)} if self.ended else {})}

    def process(self, message: Any) -> Iterator[Message]:
        if isinstance(message, Block) and not self.ended:
            self.reached[message.stream] = message.end_sample
        return self._wanted(() if self.ended else self.stage.process(message))

    def finish(self) -> Iterator[Message]:
        return self._wanted(() if self.ended else self.stage.finish())

    def _wanted(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            if self.ended:
                continue
            if isinstance(message, Note) and self.next_ping >= self.first:
                yield message
            elif isinstance(message, Ping):
                self.next_ping, self.fired = message.number + 1, (message.number, message.shot.emission_sample)
                if message.number < self.first:
                    self.changes += tuple(event for event in message.events if event.kind == "set")
                    continue
                ping, self.changes = revised(message, events=self.changes + message.events), ()
                yield with_raw_digest(ping) if self.digests else ping
