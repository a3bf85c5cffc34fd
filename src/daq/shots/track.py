"""The track that the headers' positions stand for, though they be missing, held, coarse, jittery or spiked.

A fix is a position that differs from the shot's before. Each is checked against its neighbours, and smoothed with them
only if they zigzag. The shots between two fixes are spread evenly, and distance is measured along the result.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from daq.geodesy import metres_per_degree
from daq.shots.geometry import Position

NEIGHBOURS = 8  # fixes on each side
SPIKE_STEPS, SPIKE_M = 4, 1.0  # a fix is astray by more than so many usual steps, plus so many metres
MAX_ZIGZAG = 1.01  # the way from fix to fix, over that by every fourth; a turn of 7° a fix gives as much
Fix = tuple[int, float, float]  # the shot's number, x and y


@dataclass(frozen=True)
class Placed:
    position: Position | None
    along_track_m: float | None
    stale: bool = False  # the ship has been under way, and the headers do not say where it is now
    spike: bool = False


@dataclass
class Track:
    """`place` is called for each shot in turn. Longitudes run on past 180° in here."""

    geographic: bool | None = None  # positions of the other kind are taken as missing
    past: list[Fix] = field(default_factory=list)
    last: Fix | None = None  # where the last shot was put
    target: Fix | None = None  # the next fix, mended
    velocity: tuple[float, float] = (0.0, 0.0)  # a shot
    spikes: list[int] = field(default_factory=list)
    along_track_m: float | None = None

    def place(
        self, shot: int, ahead: Iterator[Position | None], at_end: Callable[[], bool], spacing_m: float | None
    ) -> Placed:
        """`ahead` gives the positions of this shot and those after it, as far as may be looked.

        Nothing is changed until it has been read, so it may raise. `at_end` says that it has reached the line's end.
        """
        own = next(ahead)
        if self.target is None or self.target[0] < shot:
            self._find_target(shot, own, ahead)
        known = own is not None and own.geographic == self.geographic
        if self.target is None or (self.last is None and self.target[0] > shot):
            self.along_track_m = shot * spacing_m if spacing_m else None if self.target is None else 0.0
            return Placed(None, self.along_track_m, spike=shot in self.spikes)
        if self.last is None:
            self.last = self.target
        stale = False
        if self.target[0] >= shot > self.last[0]:
            x, y = (np.subtract(self.target[1:], self.last[1:]) / (self.target[0] - self.last[0])).tolist()
            self.velocity = x, y
        elif self.target[0] < shot and any(self.velocity):
            longest = np.diff([fix[0] for fix in self.past]).max(initial=1)
            stale = not at_end() or shot - self.target[0] > longest
        step = np.zeros(2) if stale or self.last[0] == shot else np.array(self.velocity)
        self.last = shot, self.last[1] + float(step[0]), self.last[2] + float(step[1])
        if any(self.velocity):
            self.along_track_m = (self.along_track_m or 0.0) + float(
                np.hypot(*step * _metres(self.last[2], self.geographic))
            )
        elif spacing_m:
            self.along_track_m = shot * spacing_m
        x, y = self.last[1:]
        position = Position((x + 180) % 360 - 180 if self.geographic and abs(x) > 180 else x, y, bool(self.geographic))
        return Placed(position if known else None, self.along_track_m, stale or not known, shot in self.spikes)

    def _find_target(self, shot: int, own: Position | None, ahead: Iterator[Position | None]) -> None:
        geographic = self.geographic if self.geographic is not None or own is None else own.geographic
        fixes = self._fixes(shot, own, ahead, geographic)
        coming, spikes = list(islice(fixes, NEIGHBOURS + 1)), []
        while coming and not (mended := self._mended(coming[0], coming[1:], geographic)):
            spikes.append(coming.pop(0)[0])
            coming += islice(fixes, 1)
        self.geographic, self.spikes = geographic, spikes
        if coming:
            self.target, self.past = mended, [*self.past[1 - NEIGHBOURS :], coming[0]]
            if len(coming) > 1:
                self.along_track_m = self.along_track_m or 0.0

    def _fixes(
        self, shot: int, own: Position | None, ahead: Iterator[Position | None], geographic: bool | None
    ) -> Iterator[Fix]:
        last, position = self.past[-1][1:] if self.past else None, own
        while True:
            if position is not None and position.geographic == geographic:
                turns = round((last[0] - position.x) / 360) if last and geographic else 0
                if (here := (position.x + 360 * turns, position.y)) != last:
                    yield shot, *here
                last = here
            try:
                shot, position = shot + 1, next(ahead)
            except StopIteration:
                return

    def _mended(self, fix: Fix, later: list[Fix], geographic: bool | None) -> Fix | None:
        """None for a spike: a fix that follows neither from those before it nor from those after."""
        fixes, own = np.array([*self.past, fix, *later]), len(self.past)
        if len(fixes) < 4:
            return fix
        metres = _metres(float(_median(fixes[:, 2])), geographic)
        shots, places_m = fixes[:, 0] - fix[0], (fixes[:, 1:] - fix[1:]) * metres
        steps_m = np.diff(places_m, axis=0)
        # Where each would be at this shot, if the ship kept its usual way.
        brought_m = places_m - shots[:, None] * _median(steps_m / np.diff(shots)[:, None])
        astray_m = SPIKE_STEPS * _median(np.hypot(*steps_m.T)) + SPIKE_M
        sides = [side for side in (brought_m[:own], brought_m[own + 1 :]) if len(side) > 2]
        if sides and min(np.hypot(*_median(side)) for side in sides) > astray_m:
            return None
        near = np.hypot(*brought_m.T) <= astray_m  # not spikes, nor across a gap
        shots, places_m = shots[near], places_m[near]
        by_fourths_m = places_m[np.unique(np.r_[0 : len(shots) : 4, len(shots) - 1])]
        if len(shots) < 4 or _length_m(places_m) <= MAX_ZIGZAG * _length_m(by_fourths_m):
            return fix
        x, y = (np.array(fix[1:]) + np.polyfit(shots, places_m, 1)[1] / metres).tolist()
        return fix[0], x, y


def _median(values: np.ndarray) -> np.ndarray:
    """Of each column. For so few values NumPy's own takes ten times as long."""
    ranked = np.sort(values, axis=0)
    return (ranked[len(values) // 2] + ranked[(len(values) - 1) // 2]) / 2


def _metres(y: float, geographic: bool | None) -> np.ndarray:
    """In a unit of x and of y."""
    return metres_per_degree(y)[::-1] if geographic else np.ones(2)


def _length_m(places_m: np.ndarray) -> float:
    return float(np.hypot(*np.diff(places_m, axis=0).T).sum())
