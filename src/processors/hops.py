"""A long window of pings that moves along a line in hops, for work that is too heavy to redo at every ping."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from processors.aperture import continues, distances_m
from streaming.messages import Ping


@dataclass(frozen=True)
class Reach:
    """In pings: those that are given out together, and their neighbours before and after."""

    behind: int
    hop: int
    ahead: int


@dataclass(frozen=True)
class Window:
    """A reach in shares of the longest offset."""

    behind: float
    hop: float
    ahead: float
    min_pings: int  # in a streamer's length, however fast the ship goes,
    max_pings: int  # and however slowly

    def reach(self, pings: list[Ping]) -> Reach:
        length: float = self.min_pings
        if len(pings) > 1 and (track_m := distances_m(pings, 0)) is not None:
            length = np.abs(pings[0].offsets_m).max() * (len(pings) - 1) / track_m[-1]
        length = float(np.clip(length, self.min_pings, self.max_pings))
        return Reach(*(round(share * length) for share in (self.behind, self.hop, self.ahead)))


@dataclass
class Hops:
    pings: list[Ping] = field(default_factory=list)
    due: int = 0  # the first ping not yet given out

    def breaks_at(self, ping: Ping) -> bool:
        return bool(self.pings) and not continues(self.pings[-1], ping)

    def take(self, reach: Reach, ended: bool, lightened: Callable[[Ping], Ping]) -> Iterator[tuple[list[Ping], slice]]:
        """Each window that is complete, with the pings of it that are due. At a line's end, all that are left.

        A ping that has been given out stays, as a neighbour, in its `lightened` form.
        """
        while len(self.pings) - self.due >= (1 if ended else reach.hop + reach.ahead):
            window = self.pings[: None if ended else self.due + reach.hop + reach.ahead]
            stop = len(window) if ended else self.due + reach.hop
            due, spent = slice(self.due, stop), max(stop - reach.behind, 0)
            self.pings = [*self.pings[: due.start], *map(lightened, self.pings[due]), *self.pings[stop:]][spent:]
            self.due = stop - spent
            yield window, due
        if ended:
            self.pings, self.due = [], 0
