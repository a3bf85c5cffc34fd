"""The chain on arrays, in the caller's own process."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.audio_source import BLOCK_VALUES
from daq.formats.line import TraceLine
from daq.shots.layout import LARGEST_VALUE, TraceOptions
from daq.shots.samples import are_envelopes
from daq.shots.source import TraceSource
from daq.shots.study import study
from streaming.contracts import Contract, check_chain
from streaming.errors import BadInput
from streaming.messages import COMPRESSED, ENVELOPE, Block, Message, Note, Ping
from streaming.stage import run_stages
from towline.config.loading import load_config, parse_config
from towline.config.schema import Config
from towline.wiring import settings
from towline.wiring.chain import FIRST_STREAM, Stream, build_stage, check_layers, check_stream
from towline.wiring.inputs import trace_options
from towline.wiring.reading import Recording

ORIGIN = "towline.process"


def process(
    data: Recording | np.ndarray,
    config: str | Path | Mapping[str, Any] | None = None,
    *,
    sample_rate_hz: float | None = None,
) -> list[Ping]:
    """Take samples through every stage, as `towline replay` does, and return the pings with all that was found.

    `data` is what `read` returns, or an array with its `sample_rate_hz`: (channel, sample) for a continuous recording,
    (ping, hydrophone, sample) for one that is already cut. `config` is a survey.toml, or its tables as a dict.
    What a run would warn of is given to `warnings.warn`. Raises BadInput if the data and the config do not fit.
    """
    parsed = _parsed(config)
    recording = data if isinstance(data, Recording) else None
    samples = np.asarray(recording.data if recording else data)
    interval_us, cut = (
        parsed.input.sample_interval_us,
        samples.ndim == 3 or (recording and recording.offsets_m is not None),
    )
    rate_hz = sample_rate_hz or (1e6 / interval_us if interval_us and cut else recording and recording.sample_rate_hz)
    if not rate_hz or not 0 < rate_hz < np.inf:
        raise BadInput(f"{ORIGIN}: needs sample_rate_hz, as a positive number.")
    if samples.ndim not in (2, 3) or samples.dtype.kind not in "iuf" or not samples.size:
        raise BadInput(
            f"{ORIGIN}: data must be real numbers, (channel, sample) or (ping, hydrophone, sample); these are "
            f"{samples.dtype} of shape {samples.shape}."
        )
    if not (np.isfinite(samples).all() and max(float(samples.max()), -float(samples.min())) < LARGEST_VALUE):
        raise BadInput(f"{ORIGIN}: data hold NaN, or values beyond {LARGEST_VALUE:g}. Set those to 0.")
    check_layers(parsed, ORIGIN)
    stream = None if cut else Stream("the array", float(rate_hz), (len(samples),))
    if stream:
        if samples.shape[0] > samples.shape[1]:
            raise BadInput(f"{ORIGIN}: data of shape {samples.shape} are not (channel, sample). Transpose them.")
        check_stream(parsed, stream, ORIGIN)
    if recording and recording._origin and samples.shape == recording._origin[0].data.shape:
        parsed, messages = _shots(recording, float(rate_hz), parsed)
    else:
        parsed = settings.with_header_offsets(parsed, recording.offsets_m if recording else None, ORIGIN, "the data")
        messages = _blocks(samples, rate_hz) if stream else _pings(samples, float(rate_hz), recording, parsed)
    pings = []
    notes: dict[str, str] = {}
    stages = {name: build_stage(name, parsed, stream) for name in parsed.stage_names()}
    check_chain([Contract.of(name, stage) for name, stage in stages.items()])
    for message in run_stages(list(stages.values()), messages):
        if isinstance(message, Ping):
            pings.append(message.public())
        elif isinstance(message, Note):
            notes.setdefault(message.code, message.text)
    for text in notes.values():
        warnings.warn(text, stacklevel=2)
    return pings


def _parsed(config: str | Path | Mapping[str, Any] | None) -> Config:
    if not isinstance(config, str | Path):
        return parse_config(_plain(config or {}), ORIGIN)
    parsed, beside = load_config(Path(config)), str(Path(config).resolve().parent)
    if parsed.stage and beside not in sys.path:
        sys.path.append(beside)
    return parsed


def _plain(value: Any) -> Any:
    """As TOML would give it."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return (
        value.tolist()
        if isinstance(value, np.ndarray | np.generic)
        else str(value)
        if isinstance(value, Path)
        else value
    )


def _blocks(samples: np.ndarray, rate_hz: float) -> Iterator[Message]:
    """Integers are taken at their type's full scale, as in a WAV file."""
    step, whole = max(1024, BLOCK_VALUES // len(samples)), samples.dtype.kind == "i"
    scale = np.float32(1 / (np.iinfo(samples.dtype).max + 1) if whole else 1)
    for first in range(0, samples.shape[1], step):
        block = np.ascontiguousarray(samples[:, first : first + step], np.float32) * scale
        yield Block(FIRST_STREAM, first, float(rate_hz), None, block)


def _shots(recording: Recording, rate_hz: float, config: Config) -> tuple[Config, Iterator[Message]]:
    """By the file's own headers, but with whatever the caller has changed in the recording."""
    assert recording._origin
    held, as_read = recording._origin
    own_rates_hz = np.ones(held.traces) if recording.sample_rates_hz is None else recording.sample_rates_hz
    rates_hz = own_rates_hz / own_rates_hz[0] * rate_hz
    infos = [
        replace(info, interval_us=1e6 / own_hz, delay_s=float(delay_s))
        for info, own_hz, delay_s in zip(held.infos, rates_hz, np.resize(recording.delay_s, held.traces), strict=True)
    ]
    line = TraceLine(held.path, held=replace(held, infos=infos, data=np.asarray(recording.data)))

    def options() -> TraceOptions:
        told, names = trace_options(config), ("envelope", "parts", "complex_pairs")
        kept = {name: getattr(as_read, name) for name in names if getattr(told, name) is None}
        return replace(told, corrections=as_read.corrections, **kept)

    if config.array and not config.offsets_m():
        config = settings.with_header_offsets(config, study(line, options()).channel_offsets_m, ORIGIN, "the data")
    source = TraceSource(line, options())
    if source.kind != ENVELOPE:
        settings.pulse_at(config, rate_hz, ORIGIN)
    return config, (message for messages in iter(source.read, None) for message in messages)


def _pings(samples: np.ndarray, rate_hz: float, recording: Recording | None, config: Config) -> Iterator[Message]:
    stated_m = recording.offsets_m if recording and recording.offsets_m is not None else None
    channels = samples.shape[1] if samples.ndim == 3 or stated_m is None else len(stated_m)
    offsets_m = np.array(config.offsets_m() or (stated_m if stated_m is not None else [0.0]))
    if len(offsets_m) != channels or samples.shape[-1] < 32 or samples[..., 0].size % channels:
        raise BadInput(
            f"{ORIGIN}: data of shape {samples.shape} are not whole pings of {len(offsets_m)} hydrophones and 32 "
            "samples or more. Describe the hydrophones under [array]."
        )
    gathers, told = samples.reshape(-1, channels, samples.shape[-1]), config.input
    if config.array and stated_m is not None and stated_m[0] > stated_m[-1]:
        gathers = gathers[:, ::-1]
    probes = samples.reshape(-1, samples.shape[-1])
    probes = probes[np.unique(np.linspace(0, len(probes) - 1, 64).astype(int))]
    kind = ENVELOPE if (are_envelopes(probes) if told.envelope is None else told.envelope) else COMPRESSED
    if kind != ENVELOPE:
        settings.pulse_at(config, rate_hz, ORIGIN)
    spacing_m = (config.tow.speed_m_s or 0) * ((config.source and config.source.interval_s) or 0)
    for number, gather in enumerate(gathers):
        delay_s = told.delay_s if told.delay_s is not None else recording.delay_s[number * channels] if recording else 0
        traces, along_m = {"raw": gather.astype(np.float32)}, number * spacing_m if spacing_m else None
        yield Ping(number, rate_hz, float(delay_s), kind, offsets_m, traces, along_track_m=along_m)
