"""A live device with all that rides on its samples: the operator's commands, the ship's sensors and ties to UTC."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from daq.clock import Clock
from daq.device import Wrapper
from daq.geodesy import moved_deg
from daq.sensors import SensorRules, Sensors, is_trusted
from streaming.messages import Block, Message

SETTLING_S = 2.0  # before the first tie to the computer's clock: for the card to get going, and a fix to come


class Acquisition(Wrapper):
    """`pace` is a simulator's, in times real time, and None for a card. A simulator has no crystal that could drift."""

    def __init__(self, device: Any, pace: float | None, rules: SensorRules, sensors: Sensors | None = None) -> None:
        super().__init__(device)
        self.pace, self.rules, self.sensors, self.clock = pace, rules, sensors, Clock(device.rate_hz)
        self._waiting: list[tuple[str, dict[str, Any]]] = []  # commands that came before the first sample
        self._began_s: float | None = None
        self._fix: tuple[int, dict[str, Any]] | None = None
        if sensors:
            sensors.listen(lambda: self.device.sample if self._began_s else None, self.clock.hear)

    @property
    def status(self) -> dict[str, Any]:
        alarms = self.sensors.alarms() if self.sensors else {}
        if disagreement := self.clock.disagreement(_computer_ahead_s()):
            alarms["clocks_disagree"] = disagreement
        return {"alarms": alarms, "now": self.now()}

    def now(self) -> dict[str, Any]:
        """The sample, its time, and where the antenna is: the last fix, carried forward. Empty before the start."""
        if self._began_s is None:
            return {}
        sample = self.device.sample
        found = {"sample": sample, "utc_s": self.clock.utc_s(sample, _computer_ahead_s()), "clock": self.clock.source}
        fixed, fix = (self.sensors and self.sensors.latest) or self._fix or (0, {})
        since_s = (sample - fixed) / self.device.rate_hz
        if not fix or since_s > self.rules.stale_s:
            return found
        found["fix_quality"] = fix.get("quality")
        if is_trusted(fix, self.rules.accept):
            course, speed_m_s = np.radians(fix.get("course_deg", 0)), fix.get("speed_m_s", 0) * ("course_deg" in fix)
            sailed_m = speed_m_s * since_s * np.array([np.cos(course), np.sin(course)])
            found["position_deg"] = tuple(moved_deg((fix["latitude_deg"], fix["longitude_deg"]), sailed_m).tolist())
        return found

    def obey(self, kind: str, detail: dict[str, Any]) -> dict[str, Any]:
        """Returns when and where it took effect."""
        if self._began_s is not None:
            return self.now() | {"sample": self.device.obey(kind, detail)}
        if self.device.emitter:
            self.device.emitter.obey(kind, detail, 0)
        self._waiting.append((kind, detail))
        return {}

    def read(self) -> Sequence[Message] | None:
        self._began_s = self._began_s or self._begin()
        device = self.device
        while self.sensors and self.sensors.unsent:
            device.timeline.add(*self.sensors.unsent.popleft())
        if self.pace is None:
            self.clock.count(device.sample, time.monotonic())
        settled = time.monotonic() - self._began_s > SETTLING_S or self.clock.gnss_ahead_s is not None
        if settled and (tie := self.clock.tie(sample := device.sample, _computer_ahead_s())):
            device.timeline.add(sample, "clock", tie)
        messages = device.read()
        for block in (each for each in messages or () if isinstance(each, Block)):
            self._fix = next(((e.sample, e.detail) for e in reversed(block.events) if e.kind == "fix"), self._fix)
        return messages

    def _begin(self) -> float:
        device, fresh = self.device, self.device.state.utc_s is None
        device.begin()
        for event in self._waiting:
            device.timeline.add(device.sample, *event)
        if self.pace in (None, 1):
            self.clock.count(device.sample, time.monotonic())
        else:
            self.clock.zero_s = device.utc_s - _computer_ahead_s()
        if fresh:
            self.clock.assume(device.utc_s)
        if self.sensors:
            self.sensors.expect_fixes()
        return time.monotonic()


def _computer_ahead_s() -> float:
    """Of the steady clock. The best of a few readings, since the process may be put aside between the two."""
    return max(time.time() - time.monotonic() for _ in range(3))
