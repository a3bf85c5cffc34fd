"""The supervisor's record of one line of stages: who is up, the last checkpoint, and what keeps crashing."""

import subprocess
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from streaming.contracts import Contract
from streaming.snapshots import discard

MAX_CRASHES = 3  # on one message, or in starting
MAX_SKIPS, AMONG = 3, 24  # more skips among so few messages mean that the stage, not the data, is at fault


@dataclass(frozen=True)
class StageSpec:
    """`factory` is "module:function"; it makes the stage from plain `arguments`, in the stage's own process."""

    name: str
    factory: str
    arguments: dict[str, Any] = field(default_factory=dict)
    remote: bool = False  # started on another host, by its own node


@dataclass
class Member:
    """One stage, through all its processes."""

    spec: StageSpec
    process: subprocess.Popen[bytes] | None = None
    pid: int | None = None
    host: str | None = None
    route: bytes | None = None
    lost_pids: list[int] = field(default_factory=list)
    ready: bool = False
    inlet: dict[str, Any] | None = None
    heard_s: float = 0.0
    clock_ahead_s: float = 0.0  # its steady clock against ours, if it is on another host
    failure: str | None = None  # why it could not go on
    beat: dict[str, Any] = field(default_factory=dict)
    done: dict[str, Any] | None = None
    restarts: int = 0
    false_starts: int = 0
    working_on: int | None = None
    crashes: Counter[int] = field(default_factory=Counter)
    skips: dict[int, int] = field(default_factory=dict)

    def acquit(self, taken: int) -> None:
        """It got past this message, so whatever killed it there before was not the message."""
        self.working_on = None
        self.crashes.pop(taken, None)


@dataclass
class Pipeline:
    """A source and the stages after it. A restart takes them all back to the last checkpoint that all of them saved."""

    specs: list[StageSpec]
    checkpoint_s: float = 5.0
    members: list[Member] = field(init=False)
    epoch: int = 0
    checkpoints: int = 0
    starting: int | None = None  # who is being started; each must be up before the one that feeds it
    broken: bool = True
    stopping: bool = False
    abandoned: bool = False
    ends_from: int = 0  # stages before this one are cut off by a failure
    saved: dict[str, list[bytes]] = field(default_factory=dict)
    saving: dict[int, dict[str, list[bytes]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.members = [Member(spec) for spec in self.specs]

    @property
    def running(self) -> bool:
        return not self.broken and self.starting is None

    @property
    def finished(self) -> bool:
        draining = self.members[max(self.ends_from - 1, 0) :]
        return self.abandoned or (not self.broken and all(member.done is not None for member in draining))

    @property
    def contracts(self) -> list[Contract]:
        """Of every member, once all are ready. The source declares nothing."""
        return [Contract(*each.inlet["contract"]) if each.inlet else Contract(each.spec.name) for each in self.members]

    def save(self, number: int, name: str, snapshot: list[bytes]) -> None:
        self.saving.setdefault(number, {})[name] = snapshot
        if len(self.saving[number]) == len(self.members):
            spent, self.saved, self.checkpoints = self.saved, self.saving.pop(number), self.checkpoints + 1
            for each in spent.values():
                discard(each)

    def begin_epoch(self) -> None:
        for each in (snapshot for unfinished in self.saving.values() for snapshot in unfinished.values()):
            discard(each)
        self.epoch, self.broken, self.saving = self.epoch + 1, False, {}

    def blame(self, member: Member, own_fault: bool) -> bool:
        """Count a death against the message that the stage was on. True if another restart would not help."""
        if not member.ready:
            member.false_starts += own_fault
            return member.false_starts >= MAX_CRASHES
        if member in (self.members[0], self.members[-1]):  # a source or a writer has nothing to go round
            member.crashes[-1 - self.checkpoints] += own_fault
            return member.crashes[-1 - self.checkpoints] >= MAX_CRASHES
        if (taken := member.working_on) is None:
            return False
        member.crashes[taken] += 1
        if member.crashes[taken] % MAX_CRASHES == 0:
            member.skips[taken] = member.skips.get(taken, 0) + 1
        return (
            member.skips.get(taken, 0) > 2
            or sum(taken - AMONG < skipped <= taken for skipped in member.skips) > MAX_SKIPS
        )
