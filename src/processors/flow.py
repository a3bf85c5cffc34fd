"""A stage whose steps overlap from ping to ping while there is a backlog."""

from collections.abc import Iterable, Iterator

from streaming.messages import Message, Ping
from streaming.stage import Stage


class Flow(Stage):
    """It overrides `flow`: a chain of generators, in which each step that leaves the state alone is an `Overlap`."""

    def flow(self, pings: Iterable[Ping], waits: bool, ended: bool) -> Iterator[Message]:
        """If it `waits`, nothing is left under way. If the stream has `ended`, nothing is held back at all."""
        raise NotImplementedError

    def process(self, ping: Ping) -> Iterator[Message]:
        return self.flow([ping], waits=False, ended=False)

    def settle(self) -> Iterator[Message]:
        return self.flow([], waits=True, ended=False)

    def finish(self) -> Iterator[Message]:
        return self.flow([], waits=True, ended=True)
