"""The image in vertical two-way time, to lay beside other time sections, and the speeds that convert it."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from daq.formats import segy_headers, segy_writer
from streaming.errors import BadInput
from towline.output.columns import StoredColumns
from towline.output.results import Results
from towline.output.sections import MAX_FIELD, NOMINAL_M_S
from towline.output.traces import Gather

NAME, BATCH = "image_time.sgy", 256


def has_image(results: Results) -> bool:
    return {"image", "speed"} <= set(results.columns.names)


def write_time_image(results: Results, folder: Path) -> list[Path]:
    if not has_image(results):
        raise BadInput(
            f'{results.folder}: holds no image.sgy and speed.sgy. Replay a streamer line with layers = "auto", and '
            "both among the sections of [output]."
        )
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / NAME).open("wb") as file:
        for first in range(0, len(results), BATCH):
            file.write(_records(results, range(first, min(first + BATCH, len(results)))))
    return [folder / NAME, Path(shutil.copy(results.folder / "speed.sgy", folder))]


def time_traces(columns: StoredColumns, rows: range) -> Iterator[Gather]:
    """Each starts on a whole millisecond, and is sampled at whole microseconds."""
    for image, speed in zip(columns.traces("image", rows), columns.traces("speed", rows), strict=False):
        interval_us = int(np.clip(2e6 * image.step_m / NOMINAL_M_S, 1, MAX_FIELD))
        trace, delay_ms = np.zeros(min(len(image.samples) + 1000 // interval_us + 1, MAX_FIELD)), 0
        if image.samples.any():
            slowness = 1 / np.maximum(speed.samples.astype(float), 1)
            time_s = 2 * (image.first_m * slowness[0] + (np.cumsum(slowness) - slowness) * image.step_m)
            delay_ms = int(1000 * time_s[0])
            wanted_s = delay_ms / 1000 + np.arange(len(trace)) * interval_us * 1e-6
            trace = np.nan_to_num(CubicSpline(time_s, image.samples, extrapolate=False)(wanted_s))
        yield Gather(trace[None], delay_ms / 1000, 1e6 / interval_us, np.zeros(1, int), np.zeros(1))


def _records(results: Results, rows: range) -> bytes:
    parts, columns = [], results.columns
    for row, image, each in zip(rows, columns.traces("image", rows), time_traces(columns, rows), strict=False):
        interval_us, samples = round(1e6 / each.rate_hz), each.samples.shape[1]
        if not row:
            lines = ["migrated image", "Vertical two-way time from the mean sea surface."]
            feet = results.summary.get("input", {}).get("length_unit") == "ft"
            parts.append(segy_writer.column_header(lines, interval_us, samples, feet=feet))
        header = image.header.copy().view(segy_headers.TRACE)
        header["samples"], header["interval_us"], header["delay_ms"] = samples, interval_us, round(1000 * each.delay_s)
        parts.append(header.view(np.uint8).tobytes() + each.samples.astype(">f4").tobytes())
    return b"".join(parts)
