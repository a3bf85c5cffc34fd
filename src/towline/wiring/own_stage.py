"""A user's stage, fitted to the interface that ours declare. It needs nothing but `process`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streaming.contracts import PingOrder
from streaming.errors import BadInput, Failure
from streaming.messages import Message, Ping
from streaming.stage import Stage
from streaming.traces import Band, Padded, real
from streaming.worker import load
from towline.config.operation import OwnStage

MAX_HELD = 256  # pings whose compact traces are kept while the user's stage holds them back
READ_LATER = {"matched_filter": ("matched",), "ctn": ("matched", "ctn"), "suppression": ("matched",), "inversion": ()}


@dataclass
class Handed:
    """What the user's stage has been given, and has not yet given back."""

    order: PingOrder
    compact: dict[int, dict[str, Band | Padded]] = field(default_factory=dict)  # by the ping's number


class UsersStage(Stage):
    """The user's code gets real arrays of its own, which it may change in place. Later stages read what it yields.

    Traces that come back unchanged go on in their compact form, with their margins, so a stage that only looks at
    them changes no result.
    """

    opaque = True

    def __init__(self, table: OwnStage) -> None:
        self.table, self.theirs = table, _made(table)
        self.reads, self.adds = (_names(self.theirs, key) for key in ("reads", "adds"))
        self.reads_notes = bool(getattr(self.theirs, "reads_notes", False))
        self.handed = Handed(PingOrder(table.name))

    @property
    def state(self) -> Any:
        return getattr(self.theirs, "state", None), self.handed

    @state.setter
    def state(self, state: Any) -> None:
        if hasattr(self.theirs, "state"):
            self.theirs.state = state[0]
        self.handed = state[1]

    @property
    def status(self) -> Mapping[str, Any]:  # type: ignore[override]
        status = getattr(self.theirs, "status", {})
        return status if isinstance(status, Mapping) else {}

    def start(self) -> None:
        self._optional("prepare")

    def process(self, message: Message) -> Iterable[Message]:
        if isinstance(message, Ping):
            message = self._handed_over(message)
        return self.handed.order.watch(self._taken_back(self.theirs.process(message)))

    def finish(self) -> Iterable[Message]:
        return self.handed.order.watch(self._taken_back(self._optional("finish") or ()), ended=True)

    def close(self) -> None:
        self._optional("close")

    def _optional(self, method: str) -> Any:
        return getattr(self.theirs, method, lambda: None)()

    def _handed_over(self, ping: Ping) -> Ping:
        compact = self.handed.compact
        self.handed.order.take(ping)
        compact[ping.number] = {name: each for name, each in ping.stored.items() if isinstance(each, Band | Padded)}
        for number in set(compact) - {number for _, number in self.handed.order.waiting[-MAX_HELD:]}:
            del compact[number]
        return replace(ping, traces={name: np.array(traces) for name, traces in ping.traces.items()})

    def _taken_back(self, messages: Iterable[Any]) -> Iterator[Message]:
        if messages is None or isinstance(messages, Ping):
            raise Failure(f"The {self.table.name} stage returns from process(ping), but must yield its pings.")
        for message in messages:
            if isinstance(message, Ping):
                self._check(message)
                traces = dict(message.stored)
                for name, before in self.handed.compact.pop(message.number, {}).items():
                    if name in traces and np.array_equal(real(traces[name]), before.traces):
                        traces[name] = before
                message = replace(message, traces=traces)
            yield message

    def _check(self, ping: Ping) -> None:
        """So that a later stage is not blamed for what this one did."""
        shape = (len(ping.offsets_m), ping.sampling.samples if ping.sampling else 0)
        for name in READ_LATER[self.table.after]:
            traces = np.asarray(ping.traces.get(name, ()))
            if traces.shape != shape or traces.dtype.kind not in "iuf" or not np.isfinite(traces).all():
                raise Failure(
                    f"The {self.table.name} stage spoilt the {name} traces of ping {ping.number}, which later stages "
                    f"read. They must stay {shape[0]} × {shape[1]} real, finite numbers."
                )


def _made(table: OwnStage) -> Any:
    try:
        stage = load(table.factory)(**table.options)
    except (ImportError, AttributeError, TypeError, SyntaxError) as error:
        raise BadInput(
            f"The [[stage]] {table.name}: cannot make {table.factory} ({error}). Its module must be installed, or "
            "beside the config."
        ) from None
    if not callable(getattr(stage, "process", None)):
        raise BadInput(f"The [[stage]] {table.name}: {table.factory} has no process(ping) method.")
    return stage


def _names(stage: Any, key: str) -> tuple[str, ...]:
    """A declaration, if that is what the attribute is: an older stage may use the same word for something else."""
    names = getattr(stage, key, ())
    names = (names,) if isinstance(names, str) else names
    declared = isinstance(names, tuple | list | set | frozenset) and all(isinstance(name, str) for name in names)
    return tuple(names) if declared else ()
