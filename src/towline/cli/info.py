"""`towline info`: what a file holds, by its headers and a few of its traces."""

from pathlib import Path
from typing import Any

import numpy as np

from daq import recording
from daq.formats import segy, segy_headers
from daq.formats.segy import SegyFile
from daq.navigation_feeds import read_log
from daq.segy_source import gather_size, is_envelope
from streaming.errors import BadInput
from towline.config.schema import Config
from towline.output import folder as output
from towline.output.writer import iso_time
from towline.wiring import inputs

VERSION = 1
PROBES, PROBED_VALUES = 2000, 2_000_000
Facts = dict[str, Any]


def describe(path: Path, config: Config) -> Facts:
    """Plain data. Ranges are [least, greatest], over at most PROBES traces."""
    if (path / output.SUMMARY).is_file():
        return _of_results(path)
    kind, path = inputs.identify(path)
    if kind != inputs.SEGY:
        return _of_audio(path) if kind == inputs.AUDIO else _of_recording(path)
    try:
        return of_traces(path, config)
    except BadInput as error:
        with path.open("rb") as file:
            start = file.read(100_000).replace(b"\0", b"")
        if not any(sentence in start for sentence in (b"GGA,", b"RMC,", b"GLL,")):
            raise error from None
        return _of_log(path)


def as_text(facts: Facts) -> str:
    def spelt(value: Any) -> str:
        if isinstance(value, tuple):
            return " to ".join(dict.fromkeys(map(spelt, value)))
        if isinstance(value, list):
            return ", ".join(map(spelt, value))
        return f"{value:.9g}" if isinstance(value, float) else str(value)

    listed = {
        key: value for key, value in facts.items() if key not in ("warnings", "text_header") and value is not None
    }
    lines = [f"{key:<22}{spelt(value)}" for key, value in listed.items()]
    lines += [f"Warning: {text}" for text in facts.get("warnings", ())]
    return "\n".join([*lines, "", *facts["text_header"]] if facts.get("text_header") else lines)


def _span(values: Any) -> tuple[float, float] | None:
    return (float(np.min(values)), float(np.max(values))) if len(values) else None


def of_traces(path: Path, config: Config) -> Facts:
    options = inputs.segy_options(config)
    with SegyFile(path, options.corrections) as file:
        channels = gather_size(file)
        headers = [file.header(int(i)) for i in np.unique(np.linspace(0, file.traces - 1, PROBES).astype(int))]
        interval_us = options.interval_us or file.interval_us(headers[0])
        offsets_m = [abs(float(file.header(i)["offset"])) * file.unit_m for i in range(channels)]
        offsets_m += [abs(float(header["offset"])) * file.unit_m for header in headers]
        envelope = is_envelope(file) if options.envelope is None else options.envelope
    places = [place for header in headers if any((place := segy_headers.source_position(header, file.unit_m))[:2])]
    places = [place for place in places if place[2] == places[len(places) // 2][2]]
    axes = ("longitude_deg", "latitude_deg") if places and places[0][2] else ("easting_m", "northing_m")
    times_s = [time_s for header in headers if (time_s := segy_headers.utc_s(header))]
    depths_m = [segy_headers.scaled(h["water_depth"], h["elevation_scalar"]) * file.unit_m for h in headers]
    cards = [file.text[start : start + 80].rstrip() for start in range(0, len(file.text), 80)]
    return {
        "format": file.name,
        "revision": file.revision if file.text else None,
        "byte_order": next(name for name, order in segy.ORDERS.items() if order == file.byte_order),
        "sample_format": next(name for name, code in segy.CODES.items() if code == file.format),
        "text_encoding": file.text_code or None,
        "traces": file.traces,
        "samples": file.samples,
        "sample_interval_us": interval_us or None,
        "sample_rate_hz": 1e6 / interval_us if interval_us else None,
        "record_s": file.samples * interval_us / 1e6 or None,
        "delay_s": _span([segy_headers.delay_s(h) if options.delay_s is None else options.delay_s for h in headers]),
        "holds": "envelopes" if envelope else "signed traces",
        "pings": -(-file.traces // channels),
        "channels": channels,
        "offset_m": _span(offsets_m),
        "time": (iso_time(min(times_s)), iso_time(max(times_s))) if times_s else None,
        **{name: _span([place[axis] for place in places]) for axis, name in enumerate(axes)},
        "header_depth_m": _span([depth_m for depth_m in depths_m if depth_m]),
        "warnings": file.warnings + ["Its headers give no sample interval."] * (not interval_us),
        "text_header": [card for card in cards if card.lstrip("Cc0123456789 ")],
    }


def _of_audio(path: Path) -> Facts:
    files = inputs.audio_files(path)
    start = np.nan_to_num(files.read(0, max(PROBED_VALUES // files.channels, 1)))
    files.close()
    return {
        "format": files.name,
        "sample_format": files.encoding,
        "files": [each.name for each in files.paths] if path.is_dir() else None,
        "channels": files.channels,
        "samples": files.samples,
        "sample_rate_hz": files.rate_hz,
        "duration_s": files.samples / files.rate_hz,
        f"peaks_in_first_{start.shape[1] / files.rate_hz:.2g}_s": [
            float(f"{p:.3g}") for p in np.abs(start).max(axis=1)
        ],
        "warnings": files.warnings,
    }


def _of_recording(path: Path) -> Facts:
    manifest = recording.Manifest.load(path)
    samples = manifest.length(path)
    duration_s = samples / manifest.rate_hz
    return {
        "format": "towline recording",
        "files": len(manifest.files(path)),
        "channels": manifest.channels,
        "samples": samples,
        "sample_rate_hz": manifest.rate_hz,
        "duration_s": duration_s,
        "time": manifest.utc_s and (iso_time(manifest.utc_s), iso_time(manifest.utc_s + duration_s)),
        "warnings": ["It was not closed: its run crashed or is still going."] * (not manifest.closed),
    }


def _of_results(path: Path) -> Facts:
    summary, recorded = output.read_json(path / output.SUMMARY), path / output.RECORDING
    facts = _of_recording(recorded) if (recorded / recording.MANIFEST).exists() else {"warnings": []}
    return facts | {
        "format": "towline output folder",
        "status": summary.get("status"),
        "pings": summary.get("pings"),
        "warnings": facts["warnings"] + [each["text"] for each in summary.get("warnings", ())],
    }


def _of_log(path: Path) -> Facts:
    fixes, reader = read_log(path)
    zero_s, clocks_s = reader.utc_of_clock_zero_s(), [fixes[0]["clock_s"], fixes[-1]["clock_s"]]
    return {
        "format": "NMEA 0183 log",
        "fixes": len(fixes),
        "duration_s": clocks_s[1] - clocks_s[0],
        "time": zero_s and tuple(iso_time(zero_s + clock_s) for clock_s in clocks_s),
        **{name: _span([fix[name] for fix in fixes]) for name in ("longitude_deg", "latitude_deg")},
        "warnings": [f"{reader.damaged} damaged sentences."] * bool(reader.damaged),
    }
