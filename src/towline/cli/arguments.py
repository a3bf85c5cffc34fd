"""The arguments of the commands in `towline.cli.commands`."""

import argparse
import re
from pathlib import Path
from typing import Protocol

import configs


class NewCommand(Protocol):
    """Adds a command. `out` adds --out and --overwrite, and says whether --out is required."""

    def __call__(
        self, name: str, text: str, *, config: bool = False, out: bool | None = None
    ) -> argparse.ArgumentParser: ...


def seconds(text: str) -> float:
    try:
        if 0 < float(text) < float("inf"):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def port(text: str) -> int:
    if text.isdecimal() and len(text) < 6 and 1 <= int(text) <= 65535:
        return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a port, from 1 to 65535")


def ping_range(text: str) -> tuple[int, int | None]:
    """The first ping, and the one after the last."""
    found = re.fullmatch(r"(\d{0,12})(?:-|:|\.\.)(\d{0,12})", text.strip())
    if not found or not any(found.groups()) or (found[2] and int(found[2]) < int(found[1] or 0)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 100-199, or 100- for all from there")
    return int(found[1] or 0), int(found[2]) + 1 if found[2] else None


def _add_monitor(new: argparse.ArgumentParser, *, optional: bool = False, opens: bool = False) -> None:
    new.add_argument("--port", type=port, metavar="N", help="of the monitor (default: a free one)")
    if optional:
        new.add_argument("--no-monitor", action="store_true", help="run without the monitor")
    if opens:
        new.add_argument("--no-browser", action="store_true", help="only print the monitor's address")


def _add_results(command: NewCommand) -> None:
    view = command("view", "open a finished run in the monitor")
    report = command("report", "write DIR/report.html")
    export = command("export", "write estimates and horizons as CSV and GeoJSON")
    for new in (view, report, export):
        new.add_argument("folder", type=Path, metavar="DIR", help="the --out folder of a run or a replay")
    _add_monitor(view, opens=True)
    view.add_argument("--host", default="127.0.0.1", metavar="ADDRESS", help="of this computer, to let others look")
    report.add_argument("--cores", type=Path, metavar="cores.csv", help="draw these against the estimates")
    export.add_argument("--format", choices=["csv", "geojson"], help="default: both, if there are positions")
    export.add_argument("--tide", type=Path, metavar="tide.csv", help="add depths reduced to this table's datum")
    export.add_argument("--crs", metavar="EPSG:N", help="the projection of a SEG-Y file's grid coordinates")
    export.add_argument("--out", type=Path, metavar="DIR", help="default: export, in the run's folder")
    for new in (report, export):
        new.add_argument("--smoothed", action="store_true", help="use the estimates smoothed along the line")


def add_commands(command: NewCommand) -> None:
    demo = command("demo", "take a simulated survey through the whole chain, with the monitor on", out=False)
    demo.add_argument("--speed", type=seconds, metavar="X", help="times real time (default: 5)")
    _add_monitor(demo, optional=True, opens=True)

    run = command("run", "acquire, record and process live, from a sound card or the simulator", config=True, out=True)
    run.add_argument("--duration", type=seconds, metavar="SECONDS", help="stop after this long (default: at Ctrl-C)")
    _add_monitor(run, optional=True)

    replay = command("replay", "process a recording: WAV, FLAC, SEG-Y, Seismic Unix or towline's own", out=True)
    replay.add_argument("files", type=Path, nargs="+", metavar="FILE", help="of several, each gets a folder in --out")
    replay.add_argument("--config", type=Path, metavar="survey.toml", help="needed for audio files")
    replay.add_argument("--pings", type=ping_range, metavar="FIRST-LAST", help="only these, counted from 0")
    replay.add_argument("--speed", type=seconds, metavar="X", help="at X times real time, with the monitor on")
    replay.add_argument("--monitor", action="store_true", help="with the monitor on, as fast as it will go")
    _add_monitor(replay)
    replay.add_argument("--workers", type=int, metavar="N", help="of several files, how many at once")
    replay.add_argument("--scheduler", metavar="ADDRESS", help="share several files out on this Dask scheduler")

    _add_results(command)

    info = command("info", "say what a file holds")
    info.add_argument("file", type=Path, metavar="FILE")
    info.add_argument("--config", type=Path, metavar="survey.toml", help="apply the corrections under its [input]")
    info.add_argument("--json", action="store_true", help="for programs")

    control = command("control", "give a command to a live run")
    control.add_argument("folder", type=Path, metavar="DIR", help="the run's --out folder")
    control.add_argument("action", choices=["mute", "unmute", "start-line", "end-line", "mark", "set", "stop"])
    control.add_argument("words", nargs="*", metavar="ARGUMENT", help="start-line [NUMBER]; mark TEXT; set KEY VALUE")

    init = command("init", "write a commented config to edit")
    init.add_argument(
        "source", metavar="FILE|PRESET", help=f"a recording, or one of {', '.join(configs.NAMES + configs.CASES)}"
    )
    init.add_argument("--out", type=Path, default=Path("survey.toml"), metavar="FILE", help="default: survey.toml")

    command("devices", "list the sound cards")

    check = command("check", "ping a few times and say what is wrong with the rig", config=True)
    check.add_argument("--signature", type=Path, metavar="FILE.wav", help="save the measured source signature")

    simulate = command(
        "simulate",
        "be the sea on the other side of a sound card, or write a simulated recording",
        config=True,
        out=False,
    )
    simulate.add_argument("--device", metavar="NAME", help="the sound card that the sea is on (default: the system's)")
    simulate.add_argument(
        "--delay", type=seconds, default=0.5, metavar="SECONDS", help="how late all channels are (default: 0.5)"
    )
    simulate.add_argument(
        "--duration", type=seconds, metavar="SECONDS", help="stop after this long (default: at Ctrl-C)"
    )
    simulate.add_argument("--pings", type=int, metavar="N", help="use no card: write N pings to DIR/recording.wav")

    node = command("node", "run one stage of another host's chain on this one", config=True)
    node.add_argument("--stage", required=True, help="one of those under remote in [network]")
    node.add_argument("--host", required=True, metavar="ADDRESS", help="this computer's own address")
    node.add_argument("--keys", type=Path, metavar="DIR", help="this host's keys (default: keys under [network])")

    keys = command("keys", "make the keys that let hosts into one another's chain")
    keys.add_argument("folder", type=Path, metavar="DIR")
    keys.add_argument(
        "hosts", nargs="+", metavar="HOST", help="a name for each computer, the one with `towline run` first"
    )
