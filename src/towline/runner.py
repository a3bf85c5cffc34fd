"""Seeing a job through: supervision, the operator, the logs, and the summary at the end."""

import contextlib
import json
import os
import signal
import time
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rich.console import Console

from streaming.errors import BadInput, Failure
from streaming.files import replace_text
from streaming.supervisor import Rules, Supervisor
from towline import health
from towline.config.loading import as_written
from towline.control import Operator
from towline.jobs import Job
from towline.output import folder as output
from towline.output import summary as summaries
from towline.output.writer import iso_time
from towline.progress import Progress

TICK_S, LOG_S = 0.25, 2.0
RESERVE_BYTES = 1 << 18  # held back, so that the summary can be written on a full disk
LOUD_NOTES = {"gap", "clipping", "no_pings", "stale_fix", "skipped_ping", "streamer_missing"}


class Runner:
    def __init__(self, job: Job) -> None:
        self.job, self.live = job, len(job.pipelines) > 1
        self.health = health.Health(job.pipelines, job.input["sample_rate_hz"])
        self.progress = Progress(Console(stderr=True, soft_wrap=True, highlight=False))
        self.started_s, self.interrupts, self.status = time.time(), 0, "running"
        self.warnings: dict[str, dict[str, Any]] = {}
        self._said: dict[str, tuple[int, float]] = {}
        self._pids: dict[str, int | None] = {}
        self._alarms: dict[str, str] = {}
        for code, text in job.warnings.items():
            self.warnings[code] = {"code": code, "text": text, "count": 1}

    def run(self) -> dict[str, Any]:
        """Returns the summary. Raises Failure, after writing it, if the run could not be finished."""
        failure: Failure | None = None
        try:
            self._save_summary(None)
            (self.job.folder / output.RESERVE).write_bytes(bytes(RESERVE_BYTES))
            with self._interruptible(), (self.job.folder / output.LOG).open("ab", buffering=0) as log:
                failure = self._supervise(log)
        except Failure as error:
            failure = error
        except OSError as error:
            failure = Failure(f"{error.filename or self.job.folder}: {error.strerror}.")
        finally:
            self.progress.close()
            for name in (output.ADDRESSES, output.RESERVE):
                (self.job.folder / name).unlink(missing_ok=True)
        self.status = "failed" if failure else "stopped" if self.interrupts else "complete"
        summary = self._save_summary(failure)
        if summary["pings"]:
            self._close(summary, failure)
        if failure:
            raise failure
        return summary

    def report(self, code: str, text: str) -> None:
        warning = self.warnings.setdefault(code, {"code": code, "text": text, "count": 0})
        warning["count"] += 1
        self._log({"warning": code, "text": text})
        if code == "restart" or warning["count"] <= 3:
            self.progress.say(text, "yellow")

    def _supervise(self, log: Any) -> Failure | None:
        job, network, table = self.job, self.job.config.network, self.job.config.supervision
        rules = Rules(
            table.silent_s,
            table.stuck_s,
            table.connect_s,
            network.host,
            network.port,
            network.tap_port,
            network.keys,
            job.search_path,
        )
        supervisor = Supervisor(job.pipelines, rules, log, self.report)
        try:
            operator = Operator(supervisor, job.pipelines[:-1], job.config)
            supervisor.on_request = operator.answer
            self._save_addresses(supervisor)
            heeded, ticked_s, logged_s = 0, 0.0, 0.0
            while not supervisor.finished and self.interrupts < 3:
                supervisor.step(0.02)
                operator.pass_on()
                self.interrupts = max(self.interrupts, operator.stop_asked)
                if self.interrupts > heeded:
                    heeded = self.interrupts
                    self._stop(supervisor, heeded)
                self._save_pids(supervisor)
                if time.monotonic() - ticked_s > TICK_S:
                    ticked_s = time.monotonic()
                    state = self._tick(supervisor, operator)
                    if ticked_s - logged_s > LOG_S:
                        logged_s = ticked_s
                        self._log(state)
            self.health.sample()
            if self.interrupts >= 3:
                return Failure("Stopped at once, on the third Ctrl-C. The results so far are intact.")
            # Stopped before its first ping, a stream looks like one that has none.
            premature = (
                self.interrupts and isinstance(supervisor.failure, BadInput) and self.job.pipelines[-1].ends_from == 2
            )
            return None if premature else supervisor.failure
        finally:
            supervisor.close()

    def _stop(self, supervisor: Supervisor, times: int) -> None:
        *acquiring, processing = self.job.pipelines
        for line in self.job.pipelines:
            if line is not processing or times > 1 or not acquiring:
                supervisor.stop(line)
            line.abandoned |= not (acquiring or [processing])[0].epoch  # nothing has been read yet
        self.progress.say("Finishing the pings under way. Ctrl-C again stops sooner." if times == 1 else "Stopping.")

    def _tick(self, supervisor: Supervisor, operator: Operator) -> dict[str, Any]:
        job, (*acquiring, processing) = self.job, self.job.pipelines
        if acquiring and acquiring[0].finished:
            for line in acquiring[1:] if acquiring[0].ends_from else ():  # else each ends by itself, with its last ping
                supervisor.stop(line)
                line.abandoned |= line.broken
            if all(line.finished for line in acquiring):
                supervisor.command("reader", "recording_ended", {})
        self.health.sample()
        digest, alarms = self.health.digest(), self.health.alarms()
        if supervisor.failure and acquiring and not acquiring[0].finished and processing.finished:
            alarms["processing_stopped"] = f"{supervisor.failure} RECORDING GOES ON; Ctrl-C ends it."
        for code in alarms.keys() - self._alarms.keys():
            self.report(code, alarms[code])
        self._alarms = alarms
        if self.live:
            self._say_notes(digest.get("notes", {}))
        waiting = [
            member.spec.name
            for line in job.pipelines
            for member in line.members
            if not member.ready and not line.finished
        ]
        doing = f"starting {', '.join(waiting)}" if waiting else "MUTED" if operator.muted else None
        if not digest.get("pings") and not operator.muted:
            doing = (doing or "working") + " (the first run compiles its kernels, which takes about a minute)" * (
                time.time() - self.started_s > 6
            )
        samples = health.latest(processing.members[1]).get("samples", 0)
        share = digest.get("pings", 0) / job.pings if job.pings else samples / job.samples if job.samples else None
        self.progress.show(doing, share, digest)
        state = {"stages": self.health.stages(), "alarms": alarms, "muted": operator.muted}
        supervisor.publish(
            "health", {"version": health.VERSION, "utc_s": time.time(), **state, "notes": digest.get("notes", {})}
        )
        with contextlib.suppress(OSError):
            os.utime(job.folder / output.ADDRESSES)
        return state

    def _say_notes(self, notes: dict[str, dict[str, Any]]) -> None:
        """Each kind once; those that cost data again every half minute while they last."""
        for code, note in notes.items():
            count, said_s = self._said.get(code, (0, 0.0))
            if not count or (code in LOUD_NOTES and note["count"] > count and time.monotonic() - said_s > 30):
                self._said[code] = note["count"], time.monotonic()
                self.progress.say(note["latest"], "yellow")

    def _log(self, entry: dict[str, Any]) -> None:
        with contextlib.suppress(OSError), (self.job.folder / output.HEALTH).open("a", encoding="utf-8") as file:
            file.write(json.dumps({"version": health.VERSION, "utc": iso_time(time.time()), **entry}) + "\n")

    def _save_pids(self, supervisor: Supervisor) -> None:
        pids = {
            name: member.process.pid if member.process else member.pid
            for name, (_, member) in supervisor.members.items()
        }
        if pids != self._pids:
            self._pids = pids
            with contextlib.suppress(OSError):
                replace_text(
                    self.job.folder / output.PROCESSES,
                    json.dumps({name: pid for name, pid in pids.items() if pid}, indent=2),
                )

    def _save_addresses(self, supervisor: Supervisor) -> None:
        """The token in it lets its reader control the run, so only the owner may read it."""
        assert supervisor.hub
        keys = self.job.config.network.keys
        run = {
            "version": 1,
            "control": supervisor.endpoint.plain(),
            "taps": supervisor.hub.outlet.plain(),
            "token": supervisor.token,
            "keys": keys,
        }
        replace_text(self.job.folder / output.ADDRESSES, json.dumps(run, indent=2), private=True)

    def _save_summary(self, failure: Failure | None, **more: Any) -> dict[str, Any]:
        digest, notes = self.health.digest(), self.health.digest().get("notes", {})
        kept = ("pings_in", "pings_out", "busy_s", "restarts")
        summary = {
            "version": summaries.VERSION,
            "towline": version("towline"),
            "status": self.status,
            "error": failure and str(failure),
            "started_utc": iso_time(self.started_s),
            "elapsed_s": round(time.time() - self.started_s, 2),
            "input": self.job.input | {"kind": digest.get("kind")},
            "pings": digest.get("pings", 0),
            "stages": {name: {key: stage[key] for key in kept} for name, stage in self.health.stages().items()},
            "latencies": self.health.latency_summary(),
            "gaps": list(digest.get("gaps", ())),
            "channels": summaries.faulty_channels(digest),
            "flags": digest.get("flags", {}),
            "warnings": [
                {key: each[key] for key in ("code", "text", "count")}
                for each in (*self.warnings.values(), *notes.values())
            ],
            **more,
            "config": as_written(self.job.config),
        }
        try:
            replace_text(self.job.folder / output.SUMMARY, json.dumps(summary, indent=2) + "\n")
        except OSError as error:
            if not failure:
                raise Failure(
                    f"{self.job.folder}: cannot write the summary ({error.strerror}). Free some space."
                ) from None
        return summary

    def _close(self, summary: dict[str, Any], failure: Failure | None) -> None:
        from towline.output import picture

        folder, rows = self.job.folder, summaries.sampled_rows(self.job.folder, summary["pings"])
        title = Path(self.job.input.get("path", self.job.input["format"].capitalize())).name
        try:
            picture.draw(folder, folder / output.PICTURE, title, rows, summary["input"]["kind"] == "envelope")
            summary = self._save_summary(failure, picture=output.PICTURE)
        except (OSError, Failure) as error:
            (folder / output.PICTURE).unlink(missing_ok=True)
            if not failure:
                self.progress.say(f"The picture could not be drawn: {error}", "yellow")
        if not failure:
            summaries.print_closing(Console(soft_wrap=True, highlight=False), folder, summary, rows)

    @contextlib.contextmanager
    def _interruptible(self) -> Iterator[None]:
        def count(*_: object) -> None:
            self.interrupts += 1

        names = ("SIGINT", "SIGTERM", "SIGBREAK")
        before = {
            number: signal.signal(number, count) for number in (getattr(signal, name, None) for name in names) if number
        }
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
