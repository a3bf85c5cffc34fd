"""Working out what a path holds, and opening it."""

from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from daq import recording
from daq.audio_source import AudioSource
from daq.following import when_ready
from daq.formats import audio, makers, registry, segy_headers
from daq.formats.growth import Growth, NotYet
from daq.formats.line import TraceLine
from daq.formats.trace_file import Corrections
from daq.recording_source import RecordingSource
from daq.shots.layout import TraceOptions
from daq.shots.source import TraceSource
from daq.shots.study import study
from streaming.errors import BadInput
from towline.config.schema import Config
from towline.output.folder import RECORDING, SUMMARY

AUDIO, TRACES, OURS = "audio", "traces", "recording"
UNTIMED_INTERVAL_S = 0.25  # between the pings of a file that does not say


def identify(path: Path, growth: Growth | None = None) -> tuple[str, Path]:
    """The kind of input, and the path to open: a run's folder stands for the recording in it.

    With a `growth` to watch, it waits for the first file to be begun.
    """
    return when_ready(lambda: _identify(path, growth))


def _identify(path: Path, growth: Growth | None) -> tuple[str, Path]:
    try:
        waits = growth and not growth.has_ended() and path.parent.is_dir()
        if path.is_dir():
            return _identify_folder(path, bool(waits))
        if path.name == recording.MANIFEST and path.exists():
            return OURS, path.parent
        if waits and not (path.exists() and path.stat().st_size >= 4):
            raise NotYet
        if not path.stat().st_size or not path.is_file():
            raise BadInput(f"{path}: is empty. Check that it was copied whole.")
        return AUDIO if audio.is_audio(path) else TRACES, path
    except OSError as error:
        raise BadInput(f"{path}: cannot be opened ({error.strerror}). Check the path.") from None


def _identify_folder(path: Path, waits: bool) -> tuple[str, Path]:
    for folder in (path, path / RECORDING):
        if (folder / recording.MANIFEST).exists():
            return OURS, folder
    if audio.in_natural_order(path):
        return AUDIO, path
    if registry.trace_files(path):
        if (path / SUMMARY).exists():
            raise BadInput(f"{path}: holds a run's results, whose sections are not one line. Name one of its files.")
        return TRACES, path
    if waits:
        raise NotYet
    raise next(filter(None, map(makers.refusal, sorted(path.iterdir()))), None) or BadInput(
        f"{path}: is a folder with no recording in it, and no audio, SEG-Y, SEG-D or SEG-2 files. Name a file."
    )


def audio_files(path: Path, growth: Growth | None = None) -> audio.AudioFiles:
    return when_ready(lambda: audio.AudioFiles(path, growth))


def stream_folders(folder: Path, names: list[str]) -> list[Path]:
    """The first streamer's folder, then the one inside it of each further streamer."""
    return [folder, *(folder / name for name in names)]


def trace_options(config: Config, first_ping: int = 0, stop_ping: int | None = None) -> TraceOptions:
    told, source = config.input, config.source
    interval_s = source and source.interval_s
    return TraceOptions(
        offsets_m=config.offsets_m() or None,
        interval_us=told.sample_interval_us,
        delay_s=told.delay_s,
        window_shifts=tuple((int(ping), shift_s) for ping, shift_s in told.window_shifts or ()),
        envelope=told.envelope,
        parts=None if told.parts is None else tuple(told.parts),
        complex_pairs=told.complex_pairs,
        source_depth_m=source.depth_m.value if source and source.depth_m else None,
        array_depth_m=config.array.depth_m.value if config.array else None,
        ping_spacing_m=config.tow.speed_m_s * interval_s if config.tow.speed_m_s and interval_s else None,
        corrections=Corrections(**{each.name: getattr(told, each.name) for each in fields(Corrections)}),
        first_ping=first_ping,
        stop_ping=stop_ping,
    )


def open_source(
    path: Path, config: Config, first_ping: int = 0, stop_ping: int | None = None, growth: Growth | None = None
) -> Any:
    """Only a file of traces can leave out the pings that are not wanted."""
    kind, path = identify(path, growth)
    if kind == OURS:
        if growth:
            raise BadInput(f"{path}: is towline's own recording. To watch its run, use `towline view`.")
        return RecordingSource(stream_folders(path, [each.name for each in config.streamer]))
    if kind == AUDIO:
        return AudioSource(audio_files(path, growth))
    options = trace_options(config, first_ping, stop_ping)
    line = TraceLine(path, options.corrections, growth)
    try:
        return when_ready(lambda: TraceSource(line, options))
    except BadInput:
        line.close()
        raise


def ping_interval_s(source: TraceSource) -> float:
    """By the times in the first and last headers."""
    first_s, last_s = (segy_headers.utc_s(source.line.info(index).header) for index in (0, source.line.traces - 1))
    interval_s = (last_s - first_s) / max(source.pings - 1, 1) if first_s and last_s else 0
    return interval_s if 0 < interval_s <= 600 else UNTIMED_INTERVAL_S


def header_ranges_m(path: Path, config: Config, growth: Growth | None = None) -> np.ndarray:
    """Of each hydrophone of a whole shot, in the file's order."""
    options = trace_options(config)
    with closing(TraceLine(path, options.corrections, growth)) as line:
        return when_ready(lambda: study(line, options)).channel_offsets_m
