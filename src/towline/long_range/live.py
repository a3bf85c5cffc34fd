"""`towline run` for a case: acquire, record, and invert window after window, each in a process of its own."""

import json
import shutil
from pathlib import Path
from typing import Any

import tomli_w

from streaming.errors import BadInput
from streaming.pipeline import Pipeline, StageSpec
from towline.config.loading import as_written
from towline.config.schema import Config
from towline.long_range import simulation, takes
from towline.long_range.case import Case, load_case
from towline.long_range.problem import problem_of
from towline.long_range.result import FIGURE, RESULT, WINDOWS
from towline.long_range.runner import CaseRunner
from towline.output import folder as output
from towline.run.jobs import RAW_CHECKPOINT_S, Job
from towline.wiring.devices import CARD_RATE_HZ

MAX_HELD = 50_000_000  # samples in all: the stage saves them at every checkpoint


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
    if (case.live.window_s + (case.live.step_s or case.live.window_s)) * rate_hz * inputs > MAX_HELD:
        raise BadInput(
            f"{path}: a window and a step of {inputs} inputs at {rate_hz:g} Hz are over {MAX_HELD:,} samples. Lower "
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
    facts = {"simulated": simulated, "sample_rate_hz": rate_hz, "channels": inputs}
    CaseRunner(Job(Config(supervision=case.supervision), folder, pipelines, facts), case).run()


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
