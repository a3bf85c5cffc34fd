"""What each process of a live case builds for itself. Imports are late, so that each loads only its own part."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daq.device import Device
from streaming.errors import Failure
from streaming.files import replace_text
from streaming.messages import Message, Note, Ping
from streaming.stage import Stage
from towline.config.loading import parse
from towline.long_range import result as results
from towline.long_range.case import BORN, DISPERSION, SHIP_NOISE, Case
from towline.long_range.result import FIGURE, RESULT, WINDOWS


def _case(text: str) -> Case:
    return parse(Case, json.loads(text), "the case")


def daq(case: str, rate_hz: float, inputs: int, simulated: bool, duration_s: float | None) -> Device:
    parsed = _case(case)
    if not simulated:
        from daq.soundcard import CardSettings, SoundCard

        return SoundCard(CardSettings("array", parsed.device.name, rate_hz, inputs, 0, duration_s), None)
    from towline.long_range.simulation import listener, truth_of

    assert parsed.live and parsed.simulation
    device = listener(parsed, truth_of(parsed), 0, parsed.live.window_s, parsed.live.step_s)
    device.pace, device.end = parsed.simulation.pace, None if duration_s is None else round(duration_s * rate_hz)
    return device


def recorder(folder: str) -> Stage:
    from daq.recorder import Recorder
    from towline.config.operation import Recording

    return Recorder(Path(folder), Recording().file_s)


def reader(folder: str) -> Device:
    from daq.recording_source import RecordingSource

    return RecordingSource([Path(folder)], growing=True)


def inversion(case: str, rate_hz: float, folder: str | None) -> Stage:
    """With a `folder`, each window's figure replaces the last one's there."""
    from processors.windows import LEAD, RISE, WindowedInversion, Windowing
    from towline.long_range import figures, takes
    from towline.long_range.problem import moved, problem_of

    parsed = _case(case)
    assert parsed.live
    problem, signature, moving_m_s = problem_of(parsed), takes.signature_of(parsed), parsed.recording[0].range_rate_m_s
    length, step = (
        round(rate_hz * each) for each in (parsed.live.window_s, parsed.live.step_s or parsed.live.window_s)
    )
    reference, hydrophones = parsed.array.reference_channel, parsed.array.hydrophone_inputs()
    trigger = ((reference - 1,) if reference else hydrophones) if parsed.method in (BORN, DISPERSION) else ()

    def invert(samples: np.ndarray, start_s: float, last: np.ndarray | None) -> tuple[dict[str, Any], Any]:
        # A ship's range is that at the window's start. A shot's is that at which it was fired, which is less sure.
        fired_s = LEAD * length / rate_hz - (not reference) * problem.prior.mean[-1] / 1500
        since_s, doubt_s = (start_s + fired_s, RISE * length / rate_hz) if trigger else (start_s, 0.0)
        here = moved(problem, moving_m_s * since_s, abs(moving_m_s) * doubt_s, last)
        take = takes.take_of(parsed, samples, rate_hz, moving_m_s, signature)
        finding = results.find(parsed, here, [take])
        result = results.report(parsed, here, finding) | {"warnings": list(takes.faults(parsed, samples, take))}
        if folder:
            figures.draw(Path(folder) / FIGURE, result, finding.curves)
        return result, finding.parameters

    if parsed.method != SHIP_NOISE:
        results.compile_kernels(problem)
    band = problem.band_hz[0] / rate_hz, problem.band_hz[1] / rate_hz
    return WindowedInversion(Windowing(length, step, trigger, band), invert)


class Writer(Stage):
    """A line for each window, and the latest answer as result.json. After a restart it skips what it has written."""

    reads = ("window_result",)
    reads_notes = True

    def __init__(self, folder: str) -> None:
        self.folder = Path(folder)
        with (self.folder / WINDOWS).open("a+b") as file:
            file.seek(0)
            whole = [len(line) for line in file if line.endswith(b"\n")]
            file.truncate(sum(whole))
        self.written = len(whole)

    def process(self, message: Ping | Note) -> Iterator[Message]:
        from towline.output.writer import iso_time

        if isinstance(message, Note):
            yield message  # for the supervisor to show
        elif message.number >= self.written:
            result = message.window_result or {
                "version": 1,
                "verdict": "skipped",
                "reason": "It crashed the stage.",
            }
            result = {**result, "window": message.number, "utc": message.utc_s and iso_time(message.utc_s)}
            try:
                if result["verdict"] == "ok" or not (self.folder / RESULT).exists():
                    replace_text(self.folder / RESULT, json.dumps(result, indent=2) + "\n")
                with (self.folder / WINDOWS).open("a", encoding="utf-8") as file:
                    file.write(json.dumps({key: each for key, each in result.items() if key != "details"}) + "\n")
            except OSError as error:
                raise Failure(f"{self.folder}: cannot be written ({error.strerror}). Free some space.") from None
            self.written = message.number + 1
