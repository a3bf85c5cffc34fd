"""What a stage is, and how to run some with no socket."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from streaming.messages import Message, Note


class Stage:
    """Messages in, messages out. A stage overrides `process`, and whichever of the rest it needs.

    `reads` and `adds` name traces, and fields of `Ping`. From them a chain is checked before it starts, and a link
    leaves off what no later stage reads.
    """

    reads: tuple[str, ...] = ()
    adds: tuple[str, ...] = ()
    opaque = False  # it may read and add traces that it does not name, as a user's stage may
    takes_blocks = False
    ping_values = 0  # about how many samples a ping holds, which sizes the queue before it; 0 if not known
    reads_notes = False  # else notes go past it
    state: Any = None  # plain data, saved at checkpoints and put back after a restart
    status: Mapping[str, Any] = MappingProxyType({})  # for the supervisor; read from another thread

    def warm_up(self) -> None:
        """Compile kernels now, so that none is compiled while samples arrive. It changes no result."""

    def start(self) -> None:
        """Called once in each process, before any data flow."""

    def process(self, message: Any) -> Iterable[Message]:
        raise NotImplementedError

    def settle(self) -> Iterable[Message]:
        """What it has under way on other threads. Called when no more input is waiting, and before `state` is read."""
        return ()

    def finish(self) -> Iterable[Message]:
        """What it still holds, at the end of the stream."""
        return ()

    def close(self) -> None:
        """Called last."""

    def abandon(self) -> None:
        """The supervisor has died, and the process is about to end. It is called from another thread."""

    def inherit(self, before: Any) -> None:
        """Take over what must outlast a change of parameters, from the stage that this one replaces."""


class Series(Stage):
    """Several stages as one, so that they share a process."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = list(stages)
        for stage in stages:
            self.reads += tuple(name for name in stage.reads if name not in self.adds + self.reads)
            self.adds += stage.adds
        self.opaque = any(stage.opaque for stage in stages)
        self.takes_blocks = any(stage.takes_blocks for stage in stages)

    @property
    def state(self) -> Any:
        return [stage.state for stage in self.stages]

    @state.setter
    def state(self, states: Any) -> None:
        for stage, state in zip(self.stages, states, strict=True):
            stage.state = state

    def warm_up(self) -> None:
        for stage in self.stages:
            stage.warm_up()

    def start(self) -> None:
        for stage in self.stages:
            stage.start()

    def process(self, message: Any) -> Iterable[Message]:
        return _through(self.stages, [message], lambda _: ())

    def settle(self) -> Iterable[Message]:
        return _through(self.stages, [], lambda stage: stage.settle())

    def finish(self) -> Iterable[Message]:
        return _through(self.stages, [], lambda stage: stage.finish())

    def close(self) -> None:
        for stage in self.stages:
            stage.close()

    def inherit(self, before: "Series") -> None:
        earlier = {type(stage): stage for stage in before.stages}
        for stage in self.stages:
            if type(stage) in earlier:
                stage.inherit(earlier[type(stage)])


def feed(stage: Stage, message: Message) -> Iterable[Message]:
    if isinstance(message, Note) and not stage.reads_notes:
        return (message,)
    return stage.process(message)


def run_stages(stages: Sequence[Stage], messages: Iterable[Message]) -> Iterator[Message]:
    """The chain in one process, with the results of the real one."""
    series = Series(stages)
    series.start()
    try:
        yield from _through(stages, messages, lambda stage: stage.finish())
    finally:
        series.close()


def _through(
    stages: Sequence[Stage], messages: Iterable[Message], then: Callable[[Stage], Iterable[Message]]
) -> Iterable[Message]:
    def given_out(stage: Stage, upstream: Iterable[Message]) -> Iterator[Message]:
        for message in upstream:
            yield from feed(stage, message)
        yield from then(stage)

    for stage in stages:
        messages = given_out(stage, messages)
    return messages
