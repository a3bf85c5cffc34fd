"""What the operator's commands have made of a live run so far."""

from dataclasses import dataclass, field
from typing import Any

from towline.config.changes import changed
from towline.config.schema import Config


@dataclass
class Standing:
    config: Config
    muted: bool = False
    line: int = 1  # 0 between lines
    lines: list[int] = field(default_factory=list)  # that have been used
    names: list[str] = field(default_factory=list)
    # From the run that this one resumes:
    fired: tuple[int, float | None] = (-1, None)  # the last ping
    track: list[tuple[int, tuple[float, float]]] = field(default_factory=list)  # the last fix, at its sample

    def follow(self, kind: str, detail: dict[str, Any]) -> None:
        self.muted = kind == "mute" or (self.muted and kind != "unmute")
        if kind == "set":
            self.config = changed(self.config, detail["key"], detail["value"])
        elif kind == "end_line":
            self.line = 0
        elif kind == "start_line":
            self.line = detail.get("line") or self.next_line()
            self.lines.append(self.line)
            self.names += filter(None, [detail.get("name")])

    def note_pings(self) -> None:
        """Pings before the first command are line 1."""
        self.lines = self.lines or [1]

    def next_line(self) -> int:
        number = self.lines[-1] + 1 if self.lines else 1
        while number in self.lines:
            number += 1
        return number

    def orders(self) -> tuple[tuple[str, dict[str, Any]], ...]:
        """That a card's new process must hold to from its first sample."""
        level = {"key": "device.output_level", "value": self.config.device.output_level}
        return ("set", level), *[("mute", {})] * self.muted
