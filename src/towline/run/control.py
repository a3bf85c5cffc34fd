"""The operator's commands to a live run: checking them and passing them on."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streaming.errors import BadInput
from streaming.pipeline import Pipeline
from streaming.supervisor import Supervisor
from towline.config.changes import changed
from towline.config.schema import Config

MAX_MARK = 500
PATIENCE_S = 2.0
Reply = Callable[[dict[str, Any]], None]


@dataclass
class Order:
    """A command on its way to the cards."""

    kind: str
    detail: dict[str, Any]
    reply: Reply | None
    due_s: float  # when its sender is told that it is still waiting
    sent_to: dict[str, int | None]  # each card's process that has not yet carried it out, and the pid that was told


class Operator:
    """A command becomes an event on the card's current sample, so it is recorded and a replay repeats it."""

    def __init__(self, supervisor: Supervisor, acquiring: list[Pipeline], config: Config) -> None:
        self.supervisor, self.acquiring, self.config = supervisor, acquiring, config
        self.muted, self.stop_asked = False, False
        self._orders: dict[int, Order] = {}
        self._numbers = itertools.count()

    def answer(self, request: Any, reply: Reply) -> None:
        try:
            kind, detail = self.checked(request)
            if kind != "stop" and all(line.members[0].done is not None or line.abandoned for line in self.acquiring):
                raise BadInput("The acquisition has ended, so the command was not carried out.")
        except BadInput as error:
            reply({"ok": False, "text": str(error)})
            return
        if kind == "stop":
            self.stop_asked = True
            reply({"ok": True, "text": "Stopping: what is already recorded is being finished."})
            return
        self.muted = kind == "mute" or (self.muted and kind != "unmute")
        level = {"key": "device.output_level", "value": self.config.device.output_level}
        for line in self.acquiring:
            line.specs[0].arguments["orders"] = (("set", level), *[("mute", {})] * self.muted)
        cards = dict.fromkeys(line.specs[0].name for line in self.acquiring)
        self._orders[next(self._numbers)] = Order(kind, detail, reply, time.monotonic() + PATIENCE_S, cards)
        self.pass_on()

    def obeyed(self, name: str, number: int) -> None:
        if order := self._orders.get(number):
            order.sent_to.pop(name, None)
            if not order.sent_to and (reply := self._orders.pop(number).reply):
                reply({"ok": True, "text": "Done."})

    def pass_on(self) -> None:
        """To each card's process that is up, and again to one that has been restarted before it answered."""
        for number, order in self._orders.items():
            for name, told in order.sent_to.items():
                pid = self.supervisor.members[name][1].pid
                if pid != told and self.supervisor.command(name, order.kind, order.detail, number):
                    order.sent_to[name] = pid
            if order.reply and time.monotonic() > order.due_s:
                order.reply({"ok": True, "text": "Queued, and NOT yet carried out: the card is starting or busy."})
                order.reply = None

    def checked(self, request: Any) -> tuple[str, dict[str, Any]]:
        kind = request.get("kind") if isinstance(request, dict) else None
        if kind == "stop":
            return kind, {}
        if not self.acquiring:
            raise BadInput("This is a replay: it repeats the commands in its recording, and takes only stop.")
        if kind == "mute" and not (
            self.config.device.emit and self.config.source and self.config.source.pulse != "none"
        ):
            raise BadInput("NOT MUTED: towline does not drive this source. Switch it off at its own controls.")
        if kind in ("mute", "unmute", "end_line"):
            return kind, {}
        if kind == "start_line":
            line = request.get("line")
            if line is not None and not (type(line) is int and 0 < line < 2**31):
                raise BadInput("A line's number is a whole number from 1.")
            return kind, {"line": line}
        if kind == "mark" and isinstance(request.get("text"), str) and 0 < len(request["text"]) <= MAX_MARK:
            return kind, {"text": request["text"]}
        if kind == "set" and isinstance(request.get("key"), str) and request.get("value") is not None:
            self.config = changed(self.config, request["key"], request["value"])
            return kind, {"key": request["key"], "value": request["value"]}
        raise BadInput(
            f"Commands are mute, unmute, start_line, end_line, stop, set, and mark with 1 to {MAX_MARK} characters."
        )
