"""Working out what a path holds, and opening it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daq import recording
from daq.audio_source import AudioSource
from daq.formats import audio, segy_headers
from daq.formats.segy import SegyFile
from daq.recording_source import RecordingPlace, RecordingSource, Track
from daq.segy_source import SegyOptions, SegySource
from streaming.errors import BadInput
from streaming.messages import Block
from towline.output.folder import RECORDING

AUDIO, SEGY, OURS = "audio", "segy", "recording"


@dataclass(frozen=True)
class Recording:
    """A file's samples, and what its headers say of them.

    `data` is (trace or channel, sample): SEG-Y values as stored, audio at full scale 1.
    `delay_s` is the time of each row's first sample. `warnings` lists what was odd about the file.
    """

    data: np.ndarray
    sample_rate_hz: float
    delay_s: np.ndarray
    warnings: tuple[str, ...] = ()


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


def open_source(path: Path, options: SegyOptions, streamers: list[str]) -> Any:
    kind, path = identify(path)
    if kind == OURS:
        return RecordingSource(stream_folders(path, streamers))
    return AudioSource(audio_files(path)) if kind == AUDIO else SegySource(SegyFile(path), options)


def read(path: str | Path) -> Recording:
    """Load a whole recording: SEG-Y, Seismic Unix, audio (a file or a folder of consecutive ones) or towline's own.

    Raises BadInput, with the reason, if it cannot be read.
    """
    kind, path = identify(Path(path))
    if kind == SEGY:
        with SegyFile(path) as file:
            data = np.array([file.trace(index) for index in range(file.traces)])
            delay_s = np.array([segy_headers.delay_s(file.header(index)) for index in range(file.traces)])
            interval_us = file.interval_us(file.header(0))
        if not interval_us:
            return Recording(
                data, float("nan"), delay_s, (*file.warnings, f"{path.name}: its headers give no sample interval.")
            )
        return Recording(data, 1e6 / interval_us, delay_s, tuple(file.warnings))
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
