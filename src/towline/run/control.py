"""The operator's commands to a live run: checking them and passing them on."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streaming.errors import BadInput, Failure
from streaming.supervisor import Supervisor
from towline.config.changes import changed, typed_value
from towline.output.events import command_text
from towline.run.alarms import Alarms
from towline.run.event_log import EventLog
from towline.run.jobs import Job

MAX_MARK, MAX_NAME = 500, 80
VALID_S, ANSWER_S = 2.5, 0.5  # in which the card's process must take up a command, and then say so
MAX_RECENT = 50
Reply = Callable[[dict[str, Any]], None]


@dataclass
class Order:
    """A command on its way to the card."""

    kind: str
    detail: dict[str, Any]
    reply: Reply | None
    until_s: float
    told_pid: int | None = None


class Operator:
    """A command becomes an event on the card's current sample, so it is recorded and a replay repeats it."""

    def __init__(self, supervisor: Supervisor, job: Job, log: EventLog, alarms: Alarms) -> None:
        self.supervisor, self.acquiring, self.standing = supervisor, job.pipelines[:-1], job.standing
        self.log, self.alarms, self.stop_asked = log, alarms, 0
        self._orders: dict[int, Order] = {}
        self._numbers = itertools.count()

    def answer(self, request: Any, reply: Reply) -> None:
        if (
            isinstance(request, dict)
            and request.get("kind") == "acknowledge"
            and isinstance(request.get("episodes"), dict)
        ):
            for alarm in self.alarms.acknowledge(request["episodes"]):
                self.log.add("acknowledge", alarm.title)
            reply({"ok": True, "text": "Acknowledged."})
            return
        try:
            kind, detail = self.checked(request)
            if kind != "stop" and all(line.members[0].done is not None or line.abandoned for line in self.acquiring):
                raise BadInput("The acquisition has ended, so the command was not carried out.")
        except BadInput as error:
            reply({"ok": False, "text": str(error)})
            return
        if kind == "stop":
            self.stop_asked += bool(request.get("sooner") or not self.stop_asked)  # as a further Ctrl-C
            reply({"ok": True, "text": "Stopping: what is already recorded is being finished."})
            return
        self._orders[next(self._numbers)] = Order(kind, detail, reply, time.monotonic() + VALID_S)
        self.pass_on()

    def obeyed(self, number: int, at: dict[str, Any]) -> None:
        """The first card drives the source and carries the events. Any other only needs to know."""
        if not (order := self._orders.pop(number, None)):
            return
        kind, detail, standing = order.kind, order.detail, self.standing
        used = [f"line {detail['line']}"] * (detail.get("line") in standing.lines) if kind == "start_line" else []
        used += [f"the name {detail['name']}"] if detail.get("name") in standing.names else []
        standing.follow(kind, detail)
        self.log.line = standing.line or self.log.line
        self.log.add(kind, command_text(kind, detail), at)
        self.log.line = standing.line
        for line in self.acquiring:
            line.specs[0].arguments["standing"] = standing.orders()
        for line in self.acquiring[1:]:
            self.supervisor.command(line.specs[0].name, kind, detail)
        if at:
            card = self.acquiring[0].specs[0].arguments
            card["recent"] = (*card.get("recent", ()), (at["sample"], kind, detail))[-MAX_RECENT:]
        warning = f" WARNING: this run has already used {' and '.join(used)}." * bool(used)
        if order.reply:
            order.reply({"ok": True, "text": f"Done.{warning}"})

    def pass_on(self) -> None:
        """Once the card's process is up, and again if it is restarted before it has answered."""
        for number, order in self._orders.items():
            card = self.acquiring[0].members[0]
            if order.reply and time.monotonic() > order.until_s + ANSWER_S:
                text = "The card is starting or does not answer: the command was NOT carried out. Give it again."
                order.reply({"ok": False, "status": Failure.status, "text": text})
                order.reply = None
            elif order.reply and card.pid != order.told_pid:
                told = self.supervisor.command(card.spec.name, order.kind, order.detail, number, order.until_s)
                order.told_pid = card.pid if told else None

    def checked(self, request: Any) -> tuple[str, dict[str, Any]]:
        kind, config = request.get("kind") if isinstance(request, dict) else None, self.standing.config
        if kind == "stop":
            return kind, {}
        if not self.acquiring:
            raise BadInput("This is a replay: it repeats the commands in its recording, and takes only stop.")
        if kind == "mute" and not (config.device.emit and config.source and config.source.pulse != "none"):
            raise BadInput("NOT MUTED: towline does not drive this source. Switch it off at its own controls.")
        if kind in ("mute", "unmute", "end_line"):
            return kind, {}
        if kind == "start_line":
            line, name = request.get("line"), request.get("name")
            if line is not None and not (type(line) is int and 0 < line < 2**31):
                raise BadInput("A line's number is a whole number from 1.")
            if name is not None and not (isinstance(name, str) and len(name) <= MAX_NAME and name.isprintable()):
                raise BadInput(f"A line's name is one line of up to {MAX_NAME} characters.")
            return kind, {"line": line or self.standing.next_line(), **({"name": name} if name else {})}
        if kind == "mark" and isinstance(request.get("text"), str) and 0 < len(request["text"]) <= MAX_MARK:
            return kind, {"text": request["text"].encode(errors="replace").decode()}
        if kind == "set" and isinstance(request.get("key"), str):
            value = typed_value(request["text"]) if isinstance(request.get("text"), str) else request.get("value")
            if value is not None:
                changed(config, request["key"], value)
                return kind, {"key": request["key"], "value": value}
        raise BadInput(
            f"Commands are mute, unmute, start_line, end_line, stop, set, and mark with 1 to {MAX_MARK} characters."
        )
