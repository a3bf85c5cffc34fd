"""What each process builds for itself from plain arguments. Imports are late, so that each loads only its own part."""

import json
from pathlib import Path
from typing import Any

from daq.device import Device
from streaming.stage import Stage
from towline.config.loading import parse_config
from towline.config.schema import Config


def _config(text: str) -> Config:
    return parse_config(json.loads(text), "the config")


def daq(config: str, index: int, duration_s: float | None, orders: tuple[tuple[str, dict[str, Any]], ...]) -> Device:
    """`orders` are the operator's that still hold, so that a restart never unmutes the source."""
    from towline import devices

    device = devices.open_device(_config(config), index, duration_s)
    for kind, detail in orders:
        if device.emitter:
            device.emitter.obey(kind, detail, 0)
    return device if index else devices.with_navigation(device, _config(config), live=True)


def recorder(config: str, folder: str) -> Stage:
    from daq.recorder import Recorder

    table = _config(config).recording
    return Recorder(Path(folder), table.file_s, 60 * table.warn_minutes)


def live_reader(folders: tuple[str, ...]) -> Device:
    from daq.recording_source import RecordingSource

    return RecordingSource([Path(folder) for folder in folders], growing=True)


def file_reader(config: str, path: str) -> Device:
    from towline import devices, inputs, settings

    parsed = _config(config)
    source = inputs.open_source(Path(path), settings.segy_options(parsed), [each.name for each in parsed.streamer])
    return devices.with_navigation(source, parsed, live=False)


def stage(config: str, name: str, stream: tuple[str, float, tuple[int, ...]] | None, live: bool) -> Stage:
    from towline import chain

    built = chain.build_stage(name, _config(config), chain.Stream(*stream) if stream else None)
    if live and isinstance(built, chain.Retunable):
        built.warm_up()
    return built


def writer(config: str, folder: str, input_text: str) -> Stage:
    from towline.output.writer import Writer

    return Writer(Path(folder), list(dict.fromkeys(_config(config).output.sections)), input_text)
