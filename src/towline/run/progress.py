"""The progress display: one line that is redrawn on a terminal, and an occasional one in a log."""

import time
from functools import cached_property
from typing import Any

from towline.output.summary import with_error
from towline.run.outbox import Outbox

LOG_EVERY_S = 10
BAR = 20
SHOWN = {
    "water_depth_m": "depth {} m",
    "layer1_thickness_m": "layer 1 {} m",
    "layer1_vp_m_s": "{} m/s",
    "layer1_density_kg_m3": "{} kg/m³",
}


class Progress:
    """rich is loaded on first use, which is after the stages have been started."""

    def __init__(self) -> None:
        self._logged_s = time.monotonic()
        self._live: Any = None
        self.outbox = Outbox()

    @cached_property
    def console(self) -> Any:
        from rich.console import Console

        return Console(stderr=True, soft_wrap=True, highlight=False, markup=False, emoji=False)

    def say(self, text: str, style: str = "") -> None:
        self.outbox.post(lambda: self.console.print(text, style=style))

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
        line = "  ".join([*parts, *[doing or ""] * bool(doing)])
        if self.outbox.idle:
            self.outbox.post(lambda: self._put(line))

    def _put(self, line: str) -> None:
        if self.console.is_terminal:
            self._redraw(line)
        elif time.monotonic() - self._logged_s > LOG_EVERY_S:
            self._logged_s = time.monotonic()
            self.console.print(line)

    def _redraw(self, line: str) -> None:
        from rich.live import Live
        from rich.text import Text

        if not self._live:
            self._live = Live(console=self.console, auto_refresh=False, transient=True)
            self._live.start()
        self._live.update(Text(line, no_wrap=True, overflow="ellipsis"), refresh=True)

    def close(self) -> None:
        self.outbox.post(lambda: self._live and self._live.stop())
