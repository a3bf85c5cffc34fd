"""Telling the instrument's own ringing, or a direct arrival, from a seabed: it never moves, and has no multiple."""

from dataclasses import dataclass

import numpy as np

from processors.seabed.panel import Onsets, Panel


@dataclass(frozen=True)
class FixedSettings:
    max_share: float = 0.65  # of the next track's time: later than this, it may well be soft mud over rock
    still_pulses: float = 0.06  # the rms within which an arrival stands still,
    moving_ratio: float = 3.0  # and how many times more the next must move to be seen to
    min_strength: float = 0.3  # of the next track, from which a seabed could not fail to have a multiple too
    min_pings: int = 8
    max_train: int = 6  # arrivals


SETTINGS = FixedSettings()


@dataclass(frozen=True)
class Fixed:
    time_s: float
    end_s: float
    passed_over: bool  # else it is only suspect, and is taken for the seabed
    sure: bool


def fixed_arrival(panel: Panel, onsets: list[Onsets], rig_known: bool) -> Fixed | None:
    """The topmost track of the panel of these onsets, with any train that follows it, if they behave so.

    With the `rig_known` it is no direct arrival, so only a later track that has a multiple overrules it.
    """
    first = panel.path(0, -1)
    if np.count_nonzero(first >= 0) < max(SETTINGS.min_pings, 0.7 * len(first)):
        return None
    cells, heights = panel.peaks(first)
    spread, end = _spread(cells), int(np.median(cells)) + 2 * panel.pulse
    if spread > SETTINGS.still_pulses * panel.pulse:
        return None
    time_s = panel.time_s(float(np.median(cells)))
    last_s = time_s
    for _ in range(SETTINGS.max_train):
        rest = Panel(onsets, panel.time_s(end))
        if np.count_nonzero((second := rest.path(0, -1)) >= 0) < 0.6 * len(second):
            return None
        later, later_heights = rest.peaks(second)
        moves = _spread(later) > max(SETTINGS.moving_ratio * spread, SETTINGS.still_pulses * panel.pulse)
        echoes, later_s = _has_multiple(rest, second, time_s), panel.time_s(float(np.median(later)))
        if moves or echoes:
            if last_s > SETTINGS.max_share * later_s or _has_multiple(panel, first, 0, spread):
                return None
            strong = np.median(heights) > SETTINGS.min_strength * np.median(later_heights)
            sure = bool(strong and (echoes or not rig_known))
            return Fixed(time_s, panel.time_s(end), sure or bool(moves and echoes), sure)
        end, last_s = int(np.median(later)) + 2 * panel.pulse, later_s
    return None


def _spread(cells: np.ndarray) -> float:
    return 1.48 * float(np.median(np.abs(cells - np.median(cells))))


def _has_multiple(panel: Panel, path: np.ndarray, offset_s: float, spread: float | None = None) -> bool:
    """At twice its time, or sooner by what an offset of `offset_s` would make it, or later by a draught.

    With a `spread`, the multiple must stand as still as its primary does.
    """
    rows, found = np.flatnonzero(path >= 0), np.full(len(path), -1)
    for row in rows:
        time_s = panel.time_s(path[row])
        soonest = panel.cell(np.sqrt(max(4 * time_s**2 - 3 * offset_s**2, time_s**2))) - panel.pulse
        low, high = max(soonest, path[row] + panel.pulse), panel.cell(2.06 * time_s) + 2 * panel.pulse
        if (near := panel.on[row, max(low, 0) : max(high, 0)]).any():
            found[row] = max(low, 0) + (near > 0).argmax()
    if np.count_nonzero(found >= 0) < 0.5 * len(rows):
        return False
    return spread is None or _spread(panel.peaks(found)[0]) < 3 * spread + 2 * SETTINGS.still_pulses * panel.pulse
