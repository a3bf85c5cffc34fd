"""Going on in the folder of a run that has ended, or was killed, or lost its power."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from daq import recording
from daq.sensors import is_trusted
from streaming.errors import BadInput
from streaming.messages import Event
from towline.config.changes import CHANGEABLE, changed
from towline.config.loading import as_written, load_config, parse_config
from towline.config.schema import Config
from towline.output import events, files
from towline.output import folder as output
from towline.run.standing import Standing
from towline.wiring import devices, inputs

MIN_BREAK_S = 1.0
LEAVING_S = 10.0  # for the processes of a run that was just killed
# These say how the run is driven, and nothing about its samples or its results.
FREE_TABLES = ("monitor", "network", "supervision", "simulation", "recording", "device", "navigation")
BY_CONFIG = "config"


@dataclass
class Earlier:
    """What the run before left. `config` is the recording's, with the free tables of the one now given."""

    config: Config
    standing: Standing
    delivered: int
    ends: list[tuple[int, float, float]] = field(default_factory=list)  # each stream's `LivePlace`
    opening: list[tuple[str, dict[str, Any]]] = field(default_factory=list)  # events for the new run's start


def earlier_run(config: Config, origin: Path, folder: Path) -> Earlier | None:
    """None if it ended before it had recorded anything."""
    root = folder / output.RECORDING
    if not (root / recording.CONFIG).exists():
        raise BadInput(f"{folder}: holds no live run to resume. Check --out, or leave out --resume.")
    _wait_until_free(folder)
    if not (root / recording.MANIFEST).exists():
        return None
    recorded = load_config(root / recording.CONFIG)
    _check_stream(config, recorded, origin, root)
    streams = inputs.stream_folders(root, [each.name for each in recorded.streamer])
    earlier = Earlier(_driven_as(recorded, config), Standing(recorded), files.whole_lines(folder / output.ESTIMATES))
    earlier.standing.config, earlier.standing.fired = earlier.config, (earlier.delivered - 1, None)
    stated = _take_events(earlier, streams, recorded)
    if _logged_muted(folder) and not earlier.standing.muted:
        earlier.opening.append(("mute", {}))
    for key, old, new in _differences(as_written(stated), as_written(config)):
        if CHANGEABLE.fullmatch(key) and new is not None:
            earlier.opening.append(("set", {"key": key, "value": new, "by": BY_CONFIG}))
        elif not key.startswith(tuple(f"{table}." for table in FREE_TABLES)) and not _same_file(key, old, new):
            raise _misfit(origin, root, key, old, new)
    for event in earlier.opening:
        earlier.standing.follow(*event)
    return earlier


def _take_events(earlier: Earlier, streams: list[Path], recorded: Config) -> Config:
    """Returns the config as it was last stated in a file."""
    standing, stated = earlier.standing, recorded
    for stream in streams:
        manifest = recording.Manifest.load(stream)
        end, anchor_s = manifest.length(stream), manifest.utc_s or 0.0
        zero_s = anchor_s
        for event in (event for event, _ in recording.stored_events(stream) if event):
            if event.kind == "clock":
                zero_s = event.detail["computer_s"] - event.sample / manifest.rate_hz
            elif stream == streams[0] and event.kind == "fix":
                standing.track = _track(event, earlier.config) or standing.track
            elif stream == streams[0] and event.kind not in ("heave", "gap"):
                if event.sample > manifest.rate_hz:
                    standing.note_pings()
                standing.follow(event.kind, event.detail)
                if event.sample >= end:  # its samples never reached the disk
                    earlier.opening.append((event.kind, event.detail))
                if event.detail.get("by") == BY_CONFIG:
                    stated = changed(stated, event.detail["key"], event.detail["value"])
        earlier.ends.append((end, anchor_s, min(zero_s, time.time() - end / manifest.rate_hz - MIN_BREAK_S)))
    return stated


def _track(fix: Event, config: Config) -> list[tuple[int, tuple[float, float]]]:
    position_deg = fix.detail["latitude_deg"], fix.detail["longitude_deg"]
    return [(fix.sample, position_deg)] * is_trusted(fix.detail, config.navigation.accepted())


def _logged_muted(folder: Path) -> bool:
    """The log is on the disk a moment before the recording is."""
    path = folder / output.EVENTS
    logged = filter(None, map(events.parsed_event, path.read_bytes().splitlines() if path.exists() else ()))
    return [each["kind"] for each in logged if each["kind"] in ("mute", "unmute")][-1:] == ["mute"]


def _wait_until_free(folder: Path) -> None:
    if output.is_running(folder):
        raise BadInput(f"{folder}: its run is still going on. Stop that first, with `towline control {folder} stop`.")
    deadline_s = time.monotonic() + LEAVING_S
    for name, pid in output.read_json(folder / output.PROCESSES).items():
        with suppress(psutil.Error, TypeError):
            while psutil.Process(pid).cmdline()[-2:] == ["streaming.worker", name]:
                if time.monotonic() > deadline_s:
                    raise BadInput(f"{folder}: its last run's {name} stage, process {pid}, is still there. End it.")
                time.sleep(0.05)


def _check_stream(config: Config, recorded: Config, origin: Path, root: Path) -> None:
    """The keys of the free tables that do bear on the samples, or on what a replay makes of them."""
    was, now = devices.live_stream(recorded), devices.live_stream(config)
    for key, old, new in _differences(as_written(recorded), as_written(config)):
        if key.startswith(("array.", "source.", "streamer")) and not (
            CHANGEABLE.fullmatch(key) or key == "source.file"
        ):
            raise _misfit(origin, root, key, old, new)
    pairs = {
        "device.kind": (was.name, now.name),
        "device.sample_rate_hz": (was.rate_hz, now.rate_hz),
        "device.inputs": (sum(was.channels), sum(now.channels)),
        "navigation.remove_heave": (recorded.removes_heave(), config.removes_heave()),
    }
    for key, (old, new) in pairs.items():
        if old != new:
            raise _misfit(origin, root, key, old, new)


def _driven_as(recorded: Config, config: Config) -> Config:
    """Keys that can be changed during a run stay as recorded, since an event changes them at the right ping."""
    tables, given = as_written(recorded), as_written(config)
    for name in FREE_TABLES:
        kept = {key: value for key, value in tables.pop(name, {}).items() if CHANGEABLE.fullmatch(f"{name}.{key}")}
        if name in given:
            tables[name] = given[name] | kept
    tables["device"]["output_level"] = min(tables["device"]["output_level"], tables["device"]["output_limit"])
    return parse_config(tables, "the config")


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    if key == "inversion.layer" and old and new and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _differences(*pair, f"{key}{number}")
    elif isinstance(old, dict) and isinstance(new, dict) and "value" not in old:
        for name in {**old, **new}:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key + "." * (key in FREE_TABLES), old, new


def _same_file(key: str, old: Any, new: Any) -> bool:
    return key == "source.file" and bool(old and new) and Path(old).read_bytes() == Path(new).read_bytes()


def _misfit(origin: Path, root: Path, key: str, old: Any, new: Any) -> BadInput:
    was, now = ("unset" if each is None else str(each)[:60] for each in (old, new))
    return BadInput(
        f"{origin}: {key} is {now}, but the recording was made with {was} (see {root / recording.CONFIG}). Put it "
        "back, or start a new run with another --out."
    )
