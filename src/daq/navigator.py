"""Where each ping was fired: from the fixes before it, with layback, and how far along the line."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from daq.geodesy import moved_deg, north_east_m
from daq.sensors import is_trusted
from streaming.messages import Note, Ping, revised

RECENT_S = 10.0
SENSED = ("fix", "heave", "clock")  # events that are spent here
STEERAGE_M_S = 0.4  # slower than this, course over ground is noise


@dataclass
class Wake:
    fixes: list[tuple[float, dict[str, Any]]] = field(default_factory=list)
    path: list[tuple[float, float, float]] = field(default_factory=list)  # metres sailed, latitude, longitude
    time_s: float | None = None
    speed_m_s: float | None = None
    sailed_m: float = 0.0
    line: int = 1
    line_from_m: float = 0.0
    straight_from_m: float = -np.inf  # where the last turn ended
    quality: tuple[float, str | None] = (-np.inf, None)  # when the last fix came, trusted or not, and its kind
    tie: tuple[float, float] | None = None  # the stream's time and UTC, where they were last tied


@dataclass
class Navigator:
    """Distance is the integral of speed over ground, which is far smoother than the difference of positions.
    The source and hydrophones follow in the antenna's wake. `expected` makes the lack of any fix an alarm."""

    layback_m: float
    stale_s: float
    turn_deg_s: float
    nominal_speed_m_s: float | None
    expected: bool
    accept: tuple[str, ...] = ()  # the unmeasured qualities of fix that count all the same
    state: Wake = field(default_factory=Wake)

    def process(self, ping: Ping) -> Iterator[Ping | Note]:
        wake = self.state
        if ping.shot.emission_sample is None:
            yield ping  # placed by its own headers
            return
        now_s = ping.shot.emission_sample / ping.rate_hz
        ping = self._sensed(ping, now_s)
        wake.fixes = [fix for fix in wake.fixes if fix[0] > wake.fixes[-1][0] - RECENT_S]
        velocity = self._velocity()
        speed_m_s = self.nominal_speed_m_s if velocity is None else float(np.hypot(*velocity))
        if speed_m_s is not None and wake.time_s is not None:
            wake.sailed_m += (
                (now_s - wake.time_s) * (speed_m_s + (speed_m_s if wake.speed_m_s is None else wake.speed_m_s)) / 2
            )
        wake.time_s, wake.speed_m_s = now_s, speed_m_s
        if ping.line != wake.line:
            wake.line, wake.line_from_m = ping.line, wake.sailed_m
        along_m = None if speed_m_s is None else wake.sailed_m - wake.line_from_m
        ping = revised(ping, along_track_m=along_m)
        if wake.fixes and now_s - wake.fixes[-1][0] <= self.stale_s:
            yield self._place(ping, now_s, np.zeros(2) if velocity is None else velocity)
        elif ping.fix_quality:
            wake.path = []
            yield Note(
                "unreal_fix", f"Ping {ping.number} has no position: its fix is {ping.fix_quality}, not measured."
            )
            yield ping.with_flags("unreal_fix")
        elif wake.fixes or self.expected:
            wake.path = []
            if wake.fixes or ping.number:
                yield Note(
                    "stale_fix", f"Ping {ping.number} has no position: no fix came in the {self.stale_s:g} s before it."
                )
            yield ping.with_flags("stale_fix")
        else:
            yield ping

    def _sensed(self, ping: Ping, now_s: float) -> Ping:
        """With its time by the last tie, and the quality of the last fix."""
        wake = self.state
        if ping.shot.after_break:
            wake.path = []
        for event in ping.events:
            time_s = event.sample / ping.rate_hz
            if event.kind == "clock":
                wake.tie = time_s, event.detail["utc_s"]
            elif event.kind == "fix" and time_s > wake.quality[0]:
                wake.quality = time_s, event.detail.get("quality")
                wake.fixes += [(time_s, event.detail)] * is_trusted(event.detail, self.accept)
        return revised(
            ping,
            utc_s=wake.tie[1] + now_s - wake.tie[0] if wake.tie else ping.utc_s,
            fix_quality=wake.quality[1] if now_s - wake.quality[0] <= self.stale_s else None,
            events=tuple(event for event in ping.events if event.kind not in SENSED),
        )

    def _velocity(self) -> np.ndarray | None:
        """North and east: as the receiver states it, or else from the recent fixes."""
        fixes = self.state.fixes
        if fixes and {"speed_m_s", "course_deg"} <= fixes[-1][1].keys():
            return fixes[-1][1]["speed_m_s"] * _direction(fixes[-1][1]["course_deg"])
        if len(fixes) < 2 or fixes[-1][0] - fixes[0][0] < 0.9:
            return None
        return north_east_m(_position(fixes[0][1]), _position(fixes[-1][1])) / (fixes[-1][0] - fixes[0][0])

    def _place(self, ping: Ping, now_s: float, velocity: np.ndarray) -> Ping:
        wake, (fixed_s, fix) = self.state, self.state.fixes[-1]
        antenna = moved_deg(_position(fix), velocity * (now_s - fixed_s))
        here = (float(antenna[0]), float(antenna[1]))
        behind_m = self.layback_m + np.append(0, np.abs(ping.offsets_m))
        if not wake.path or wake.sailed_m > wake.path[-1][0] + 0.5:
            wake.path.append((wake.sailed_m, *here))
        while len(wake.path) > 2 and wake.path[1][0] < wake.sailed_m - behind_m.max():
            del wake.path[0]
        earlier = [point for point in wake.path if point[0] < wake.sailed_m]
        back_m = np.array([0.0, *(wake.sailed_m - point[0] for point in reversed(earlier))])
        offsets = np.array([np.zeros(2), *(north_east_m(here, point[1:]) for point in reversed(earlier))])
        moving = np.hypot(*velocity) > STEERAGE_M_S
        ahead = (
            velocity / np.hypot(*velocity)
            if moving
            else _direction(fix["heading_deg"])
            if "heading_deg" in fix
            else np.zeros(2)
        )
        towed = np.stack([np.interp(behind_m, back_m, axis) for axis in offsets.T], axis=1)
        towed -= np.maximum(behind_m - back_m[-1], 0)[:, None] * ahead
        source, *receivers = moved_deg(here, towed)
        if moving and abs(self._turn_deg_s()) > self.turn_deg_s:
            wake.straight_from_m = wake.sailed_m
        if wake.sailed_m - wake.straight_from_m <= behind_m.max():  # until the tail has come round too
            ping = ping.with_flags("turn")
        if self.layback_m and not ahead.any():
            ping = ping.with_flags("layback_unknown")
        return revised(ping, position_deg=(float(source[0]), float(source[1])), receivers_deg=np.array(receivers))

    def _turn_deg_s(self) -> float:
        fixes = self.state.fixes
        for name in ("course_deg", "heading_deg"):
            known = np.array([(time_s, fix[name]) for time_s, fix in fixes if name in fix]).reshape(-1, 2)
            if len(known) >= 3 and np.ptp(known[:, 0]) > RECENT_S / 2:
                return float(np.polyfit(known[:, 0] - known[0, 0], np.unwrap(known[:, 1], period=360), 1)[0])
        if len(fixes) < 3 or fixes[-1][0] - fixes[0][0] < RECENT_S / 2:
            return 0.0
        first, middle, last = (_position(fixes[i][1]) for i in (0, len(fixes) // 2, -1))
        before, after = complex(*north_east_m(first, middle)), complex(*north_east_m(middle, last))
        return float(np.degrees(np.angle(after * before.conjugate())) / ((fixes[-1][0] - fixes[0][0]) / 2))


def _position(fix: dict[str, Any]) -> tuple[float, float]:
    return fix["latitude_deg"], fix["longitude_deg"]


def _direction(bearing_deg: float) -> np.ndarray:
    return np.array([np.cos(np.radians(bearing_deg)), np.sin(np.radians(bearing_deg))])
