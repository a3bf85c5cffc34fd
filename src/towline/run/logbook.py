"""What the supervisor tells the operator and keeps in the folder while a run goes on."""

import json
import os
import time
from pathlib import Path
from typing import Any

from streaming.files import replace_text
from towline.output import folder as output
from towline.output.writer import iso_time
from towline.run import health
from towline.run.outbox import Outbox
from towline.run.progress import Progress

LOG_S, REPEAT_S = 2.0, 30.0
LOUD_NOTES = {
    "gap",
    "clipping",
    "no_pings",
    "stale_fix",
    "skipped_ping",
    "streamer_missing",
    "missing_file",
    "removed_file",
}


class Logbook:
    def __init__(self, folder: Path, progress: Progress, warnings: dict[str, str]) -> None:
        self.folder, self.progress = folder, progress
        self.warnings: dict[str, dict[str, Any]] = {
            code: {"code": code, "text": text, "count": 1} for code, text in warnings.items()
        }
        self._said: dict[str, tuple[int, float]] = {}
        self._pids: dict[str, int | None] = {}
        self._alarms: set[str] = set()
        self._logged_s, self.outbox = 0.0, Outbox()

    def report(self, code: str, text: str) -> None:
        warning = self.warnings.setdefault(code, {"code": code, "text": text, "count": 0})
        warning["count"] += 1
        self._log({"warning": code, "text": text})
        if code == "restart" or warning["count"] <= 3:
            self.progress.say(text, "yellow")

    def note_state(self, state: dict[str, Any]) -> None:
        for code in state["alarms"].keys() - self._alarms:
            self.report(code, state["alarms"][code])
        self._alarms = set(state["alarms"])
        if time.monotonic() - self._logged_s > LOG_S:
            self._logged_s = time.monotonic()
            self._log(state)
        if self.outbox.idle:
            self.outbox.post(lambda: os.utime(self.folder / output.ADDRESSES))

    def say_notes(self, notes: dict[str, dict[str, Any]]) -> None:
        """Each kind once; those that cost data again every half minute while they last."""
        for code, note in notes.items():
            count, said_s = self._said.get(code, (0, 0.0))
            if not count or (code in LOUD_NOTES and note["count"] > count and time.monotonic() - said_s > REPEAT_S):
                self._said[code] = note["count"], time.monotonic()
                self.progress.say(note["latest"], "yellow")

    def save_pids(self, pids: dict[str, int | None]) -> None:
        if pids != self._pids:
            self._pids = pids
            running = {name: pid for name, pid in pids.items() if pid}
            self.outbox.post(lambda: replace_text(self.folder / output.PROCESSES, json.dumps(running, indent=2)))

    def save_addresses(self, **addresses: Any) -> None:
        """The token among them lets its reader control the run, so only the owner may read it."""
        replace_text(self.folder / output.ADDRESSES, json.dumps({"version": 1, **addresses}, indent=2), private=True)

    def _log(self, entry: dict[str, Any]) -> None:
        line = json.dumps({"version": health.VERSION, "utc": iso_time(time.time()), **entry}) + "\n"
        self.outbox.post(lambda: self._append(line))

    def _append(self, line: str) -> None:
        with (self.folder / output.HEALTH).open("a", encoding="utf-8") as file:
            file.write(line)
