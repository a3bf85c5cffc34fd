"""Seeing a job through: its processes, the operator's commands, and Ctrl-C."""

import contextlib
import os
import signal
import time
from collections.abc import Callable, Iterator
from typing import IO, Any, Protocol

from streaming.cores import usable_cores
from streaming.errors import BadInput, Failure
from streaming.supervisor import Rules, Supervisor
from towline.output import folder as output
from towline.output.events import command_text
from towline.run import health
from towline.run.alarms import Alarms
from towline.run.checkpoint import Checkpoints
from towline.run.control import Operator
from towline.run.event_log import EventLog
from towline.run.jobs import Job
from towline.run.logbook import Logbook
from towline.run.progress import Progress
from towline.run.wrap_up import Summary

TICK_S = 0.25
RESERVE_BYTES = 1 << 18  # held back, so that the summary can be written on a full disk


class Monitor(Protocol):
    """The monitor's process, which the runner keeps alive."""

    @property
    def pid(self) -> int | None: ...

    def tend(self, log: IO[bytes], report: Callable[[str, str], None], chain_is_up: bool) -> None: ...


def _leave_terminal(*_: object) -> None:
    """A live run outlives its window or its SSH connection."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):
        os.dup2(nowhere, descriptor)


class Runner:
    """The caller closes `monitor`, which may so outlast the run."""

    def __init__(self, job: Job, monitor: Monitor | None = None) -> None:
        self.job, self.monitor, self.interrupts = job, monitor, 0
        interval_s, warn_s = (
            (job.config.source and job.config.source.interval_s) or 1.0,
            60 * job.config.recording.warn_minutes,
        )
        self.health = health.Health(job.pipelines, job.input["sample_rate_hz"], interval_s, warn_s)
        self.alarms, self.events = Alarms(interval_s), EventLog(job, self.health)
        self.checkpoints = (
            Checkpoints(job.folder, job.pipelines[-1]) if self.events.live and job.config.source else None
        )
        self.progress = Progress()
        self.logbook = Logbook(job.folder, self.progress, job.warnings)
        self.summary = Summary(job, self.health, self.logbook)

    def run(self) -> dict[str, Any]:
        """Returns the summary. Raises Failure, after writing it, if the run could not be finished."""
        failure: Failure | None = None
        if len(self.job.pipelines) > 1 and hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, _leave_terminal)
        try:
            self.summary.save("running")
            (self.job.folder / output.RESERVE).write_bytes(bytes(RESERVE_BYTES))
            with self._interruptible(), (self.job.folder / output.LOG).open("ab", buffering=0) as log:
                failure = self._supervise(log)
        except Failure as error:
            failure = error
        except OSError as error:
            failure = Failure(f"{error.filename or self.job.folder}: {error.strerror}.")
        finally:
            self.progress.close()
            self.logbook.outbox.flush()
            self.events.outbox.flush()
            if self.checkpoints:
                self.checkpoints.outbox.flush()
            for name in (output.ADDRESSES, output.RESERVE):
                (self.job.folder / name).unlink(missing_ok=True)
        if not (failure or self.interrupts or self.health.digest().get("pings")) and self.job.first_ping:
            failure = BadInput(f"{self.job.input['path']}: ends before ping {self.job.first_ping}. Lower --pings.")
        status = "failed" if failure else "stopped" if self.interrupts else "complete"
        with self._interruptible(most=self.interrupts + 1):  # one Ctrl-C does not cost the picture
            summary = self.close(status, failure)
        if failure:
            raise failure
        return summary

    def operator(self, supervisor: Supervisor) -> Operator:
        return Operator(supervisor, self.job, self.events, self.alarms)

    def close(self, status: str, failure: Failure | None) -> dict[str, Any]:
        summary = self.summary.close(status, failure)
        self.progress.outbox.flush()
        return summary

    def _supervise(self, log: IO[bytes]) -> Failure | None:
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
            table.threads or usable_cores(),
        )
        supervisor = Supervisor(job.pipelines, rules, log, self.logbook.report)
        try:
            assert supervisor.hub
            operator = self.operator(supervisor)
            supervisor.on_request, supervisor.on_obeyed = operator.answer, operator.obeyed
            self.logbook.save_addresses(
                control=supervisor.endpoint.plain(),
                taps=supervisor.hub.outlet.plain(),
                token=supervisor.token,
                keys=network.keys,
                **output.own_identity(),
            )
            for kind, detail in job.opening:
                self.events.add(kind, command_text(kind, detail))
            heeded, ticked_s = 0, 0.0
            while not supervisor.finished and self.interrupts < 3:
                supervisor.step(0.02)
                operator.pass_on()
                self.interrupts = max(self.interrupts, operator.stop_asked)
                if self.interrupts > heeded:
                    heeded = self.interrupts
                    self._stop(supervisor, heeded)
                if self.monitor:
                    self.monitor.tend(log, self.logbook.report, bool(self.health.digest().get("pings")))
                self.logbook.save_pids(self.health.pids() | ({"monitor": self.monitor.pid} if self.monitor else {}))
                if time.monotonic() - ticked_s > TICK_S:
                    ticked_s = time.monotonic()
                    self._end_what_is_done(supervisor)
                    self._tell(supervisor)
            self._tell(supervisor, last=True)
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
        if times == 1:
            self.events.add("stop")
        for line in self.job.pipelines:
            if line is not processing or times > 1 or not acquiring:
                supervisor.stop(line)
            line.abandoned |= not (acquiring or [processing])[0].epoch  # nothing has been read yet
        self.progress.say("Finishing the pings under way. Ctrl-C again stops sooner." if times == 1 else "Stopping.")

    def _end_what_is_done(self, supervisor: Supervisor) -> None:
        *acquiring, processing = self.job.pipelines
        if acquiring and acquiring[0].finished:
            for line in acquiring[1:] if acquiring[0].ends_from else ():  # else each ends by itself, with its last ping
                supervisor.stop(line)
                line.abandoned |= line.broken
            if all(line.finished for line in acquiring):
                supervisor.command("reader", "recording_ended", {})
        if enough := health.latest(processing.members[1]).get("status", {}).get("enough"):
            supervisor.command("reader", "enough", enough)

    def _tell(self, supervisor: Supervisor, last: bool = False) -> None:
        """The state of the run, to the logs, the terminal and the tap."""
        (*acquiring, processing), standing = self.job.pipelines, self.job.standing
        self.health.sample()
        digest, alarms, news = self.health.digest(), self.health.alarms(), self.health.news()
        if supervisor.failure and acquiring and not acquiring[0].finished and processing.finished:
            alarms["processing_stopped"] = f"{supervisor.failure} See stages.log. RECORDING GOES ON; Ctrl-C ends it."
        state: dict[str, Any] = {"stages": self.health.stages(), "alarms": alarms, "muted": standing.muted}
        self.logbook.note_state(state)
        if acquiring:
            self.logbook.say_notes(news["notes"])
        if state["stages"][processing.specs[1].name]["pings_out"]:
            standing.note_pings()
        self.events.follow()
        for alarm in self.alarms.hear(state | news, time.time()):
            self.events.add("alarm", f"{alarm.title}: {alarm.text}")
        if self.checkpoints and digest.get("shed_at") is None:
            self.checkpoints.tend(last)
        counts = {"notes": digest.get("notes", {}), "flags": digest.get("flags", {}), "kind": digest.get("kind")}
        watch = {"raised": [vars(alarm) for alarm in self.alarms.raised.values()], "now": self.health.card()}
        supervisor.publish("health", {"version": health.VERSION, "utc_s": time.time(), **state, **counts, **watch})
        self.show(standing.muted)

    def show(self, muted: bool) -> None:
        job, digest, processing = self.job, self.health.digest(), self.job.pipelines[-1]
        waiting = self.health.starting()
        doing = f"starting {', '.join(waiting)}" if waiting else "MUTED" if muted else None
        if (compiling := self.health.compiling()) and not muted:
            doing = compiling
        elif not digest.get("pings"):
            doing = doing or "working"
        samples = health.latest(processing.members[1]).get("samples", 0)
        share = digest.get("pings", 0) / job.pings if job.pings else samples / job.samples if job.samples else None
        self.progress.show(doing, share, digest)

    @contextlib.contextmanager
    def _interruptible(self, most: int | None = None) -> Iterator[None]:
        def count(*_: object) -> None:
            self.interrupts += 1
            if most and self.interrupts > most:
                raise KeyboardInterrupt

        names = ("SIGINT", "SIGTERM", "SIGBREAK")
        before = {
            number: signal.signal(number, count) for number in (getattr(signal, name, None) for name in names) if number
        }
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
