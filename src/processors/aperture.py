"""The window of neighbouring pings that slides along a line."""

import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from streaming.messages import Ping

LONGEST_STEP = 6  # ping spacings; across a wider hole the seabed cannot be followed
DAMAGE = {"gap", "broken_pulse", "bad_samples"}  # such a ping gets its estimate from its neighbours alone
MAX_CLIPPED_SHARE = 2 / 3  # of the hydrophones: if more clip, too few would be left, so all are used


@dataclass
class Aperture:
    """Holds pings until each has its neighbours from p − N//2 to p + (N−1)//2, or the line has ended."""

    size: int
    pings: list[Ping] = field(default_factory=list)
    due: int = 0  # the first ping not yet given out

    def add(self, ping: Ping) -> Iterator[tuple[list[Ping], int]]:
        """Each aperture that is now complete, with the index of its own ping."""
        if self.pings and not continues(self.pings[-1], ping):
            yield from self.drain()
        self.pings.append(ping)
        if len(self.pings) - self.due > (self.size - 1) // 2:
            yield self._next()

    def windows(self, pings: Iterable[Ping], ended: bool) -> Iterator[tuple[list[Ping], int]]:
        for ping in pings:
            yield from self.add(ping)
        if ended:
            yield from self.drain()

    def drain(self) -> Iterator[tuple[list[Ping], int]]:
        while self.due < len(self.pings):
            yield self._next()
        self.pings, self.due = [], 0

    def _next(self) -> tuple[list[Ping], int]:
        window = list(self.pings), self.due
        if self.due == self.size // 2:
            del self.pings[0]
        else:
            self.due += 1
        return window


def continues(last: Ping, ping: Ping) -> bool:
    """Whether two pings can share a window."""
    if (ping.line, ping.rate_hz, ping.shape) != (last.line, last.rate_hz, last.shape):
        return False
    if abs(ping.delay_s - last.delay_s) * ping.rate_hz > last.shape[1] / 4:
        return False
    return ping.shot.missed_pings < LONGEST_STEP and not ping.shot.after_break


def distances_m(pings: list[Ping], own: int) -> np.ndarray | None:
    """How far each ping is ahead of the aperture's own, if that is known.

    Positions that repeat or leap come from a slow or coarse receiver, not from the ship, so they are evened out.
    """
    track_m = np.array([np.nan if ping.along_track_m is None else ping.along_track_m for ping in pings])
    if np.isnan(track_m).any() or (len(pings) > 1 and track_m[-1] <= track_m[0]):
        return None
    steps_m = np.diff(track_m)
    if len(steps_m) and steps_m.min() < 0.2 * statistics.median(steps_m.tolist()) + 1e-9:
        track_m = np.linspace(track_m[0], track_m[-1], len(pings))
    return track_m - track_m[own]


def usable_traces(pings: list[Ping], hydrophones: int) -> np.ndarray:
    """(ping, hydrophone): not dead, and neither clipped nor in a damaged ping unless too little else is left."""
    live = np.ones((len(pings), hydrophones), bool)
    for row, ping in zip(live, pings, strict=True):
        row[list(ping.dead)] = False
        if len(ping.shot.clipped) <= MAX_CLIPPED_SHARE * hydrophones:
            row[list(ping.shot.clipped)] = False
    whole = np.array([not DAMAGE & set(ping.flags) for ping in pings])
    return live & whole[:, None] if whole.any() else live
