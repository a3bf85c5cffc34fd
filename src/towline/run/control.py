"""The operator's commands to a live run: checking them and passing them on."""

from typing import Any

from streaming.errors import BadInput
from streaming.pipeline import Pipeline
from streaming.supervisor import Supervisor
from towline.config.changes import changed
from towline.config.schema import Config

MAX_MARK = 500


class Operator:
    """A command becomes an event on the card's current sample, so it is recorded and a replay repeats it."""

    def __init__(self, supervisor: Supervisor, acquiring: list[Pipeline], config: Config) -> None:
        self.supervisor, self.acquiring, self.config = supervisor, acquiring, config
        self.muted, self.stop_asked = False, False
        self._unsent: list[tuple[str, str, dict[str, Any]]] = []

    def answer(self, request: Any) -> dict[str, Any]:
        try:
            kind, detail = self._checked(request)
        except BadInput as error:
            return {"ok": False, "text": str(error)}
        if kind == "stop":
            self.stop_asked = True
            return {"ok": True, "text": "Stopping: the pings already recorded are being finished."}
        self.muted = kind == "mute" or (self.muted and kind != "unmute")
        standing = (
            ("set", {"key": "device.output_level", "value": self.config.device.output_level}),
            *[("mute", {})] * self.muted,
        )
        for line in self.acquiring:
            line.specs[0].arguments["orders"] = standing
            self._unsent.append((line.specs[0].name, kind, detail))
        self.pass_on()
        return {"ok": True, "text": "Queued: the acquisition is starting." if self._unsent else "Done."}

    def pass_on(self) -> None:
        self._unsent = [command for command in self._unsent if not self.supervisor.command(*command)]

    def _checked(self, request: Any) -> tuple[str, dict[str, Any]]:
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
