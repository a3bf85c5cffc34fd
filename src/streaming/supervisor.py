"""Starts the stages, joins them, restarts what dies or hangs, drains them at the end, and leaves no process behind."""

import contextlib
import math
import secrets
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import zmq

from streaming import launch, taps, wire
from streaming.contracts import check_chain, spent_after, wanted_after
from streaming.cores import make_table
from streaming.errors import BadInput, Failure
from streaming.pipeline import Member, Pipeline
from streaming.snapshots import discard
from streaming.sockets import LOOPBACK, Sockets

STARTUP_S = 60  # before a new process must be heard from


@dataclass(frozen=True)
class Rules:
    silent_s: float = 10.0  # without a heartbeat, a stage counts as hung
    stuck_s: float = 300.0  # and so it does after this long on one message
    connect_s: float = 120.0  # for a stage on another host to come, or come back
    host: str = LOOPBACK
    port: int | None = None
    tap_port: int | None = None
    keys: str | None = None
    path: tuple[str, ...] = ()  # where users' own stages are
    threads: int = 1  # that may run at once, in all the processes on this host


class Supervisor:
    """Call `step` until `finished`, then `close`. Pipelines start from the last, so readers are up before writers.

    `report(code, text)` hears of every restart and stray message.
    """

    def __init__(
        self, pipelines: list[Pipeline], rules: Rules, log: IO[bytes] | None, report: Callable[[str, str], None]
    ) -> None:
        self.pipelines, self.rules, self.log, self.report = pipelines, rules, log, report
        self.members = {member.spec.name: (line, member) for line in pipelines for member in line.members}
        self.failure: Failure | None = None
        self.on_request: Callable[[Any, Callable[[Any], None]], None] = lambda request, reply: reply(None)
        self.on_obeyed: Callable[[int, Any], None] = lambda number, answer: None
        self.token, self._stepped_s = secrets.token_hex(16), time.monotonic()
        self.folder = tempfile.mkdtemp(prefix="towline-")
        self.hub: taps.Hub | None = None
        self._stalls = 0
        self.sockets: Sockets | None = None
        try:
            self._cores = make_table(self.folder)
            self.sockets = Sockets(self.folder, rules.host, rules.keys)
            self.router = self.sockets.context.socket(zmq.ROUTER)
            self.endpoint = self.sockets.listen(self.router, rules.port)
            self.hub = taps.Hub(self.sockets, rules.tap_port)
            self.tap = taps.publisher(self.sockets, self.hub.inlet)
            for _, member in self.members.values():
                self._launch(member)
        except BaseException:
            self.close()
            raise

    @property
    def finished(self) -> bool:
        return all(line.finished for line in self.pipelines)

    def step(self, wait_s: float = 0.05) -> None:
        for _ in range(200):
            if not self.router.poll(int(1000 * wait_s)):
                break
            frames = self.router.recv_multipart(copy=False)  # a snapshot is large
            self._hear([*(frame.bytes for frame in frames[:3]), *frames[3:]])
            self._advance()
            wait_s = 0
        if self.hub and self.hub.stalls > self._stalls:
            self._stalls = self.hub.stalls
            self.report(
                "slow_tap", "A subscriber to the taps has stalled and is missing messages. The chain is not held up."
            )
        self._check_health()
        self._advance()

    def stop(self, line: Pipeline) -> None:
        """End a pipeline's stream at its source. What is already in it is finished."""
        line.stopping = True
        self._tell(line.members[0], "stop")

    def command(
        self, name: str, kind: str, detail: dict[str, Any], number: int | None = None, until_s: float = math.inf
    ) -> bool:
        """Pass a command to a stage. False if it is not up to hear it. `on_obeyed` hears of one that has a `number`.

        It is void after `until_s` on our steady clock.
        """
        member = self.members[name][1]
        if member.ready and member.done is None:
            order = {"kind": kind, "detail": detail, "number": number, "until_s": until_s + member.clock_ahead_s}
            self._tell(member, "command", order)
        return member.ready and member.done is None

    def publish(self, topic: str, body: Any) -> None:
        self.tap.send_multipart(wire.encode(topic, body))

    def close(self) -> None:
        members = [member for _, member in self.members.values()]
        for member in members:
            self._tell(member, "exit")
        deadline_s = time.monotonic() + 5
        for member in members:
            if member.process:
                launch.end(member.process, max(deadline_s - time.monotonic(), 0) if member.ready else 0)
        if any(member.spec.remote for member in members):
            time.sleep(0.3)  # for the order to cross the network
        if self.hub:
            self.hub.close()
        if self.sockets:
            self.sockets.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _launch(self, member: Member) -> None:
        member.ready, member.route, member.pid = False, None, None
        member.heard_s, member.working_on = time.monotonic(), None
        member.beat["stuck_s"] = 0.0
        if not member.spec.remote:
            rules = self.rules
            orders = {
                "name": member.spec.name,
                "token": self.token,
                "supervisor": self.endpoint.plain(),
                "folder": self.folder,
                "cores": (rules.threads, self._cores, list(self.members).index(member.spec.name)),
            }
            member.process = launch.launch(
                orders | {"host": rules.host, "keys": rules.keys, "path": rules.path}, self.log
            )
            member.host = rules.host

    def _tell(self, member: Member, kind: str, body: Any = None, attached: Iterable[bytes] = ()) -> None:
        if member.route:
            self.router.send_multipart([member.route, *wire.encode(kind, body), *attached], copy=False)

    def _hear(self, frames: list[Any]) -> None:
        try:
            kind, header = wire.decode(frames[1:3])
            # With keys, being let in at all is the proof.
            if not self.rules.keys and not secrets.compare_digest(
                str(header.get("token")).encode(), self.token.encode()
            ):
                raise wire.WireError("a message came without this run's token")
            if kind == "request":
                if time.time() < header.get("expires_s", float("inf")):  # else its sender has reported it as failed
                    self.on_request(header["body"], partial(self._reply, frames[0]))
                return
            if header.get("name") not in self.members:
                raise wire.WireError(
                    f"a message came from {str(header.get('name'))[:40]!r}, which is no stage of this run"
                )
        except wire.WireError as error:
            self.report("bad_message", f"supervisor: {error}. It was ignored.")
            return
        line, member = self.members[header["name"]]
        if kind == "hello":
            self._greet(line, member, frames[0], header)
        elif header["pid"] == member.pid:
            member.heard_s = time.monotonic()
            if kind == "beat":
                member.beat = header["body"]
                if member.spec.remote:
                    member.clock_ahead_s = member.beat["steady_s"] - member.heard_s
                    self.router.send_multipart([frames[0], *wire.encode("alive", None)])
            else:
                self._act(line, member, kind, header["body"], frames[3:])
        elif kind == "beat" and header["pid"] in member.lost_pids:
            self.router.send_multipart([frames[0], *wire.encode("die", None)])  # given up for hung, and back too late

    def _reply(self, route: bytes, body: Any) -> None:
        self.router.send_multipart([route, *wire.encode("reply", body)])

    def _greet(self, line: Pipeline, member: Member, route: bytes, header: dict[str, Any]) -> None:
        if member.spec.remote and member.pid:
            self._lose(line, member, "was started again on its host")
        elif not member.spec.remote and (member.pid or header.get("token") != self.token):
            self.router.send_multipart([route, *wire.encode("exit", None)])
            self.report("bad_message", f"A node offered {member.spec.name}, which the config does not list as remote.")
            return
        assert self.hub
        member.pid, member.host, member.route, member.heard_s = header["pid"], header["host"], route, time.monotonic()
        self._tell(
            member,
            "build",
            {"factory": member.spec.factory, "arguments": member.spec.arguments, "hub": self.hub.inlet.plain()},
        )

    def _act(self, line: Pipeline, member: Member, kind: str, body: Any, attached: list[bytes]) -> None:
        if kind == "ready":
            member.ready, member.inlet, member.false_starts = True, body, 0
        elif kind == "obeyed":
            self.on_obeyed(body["number"], body["answer"])
        elif kind == "warning":
            self.report(body["code"], body["text"])
        elif kind == "crashed":
            self._write_log(f"{member.spec.name}: {body['traceback']}")
            self._tell(member, "noted")
            member.working_on = body["taken"]
            self._lose(line, member, f"crashed ({body['text']})", own_fault=body["taken"] is not None)
        elif kind == "failed":
            self._fail(line, member, (BadInput if body["status"] == 2 else Failure)(body["text"]), body["draining"])
        elif kind == "next":
            member.working_on = body["taken"]
            self._tell(member, "proceed")
        elif kind == "passed":
            member.acquit(body["taken"])
        elif body["epoch"] != line.epoch or line.broken:
            discard(attached)
        elif kind == "started" and line.starting is not None:
            self._start(line, line.starting - 1)
        elif kind == "snapshot":
            line.save(body["number"], member.spec.name, attached)
        elif kind == "done":
            member.done = body

    def _write_log(self, text: str) -> None:
        """On a thread, since a slow disk must hold up no command."""

        def write() -> None:
            with contextlib.suppress(OSError, ValueError):
                if self.log:
                    self.log.write(text.encode(errors="replace"))

        threading.Thread(target=write, daemon=True).start()

    def _advance(self) -> None:
        lines = [line for line in self.pipelines if not line.abandoned]
        if not any(line.epoch for line in lines):
            if not all(member.ready for line in lines for member in line.members):
                return  # nothing starts until everything is up, so that several cards begin together
            for line in lines:
                try:
                    check_chain(line.contracts)
                except BadInput as error:
                    self._fail(line, line.members[0], error, draining=False)
                    return
        for index, line in enumerate(self.pipelines):
            readers_up = line.epoch or all(later.epoch or later.abandoned for later in self.pipelines[index + 1 :])
            if line.broken and not line.abandoned and readers_up and all(member.ready for member in line.members):
                line.begin_epoch()
                self._start(line, len(line.members) - 1)

    def _start(self, line: Pipeline, index: int) -> None:
        line.starting = index if index >= 0 else None
        if index >= 0:
            member = line.members[index]
            member.done, member.working_on = None, None
            later = line.members[index + 1 :]
            order = {
                "later": [each.spec.name for each in later],
                "wanted": wanted_after(line.contracts, index),
                "spent": spent_after(line.contracts, index),
                "epoch": line.epoch,
                "downstream": line.members[index + 1].inlet if index + 1 < len(line.members) else None,
                "checkpoint_s": line.checkpoint_s,
                "stopping": line.stopping and index == 0,
                "careful": member.restarts > 0,
                "skips": tuple(member.skips.items()),
            }
            self._tell(member, "start", order, line.saved.get(member.spec.name, ()))

    def _check_health(self) -> None:
        now_s = time.monotonic()
        overslept, self._stepped_s = now_s - self._stepped_s > self.rules.silent_s / 2, now_s
        for line, member in self.members.values():
            if overslept:  # we were the ones not listening
                member.heard_s = max(member.heard_s, now_s)
            if line.finished:
                continue
            silent_s = self.rules.silent_s if member.ready else STARTUP_S
            if member.process and (status := member.process.poll()) is not None:
                self._lose(line, member, launch.how_it_ended(status), own_fault=status not in (-9, -15))
            elif not (member.pid or member.process):
                if now_s - member.heard_s > self.rules.connect_s:
                    text = (
                        f"No node has offered {member.spec.name} for {self.rules.connect_s:g} s. Start `towline node` "
                        "for it, with keys of this set."
                    )
                    self._fail(line, member, Failure(text), draining=False)
            elif now_s - member.heard_s > silent_s:
                member.working_on = None
                self._lose(line, member, f"gave no sign of life for {silent_s:g} s")
            elif member.beat.get("stuck_s", 0) > self.rules.stuck_s:
                self._lose(line, member, f"spent over {self.rules.stuck_s:g} s on one message", own_fault=True)

    def _lose(self, line: Pipeline, member: Member, how: str, own_fault: bool = False) -> None:
        name, hopeless = member.spec.name, line.blame(member, own_fault)
        if member.process:
            launch.end(member.process)
        elif member.pid:
            member.lost_pids.append(member.pid)
        member.process, member.ready, member.route, member.pid = None, False, None, None
        line.broken, line.starting = True, None
        if hopeless or line.ends_from:
            self._fail(
                line, member, Failure(f"The {name} stage {how}, again and again, and cannot go on."), draining=False
            )
            return
        member.restarts += 1
        self.report("restart", f"The {name} stage {how}; restarting it from the last checkpoint.")
        self._launch(member)

    def _fail(self, line: Pipeline, member: Member, failure: Failure, draining: bool) -> None:
        """Later pipelines finish what they can still get; earlier ones, which record, go on unless they never began."""
        self.failure, member.failure = self.failure or failure, str(failure)
        self._write_log(f"{member.spec.name}: {failure}\n")
        line.ends_from, line.abandoned = line.members.index(member) + 1, not draining
        self.stop(line)
        for other in self.pipelines:
            if not other.epoch or (not line.epoch and other is not line):
                other.abandoned = True
