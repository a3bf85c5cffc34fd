"""What each process builds for itself from plain arguments. Imports are late, so that each loads only its own part."""

import json
from pathlib import Path
from typing import Any

from daq.device import Device, LivePlace
from geoacoustics.release import Compiling
from streaming.stage import Stage
from streaming.this_process import ThisProcess
from towline.config.loading import parse_config
from towline.config.schema import Config


def _config(text: str) -> Config:
    return parse_config(json.loads(text), "the config")


def daq(
    config: str,
    index: int,
    duration_s: float | None,
    standing: tuple[tuple[str, dict[str, Any]], ...] = (),
    recent: tuple[tuple[int, str, dict[str, Any]], ...] = (),
    resumed: tuple[int, float, float] | None = None,
) -> Device:
    """`standing` orders still hold, so that a restart never unmutes the source. `recent` events may not have reached
    the recording yet. `resumed` is the place at which an earlier run ended."""
    from towline.wiring import devices

    device = devices.open_device(_config(config), index, duration_s)
    for kind, detail in standing if device.emitter else ():
        device.emitter.obey(kind, detail, 0)
    for event in recent:
        device.timeline.add(*event)
    if resumed:
        device.state = LivePlace(*resumed)
    return devices.acquisition(device, _config(config), index)


def recorder(config: str, folder: str, resumed: tuple[int, int] | None = None) -> Stage:
    from daq.recorder import Recorder

    return Recorder(Path(folder), _config(config).recording.file_s, resumed)


def live_reader(folders: tuple[str, ...]) -> Device:
    from daq.recording_source import RecordingSource

    return RecordingSource([Path(folder) for folder in folders], growing=True)


def file_reader(
    config: str, path: str, first_ping: int, stop_ping: int | None, speed: float | None, idle_s: float | None = None
) -> Device:
    """With `idle_s`, the files are followed until they have not grown for so long."""
    from daq.following import Followed
    from daq.formats.growth import Growth
    from daq.pacing import Paced, Shortened
    from towline.wiring import devices, inputs

    parsed = _config(config)
    growth = Growth(idle_s) if idle_s else None
    source = inputs.open_source(Path(path), parsed, first_ping, stop_ping, growth)
    device = devices.with_logged_navigation(Followed(source, growth) if growth else source, parsed)
    if speed:
        interval_s = (parsed.source and parsed.source.interval_s) or inputs.ping_interval_s(source)
        device = Paced(device, speed, interval_s, first_ping * interval_s)
    return device if stop_ping is None else Shortened(device)


def stage(
    config: str,
    name: str,
    stream: tuple[str, float, tuple[int, ...]] | None,
    first_ping: int = 0,
    stop_ping: int | None = None,
    ping_values: int = 0,
) -> Stage:
    from geoacoustics.dsp.threads import share_under
    from towline.wiring import chain

    share_under(ThisProcess.cores)
    ThisProcess.compiling = Compiling.progress
    parsed = _config(config)
    built = chain.build_stage(name, parsed, chain.Stream(*stream) if stream else None)
    if stream:  # side by side. Which kernels a file of traces needs is not yet known.
        built.warm_up()
    if name == "matched_filter":
        from towline.wiring.selection import Selection

        built = Selection(built, first_ping, stop_ping, parsed.output.history, cut=not stream)
    built.ping_values = ping_values
    return built


def writer(
    config: str, folder: str, input_text: str, delivered: int = 0, reserve_bytes: float = 0, ping_values: int = 0
) -> Stage:
    from towline.output.sections import SECTIONS, Provenance
    from towline.output.writer import Wanted, Writer

    parsed = _config(config)
    source, asked = parsed.source, dict.fromkeys(parsed.output.sections)
    sections = tuple(name for name in asked if parsed.images() or "column" not in SECTIONS[name].reads)
    top_hz = max(source.start_hz or 0, source.stop_hz or 0) if source and source.pulse == "chirp" else None
    wanted = Wanted(
        sections, parsed.output.history, bool(parsed.inversion), Provenance(input_text, top_hz), parsed.images()
    )
    built = Writer(Path(folder), wanted, delivered, reserve_bytes)
    built.ping_values = ping_values
    return built
