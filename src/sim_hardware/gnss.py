"""A simulated satellite receiver, on a ship that holds its course and speed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from daq.device import Wrapper
from daq.geodesy import moved_deg
from streaming.messages import Block, Event, Message


class SimulatedGnss(Wrapper):
    """Adds a fix on every whole second of the stream."""

    def __init__(self, device: Any, start_deg: tuple[float, float], course_deg: float, speed_m_s: float) -> None:
        super().__init__(device)
        self.start_deg, self.course_deg, self.speed_m_s = start_deg, course_deg, speed_m_s

    def read(self) -> Sequence[Message] | None:
        messages = self.device.read()
        return messages and [self._with_fixes(each) if isinstance(each, Block) else each for each in messages]

    def _with_fixes(self, block: Block) -> Block:
        second = round(block.rate_hz)
        samples = range(-(-block.first_sample // second) * second, block.end_sample, second)
        fixes = [Event(sample, "fix", self._fix(sample / block.rate_hz)) for sample in samples]
        return replace(block, events=tuple(sorted([*block.events, *fixes], key=lambda event: event.sample)))

    def _fix(self, time_s: float) -> dict[str, Any]:
        course = np.radians(self.course_deg)
        sailed_m = self.speed_m_s * time_s * np.array([np.cos(course), np.sin(course)])
        latitude_deg, longitude_deg = moved_deg(self.start_deg, sailed_m).tolist()
        motion = {"quality": "simulated", "speed_m_s": self.speed_m_s, "course_deg": self.course_deg}
        return {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "clock_s": None, **motion}
