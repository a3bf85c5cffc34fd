"""`towline info`: what a file holds, by its headers and a few of its traces."""

from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq import recording
from daq.formats import segy_headers
from daq.formats.line import TraceLine
from daq.navigation_feeds import read_log
from daq.shots import geometry
from daq.shots.study import study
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
    if kind != inputs.TRACES:
        return _of_audio(path) if kind == inputs.AUDIO else _of_recording(path)
    try:
        return of_traces(path, config)
    except BadInput as error:
        if path.is_dir():
            raise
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
    options = inputs.trace_options(config)
    with closing(TraceLine(path, options.corrections)) as line:
        layout, first = study(line, replace(options, offsets_m=None)), line.first
        stored = {"format": first.name, **first.facts(), "files": len(line.paths) if path.is_dir() else None}
        cards = [first.text[start : start + 80].rstrip() for start in range(0, len(first.text), 80)]
        probes = np.unique(np.linspace(0, line.traces - 1, PROBES if len(line.paths) < 100 else 100).astype(int))
        every = [line.info(int(index)) for index in probes]
    infos = [info for info in every if info.header["identification"] in layout.hydrophones.codes] or every
    intervals_us = [options.interval_us or info.interval_us for info in infos]
    interval_us = intervals_us[0]
    places = list(filter(None, map(geometry.source_position, infos)))
    places = [place for place in places if place.geographic == places[len(places) // 2].geographic]
    axes = ("longitude_deg", "latitude_deg") if places and places[0].geographic else ("easting_m", "northing_m")
    times_s = [time_s for info in infos if (time_s := segy_headers.utc_s(info.header))]
    codes = dict.fromkeys(int(info.header["identification"]) for info in every)
    odd = layout.meaning() + ["its headers give no sample interval"] * (not interval_us)
    odd += ["its coordinates are floats where integers belong"] * any(
        geometry.has_float_coordinates(info.header) for info in infos
    )
    depths = {"header_depth_m": geometry.water_depth_m, "source_depth_m": geometry.source_depth_m}
    return {
        **stored,
        "traces": line.traces,
        "trace_kinds": [segy_headers.IDENTIFICATIONS.get(code, f"code {code}") for code in codes],
        "samples": line.samples,
        "sample_interval_us": interval_us or None,
        "changing_interval_us": _span(intervals_us) if np.ptp(intervals_us) else None,
        "sample_rate_hz": 1e6 / interval_us if interval_us else None,
        "record_s": line.samples * interval_us / 1e6 or None,
        "delay_s": _span([info.delay_s if options.delay_s is None else options.delay_s for info in infos]),
        "scale_applied": _span(scales) if set(scales := [info.scale for info in infos]) != {1} else None,
        "holds": "envelopes" if layout.envelope else "signed traces",
        "parts": list(layout.parts) or None,
        "pings": layout.shots_in(line.traces),
        "channels": layout.channels,
        "left_out_of_a_shot": [f"{count} {kind}" for kind, count in layout.left_out.items()] or None,
        "length_unit": "ft" if infos[0].unit_m != 1 else None,
        "offset_m": _span([*layout.offsets_m, *map(geometry.offset_m, infos)]),
        "time": (iso_time(min(times_s)), iso_time(max(times_s))) if times_s else None,
        **{name: _span([place[axis] for place in places]) for axis, name in enumerate(axes)},
        **{
            name: _span(list(filter(None, map(depth_m, infos))))
            for name, depth_m in (depths | {"receiver_depth_m": geometry.receiver_depth_m}).items()
        },
        "warnings": line.warnings + [f"{text[0].upper()}{text[1:]}." for text in odd],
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
        "warnings": files.warnings + [pause.text for pause in files.pauses],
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
    log = read_log(path)
    fixes, reader, qualities = log.fixes, log.reader, Counter(fix["quality"] for fix in log.fixes)
    zero_s, clocks_s = reader.utc_of_clock_zero_s(), [fixes[0]["clock_s"], fixes[-1]["clock_s"]]
    return {
        "format": "NMEA 0183 log",
        "fixes": len(fixes),
        "quality": ", ".join(f"{quality} ({count})" for quality, count in qualities.items()),
        **({"heave_m": _span(log.heave[:, 1].tolist())} if len(log.heave) else {}),
        "duration_s": clocks_s[1] - clocks_s[0],
        "time": zero_s and tuple(iso_time(zero_s + clock_s) for clock_s in clocks_s),
        **{name: _span([fix[name] for fix in fixes]) for name in ("longitude_deg", "latitude_deg")},
        "warnings": [f"{reader.damaged} damaged sentences."] * bool(reader.damaged)
        + [*filter(None, [reader.receivers.warning])],
    }
