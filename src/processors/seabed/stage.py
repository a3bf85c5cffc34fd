"""The stage: which arrival is the seabed, how sure that is, and whether the recording window has moved."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from geoacoustics.geometry.bottom_tracking import FIRM, TRACKING
from processors.aperture import continues
from processors.frames import frame_of
from processors.seabed.fixed_arrivals import Fixed, fixed_arrival
from processors.seabed.panel import Onsets, Panel
from processors.survey import Survey
from streaming.messages import ENVELOPE, Note, Ping, SeabedTrack, revised
from streaming.stage import Stage


@dataclass(frozen=True)
class TrackerSettings:
    """In pings, unless noted."""

    behind: int = 20
    hop: int = 8
    ahead: int = 12
    first_window: int = 40  # in which a seabed moves enough to be told from ringing
    side: int = 10  # on each side of a jump, over which both tracks are looked for
    max_unseen: int = 6  # between two tracks, for a jump to be a step of the window
    min_step: tuple[float, float] = (0.06, 5.0)  # as a share of the record, and in pulses: less is relief
    established: int = 30  # for which a track must have been followed, for its loss to put the next in doubt
    blank: int = 64  # for which no depth is given under a seabed that has faded,
    dropped: int = 400  # and for which a depth is then flagged
    risen: int = 48  # for which a track that sets in above the seabed is flagged: it may be a shoal


SETTINGS = TrackerSettings()
AMBIGUOUS, STEP = "ambiguous_seabed", "window_step"


@dataclass
class TrackerState:
    pings: list[Ping] = field(default_factory=list)  # not yet given out
    onsets: list[Onsets] = field(default_factory=list)  # of those, and of some before them
    found: list[tuple[int, float]] = field(default_factory=list)  # the last few pings with a seabed, and its time
    followed: int = 0  # pings since the last jump
    fixed: Fixed | None = None
    left: tuple[int, float] | None = None  # the ping at which the path left a track for another, and that one's time
    shift_s: float = 0.0


class SeabedTracker(Stage):
    """Envelopes are always tracked, and signed pings if `signed`. With `finds_steps`, a file's windows may move.

    From here on a ping's times include its window's shift, until `FileAxis` takes that off again.
    """

    reads = ("matched", "sampling", "shot", "echo_window")
    adds = ("seabed_track",)

    def __init__(self, survey: Survey, signed: bool, finds_steps: bool) -> None:
        self.survey, self.signed, self.finds_steps, self.state = survey, signed, finds_steps, TrackerState()

    def process(self, ping: Ping) -> Iterator[Ping | Note]:
        state = self.state
        if state.pings and not continues(state.pings[-1], ping):
            yield from self.finish()
        if not (self.signed or ping.kind == ENVELOPE):
            yield ping
            return
        state.pings.append(ping)
        state.onsets.append(Onsets.of(ping, self._quiet_s(ping)))
        if len(state.pings) >= SETTINGS.hop + SETTINGS.ahead and len(state.onsets) >= SETTINGS.first_window:
            yield from self._give(len(state.pings) - SETTINGS.ahead)

    def finish(self) -> Iterator[Ping | Note]:
        if self.state.pings:
            yield from self._give(len(self.state.pings))
        self.state.onsets, self.state.found, self.state.left = [], [], None

    def _quiet_s(self, ping: Ping) -> float:
        """A rig that is nearer to the seabed than to the surface hears the seabed before its direct arrival's ghost."""
        survey, offsets_m = self.survey.at(ping), ping.offsets_m[ping.few_hydrophones(1)]
        if ping.kind == ENVELOPE or not (survey.source_ghost and survey.array_ghost):
            return ping.echo_window.quiet_s
        return ping.echo_window.quiet_s - float((survey.direct_ghost_s(offsets_m) - survey.direct_s(offsets_m))[0])

    def _give(self, count: int) -> Iterator[Ping | Note]:
        state = self.state
        first = len(state.onsets) - len(state.pings)
        panel = Panel(state.onsets, self._after_s(state.pings[0]))
        if (
            not state.found
            and not state.fixed
            and (fixed := fixed_arrival(panel, state.onsets, self.survey.array_depth_stated))
        ):
            state.fixed = fixed
            yield self._fixed_note(fixed)
            panel = Panel(state.onsets, self._after_s(state.pings[0]))
        cells = [panel.cell(time_s) for _, time_s in state.found] or [-1]
        follows = bool(state.found) and state.pings[0].number - state.found[-1][0] <= 2
        path = panel.path(
            first,
            cells[-1] if follows else -1,
            follows=follows,
            steady=follows and state.followed >= SETTINGS.established and np.ptp(cells) <= 1,
        )
        for index, ping in enumerate(state.pings[:count]):
            yield from self._judged(ping, panel, first + index, path[index:])
        del state.pings[:count]
        del state.onsets[: -len(state.pings) - SETTINGS.behind]

    def _after_s(self, ping: Ping) -> float:
        fixed = self.state.fixed
        return fixed.end_s if fixed and fixed.passed_over else -1e3

    def _fixed_note(self, fixed: Fixed) -> Note:
        text = f"An arrival at {1000 * fixed.time_s:.1f} ms never moves and has no multiple"
        if not fixed.passed_over:
            return Note("fixed_arrival", f"{text}. It is taken for the seabed, but may be the instrument's own.")
        offset_m = fixed.time_s * self.survey.water_speed_m_s
        return Note(
            "fixed_arrival",
            f"{text}, so it is not taken for the seabed. If it is the direct arrival and not ringing, the hydrophone's "
            f"offset is {offset_m:.1f} m: set array.first_offset_m, or the depths will be too great.",
        )

    def _judged(self, ping: Ping, panel: Panel, row: int, path: np.ndarray) -> Iterator[Ping | Note]:
        """`path` begins at this ping."""
        state, flags = self.state, []
        time_s = panel.time_s(path[0]) if path[0] >= 0 else None
        if time_s is not None and panel.is_outshone(row, path[0]):
            flags.append(AMBIGUOUS)
        elif time_s is not None:
            jumped = self._has_jumped(panel, time_s) and not self._is_slope(ping, panel, path)
            if jumped and self._changes_track(ping, panel, row, path):
                state.found = []
            elif jumped and (step_s := self._step_s(ping, panel, path)):
                state.shift_s, state.found, state.left = state.shift_s + step_s, [], None
                flags.append(STEP)
                yield self._step_note(ping, step_s)
            elif jumped and not _holds(path[: SETTINGS.side], path[0], 3 * panel.pulse):
                flags, time_s = [AMBIGUOUS], None
            elif jumped and ping.number - state.found[-1][0] <= SETTINGS.max_unseen:
                flags.append(AMBIGUOUS)
            if time_s is not None and AMBIGUOUS not in flags:
                state.followed = 0 if jumped else state.followed + 1
                state.found = [*state.found[1 - SETTINGS.side :] * (not jumped), (ping.number, time_s)]
        if state.left and time_s is not None:
            since, deeper_s = ping.number - state.left[0], time_s - state.left[1]
            lasts = SETTINGS.dropped if deeper_s > 0 else SETTINGS.risen
            state.left = state.left if since < lasts and abs(deeper_s) > panel.pulse * panel.cell_s else None
            flags += [AMBIGUOUS] * bool(state.left)
            time_s = None if state.left and deeper_s > 0 and since < SETTINGS.blank else time_s
        flags += [AMBIGUOUS] * bool(state.fixed and not state.fixed.sure and time_s is not None)
        quiet_s = max(ping.echo_window.quiet_s, self._after_s(ping))
        if (
            time_s is not None
            and time_s < quiet_s - 2 * panel.pulse * panel.cell_s
            and not self._is_ghost(ping, time_s)
        ):
            quiet_s = self._quiet_s(ping)
        ping = revised(ping, seabed_track=SeabedTrack(time_s), echo_window=replace(ping.echo_window, quiet_s=quiet_s))
        yield shifted(ping.with_flags(*flags), state.shift_s)

    def _is_ghost(self, ping: Ping, time_s: float) -> bool:
        ghost_s = float(self.survey.at(ping).direct_ghost_s(ping.offsets_m[ping.few_hydrophones(1)])[0])
        return time_s > 0.85 * ghost_s - 8 / frame_of(ping).bandwidth_hz

    def _has_jumped(self, panel: Panel, time_s: float) -> bool:
        """From a seabed that has been followed for a while, by more than its own slope and heave would bring it."""
        if len(found := self.state.found) < 3:
            return False
        usual_s = statistics.median(abs(later[1] - earlier[1]) for earlier, later in pairwise(found))
        return bool(abs(time_s - found[-1][1]) > (panel.pulse + 1.5) * panel.cell_s + 4 * usual_s)

    def _is_slope(self, ping: Ping, panel: Panel, path: np.ndarray) -> bool:
        """The step to this ping is like the one before it, or the one after."""
        (_, before_s), (then, then_s) = self.state.found[-2:]
        step, last = path[0] - panel.cell(then_s), panel.cell(then_s) - panel.cell(before_s)
        others = [last, *np.diff(path[:2]) * (path[:2].min() >= 0)]
        return then == ping.number - 1 and any(abs(step - other) < abs(step) / 3 for other in others)

    def _changes_track(self, ping: Ping, panel: Panel, row: int, path: np.ndarray) -> bool:
        """Down onto one that was there already, or up while the old one goes on. If so, that is noted in `left`."""
        state, side = self.state, SETTINGS.side
        (then, then_s), new = state.found[-1], int(path[0])
        old, unseen = panel.cell(then_s), ping.number - then - 1
        if old >= panel.on.shape[1] - 2 * panel.pulse or not _holds(path[:side], new, 2 * panel.pulse):
            return False
        if new > old:
            before = slice(max(row - unseen - side, 0), max(row - unseen, 0))
            changes = panel.share_on(before, new) > 0.5 or (
                unseen > SETTINGS.max_unseen and unseen < SETTINGS.blank and new - old > unseen + 2 * panel.pulse
            )
        else:
            changes = panel.share_on(slice(row + 2, row + side), old) > 0.5
        if changes:
            back = state.left and abs(panel.time_s(new) - state.left[1]) < abs(then_s - state.left[1])
            state.left = (
                None
                if back
                else state.left
                or ((ping.number, then_s) if state.followed >= min(SETTINGS.established, then // 2) else None)
            )
        return bool(changes)

    def _step_s(self, ping: Ping, panel: Panel, path: np.ndarray) -> float:
        """By which the window has moved, or 0. The old track must end where a new one begins."""
        (then, then_s), new, found = self.state.found[-1], int(path[0]), self.state.found
        cells, coming = abs(new - panel.cell(then_s)), path[: SETTINGS.side]
        least = max(SETTINGS.min_step[0] * panel.on.shape[1], SETTINGS.min_step[1] * panel.pulse, TRACKING.reach)
        if not (self.finds_steps and ping.file and cells > least and ping.number - then <= SETTINGS.max_unseen + 1):
            return 0.0
        if (
            len(found) < SETTINGS.side
            or not _holds(coming, new, cells // 4)
            or (panel.on[-len(path) :][np.arange(len(coming)), coming] == FIRM).mean() < 0.4
        ):
            return 0.0
        return float(np.median([each for _, each in found[-3:]])) - panel.time_s(
            float(np.median(coming[coming >= 0][:3]))
        )

    def _step_note(self, ping: Ping, step_s: float) -> Note:
        step_m = step_s * self.survey.water_speed_m_s / 2
        return Note(
            STEP,
            f"At ping {ping.number} the whole record jumps by {abs(step_m):.1f} m with no change of delay, so its "
            "window is taken to have moved. To deny that, or to give the exact shifts, set input.window_shifts.",
        )


def _holds(path: np.ndarray, cell: int, slack: int) -> bool:
    return bool(np.mean((path >= 0) & (np.abs(path - cell) <= slack)) >= 0.7)


def shifted(ping: Ping, shift_s: float) -> Ping:
    """With all its times later by so much."""
    if not shift_s:
        return ping
    window, track, delay_s = ping.echo_window, ping.seabed_track, ping.delay_s + shift_s
    return revised(
        ping,
        delay_s=delay_s,
        window_shift_s=ping.window_shift_s + shift_s,
        sampling=ping.sampling and replace(ping.sampling, delay_s=delay_s),
        echo_window=replace(window, quiet_s=window.quiet_s + shift_s, whole_s=window.whole_s + shift_s),
        seabed_track=track and SeabedTrack(None if track.time_s is None else track.time_s + shift_s),
    )
