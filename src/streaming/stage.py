"""What a stage is, and how to run some with no socket."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol

from streaming.messages import Message, Note


class Stage(Protocol):
    """Messages in, messages out.

    A stage may also have `finish()`, which yields what it still holds at the end of the stream; `prepare()`, called
    once before any data flows; and `state`, plain data that is saved at checkpoints and put back after a restart.
    Notes go past it, unless it sets `reads_notes`. With `reads_only`, it names the traces that it reads whole, and
    "baseband" if it reads that: what no later stage and no tap wants is left off a large ping.
    """

    def process(self, message: Any) -> Iterable[Message]: ...


def feed(stage: Stage, message: Message) -> Iterable[Message]:
    if isinstance(message, Note) and not getattr(stage, "reads_notes", False):
        return (message,)
    return stage.process(message)


def drain(stage: Stage) -> Iterable[Message]:
    return getattr(stage, "finish", tuple)()


def run_stages(stages: Sequence[Stage], messages: Iterable[Message]) -> Iterator[Message]:
    """The chain in one process, with the results of the real one."""

    def through(stage: Stage, upstream: Iterable[Message]) -> Iterator[Message]:
        for message in upstream:
            yield from feed(stage, message)
        yield from drain(stage)

    for stage in stages:
        messages = through(stage, messages)
    return iter(messages)
