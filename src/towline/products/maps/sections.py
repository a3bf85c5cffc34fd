"""A line's section as a client takes it: one trace a ping, in the map's projection, with a full text header."""

import textwrap
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pyproj
from scipy.ndimage import map_coordinates

from daq.formats import segy_headers as segy
from daq.formats import segy_writer
from towline.output import scaling
from towline.output.traces import Gather
from towline.output.writer import iso_time
from towline.products import time_image
from towline.products.crs import unit_m as crs_unit_m
from towline.products.display import Display, Shown, read_display
from towline.products.interpreted import Interpreted
from towline.products.maps.lines import Line

BATCH = 256
CDP_BYTE, CDP_XY_BYTE = 20, 180  # counted from 0
STAGES = {
    "raw": [],
    "matched": ["matched filter"],
    "ctn": ["matched filter", "coherent accumulation along the track"],
    "primaries": ["matched filter", "coherent accumulation along the track", "multiple suppression"],
}


def write_section(line: Line, crs: pyproj.CRS, path: Path, as_shown: bool) -> bool:
    """The migrated image, or else the last stage's nearest hydrophone. False if neither was kept."""
    with Interpreted(line.folder) as results:
        imaged, detected = time_image.has_image(results), scaling.is_envelope(results)
        kept = [
            name
            for name in STAGES
            if name in results.traces.names and any(results.traces.gather(name, row, 1) for row in results.spread(8))
        ]
        if not imaged and not kept:
            return False
        # Picks are times on the nearest hydrophone, which the image's vertical times are not.
        display = read_display(line.folder) if as_shown else Display()
        display = display.model_copy(update={"swell_pings": 0, "flatten": ""}) if imaged else display
        shown, stage = Shown(results, display, bool(detected) and not imaged), "image" if imaged else kept[-1]

        def traces(rows: range) -> list[Gather | None]:
            if imaged:
                return list(time_image.time_traces(results.columns, rows))
            return [results.traces.gather(stage, row, 1) for row in rows]

        model = next(each for row in results.spread(8) if (each := traces(range(row, row + 1))[0]))
        interval_us, samples = segy_writer.stored_sampling(model.rate_hz, model.samples.shape[1])
        samples = min(samples + 1000 // interval_us + 1, 65535)
        with path.open("wb") as file:
            text = _described(line, crs, stage, display, interval_us)
            file.write(segy_writer.text_header(text, 1, interval_us, samples, crs_unit_m(crs) != 1))
            for first in range(0, len(results), BATCH):
                rows = range(first, min(first + BATCH, len(results)))
                pings = line.ping[first : rows.stop].tolist()
                headers, data = _headers(line, rows, crs, interval_us, samples), np.zeros((len(rows), samples), ">f4")
                fields = headers.view(segy.TRACE)[:, 0]
                each_ping = zip(traces(rows), shown.shifts_s(pings), shown.gain_starts_s(pings), strict=True)
                for index, (gather, shift_s, seabed_s) in enumerate(each_ping):
                    if gather and gather.samples.any():
                        trace = shown.filtered(
                            gather.samples[0].astype(float), gather.rate_hz, seabed_s - gather.delay_s
                        )
                        delay_ms = int(np.clip(np.floor(1000 * (gather.delay_s - shift_s) + 1e-6), -32768, 32767))
                        at = (
                            delay_ms / 1000 + np.arange(samples) * interval_us * 1e-6 + shift_s - gather.delay_s
                        ) * gather.rate_hz
                        data[index] = map_coordinates(trace, [at], order=1 if shown.detected else 5, mode="constant")
                        fields["delay_ms"][index], fields["identification"][index] = delay_ms, segy.SEISMIC
                file.write(np.hstack([headers, data.view(np.uint8)]).tobytes())
    return True


def _headers(line: Line, rows: range, crs: pyproj.CRS, interval_us: int, samples: int) -> np.ndarray:
    raw, within = np.zeros((len(rows), segy.TRACE_HEADER_BYTES), np.uint8), slice(rows.start, rows.stop)
    fields, unit_m = raw.view(segy.TRACE)[:, 0], crs_unit_m(crs)
    scale = 100 if np.nanmax(np.abs(line.xy)) / unit_m < 2e7 else 10
    xy, number = np.rint(np.nan_to_num(line.xy[within]) / unit_m * scale), np.array(rows) + 1
    fields["line_sequence"] = fields["file_sequence"] = number
    fields["record"], fields["channel"], fields["identification"] = line.ping[within] + 1, 1, segy.DEAD
    fields["coordinate_scalar"], fields["coordinate_units"], fields["elevation_scalar"] = -scale, segy.LENGTH, -100
    fields["source_x"], fields["source_y"] = fields["receiver_x"], fields["receiver_y"] = xy.T
    fields["water_depth"] = np.rint(100 * np.nan_to_num(line.horizons["seabed"].value[within]) / unit_m)
    fields["samples"], fields["interval_us"] = samples, interval_us
    raw[:, CDP_BYTE : CDP_BYTE + 4] = number.astype(">i4")[:, None].view(np.uint8)
    raw[:, CDP_XY_BYTE : CDP_XY_BYTE + 8] = np.ascontiguousarray(xy, ">i4").view(np.uint8)
    for index, utc_s in enumerate(line.utc_s[within]):
        if np.isfinite(utc_s):
            segy_writer.set_time(fields[index : index + 1], utc_s)
    return raw


def _described(line: Line, crs: pyproj.CRS, stage: str, display: Display, interval_us: int) -> list[str]:
    config, given, utc_s = (
        line.summary.get("config", {}),
        line.summary.get("input", {}),
        line.utc_s[np.isfinite(line.utc_s)],
    )
    off = {"ctn": STAGES["ctn"][-1], "suppression": STAGES["primaries"][-1]}
    skipped = [text for table, text in off.items() if config.get(table, {}).get("enabled") is False]
    skipped += STAGES["matched"] * (given.get("kind") in ("compressed", "envelope"))
    imaging = ["geometry and signature from the data", "deghosting", "multiple suppression", "migration"]
    steps = [step for step in STAGES.get(stage, STAGES["matched"] + imaging) if step not in skipped]

    def stated(table: str) -> str:
        scalars = (
            f"{key} {value}" for key, value in (config.get(table) or {}).items() if isinstance(value, str | int | float)
        )
        return ", ".join(scalars) or "not stated"

    paragraphs = [
        f"towline section, format version {segy_writer.VERSION}: line {line.name}",
        f"Pings {line.ping[0]} to {line.ping[-1]}"
        + (f", {iso_time(utc_s[0])} to {iso_time(utc_s[-1])}" if len(utc_s) else ""),
        f"Projection: {crs.name}, {':'.join(crs.to_authority() or ['no code'])}, in {crs.axis_info[0].unit_name}",
        "Bytes: ping + 1 at 9, trace (CDP) at 21, x and y at 73, 81 and 181 with their scalar at 71, delay at 109.",
        f"One trace a ping, IEEE floats, {interval_us} us. No tide or levelling is applied.",
        "Vertical two-way time from the mean sea surface." if stage == "image" else "Two-way time, nearest hydrophone.",
        f"Processing, by towline {version('towline')}: {'; '.join(steps + display.described()) or 'none'}.",
        f"Acquisition: {given.get('format')}, {given.get('channels')} channels, "
        f"{given.get('sample_rate_hz', 0):.6g} Hz, traces taken as {given.get('kind', 'raw')}."
        + " Simulated."
        * bool(given.get("simulated")),
        *(f"{table.capitalize()}: {stated(table)}." for table in ("source", "array", "water")),
    ]
    return [part for paragraph in paragraphs for part in textwrap.wrap(paragraph, 76)]
