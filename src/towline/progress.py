"""The progress display: one line that is redrawn on a terminal, and an occasional one in a log."""

import time
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.text import Text

from towline.output.summary import with_error

LOG_EVERY_S = 10
BAR = 20
SHOWN = {
    "water_depth_m": "depth {} m",
    "layer1_thickness_m": "layer 1 {} m",
    "layer1_vp_m_s": "{} m/s",
    "layer1_density_kg_m3": "{} kg/m³",
}


class Progress:
    def __init__(self, console: Console) -> None:
        self.console, self._logged_s = console, time.monotonic()
        self._live = Live(console=console, auto_refresh=False, transient=True) if console.is_terminal else None
        if self._live:
            self._live.start()

    def say(self, text: str, style: str = "") -> None:
        self.console.print(Text(text, style=style))

    def show(self, doing: str | None, share: float | None, digest: dict[str, Any]) -> None:
        row, parts = digest.get("latest") or {"values": {}}, [f"{digest.get('pings', 0)} pings"]
        if share is not None:
            filled = round(BAR * min(share, 1))
            parts.insert(0, f"[{'#' * filled}{'-' * (BAR - filled)}] {min(share, 1):4.0%}")
        parts += [
            form.format(with_error(row["values"][key], row["sigma"][key]))
            for key, form in SHOWN.items()
            if row["values"].get(key)
        ]
        line = Text("  ".join([*parts, *[doing or ""] * bool(doing)]), no_wrap=True, overflow="ellipsis")
        if self._live:
            self._live.update(line, refresh=True)
        elif time.monotonic() - self._logged_s > LOG_EVERY_S:
            self._logged_s = time.monotonic()
            self.say(line.plain)

    def close(self) -> None:
        if self._live:
            self._live.stop()
