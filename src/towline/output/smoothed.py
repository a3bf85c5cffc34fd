"""The final result of a finished run: its estimates smoothed along each line."""

import json
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streaming.files import put_in_place
from towline.output.folder import ESTIMATES, SMOOTHED, SUMMARY, read_json

GROUND = re.compile(r"(layer\d+|halfspace)_.+")  # the water's depth is far more exact than the seabed is smooth
JUMP = 6.0  # noise sigmas from one ping to the next, beyond the trend: a fault, or another cycle
PARTS = ("values", "sigma", "sigma_noise")


def write_smoothed(folder: Path) -> None:
    """Only noise is averaged. The rest of each sigma, from the rig and the model, is common to the line and stays."""
    aperture = read_json(folder / SUMMARY).get("config", {}).get("ctn", {}).get("pings", 10)
    series = {key: _smoothed(np.reshape(held, (-1, 4)), aperture) for key, held in _series(folder).items()}
    places = dict.fromkeys(series, 0)
    scratch = folder / f".{SMOOTHED}.part"
    with scratch.open("w", encoding="utf-8") as file:
        for row in _rows(folder):
            before = {part: dict(row.get(part) or {}) for part in PARTS}
            for key in _smoothable(row):
                _put(row, key, *series[key][:, places[key]])
                places[key] += 1
            _thicken(row, before)
            file.write(json.dumps(row) + "\n")
    put_in_place(scratch, folder / SMOOTHED)


def _rows(folder: Path) -> Iterator[dict[str, Any]]:
    with (folder / ESTIMATES).open(encoding="utf-8") as file:
        yield from (json.loads(line) for line in file if line.endswith("\n"))


def _smoothable(row: dict[str, Any]) -> list[str]:
    noise, doubts = row.get("sigma_noise") or {}, row.get("doubts") or {}
    keys = [key for key in noise if noise[key] and key not in doubts and GROUND.fullmatch(key)]
    return [] if "poor_fit" in row["flags"] else [key for key in keys if row["values"][key] is not None]


def _series(folder: Path) -> dict[str, array]:
    """For each key: stretch, ping, value and noise, again and again. A stretch has one line and one set of layers."""
    found: dict[str, array] = defaultdict(lambda: array("d"))
    stretch, last = 0, None
    for row in _rows(folder):
        kind = row["line"], list(row["values"])
        stretch, last = stretch + (kind != last or any(e["kind"] == "set" for e in row.get("events", ()))), kind
        for key in _smoothable(row):
            found[key].extend((stretch, row["ping"], row["values"][key], row["sigma_noise"][key]))
    return found


def _smoothed(table: np.ndarray, aperture: int) -> np.ndarray:
    """(value | noise, ping), piece by piece between breaks."""
    from geoacoustics.dsp.spline import smooth

    stretch, ping, value, noise = table.T
    bend = np.abs(np.diff(value, 2, prepend=value[0]))
    breaks = np.flatnonzero((np.diff(stretch) != 0) | (np.diff(ping) != 1) | (bend > JUMP * noise[1:])) + 1
    pieces = zip(np.split(value, breaks), np.split(noise, breaks), strict=True)
    return np.concatenate([smooth(*piece, aperture) for piece in pieces], axis=1)


def _put(row: dict[str, Any], key: str, value: float, noise: float) -> None:
    common = max(row["sigma"][key] ** 2 - row["sigma_noise"][key] ** 2, 0.0)
    numbers = (f"{value:.7g}", f"{math.sqrt(common + noise**2):.3g}", f"{noise:.3g}")
    for part, number in zip(PARTS, numbers, strict=True):
        row[part][key] = float(number)


def _thicken(row: dict[str, Any], before: dict[str, dict[str, Any]]) -> None:
    """A thickness is known as badly as its speed. Where it varies and the speed does not, the speed's gain is its."""
    keys = _smoothable(row)
    for key in (key for key in keys if key.endswith("_thickness_m")):
        speed, time = (key.replace("thickness_m", name) for name in ("vp_m_s", "two_way_time_s"))
        if speed in keys and time in keys:
            values, noises = row["values"], row["sigma_noise"]
            # The two errors are not independent, so their sizes are added.
            noise = (values[speed] * before["sigma_noise"][time] + values[time] * noises[speed]) / 2
            if noise < noises[key]:
                _put(row, key, values[speed] * before["values"][time] / 2, noise)
