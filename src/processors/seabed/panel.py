"""A run of pings on one axis of cells, with the tracks that cross it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoacoustics.dsp import bottom_tracking
from geoacoustics.dsp.bottom_tracking import TRACKING
from processors.frames import baseband_of, frame_of, pulse_samples
from streaming.messages import ENVELOPE, Ping

STEP_SHARE = 0.4  # of an envelope's smallest step, which silence is taken to be


@dataclass(frozen=True)
class Onsets:
    """One ping's nearest working hydrophone, in cells from `first` on the file's own axis."""

    first: int
    cell_s: float
    pulse: int  # cells
    evidence: np.ndarray
    level: np.ndarray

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
            start_s, rate_hz = float(frame.time_s[frame.recorded][0]), frame.rate_hz
            width, step = max(2, round(rate_hz / frame.bandwidth_hz)), 0.0
        cell, first = max(width // 2, 1), min(max(round((quiet_s - start_s) * rate_hz), 0), len(level) - 1)
        floor = max(TRACKING.floor * float(level[first:].max()), STEP_SHARE * step, 1e-30)
        tuning = TRACKING.min_contrast, *TRACKING.evidence
        evidence = bottom_tracking.onset_evidence(level.astype(np.float64), width, cell, first, floor, tuning)
        peaks = np.maximum.reduceat(level, np.arange(0, len(level), cell)).astype(np.float32)
        return cls(round(start_s * rate_hz / cell), cell / rate_hz, -(-2 * width // cell), evidence, peaks)


class Panel:
    """Arrays are (ping, cell), from the cell `first`."""

    def __init__(self, onsets: list[Onsets], after_s: float) -> None:
        self.first, self.cell_s, self.pulse = min(each.first for each in onsets), onsets[0].cell_s, onsets[0].pulse
        self.onsets, cells = onsets, max(each.first + len(each.evidence) for each in onsets) - self.first
        self.evidence = np.full((len(onsets), cells), TRACKING.evidence[0], np.float32)
        for row, each in zip(self.evidence, onsets, strict=True):
            row[each.first - self.first :][: len(each.evidence)] = each.evidence
        self.evidence[:, : max(self.cell(after_s), 0)] = TRACKING.evidence[0]
        self.on = bottom_tracking.tracked(self.evidence)

    @cached_property
    def level(self) -> np.ndarray:
        level = np.zeros_like(self.evidence)
        for row, each in zip(level, self.onsets, strict=True):
            row[each.first - self.first :][: len(each.level)] = each.level
        return level

    def cell(self, time_s: float) -> int:
        return round(time_s / self.cell_s) - self.first

    def time_s(self, cell: float) -> float:
        return (cell + self.first) * self.cell_s

    def path(self, first: int, start: int, after: int = 0) -> np.ndarray:
        """From the ping `first`, on the topmost track below the cell `after`; −1 where it is on none."""
        on = self.on[first:] & (np.arange(self.on.shape[1]) >= after) if after else self.on[first:]
        path = bottom_tracking.first_path(self.evidence[first:], on, self.pulse, start)
        return np.where(on[np.arange(len(path)), path], path, -1)

    def share_on(self, pings: slice, cell: int, slack: int = 0) -> float:
        """Of these pings, on which a track lies within a pulse of the cell."""
        near = self.on[pings, max(cell - self.pulse - slack, 0) : max(cell + self.pulse + slack + 1, 0)]
        return float(near.any(1).mean()) if near.size else 0.0

    def peaks(self, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centroid, in cells, and the height of the echo at each ping where the path is on a track."""
        rows = np.flatnonzero(path >= 0)[:, None]
        cells = np.clip(path[rows] + np.arange(-1, 2 * self.pulse), 0, self.on.shape[1] - 1)
        level = self.level[rows, cells].astype(float)
        weights = np.maximum(level - 0.3 * level.max(1, keepdims=True, initial=0), 0) + 1e-300
        return (cells * weights).sum(1) / weights.sum(1), level.max(1, initial=0)
