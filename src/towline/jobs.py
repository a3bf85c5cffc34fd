"""What a replay or a live run consists of: checked inputs, and the processes to start."""

import json
import shutil
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from daq import recording
from daq.navigation_feeds import read_log
from daq.segy_source import SegySource
from streaming.errors import BadInput
from streaming.pipeline import Pipeline, StageSpec
from towline import devices, inputs, settings
from towline.chain import Stream, check_stream
from towline.config.loading import as_written, load_config
from towline.config.operation import Network
from towline.config.schema import Config
from towline.output import folder as output

RAW_CHECKPOINT_S = 0.5  # well inside the card's ring, which is what a restarted recorder is fed from


@dataclass
class Job:
    """The last pipeline processes; any before it acquire and record. `pings` and `samples` are the totals, if known."""

    config: Config
    folder: Path
    pipelines: list[Pipeline]
    input: dict[str, Any]
    search_path: tuple[str, ...] = ()
    pings: int | None = None
    samples: int | None = None
    warnings: list[tuple[str, str]] = field(default_factory=list)


def _spec(config: Config, name: str, factory: str, arguments: dict[str, Any]) -> StageSpec:
    return StageSpec(name, f"towline.factories:{factory}", arguments, name in config.network.remote)


def _processing(
    config: Config, reader: StageSpec, folder: Path, stream: Stream | None, live: bool, text: str = ""
) -> Pipeline:
    shared = {"config": json.dumps(as_written(config))}
    arguments = shared | {"stream": stream and astuple(stream), "live": live}
    stages = [_spec(config, name, "stage", arguments | {"name": name}) for name in config.stage_names()]
    writer = _spec(config, "writer", "writer", shared | {"folder": str(folder.resolve()), "input_text": text})
    return Pipeline([reader, *stages, writer], config.supervision.checkpoint_s)


def _beside(config: Config, config_path: Path | None) -> tuple[str, ...]:
    return (str(config_path.resolve().parent),) if config.stage and config_path else ()


def replay_job(path: Path, config_path: Path | None, folder: Path, overwrite: bool) -> Job:
    kind, path = inputs.identify(path)
    warnings = []
    if config_path:
        config = load_config(config_path)
    elif kind == inputs.OURS:
        # A recording is data: opening one must not run code or open ports that it names.
        saved = load_config(path / recording.CONFIG)
        config = saved.model_copy(update={"network": Network(), "stage": []})
        if saved.stage:
            warnings.append(
                (
                    "own_stages",
                    "The run's own [[stage]] tables were left out. To run them, name its config with --config.",
                )
            )
    elif kind == inputs.SEGY:
        config = Config()
    else:
        inputs.audio_files(path).close()
        raise BadInput(
            f"{path}: audio does not say what was emitted. Add --config survey.toml; `towline init` writes one to edit."
        )
    origin = str(config_path or path / recording.CONFIG)
    source = inputs.open_source(path, settings.segy_options(config), [each.name for each in config.streamer])
    source.close()
    stream, text, pings, samples = None, "", None, None
    if isinstance(source, SegySource):
        file, text, pings = source.file, source.file.text, -(-source.file.traces // source.channels)
        rate_hz = 1e6 / (config.input.sample_interval_us or source.interval_us)
        if source.kind != "envelope":
            settings.pulse_at(config, rate_hz, origin)
        facts = {"format": file.name, "sample_rate_hz": rate_hz, "channels": source.channels, "samples": file.samples}
    else:
        if kind == inputs.OURS:
            manifests = [recording.Manifest.load(track.folder) for track in source.tracks]
            stream = Stream(str(path), manifests[0].rate_hz, tuple(manifest.channels for manifest in manifests))
            samples, name = manifests[0].length(path), "towline recording"
            if not manifests[0].closed:
                warnings.append(("not_closed", "The recording was not closed: its run crashed or is still going."))
        else:
            stream, samples, name = (
                Stream(str(path), source.files.rate_hz, (source.files.channels,)),
                source.files.samples,
                source.files.name,
            )
        check_stream(config, stream, origin)
        spare = (
            stream.channels[0]
            - len(config.streamers()[0].hydrophone_inputs())
            - sum(bool(c) for c in (config.streamers()[0].reference_channel, config.streamers()[0].trigger_channel))
        )
        if spare and kind == inputs.AUDIO:
            warnings.append(
                (
                    "unused_channels",
                    f"{spare} of the {stream.channels[0]} channels of {path.name} are not in the config's [array], "
                    "and were not used.",
                )
            )
        facts = {"format": name, "sample_rate_hz": stream.rate_hz, "channels": sum(stream.channels), "samples": samples}
    if config.navigation.file:
        read_log(Path(config.navigation.file))
    output.claim(folder, overwrite, records=False, source=path)
    reader = _spec(
        config, "reader", "file_reader", {"config": json.dumps(as_written(config)), "path": str(path.resolve())}
    )
    pipeline = _processing(config, reader, folder, stream, live=False, text=text)
    return Job(
        config, folder, [pipeline], {"path": str(path), **facts}, _beside(config, config_path), pings, samples, warnings
    )


def live_job(config: Config, config_path: Path, folder: Path, overwrite: bool, duration_s: float | None) -> Job:
    stream, simulated = devices.live_stream(config), devices.is_simulated(config)
    check_stream(config, stream, str(config_path))
    output.claim(folder, overwrite, records=True)
    names = [each.name for each in config.streamer]
    folders = [str(each) for each in inputs.stream_folders(folder.resolve() / output.RECORDING, names)]
    try:
        _save_config(config, Path(folders[0]))
    except OSError as error:
        raise BadInput(f"{folder}: cannot be recorded in ({error.strerror}). Choose another --out.") from None
    shared, pipelines = {"config": json.dumps(as_written(config))}, []
    for index, suffix in enumerate(["", *(f"_{name}" for name in names)]):
        daq = _spec(config, f"daq{suffix}", "daq", shared | {"index": index, "duration_s": duration_s, "orders": ()})
        recorder = _spec(config, f"recorder{suffix}", "recorder", shared | {"folder": folders[index]})
        pipelines.append(Pipeline([daq, recorder], RAW_CHECKPOINT_S))
    reader = _spec(config, "reader", "live_reader", {"folders": tuple(folders)})
    pipelines.append(_processing(config, reader, folder, stream, live=True))
    facts = {
        "format": stream.name.removeprefix("the "),
        "simulated": simulated,
        "sample_rate_hz": stream.rate_hz,
        "channels": sum(stream.channels),
    }
    pings = config.simulation.pings if simulated and config.simulation and not duration_s else None
    samples = round(duration_s * stream.rate_hz) if duration_s else None
    return Job(config, folder, pipelines, facts, _beside(config, config_path), pings, samples)


def _save_config(config: Config, folder: Path) -> None:
    """Complete in itself: the signature is copied, and the fixes will be among the recording's events."""
    folder.mkdir(exist_ok=True)
    written = as_written(config)
    if config.source and config.source.pulse == "file" and config.source.file:
        written["source"]["file"] = "signature" + Path(config.source.file).suffix
        shutil.copyfile(config.source.file, folder / written["source"]["file"])
    if written["navigation"].pop("file", None):
        written["navigation"].pop("start_utc", None)
    (folder / recording.CONFIG).write_text(tomli_w.dumps(written), encoding="utf-8")
