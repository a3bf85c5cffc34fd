"""What a replay or a live run consists of: checked inputs, and the processes to start."""

import json
import shutil
from contextlib import closing
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from daq import recording
from daq.audio_source import AudioSource
from daq.formats.growth import Growth
from daq.navigation_feeds import read_log
from daq.recording_source import RecordingSource
from daq.shots.source import TraceSource
from streaming.errors import BadInput
from streaming.messages import ENVELOPE
from streaming.pipeline import Pipeline, StageSpec
from towline.config.loading import as_written, load_config
from towline.config.operation import Monitor, Network
from towline.config.schema import Config
from towline.output import folder as output
from towline.run.checkpoint import load_checkpoint
from towline.run.resuming import Earlier, earlier_run
from towline.run.standing import Standing
from towline.wiring import devices, inputs, settings
from towline.wiring.chain import Stream, check_layers, check_stream

RAW_CHECKPOINT_S = 0.5  # well inside the card's ring, which is what a restarted recorder is fed from
# Imaging holds hundreds of pings, so where each has more values than this they are saved less often.
CHECKPOINT_VALUES, MAX_CHECKPOINT_RATIO = 30_000, 6
# The last of the disk is left to the recording alone: this share of the warning's time, within these bounds.
RESERVED_SHARE, MIN_RESERVED_S, MAX_RESERVED_S = 0.25, 20.0, 900.0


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
    warnings: dict[str, str] = field(default_factory=dict)
    first_ping: int = 0
    stop_ping: int | None = None
    opening: list[tuple[str, dict[str, Any]]] = field(default_factory=list)  # commands that a resumed run begins with
    standing: Standing = field(init=False)

    def __post_init__(self) -> None:
        self.standing = Standing(self.config)


def _spec(config: Config, name: str, factory: str, arguments: dict[str, Any]) -> StageSpec:
    return StageSpec(name, f"towline.wiring.factories:{factory}", arguments, name in config.network.remote)


def _processing(job: Job, reader: StageSpec, stream: Stream | None, text: str = "") -> Pipeline:
    config, folder = job.config, job.folder
    if stream and config.source:
        values = round(len(config.offsets_m()) * config.source.window_s() * stream.rate_hz)
    else:
        values = job.input["channels"] * job.input["samples"]
    shared = {"config": json.dumps(as_written(config)), "ping_values": values}
    arguments = {
        **shared,
        "stream": stream and astuple(stream),
        "first_ping": job.first_ping,
        "stop_ping": job.stop_ping,
    }
    stages = [_spec(config, name, "stage", arguments | {"name": name}) for name in config.stage_names()]
    writer = _spec(config, "writer", "writer", shared | {"folder": str(folder.resolve()), "input_text": text})
    checkpoint_s = config.supervision.checkpoint_s
    if config.images() and "checkpoint_s" not in config.supervision.model_fields_set:
        checkpoint_s *= min(max(values / CHECKPOINT_VALUES, 1), MAX_CHECKPOINT_RATIO)
    return Pipeline([reader, *stages, writer], checkpoint_s)


def _beside(config: Config, config_path: Path | None) -> tuple[str, ...]:
    return (str(config_path.resolve().parent),) if config.stage and config_path else ()


def opened(path: Path, config_path: Path | None) -> tuple[Path, Config, Stream | None]:
    """The input and its config, checked against each other, with no folder claimed."""
    job, path, stream, _ = _checked(path, config_path, Path())
    return path, job.config, stream


def _checked(
    path: Path, config_path: Path | None, folder: Path, growth: Growth | None = None
) -> tuple[Job, Path, Stream | None, str]:
    """A job with no processes yet, the path to open, the stream if it is one, and else the file's text header."""
    kind, path = inputs.identify(path, growth)
    config = load_config(config_path) if config_path else _config_for(kind, path)
    job = Job(config, folder, [], {"path": str(path)}, _beside(config, config_path))
    if config_path is None and kind == inputs.OURS:
        # A recording is data: opening one must not run code or open ports that it names.
        if config.stage:
            job.warnings["own_stages"] = (
                "The run's own [[stage]] tables were left out. To run them, name its config with --config."
            )
        job.config = config = config.model_copy(update={"network": Network(), "stage": [], "monitor": Monitor()})
    origin = str(config_path or path / recording.CONFIG)
    check_layers(config, origin)
    if kind == inputs.TRACES and config.array and not config.offsets_m():
        ranges_m = inputs.header_ranges_m(path, config, growth)
        job.config = config = settings.with_header_offsets(config, ranges_m, origin, path.name)
    source = inputs.open_source(path, config, growth=growth)
    with closing(source):
        cut = kind == inputs.TRACES
        stream = _survey_traces(job, source, origin) if cut else _survey_stream(job, source, path, origin)
        text = source.line.first.text if cut else ""
    if config.navigation.file:
        read_log(Path(config.navigation.file), config.navigation.talker)
    return job, path, stream, text


def replay_job(
    path: Path,
    config_path: Path | None,
    folder: Path,
    overwrite: bool,
    pings: tuple[int, int | None] = (0, None),
    speed: float | None = None,
    idle_s: float | None = None,
) -> Job:
    """`pings` are the first and the one after the last. `speed` is times real time; None is flat out.

    With `idle_s` the input is still being recorded, and is followed until it has not grown for so long.
    """
    if path.resolve() == folder.resolve() and not (path / output.RECORDING).is_dir():
        raise BadInput(f"{path}: is the input, and the sections would be taken for more of it. Choose another --out.")
    job, path, stream, text = _checked(path, config_path, folder, Growth(idle_s) if idle_s else None)
    config, job.first_ping, job.stop_ping = job.config, *pings
    if idle_s:
        job.pings = job.samples = None
        job.input["followed"] = True
    elif pings != (0, None):
        _narrow(job, path)
    output.claim(folder, overwrite, records=False, source=path)
    log = path.parent / output.EVENTS
    if (path / recording.MANIFEST).exists() and log.exists() and not (folder / output.EVENTS).exists():
        shutil.copyfile(log, folder / output.EVENTS)
    arguments = {
        "config": json.dumps(as_written(config)),
        "path": str(path.resolve()),
        "speed": speed,
        "idle_s": idle_s,
    }
    reader = _spec(config, "reader", "file_reader", arguments | {"first_ping": pings[0], "stop_ping": pings[1]})
    job.pipelines.append(_processing(job, reader, stream, text))
    return job


def _narrow(job: Job, path: Path) -> None:
    """To its range of pings. A stream's are not yet found, so how many it can hold is all that is known."""
    interval_s = job.config.source and job.config.source.interval_s
    held = job.pings or int((job.samples or 0) / job.input["sample_rate_hz"] / (interval_s or 1)) + 1
    if job.first_ping >= held:
        raise BadInput(f"{path}: has no ping after {held - 1}, counting from 0. Lower --pings.")
    job.pings = min(job.stop_ping or held, held) - job.first_ping
    job.input |= {"first_ping": job.first_ping, "last_ping": job.first_ping + job.pings - 1}


def _config_for(kind: str, path: Path) -> Config:
    if kind == inputs.AUDIO:
        inputs.audio_files(path).close()
        raise BadInput(
            f"{path}: audio does not say what was emitted. Add --config survey.toml; "
            f"`towline init {path}` writes one to edit."
        )
    return load_config(path / recording.CONFIG) if kind == inputs.OURS else Config()


def _survey_traces(job: Job, source: TraceSource, origin: str) -> Stream | None:
    """Check a file of traces against the config and note its facts. It is no stream."""
    if source.kind != ENVELOPE:
        settings.pulse_at(job.config, 1e6 / source.interval_us, origin)
    job.pings = source.pings
    job.input |= source.facts()
    return None


def _survey_stream(job: Job, source: AudioSource | RecordingSource, path: Path, origin: str) -> Stream:
    if isinstance(source, RecordingSource):
        first, *others = (recording.Manifest.load(track.folder) for track in source.tracks)
        stream = Stream(str(path), first.rate_hz, tuple(manifest.channels for manifest in (first, *others)))
        job.samples, name = first.length(path), "towline recording"
        if not first.closed:
            job.warnings["not_closed"] = "The recording was not closed: its run crashed or is still going."
    else:
        stream = Stream(str(path), source.files.rate_hz, (source.files.channels,))
        job.samples, name = source.files.samples, source.files.name
    check_stream(job.config, stream, origin)
    array = job.config.streamers()[0]
    spare = stream.channels[0] - array.channels - bool(array.reference_channel) - bool(array.trigger_channel)
    if spare and isinstance(source, AudioSource):
        job.warnings["unused_channels"] = (
            f"{spare} of the channels of {path.name} are not in [array], and were not used."
        )
    job.input |= {
        "format": name,
        "sample_rate_hz": stream.rate_hz,
        "channels": sum(stream.channels),
        "samples": job.samples,
    }
    return stream


def live_job(
    config: Config, config_path: Path, folder: Path, overwrite: bool, duration_s: float | None, resume: bool = False
) -> Job:
    stream, simulated = devices.live_stream(config), devices.is_simulated(config)
    check_stream(config, stream, str(config_path))
    check_layers(config, str(config_path))
    names = [each.name for each in config.streamer]
    folders = [str(each) for each in inputs.stream_folders(folder.resolve() / output.RECORDING, names)]
    if earlier := resume and earlier_run(config, config_path, folder):
        config = earlier.config
    else:
        output.claim(folder, overwrite or resume, records=True)
        try:
            _save_config(config, Path(folders[0]))
        except OSError as error:
            raise BadInput(f"{folder}: cannot be recorded in ({error.strerror}). Choose another --out.") from None
    shared, pipelines = {"config": json.dumps(as_written(config))}, []
    for index, suffix in enumerate(["", *(f"_{name}" for name in names)]):
        daq = _spec(config, f"daq{suffix}", "daq", shared | {"index": index, "duration_s": duration_s})
        recorder = _spec(config, f"recorder{suffix}", "recorder", shared | {"folder": folders[index]})
        pipelines.append(Pipeline([daq, recorder], RAW_CHECKPOINT_S))
    reader = _spec(config, "reader", "live_reader", {"folders": tuple(folders)})
    facts = {
        "format": stream.name.removeprefix("the "),
        "simulated": simulated,
        "sample_rate_hz": stream.rate_hz,
        "channels": sum(stream.channels),
    }
    pings = config.simulation.pings if simulated and config.simulation and not duration_s else None
    samples = round(duration_s * stream.rate_hz) if duration_s else None
    job = Job(config, folder, pipelines, facts, _beside(config, config_path), pings, samples)
    job.pipelines.append(_processing(job, reader, stream))
    reserved_s = min(max(RESERVED_SHARE * 60 * config.recording.warn_minutes, MIN_RESERVED_S), MAX_RESERVED_S)
    job.pipelines[-1].specs[-1].arguments["reserve_bytes"] = 4 * sum(stream.channels) * stream.rate_hz * reserved_s
    if earlier:
        _go_on(job, earlier, [Path(each) for each in folders])
    return job


def _go_on(job: Job, earlier: Earlier, streams: list[Path]) -> None:
    *acquiring, processing = job.pipelines
    job.standing, job.opening, job.pings, job.samples = earlier.standing, earlier.opening, None, None
    job.input["resumed_at_ping"] = processing.specs[-1].arguments["delivered"] = earlier.delivered
    for line, end in zip(acquiring, earlier.ends, strict=True):
        opening = tuple((end[0], *event) for event in earlier.opening)
        line.specs[0].arguments.update(resumed=end, standing=earlier.standing.orders(), recent=opening)
        line.specs[1].arguments["resumed"] = end[0], earlier.delivered
    processing.saved = load_checkpoint(job.folder, streams, [each.name for each in processing.specs], earlier.delivered)
    if not processing.saved and earlier.delivered:
        job.warnings["from_the_start"] = (
            "No checkpoint fits, so the recording is processed from its start before any new ping. Nothing is lost."
        )
    for name in (output.SMOOTHED, output.PICTURE):  # of a line that is about to grow
        (job.folder / name).unlink(missing_ok=True)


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
