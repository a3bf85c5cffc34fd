"""`towline run` for a case: acquire, record, and invert window after window, each in a process of its own."""

import contextlib
import json
import shutil
import signal
import sys
import time
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

import tomli_w

from streaming.errors import BadInput, Failure
from streaming.files import replace_text
from streaming.pipeline import Member, Pipeline, StageSpec
from streaming.supervisor import Rules, Supervisor
from towline.config.loading import as_written
from towline.long_range import result as results
from towline.long_range import simulation, takes
from towline.long_range.case import Case, load_case
from towline.long_range.problem import problem_of
from towline.long_range.result import FIGURE, RESULT, WINDOWS
from towline.output import folder as output
from towline.run.jobs import RAW_CHECKPOINT_S
from towline.wiring.devices import CARD_RATE_HZ

MOST_HELD = 50_000_000  # samples in all: the stage saves them at every checkpoint
TICK_S = 0.25


def run_case(path: Path, folder: Path, overwrite: bool, duration_s: float | None) -> None:
    case = load_case(path)
    if case.live is None:
        raise BadInput(f"{path}: has no [live] table. Add one with window_s, or give its files to `towline invert`.")
    device = case.device
    simulated = device.kind == "simulator" or (not device.kind and device.name is None and bool(case.simulation))
    case = _first_recording_only(case)
    problem_of(case, str(path))
    takes.signature_of(case)
    if simulated:
        simulation.truth_of(case, str(path))
    rate_hz = simulation.rate_of(case) if simulated else device.sample_rate_hz or CARD_RATE_HZ
    inputs = max(case.array.inputs_needed(), device.inputs or 0)
    assert case.live
    if (case.live.window_s + (case.live.step_s or case.live.window_s)) * rate_hz * inputs > MOST_HELD:
        raise BadInput(
            f"{path}: a window and a step of {inputs} inputs at {rate_hz:g} Hz are over {MOST_HELD:,} samples. Lower "
            "sample_rate_hz under [device], or shorten them."
        )
    takes.check_input(case, f"{path}: live.window_s", rate_hz, inputs, case.live.window_s)
    _claim(folder, overwrite, case)

    def spec(name: str, factory: str, **arguments: Any) -> StageSpec:
        return StageSpec(name, f"towline.long_range.stages:{factory}", arguments)

    text, here, recording = (
        json.dumps(as_written(case)),
        str(folder.resolve()),
        str(folder.resolve() / output.RECORDING),
    )
    acquiring = [
        spec("daq", "daq", case=text, rate_hz=rate_hz, inputs=inputs, simulated=simulated, duration_s=duration_s),
        spec("recorder", "recorder", folder=recording),
    ]
    processing = [
        spec("reader", "reader", folder=recording),
        spec("inversion", "inversion", case=text, rate_hz=rate_hz, folder=here),
        spec("writer", "Writer", folder=here),
    ]
    pipelines = [Pipeline(acquiring, RAW_CHECKPOINT_S), Pipeline(processing, case.supervision.checkpoint_s)]
    Watch(case, folder, {"simulated": simulated, "sample_rate_hz": rate_hz, "channels": inputs}).keep(pipelines)


def _first_recording_only(case: Case) -> Case:
    table = case.simulation
    table = table and table.model_copy(update={"range_m": table.range_m and table.range_m[:1]})
    return case.model_copy(update={"recording": case.recording[:1], "simulation": table})


def _claim(folder: Path, overwrite: bool, case: Case) -> None:
    """And leave a case there with which `towline invert` reads the recording."""
    if (folder / RESULT).exists() and not overwrite:
        raise BadInput(f"{folder}: already holds a result. Choose another --out, or add --overwrite to replace it.")
    output.claim(folder, overwrite, records=True)  # which refuses any recording but a simulated one
    written = as_written(case.model_copy(update={"simulation": None}))
    written["recording"][0]["file"] = "."
    for name in (WINDOWS, RESULT, FIGURE):
        (folder / name).unlink(missing_ok=True)
    if (folder / output.RECORDING / "case.toml").exists():
        shutil.rmtree(folder / output.RECORDING)
    (folder / output.RECORDING).mkdir(exist_ok=True)
    (folder / output.RECORDING / "case.toml").write_text(tomli_w.dumps(written), encoding="utf-8")
    (folder / WINDOWS).touch()


class Watch:
    """Sees a run through, showing each window's answer as it is written."""

    def __init__(self, case: Case, folder: Path, facts: dict[str, Any]) -> None:
        self.case, self.folder, self.facts = case, folder, facts
        self.warnings: dict[str, dict[str, Any]] = {}
        self.verdicts: dict[str, int] = {}
        self.interrupts, self._shown_bytes = 0, 0
        self.members: dict[str, Member] = {}
        self._pids: dict[str, int] = {}

    def keep(self, pipelines: list[Pipeline]) -> None:
        def count(*_: object) -> None:
            self.interrupts += 1

        self.members = {member.spec.name: member for line in pipelines for member in line.members}
        before = {number: signal.signal(number, count) for number in (signal.SIGINT, signal.SIGTERM)}
        failure: Failure | None = Failure("The run ended unexpectedly.")
        try:
            self._summarise("running", None)
            with (self.folder / output.LOG).open("ab", buffering=0) as log:
                failure = self._supervise(pipelines, log)
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
            (self.folder / output.ADDRESSES).unlink(missing_ok=True)
            self._show()
            self._summarise("failed" if failure else "stopped" if self.interrupts else "complete", failure)
        if failure:
            raise failure
        print(f"{sum(self.verdicts.values())} windows, {self.verdicts.get('ok', 0)} answered: {self.folder / WINDOWS}")

    def report(self, code: str, text: str) -> None:
        warning = self.warnings.setdefault(code, {"code": code, "text": text, "count": 0})
        warning["count"] += 1
        if code == "restart" or warning["count"] == 1:
            print(f"towline: {text}", file=sys.stderr, flush=True)

    def _answer(self, request: Any) -> dict[str, Any]:
        if not isinstance(request, dict) or request.get("kind") != "stop":
            return {"ok": False, "text": "A long-range run only listens, and takes no command but stop."}
        self.interrupts = max(self.interrupts, 1)
        return {"ok": True, "text": "Stopping: the windows already recorded are being finished."}

    def _supervise(self, pipelines: list[Pipeline], log: IO[bytes]) -> Failure | None:
        table, (acquiring, processing) = self.case.supervision, pipelines
        supervisor = Supervisor(pipelines, Rules(table.silent_s, table.stuck_s), log, self.report)
        try:
            assert supervisor.hub
            supervisor.on_request = self._answer
            reached = {"control": supervisor.endpoint.plain(), "taps": supervisor.hub.outlet.plain()}
            addresses = {"version": 1, **reached, "token": supervisor.token, "keys": None}
            replace_text(self.folder / output.ADDRESSES, json.dumps(addresses, indent=2), private=True)
            print("Listening. Ctrl-C ends the run.", file=sys.stderr, flush=True)
            heeded, ticked_s = 0, 0.0
            while not supervisor.finished and self.interrupts < 2:
                supervisor.step()
                if self.interrupts > heeded:
                    heeded = self.interrupts
                    supervisor.stop(acquiring)
                    for line in pipelines:
                        line.abandoned |= not acquiring.epoch  # nothing has been read yet
                    print("Finishing the windows that are recorded. Ctrl-C again stops at once.", file=sys.stderr)
                if time.monotonic() - ticked_s > TICK_S:
                    ticked_s = time.monotonic()
                    self._tick(supervisor, acquiring, processing)
            return supervisor.failure
        finally:
            supervisor.close()

    def _tick(self, supervisor: Supervisor, acquiring: Pipeline, processing: Pipeline) -> None:
        if acquiring.finished:
            supervisor.command("reader", "recording_ended", {})
        elif supervisor.failure and processing.finished and "processing_stopped" not in self.warnings:
            self.report("processing_stopped", f"{supervisor.failure} RECORDING GOES ON; Ctrl-C ends it.")
        for code, text in acquiring.members[-1].beat.get("status", {}).get("alarms", {}).items():
            if code not in self.warnings:
                self.report(code, text)
        pids = {name: member.process.pid for name, member in self.members.items() if member.process}
        with contextlib.suppress(OSError):
            (self.folder / output.ADDRESSES).touch()
            if pids != self._pids:
                replace_text(self.folder / output.PROCESSES, json.dumps(pids, indent=2))
        self._pids = pids
        self._show()

    def _show(self) -> None:
        with (self.folder / WINDOWS).open("rb") as file:
            file.seek(self._shown_bytes)
            for line in (each for each in file if each.endswith(b"\n")):
                result, self._shown_bytes = json.loads(line), self._shown_bytes + len(line)
                self.verdicts[result["verdict"]] = self.verdicts.get(result["verdict"], 0) + 1
                for text in result.get("warnings", ()):
                    self.report(text.lstrip("0123456789"), f"Window {result['window']}: {text}")
                said = results.lines(result) if result["verdict"] == "ok" else [result["verdict"], result["reason"]]
                print(f"Window {result['window']}: {'; '.join(said + result.get('flags', []))}", flush=True)

    def _summarise(self, status: str, failure: Failure | None) -> None:
        summary = {
            "version": 1,
            "towline": version("towline"),
            "status": status,
            "error": failure and str(failure),
            "input": self.facts,
            "stages": {name: {"restarts": member.restarts} for name, member in self.members.items()},
            "windows": self.verdicts,
            "warnings": list(self.warnings.values()),
            "config": as_written(self.case),
        }
        with contextlib.suppress(OSError):
            replace_text(self.folder / output.SUMMARY, json.dumps(summary, indent=2) + "\n")
