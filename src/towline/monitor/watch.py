"""What is known of a run just now: from its summary, and while it goes on from its health tap."""

import shutil
import time
from pathlib import Path
from typing import Any

from streaming.sockets import Endpoint, Sockets
from streaming.taps import Subscriber
from towline.output import folder as output
from towline.products.interpreted import Interpreted
from towline.run.alarms import Alarm, Alarms, title_of

SILENT_S = 5.0
LEAST_FREE_BYTES = 200_000_000


class Watch:
    def __init__(self, folder: Path) -> None:
        self.folder, self.results = folder, Interpreted(folder)
        self.health: dict[str, Any] = {}
        self.alarms = Alarms(self.results.summary.get("config", {}).get("source", {}).get("interval_s") or 1.0)
        self._sockets: Sockets | None = None
        self._tap: Subscriber | None = None
        self._heard_s, self._summary_ns = time.time(), 0
        self._died = False
        self.replaced = False  # by another run, with --overwrite
        self.look()
        if not self._tap:  # all this is over, and needs no one to act
            self.alarms.acknowledge({code: alarm.episode for code, alarm in self.alarms.raised.items()})

    @property
    def status(self) -> str:
        status = self.results.summary.get("status", "complete")
        return "interrupted" if status == "running" and (self._died or not self._tap) else status

    def look(self) -> None:
        now_s = time.time()
        self._read_summary(now_s)
        if self.results.summary.get("status") != "running":
            return
        if (
            not self._tap
            and output.is_running(self.folder)
            and (run := output.read_json(self.folder / output.ADDRESSES))
        ):
            self._sockets = Sockets(keys=run["keys"])
            self._tap, self._heard_s = Subscriber(self._sockets, Endpoint(*run["taps"]), ["health"]), now_s
        if not self._tap:
            return
        if health := self._tap.newest(0).get("health"):
            self.health, self._heard_s, self._died = health, now_s, False
            self.alarms.raised |= {each["code"]: Alarm(**each) for each in health.get("raised", ())}
            if "low_disk" not in health["alarms"] and (free := shutil.disk_usage(self.folder).free) < LEAST_FREE_BYTES:
                text = f"Only {free / 1e6:.0f} MB are left for the results. Free some space now."
                self.alarms.sound("low_disk", "Low disk", text, now_s)
        elif (self.folder / output.ADDRESSES).exists() and not output.is_running(self.folder):
            self._died = True
            text = "The run has died, and nothing is being recorded. `towline run --resume` goes on with it."
            self.alarms.sound("died", "Run died", text, now_s, 1)
        elif now_s - self._heard_s > SILENT_S and (self.folder / output.ADDRESSES).exists():
            text = f"The run has given no sign of life for {now_s - self._heard_s:.0f} s. Look at its terminal."
            self.alarms.sound("silent", "Run silent", text, now_s)

    def state(self) -> dict[str, Any]:
        summary = self.results.summary
        warnings = {each["code"]: each for each in summary.get("warnings", ())} | self.health.get("notes", {})
        return {
            "title": self.results.title,
            "status": self.status,
            "source": summary.get("input", {}).get("format"),
            "replay": "path" in summary.get("input", {}),
            "kind": self.health.get("kind") or summary.get("input", {}).get("kind"),
            "now": self.health.get("now", {}),
            "muted": self.health.get("muted", False),
            "stages": [{"name": name, **stage} for name, stage in self.health.get("stages", {}).items()],
            "alarms": self.alarms.listed(time.time(), self.status == "running"),
            "warnings": [
                {"text": each["text"], "count": each["count"]} for code, each in warnings.items() if not title_of(code)
            ],
        }

    def close(self) -> None:
        self.results.close()
        if self._sockets:
            self._sockets.close()

    def _read_summary(self, now_s: float) -> None:
        try:
            changed_ns = (self.folder / output.SUMMARY).stat().st_mtime_ns
        except OSError:
            return
        if changed_ns == self._summary_ns or not (summary := output.read_json(self.folder / output.SUMMARY)):
            return
        self.replaced = summary.get("started_utc") != self.results.summary.get("started_utc")
        if self.replaced:
            return
        self._summary_ns, self.results.summary = changed_ns, summary
        if summary.get("status") == "running":
            return
        state, latencies = "failed" if summary.get("error") else "done", summary.get("latencies", {})
        self.health = {
            "stages": {
                name: stage | {"latency_s": latencies.get(name, {}).get("mean_s")}
                for name, stage in summary.get("stages", {}).items()
            },
            "notes": {each["code"]: each for each in summary.get("warnings", ())},
            "flags": summary.get("flags", {}),
        }
        if not self._tap or not summary.get("input", {}).get(
            "resumed_at_ping"
        ):  # else they count the earlier run's too
            self.alarms.hear(self.health, now_s)
        for stage in self.health["stages"].values():
            stage["state"] = state
        if summary.get("error"):
            self.alarms.sound("failed", "Run failed", summary["error"], now_s, 1)
