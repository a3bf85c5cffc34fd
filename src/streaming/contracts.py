"""What stages promise one another: the fields that they read and add, and that every ping comes out, in order."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields

from streaming.errors import BadInput
from streaming.messages import Message, Note, Ping
from streaming.stage import Stage

FOUND = ("picks", "estimate")
# What any ping has from its source: the raw traces, and the public fields that no stage has to find.
GIVEN = ("raw", *(each.name for each in fields(Ping) if not each.kw_only and each.name not in FOUND))
MAX_OVERTAKEN = 32  # a ping that so many later ones have passed counts as dropped
MAX_WAITING = 100_000


@dataclass(frozen=True)
class Contract:
    """A stage's declaration, as plain data."""

    name: str
    reads: tuple[str, ...] = ()
    adds: tuple[str, ...] = ()
    opaque: bool = False

    @classmethod
    def of(cls, name: str, stage: Stage) -> "Contract":
        return cls(name, tuple(stage.reads), tuple(stage.adds), stage.opaque)


def check_chain(chain: Sequence[Contract]) -> None:
    """That each stage comes after whichever adds what it reads."""
    there, open_ended = list(GIVEN), False
    for index, stage in enumerate(chain):
        for name in (name for name in stage.reads if name not in there):
            adder = next((later.name for later in chain[index + 1 :] if name in later.adds), None)
            if adder:
                raise BadInput(
                    f"The {stage.name} stage reads {name}, which {adder} adds only later. Put it after {adder}."
                )
            if not open_ended:
                raise BadInput(
                    f"The {stage.name} stage reads {name}, which no stage before it adds. Correct the name, or put a "
                    "stage that adds it first."
                )
        there += stage.adds
        open_ended |= stage.opaque and not stage.adds


def wanted_after(chain: Sequence[Contract], index: int) -> list[str] | None:
    """What the stages after this one read. None if they may read any of the traces."""
    later = chain[index + 1 :]
    return None if any(stage.opaque for stage in later) else [name for stage in later for name in stage.reads]


def spent_after(chain: Sequence[Contract], index: int) -> list[str]:
    """What has been added up to this stage, and is read by none after it."""
    read = {name for stage in chain[index + 1 :] for name in stage.reads}
    return [name for stage in chain[: index + 1] for name in stage.adds if name not in read]


@dataclass
class PingOrder:
    """Reports a stage that drops or reorders pings. It is part of that stage's state.

    Order is that in which the pings came in, so a stage is not blamed for what one before it did.
    """

    name: str
    waiting: list[tuple[int, int]] = field(default_factory=list)  # the turn and number of each not yet given out
    turns: int = 0
    latest: tuple[int, int] = (-1, -1)

    def take(self, ping: Ping) -> None:
        self.waiting.append((self.turns, ping.number))
        self.turns += 1
        del self.waiting[:-MAX_WAITING]

    def watch(self, messages: Iterable[Message], ended: bool = False) -> Iterator[Message]:
        """The stage's output, with a note for each fault."""
        for message in messages:
            if isinstance(message, Ping):
                yield from self._give(message.number)
            yield message
        if ended:
            yield from self._dropped(len(self.waiting))

    def _give(self, number: int) -> Iterator[Note]:
        given = next((each for each in self.waiting if each[1] == number), None)
        if given is None or given < self.latest:
            yield Note(
                f"reordered_by_{self.name}",
                f"The {self.name} stage gave out ping {number} after ping {self.latest[1]}, which is out of order. A "
                "stage must yield every ping once, in order.",
            )
        if given:
            self.waiting.remove(given)
            self.latest = max(self.latest, given)
        yield from self._dropped(bisect_left(self.waiting, (self.latest[0] - MAX_OVERTAKEN, 0)))

    def _dropped(self, count: int) -> Iterator[Note]:
        lost, self.waiting = self.waiting[:count], self.waiting[count:]
        for _, number in lost:
            yield Note(
                f"dropped_by_{self.name}",
                f"The {self.name} stage dropped ping {number}, which is missing from the results. A stage must yield "
                "every ping, and may flag a bad one.",
            )
