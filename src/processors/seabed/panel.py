"""A run of pings on one axis of cells, with the tracks that cross it."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.envelopes import boxcar
from geoacoustics.geometry import bottom_tracking
from processors.frames import baseband_of, frame_of, pulse_samples
from streaming.messages import ENVELOPE, Ping

STEP_SHARE = 0.15  # of a coarse envelope's smallest step, under which its scatter is never taken to be
SIDELOBE_GAIN = 2.0  # a ghost's may add to its arrival's
OUTSHONE = 2.0
MAX_HOLES = 4  # pings, over which a stretch of a path holds together
CLIPPED_SAMPLES, CLIPPED_GAIN = 6, 2.5  # so many at its greatest value show that an echo is stronger than it looks


@dataclass(frozen=True)
class Onsets:
    """One ping's nearest working hydrophone, in cells from `first` on the file's own axis."""

    first: int
    cell_s: float
    pulse: int  # cells
    quiet: int  # the cell by which the emission has passed
    level: np.ndarray  # the mean over half a pulse from each cell
    floors: tuple[float, float]

    @classmethod
    def of(cls, ping: Ping, quiet_s: float) -> "Onsets":
        frame, nearest = frame_of(ping), ping.few_hydrophones(1)[0]
        if ping.kind == ENVELOPE:
            level, start_s, rate_hz = ping.traces["matched"][nearest], ping.delay_s, ping.rate_hz
            width, least = pulse_samples(ping), level.min()
            level = level - min(least, 0)
            step = float(level[level > 0].min(initial=level.max())) * (least == 0)
        else:
            level = np.abs(frame.filtered(baseband_of(ping)[nearest], frame.hann))[frame.recorded]
            if not ping.shot.phase_unknown:
                level = _without_sidelobes(level, frame.hann_sidelobes)
            start_s, rate_hz = float(frame.time_s[frame.recorded][0]), frame.rate_hz
            width, step = max(2, round(rate_hz / frame.bandwidth_hz)), 0.0
        cell, first = max(width // 2, 1), min(max(round((quiet_s - start_s) * rate_hz), 0), len(level) - 1)
        clipped = np.count_nonzero(level[first:] == level[first:].max()) >= CLIPPED_SAMPLES
        floors = max(STEP_SHARE * step, 1e-4 * float(level.max()), 1e-30), CLIPPED_GAIN if clipped else 1.0
        means = boxcar(level.astype(float), 0, width - 1)[::cell].astype(np.float32)
        return cls(
            round(start_s * rate_hz / cell), cell / rate_hz, -(-2 * width // cell), -(-first // cell), means, floors
        )


def _without_sidelobes(level: np.ndarray, sidelobes: np.ndarray) -> np.ndarray:
    """Of its strongest arrival. Those of a direct arrival can be as strong as the seabed's echo."""
    apart = np.minimum(np.abs(np.arange(len(level)) - level.argmax()), len(sidelobes) - 1)
    skirt = SIDELOBE_GAIN * level.max() * sidelobes[apart]
    return np.where(skirt < 0.2 * level.max(), np.maximum(level - skirt, 0), level)


class Panel:
    """Arrays are (ping, cell), from the cell `first`. Nothing before `after_s` counts."""

    def __init__(self, onsets: list[Onsets], after_s: float) -> None:
        self.first, self.cell_s, self.pulse = min(each.first for each in onsets), onsets[0].cell_s, onsets[0].pulse
        spans = np.array([(each.first + each.quiet, each.first + len(each.level)) for each in onsets]) - self.first
        spans[:, 0] = np.maximum(spans[:, 0], self.cell(after_s))
        self.level = np.zeros((len(onsets), spans[:, 1].max()), np.float32)
        for row, each in zip(self.level, onsets, strict=True):
            row[each.first - self.first :][: len(each.level)] = each.level
        self.spans, floors = spans, np.array([each.floors for each in onsets])
        self.evidence, glaring = bottom_tracking.onset_evidence(self.level, spans, floors, self.pulse)
        self.on = bottom_tracking.tracked(self.evidence, glaring)

    def cell(self, time_s: float) -> int:
        return round(time_s / self.cell_s) - self.first

    def time_s(self, cell: float) -> float:
        return (cell + self.first) * self.cell_s

    def path(self, first: int, start: int, follows: bool = False, steady: bool = False) -> np.ndarray:
        """From the ping `first`, on the topmost track; −1 where it is on none.

        It `follows` the last ping's seabed if that was at the cell `start`. One that has been `steady` there is carried
        through a faint stretch.
        """
        on = self.on[first:].copy()
        if steady and 0 <= start < on.shape[1]:
            bottom_tracking.carry_on(self.evidence[first:], on, start, bottom_tracking.TRACKING.credit)
        path = bottom_tracking.first_path(self.evidence[first:], on, self.pulse, start)
        grade = on[np.arange(len(path)), path]
        # A stretch that is nowhere firm may be noise, unless it goes on from the last ping's seabed.
        stretch = np.cumsum(np.abs(np.diff(path, prepend=start)) > self.pulse) + np.cumsum(grade == 0) // MAX_HOLES
        believed = np.isin(stretch, stretch[grade == bottom_tracking.FIRM]) | ((stretch == 0) & follows)
        return np.where((grade > 0) & believed, path, -1)

    def share_on(self, pings: slice, cell: int) -> float:
        """Of these pings, on which a firm track lies within a pulse of the cell."""
        near = self.on[pings, max(cell - self.pulse, 0) : max(cell + self.pulse + 1, 0)]
        return float((near == bottom_tracking.FIRM).any(1).mean()) if near.size else 0.0

    def is_outshone(self, row: int, cell: int) -> bool:
        """By far louder echoes above it, as when the seabed lies so close that it merges with the emission."""
        rows = slice(max(row - 1, 0), row + 2)
        above = self.level[max(row - 6, 0) : row + 7, self.spans[row, 0] : max(cell - 2 * self.pulse, 0)]
        return bool(
            above.size and above.mean(0).max() > OUTSHONE * self.level[rows, cell : cell + 2 * self.pulse].max(1).mean()
        )

    def peaks(self, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centroid, in cells, and the height of the echo at each ping where the path is on a track."""
        rows = np.flatnonzero(path >= 0)[:, None]
        cells = np.clip(path[rows] + np.arange(-1, 2 * self.pulse), 0, self.on.shape[1] - 1)
        level = self.level[rows, cells].astype(float)
        weights = np.maximum(level - 0.3 * level.max(1, keepdims=True, initial=0), 0) + 1e-300
        return (cells * weights).sum(1) / weights.sum(1), level.max(1, initial=0)
