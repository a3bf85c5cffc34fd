"""Working out what a path holds, and opening it."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from daq import recording
from daq.audio_source import AudioSource
from daq.formats import audio, segy_headers
from daq.formats.segy import Corrections, SegyFile
from daq.recording_source import RecordingPlace, RecordingSource, Track
from daq.segy_source import SegyOptions, SegySource, gather_size
from streaming.errors import BadInput
from streaming.messages import Block
from towline.config.loading import parse_config
from towline.config.schema import Config
from towline.output.folder import RECORDING

AUDIO, SEGY, OURS = "audio", "segy", "recording"
UNTIMED_INTERVAL_S = 0.25  # between the pings of a file that does not say


@dataclass(frozen=True)
class Recording:
    """A file's samples, and what its headers say of them.

    `data` is (trace or channel, sample): SEG-Y values as stored, audio at full scale 1.
    `delay_s` is the time of each row's first sample. `warnings` lists what was odd about the file.
    `offsets_m` has one entry for each trace of the first shot, and is None for a continuous recording.
    """

    data: np.ndarray
    sample_rate_hz: float
    delay_s: np.ndarray
    warnings: tuple[str, ...] = ()
    offsets_m: np.ndarray | None = None


def identify(path: Path) -> tuple[str, Path]:
    """The kind of input, and the path to open: a run's folder stands for the recording in it."""
    try:
        if path.is_dir():
            for folder in (path, path / RECORDING):
                if (folder / recording.MANIFEST).exists():
                    return OURS, folder
            if audio.in_natural_order(path):
                return AUDIO, path
            raise BadInput(f"{path}: is a folder with no recording or audio files in it. Name a WAV or SEG-Y file.")
        if path.name == recording.MANIFEST and path.exists():
            return OURS, path.parent
        if not path.stat().st_size or not path.is_file():
            raise BadInput(f"{path}: is empty. Check that it was copied whole.")
        return AUDIO if audio.is_audio(path) else SEGY, path
    except OSError as error:
        raise BadInput(f"{path}: cannot be opened ({error.strerror}). Check the path.") from None


def audio_files(path: Path) -> audio.AudioFiles:
    return audio.AudioFiles(audio.in_natural_order(path) if path.is_dir() else [path])


def stream_folders(folder: Path, names: list[str]) -> list[Path]:
    """The first streamer's folder, then the one inside it of each further streamer."""
    return [folder, *(folder / name for name in names)]


def segy_options(config: Config, first_ping: int = 0, stop_ping: int | None = None) -> SegyOptions:
    told, interval_s = config.input, config.source and config.source.interval_s
    return SegyOptions(
        offsets_m=config.offsets_m() or None,
        interval_us=told.sample_interval_us,
        delay_s=told.delay_s,
        envelope=told.envelope,
        ping_spacing_m=config.tow.speed_m_s * interval_s if config.tow.speed_m_s and interval_s else None,
        corrections=Corrections(**{each.name: getattr(told, each.name) for each in fields(Corrections)}),
        first_ping=first_ping,
        stop_ping=stop_ping,
    )


def open_source(path: Path, config: Config, first_ping: int = 0, stop_ping: int | None = None) -> Any:
    """Only a file of traces can leave out the pings that are not wanted."""
    kind, path = identify(path)
    if kind == OURS:
        return RecordingSource(stream_folders(path, [each.name for each in config.streamer]))
    if kind == AUDIO:
        return AudioSource(audio_files(path))
    options = segy_options(config, first_ping, stop_ping)
    return SegySource(SegyFile(path, options.corrections), options)


def ping_interval_s(source: SegySource) -> float:
    """By the times in the first and last headers."""
    file = source.file
    first_s, last_s = (segy_headers.utc_s(file.header(index)) for index in (0, file.traces - 1))
    interval_s = (last_s - first_s) / max(file.traces // source.channels - 1, 1) if first_s and last_s else 0
    return interval_s if 0 < interval_s <= 600 else UNTIMED_INTERVAL_S


def header_ranges_m(path: Path, config: Config) -> np.ndarray:
    with SegyFile(path, segy_options(config).corrections) as file:
        return _first_shot_ranges_m(file)


def _first_shot_ranges_m(file: SegyFile) -> np.ndarray:
    return np.array([abs(float(file.header(i)["offset"])) * file.unit_m for i in range(gather_size(file))])


def _read_traces(path: Path, options: SegyOptions) -> Recording:
    with SegyFile(path, options.corrections) as file:
        data = np.empty((file.traces, file.samples), file.trace(0).dtype)
        delay_s = np.full(file.traces, options.delay_s or 0.0)
        for index in range(file.traces):
            data[index] = file.trace(index)
            if options.delay_s is None:
                delay_s[index] = segy_headers.delay_s(file.header(index))
        interval_us = options.interval_us or file.interval_us(file.header(0))
        offsets_m = _first_shot_ranges_m(file)
    untimed = [f"{path.name}: its headers give no sample interval."] * (not interval_us)
    return Recording(data, 1e6 / (interval_us or float("nan")), delay_s, (*file.warnings, *untimed), offsets_m)


def read(path: str | Path, **corrections: Any) -> Recording:
    """Load a whole recording: SEG-Y, Seismic Unix, audio (a file or a folder of consecutive ones) or towline's own.

    `corrections` are the keys of a config's [input], such as `sample_interval_us=504.7`, for SEG-Y headers that are
    wrong. Raises BadInput, with the reason, if the file cannot be read.
    """
    kind, path = identify(Path(path))
    if corrections and kind != SEGY:
        raise BadInput(f"{path}: is no SEG-Y or Seismic Unix file, so {', '.join(corrections)} does not apply to it.")
    try:
        if kind == SEGY:
            plain = {
                key: value.item() if isinstance(value, np.generic) else value for key, value in corrections.items()
            }
            return _read_traces(path, segy_options(parse_config({"input": plain}, "towline.read")))
        return _read_stream(kind, path)
    except MemoryError:
        raise BadInput(f"{path}: does not fit in memory. `towline replay` reads it a piece at a time.") from None


def _read_stream(kind: str, path: Path) -> Recording:
    if kind == AUDIO:
        files = audio_files(path)
        data = files.read(0, files.samples, "float64")
        files.close()
        return Recording(data, files.rate_hz, np.zeros(len(data)), tuple(files.warnings))
    manifest, track, place = recording.Manifest.load(path), Track(path), RecordingPlace()
    data, warnings = np.zeros((manifest.channels, manifest.length(path)), np.float32), []
    while place.sample < data.shape[1] and (messages := track.read(place, growing=False)):
        for message in messages:
            if isinstance(message, Block):
                data[:, message.first_sample : message.end_sample] = message.samples[
                    :, : data.shape[1] - message.first_sample
                ]
                warnings += [f"A gap at sample {event.sample}." for event in message.events if event.kind == "gap"]
            else:
                warnings.append(getattr(message, "text", ""))
    return Recording(data, manifest.rate_hz, np.zeros(len(data)), tuple(warnings))
