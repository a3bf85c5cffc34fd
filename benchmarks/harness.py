"""A row of the table, and how its ratio is measured."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass


class Disagreement(Exception):
    """The peer's answer is not ours, so their times cannot be compared."""


def agree(error: float, most: float, what: str) -> str:
    """The words for a row's `check`. Raises unless `error` is within `most`."""
    if not error <= most:
        raise Disagreement(f"{what}: {error:.3g}, where {most:.3g} is allowed")
    return f"{what} {error:.2g}"


@dataclass(frozen=True)
class Row:
    """`figures` has one value for each round. Their median must reach `target`, or with `at_most` stay under it."""

    work: str
    peer: str
    figures: Sequence[float]
    target: float | None
    detail: str  # the times behind the figure
    check: str = ""  # how the answers were found to agree
    unit: str = "×"
    at_most: bool = False

    @property
    def holds(self) -> bool:
        if self.target is None:
            return True
        middle = statistics.median(self.figures)
        return middle <= self.target if self.at_most else middle >= self.target

    def markdown(self) -> str:
        figure = f"**{_short(statistics.median(self.figures))}{self.unit}**"
        if len(self.figures) > 1:
            figure += f" ({_short(min(self.figures))}–{_short(max(self.figures))})"
        target = "" if self.target is None else f"{'≤ ' * self.at_most}{self.target:g}{self.unit}"
        cells = (self.work, self.peer, figure, target + " **missed**" * (not self.holds), self.detail, self.check)
        return f"| {' | '.join(cells)} |"


HEADING = "| Work | Against | Median (range) | Target | Measured | Agreement |\n|---|---|---|---|---|---|"


@dataclass(frozen=True)
class Race:
    """Seconds a call, in each round."""

    ours_s: list[float]
    theirs_s: list[float]

    @property
    def ratios(self) -> list[float]:
        return [theirs / ours for ours, theirs in zip(self.ours_s, self.theirs_s, strict=True)]

    @property
    def detail(self) -> str:
        return f"{duration(statistics.median(self.ours_s))} against {duration(statistics.median(self.theirs_s))}"


def cpu_s(work: Callable[[], object], least_s: float = 0.2) -> float:
    """CPU seconds a call, over as many calls as fill `least_s`."""
    began_s, calls = time.process_time(), 0
    while (spent_s := time.process_time() - began_s) < least_s or not calls:
        work()
        calls += 1
    return spent_s / calls


def race(ours: Callable[[], object], theirs: Callable[[], object], rounds: int = 5) -> Race:
    """Take turns, so that a change in the machine's load falls on both. Call each once first, to compile it."""
    pairs = [(cpu_s(ours), cpu_s(theirs)) for _ in range(rounds)]
    return Race([pair[0] for pair in pairs], [pair[1] for pair in pairs])


def duration(seconds: float) -> str:
    return f"{_short(seconds)} s" if seconds >= 1 else f"{_short(1000 * seconds)} ms"


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
