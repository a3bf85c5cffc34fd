"""What the common runner does otherwise for a case: it only listens, and its results are windows, not pings."""

import json
from collections import Counter
from functools import partial
from typing import Any

from streaming.errors import BadInput, Failure
from streaming.supervisor import Supervisor
from towline.config.loading import as_written
from towline.long_range import result as results
from towline.long_range.case import Case
from towline.long_range.result import WINDOWS
from towline.run.control import Operator
from towline.run.jobs import Job
from towline.run.runner import Runner


class Listener(Operator):
    def checked(self, request: Any) -> tuple[str, dict[str, Any]]:
        if not isinstance(request, dict) or request.get("kind") != "stop":
            raise BadInput("A long-range run only listens, and takes no command but stop.")
        return "stop", {}


class CaseRunner(Runner):
    def __init__(self, job: Job, case: Case) -> None:
        super().__init__(job)
        self.verdicts, self._shown_bytes = Counter[str](), 0
        self.summary.own = {"windows": self.verdicts, "config": as_written(case)}

    def operator(self, supervisor: Supervisor) -> Operator:
        self.progress.say("Listening. Ctrl-C ends the run.")
        return Listener(supervisor, self.job, self.events, self.alarms)

    def show(self, muted: bool) -> None:
        """Each window's answer, as it is written."""
        with (self.job.folder / WINDOWS).open("rb") as file:
            file.seek(self._shown_bytes)
            for line in (each for each in file if each.endswith(b"\n")):
                result, self._shown_bytes = json.loads(line), self._shown_bytes + len(line)
                self.verdicts[result["verdict"]] += 1
                for text in result.get("warnings", ()):
                    self.logbook.report(text.lstrip("0123456789"), f"Window {result['window']}: {text}")
                said = results.lines(result) if result["verdict"] == "ok" else [result["verdict"], result["reason"]]
                text = f"Window {result['window']}: {'; '.join(said + result.get('flags', []))}"
                self.progress.outbox.post(partial(print, text, flush=True))

    def close(self, status: str, failure: Failure | None) -> dict[str, Any]:
        self.show(muted=False)
        summary = super().close(status, failure)
        if not failure:
            print(f"{self.verdicts.total()} windows, {self.verdicts['ok']} answered: {self.job.folder / WINDOWS}")
        return summary
