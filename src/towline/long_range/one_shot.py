"""`towline invert`: a case's recordings in, result.json and a figure out."""

import json
import sys
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

from geoacoustics.waveguide.appraisal import ANSWERED
from streaming.errors import BadInput
from streaming.files import replace_text
from towline.config.loading import as_written
from towline.long_range import result as results
from towline.long_range.case import load_case
from towline.long_range.problem import problem_of
from towline.long_range.result import FIGURE, RESULT
from towline.long_range.takes import read_takes


def invert(path: Path, folder: Path, overwrite: bool) -> dict[str, Any]:
    case = load_case(path)
    problem = problem_of(case, str(path))
    simulated = case.simulation is not None and not any(each.file for each in case.recording)
    if simulated:
        from towline.long_range.simulation import simulated_takes

        takes, warnings = simulated_takes(case, str(path)), ["The recordings are simulated: the case names no files."]
    else:
        takes, warnings = read_takes(case, str(path))
    _claim(folder, overwrite)
    for text in warnings:
        print(f"towline: {text}", file=sys.stderr)
    began_s = time.monotonic()
    finding = results.find(case, problem, takes)
    result: dict[str, Any] = results.report(case, problem, finding) | {
        "towline": version("towline"),
        "simulated": simulated,
        "elapsed_s": round(time.monotonic() - began_s, 2),
        "warnings": warnings,
        "config": as_written(case),
    }
    replace_text(folder / RESULT, json.dumps(result, indent=2) + "\n")
    from towline.long_range import figures

    figures.draw(folder / FIGURE, result, finding.curves)
    print(
        *(results.lines(result) if finding.verdict == ANSWERED else [f"{finding.verdict}: {finding.reason}"]), sep="\n"
    )
    if result["flags"]:
        print(f"Flags: {', '.join(result['flags'])}.")
    print(f"Wrote {folder / RESULT} and {FIGURE}.")
    return result


def _claim(folder: Path, overwrite: bool) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if (folder / RESULT).exists() and not overwrite:
            raise BadInput(f"{folder}: already holds a result. Choose another --out, or add --overwrite to replace it.")
        for name in (FIGURE, RESULT):
            (folder / name).touch()  # so that a folder that cannot be written is found before the work, not after
            (folder / name).unlink()
    except OSError as error:
        raise BadInput(f"{folder}: cannot be used for the output ({error.strerror}). Choose another --out.") from None
