"""Giving each event of a live run its time, place, line and ping, and writing it at once."""

import os
import time
from collections import deque
from typing import Any

from streaming.files import write_all
from towline.output import events
from towline.output import folder as output
from towline.output.writer import iso_time
from towline.run.health import Health, latest
from towline.run.jobs import Job
from towline.run.outbox import Outbox

TRACK_S = 86_400  # of positions are kept, for gaps that a lagging chain finds late


class EventLog:
    """A replay has none to write."""

    def __init__(self, job: Job, health: Health) -> None:
        self.job, self.health, self.path, self.outbox = job, health, job.folder / output.EVENTS, Outbox(lossless=True)
        self.live, self.line = len(job.pipelines) > 1, job.standing.line
        self._track: deque[tuple[int, Any]] = deque(job.standing.track, TRACK_S)
        self._silences: list[list[float]] = [[0, float("inf")]] * job.standing.muted
        self._gaps: set[str] = set()
        self._unwritten = b""
        self._heard: tuple[dict[str, Any], float] = {}, 0.0  # the card's last word, and when it came
        if self.live:
            stored = self.path.read_bytes() if self.path.exists() else b""
            whole = stored[: stored.rfind(b"\n") + 1]
            self._gaps = {e["text"] for e in map(events.parsed_event, whole.splitlines()) if e and e["kind"] == "gap"}
            with self.path.open("ab") as file:
                file.truncate(len(whole))
                file.write(b"" if whole else events.HEADER)

    def add(self, kind: str, text: str = "", at: dict[str, Any] | None = None) -> None:
        """`at` is the card's sample with its time and place. By default it is now."""
        if not self.live:
            return
        at = at or self._now()
        sample, (latitude_deg, longitude_deg) = at.get("sample"), at.get("position_deg") or (None, None)
        if kind == "mute":
            self._silences.append([sample or 0, float("inf")])
        elif kind == "unmute":
            self._silences = [[low, min(high, sample or 0)] for low, high in self._silences]
        event = {
            "utc": iso_time(at.get("utc_s") or time.time()),
            "line": self.line,
            "ping": self._ping(sample),
            "latitude_deg": latitude_deg and round(latitude_deg, 8),
            "longitude_deg": longitude_deg and round((longitude_deg + 180) % 360 - 180, 8),
        }
        line = events.event_line(event | {"kind": kind, "text": text})
        self.outbox.post(lambda: self._append(line))

    def follow(self) -> None:
        """Take in the ship's place, and log the gaps that the recorders or the matched filter have found."""
        now, rate_hz = self.health.card(), self.health.rate_hz
        if now and now != self._heard[0]:
            self._heard = now, time.monotonic()
        if now.get("position_deg") and not (self._track and now["sample"] < self._track[-1][0] + rate_hz):
            self._track.append((now["sample"], now["position_deg"]))
        recorded = [gap for status in self.health.recorders() for gap in status.get("gaps", ())]
        for gap in (*recorded, *self.health.digest().get("gaps", ())):
            lost = f"{gap['samples'] / rate_hz:.3f} s" if gap.get("samples") else "An unknown time"
            text = f"{lost} lost from sample {gap['sample']} of {gap['stream']}: {gap['cause']}"
            if text not in self._gaps:
                self._gaps.add(text)
                self.add("gap", text, now and self._earlier(now, gap["sample"]))
        if self._unwritten and self.outbox.idle:
            self.outbox.post(lambda: self._append(b""))

    def _now(self) -> dict[str, Any]:
        """Carried on from the card's last word, since its process may be the one that has died."""
        (at, heard_s), stale_s = self._heard, self.job.config.navigation.stale_s
        if not at:
            return {}
        age_s = time.monotonic() - heard_s
        return at | {"utc_s": at["utc_s"] + age_s, "position_deg": at.get("position_deg") if age_s <= stale_s else None}

    def _earlier(self, now: dict[str, Any], sample: int) -> dict[str, Any]:
        rate_hz, near = self.health.rate_hz, min(self._track, key=lambda each: abs(each[0] - sample), default=None)
        known = near and abs(near[0] - sample) <= self.job.config.navigation.stale_s * rate_hz
        utc_s = now["utc_s"] + (sample - now["sample"]) / rate_hz
        return {"sample": sample, "utc_s": utc_s, "position_deg": near[1] if near and known else None}

    def _ping(self, sample: int | None) -> int | None:
        """The last fired by then. Where the matched filter has not yet looked, the source's beats are counted."""
        finder = latest(self.job.pipelines[-1].members[1])
        number, fired = finder.get("status", {}).get("fired") or self.job.standing.fired
        source, rate_hz = self.job.config.source, self.health.rate_hz
        if sample is None or fired is None or not (source and source.interval_s):
            return None if number < 0 else number
        beat = source.interval_s * rate_hz
        found_by = finder.get("samples", 0) - 2 * beat - (source.delay_s + (source.record_s or 0)) * rate_hz
        first, last = sorted((0, int((sample - fired) // beat)))
        beats = (fired + beat * k for k in range(first + 1, last + 1))
        gaps = (gap for status in self.health.recorders()[:1] for gap in status.get("gaps", ()))
        silences = [*self._silences, *([gap["sample"], gap["sample"] + gap.get("samples", 0)] for gap in gaps)]
        heard = [each for each in beats if not any(low <= each < high for low, high in silences)]
        number += sum(each > found_by for each in heard) if sample >= fired else -max(len(heard), 1)
        return None if number < 0 else number

    def _append(self, line: bytes) -> None:
        """What a full disk or a spreadsheet's lock turns away is tried again."""
        self._unwritten += line
        with self.path.open("ab", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            try:
                write_all(file, self._unwritten)
            except OSError:
                file.truncate(size)
                raise
            self._unwritten = b""
            os.fsync(file.fileno())
