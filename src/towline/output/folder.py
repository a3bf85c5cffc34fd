"""Claiming an output folder without harming what is in it."""

import json
import shutil
import socket
import time
from pathlib import Path
from typing import Any

import psutil

from streaming.errors import BadInput

SUMMARY, PROCESSES, ADDRESSES, HEALTH, LOG, PICTURE, TRUTH = (
    "summary.json",
    "processes.json",
    "run.json",
    "health.jsonl",
    "stages.log",
    "section.png",
    "truth.json",
)
RECORDING, RESERVE = "recording", ".reserve"
ESTIMATES, SMOOTHED, HORIZONS, REPORT = "estimates.jsonl", "smoothed.jsonl", "horizons.csv", "report.html"
GEOMETRY, GATHERS, EVENTS, CHECKPOINT = "geometry.jsonl", "gathers.jsonl", "events.csv", ".checkpoint"
RESULTS = (ESTIMATES, SMOOTHED, HORIZONS, GEOMETRY, GATHERS, "history.bin", PICTURE, REPORT)  # and the sections
ALIVE_S = 8  # a running supervisor touches its folder more often than this


def read_json(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def own_identity() -> dict[str, Any]:
    """By which others can tell whether this process still lives."""
    process = psutil.Process()
    return {"pid": process.pid, "computer": socket.gethostname(), "born_s": process.create_time()}


def is_running(folder: Path) -> bool:
    """A supervisor on this computer is looked for, so a killed one is missed at once, and a frozen one is not."""
    try:
        touched = time.time() - (folder / ADDRESSES).stat().st_mtime < ALIVE_S
        if (run := read_json(folder / ADDRESSES)).get("computer") != socket.gethostname():
            return touched
        process = psutil.Process(run["pid"])
        return process.status() != psutil.STATUS_ZOMBIE and (touched or abs(process.create_time() - run["born_s"]) < 2)
    except (OSError, psutil.Error):
        return False


def claim(folder: Path, overwrite: bool, records: bool, source: Path | None = None) -> None:
    """Make `folder` ready for a new run. Results go only when asked, and samples from a real card never."""
    from towline.output.sections import SECTIONS  # late, since `towline control` must start without NumPy

    try:
        folder.mkdir(parents=True, exist_ok=True)
        summary, recording = read_json(folder / SUMMARY), folder / RECORDING
        results = [name for name in (*RESULTS, *(f"{each}.sgy" for each in SECTIONS)) if (folder / name).exists()]
        recorded = any(recording.rglob("*.wav"))
        if is_running(folder):
            raise BadInput(f"{folder}: another run is writing here. Choose another --out.")
        if source and any(source.resolve() == (folder / name).resolve() for name in results):
            raise BadInput(f"{source}: is one of the files that this run would write. Choose another --out.")
        if records and recorded and not (overwrite and summary.get("input", {}).get("simulated")):
            raise BadInput(f"{folder}: already holds a recording, which is never overwritten. Choose another --out.")
        stillborn = summary.get("status") == "failed" and not any((folder / name).stat().st_size for name in results)
        if (results or (folder / SUMMARY).exists()) and not (overwrite or stillborn):
            raise BadInput(
                f"{folder}: already holds a run. Choose another --out, or add --overwrite to replace its results."
            )
        for name in (*results, SUMMARY, PROCESSES, ADDRESSES, HEALTH, LOG, CHECKPOINT):
            (folder / name).unlink(missing_ok=True)
        if records or not recorded:  # a replay into its own run's folder keeps that run's log
            (folder / EVENTS).unlink(missing_ok=True)
        if records and (recording / "survey.toml").exists():
            shutil.rmtree(recording)
        (folder / SUMMARY).open("x").close()  # of two runs started at once, one loses here
    except OSError as error:
        raise BadInput(f"{folder}: cannot be used for the output ({error.strerror}). Choose another --out.") from None
