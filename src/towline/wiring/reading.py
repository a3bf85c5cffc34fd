"""A whole recording in memory."""

from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from daq import recording
from daq.formats.line import TraceLine
from daq.formats.memory import HeldTraces
from daq.recording_source import RecordingPlace, Track
from daq.shots import geometry
from daq.shots.grouping import first_shot
from daq.shots.layout import TraceOptions
from daq.shots.study import study
from streaming.errors import BadInput
from streaming.messages import Block
from towline.config.loading import parse_config
from towline.wiring.inputs import AUDIO, TRACES, audio_files, identify, trace_options


@dataclass(frozen=True)
class Recording:
    """A file's samples, and what its headers say of them.

    `data` is (trace or channel, sample): SEG-Y, SEG-D and SEG-2 values as stored, audio at full scale 1.
    `delay_s` is the time of each row's first sample. `warnings` lists what was odd about the file.
    `offsets_m` has one entry for each trace of the first shot, and is None for a continuous recording.
    `sample_rate_hz` is the first trace's, and `sample_rates_hz` each one's if they differ.
    """

    data: np.ndarray
    sample_rate_hz: float
    delay_s: np.ndarray
    warnings: tuple[str, ...] = ()
    offsets_m: np.ndarray | None = None
    sample_rates_hz: np.ndarray | None = None
    # So that `process` takes the traces to mean what a replay does.
    _origin: tuple[HeldTraces, TraceOptions] | None = field(default=None, repr=False, compare=False)


def _read_traces(path: Path, options: TraceOptions) -> Recording:
    with closing(TraceLine(path, options.corrections)) as line:
        held = HeldTraces.of(line)
        first = first_shot(line)
        odd = []
        with suppress(BadInput):  # what cannot be replayed can still be looked at
            odd += study(line, options).meaning()
    delay_s = np.array([info.delay_s if options.delay_s is None else options.delay_s for info in held.infos])
    rates_hz = np.array([1e6 / (options.interval_us or info.interval_us or np.nan) for info in held.infos])
    varies = bool(np.ptp(np.nan_to_num(rates_hz)))
    odd += ["its headers give no sample interval"] * bool(np.isnan(rates_hz[0]))
    odd += ["its sample interval changes along the line: see sample_rates_hz"] * varies
    if min(held.lengths) < held.samples:
        odd.append(f"traces have {min(held.lengths)} to {held.samples} samples; the short are padded")
    if len({info.scale for info in held.infos}) > 1:
        odd.append("its traces are stored on scales of their own, which a replay and `process` undo")
    warnings = (*line.warnings, *(f"{path.name}: {text}." for text in odd))
    offsets_m = np.array([geometry.offset_m(info) for info in first])
    return Recording(
        held.data, float(rates_hz[0]), delay_s, warnings, offsets_m, rates_hz if varies else None, (held, options)
    )


def read(path: str | Path, **corrections: Any) -> Recording:
    """Load a whole recording: SEG-Y, SEG-D, SEG-2, Seismic Unix or audio, as a file or a folder, or towline's own.

    `corrections` are the keys of a config's [input], such as `sample_interval_us=504.7`, for SEG-Y headers that are
    wrong. Raises BadInput, with the reason, if the file cannot be read.
    """
    kind, path = identify(Path(path))
    if corrections and kind != TRACES:
        raise BadInput(f"{path}: is no file of traces, so {', '.join(corrections)} does not apply to it.")
    try:
        if kind == TRACES:
            plain = {
                key: value.item() if isinstance(value, np.generic) else value for key, value in corrections.items()
            }
            return _read_traces(path, trace_options(parse_config({"input": plain}, "towline.read")))
        return _read_stream(kind, path)
    except MemoryError:
        raise BadInput(f"{path}: does not fit in memory. `towline replay` reads it a piece at a time.") from None


def _read_stream(kind: str, path: Path) -> Recording:
    if kind == AUDIO:
        files = audio_files(path)
        data = files.read(0, files.samples, "float64")
        files.close()
        return Recording(
            data, files.rate_hz, np.zeros(len(data)), (*files.warnings, *(pause.text for pause in files.pauses))
        )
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
