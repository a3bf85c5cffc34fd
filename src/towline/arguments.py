"""The arguments of the commands in `towline.commands`."""

import argparse
from pathlib import Path
from typing import Protocol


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


def add_commands(command: NewCommand) -> None:
    command("demo", "take a simulated survey through the whole chain", out=False)

    run = command("run", "acquire, record and process live, from a sound card or the simulator", config=True, out=True)
    run.add_argument("--duration", type=seconds, metavar="SECONDS", help="stop after this long (default: at Ctrl-C)")

    replay = command("replay", "process a recording: WAV, FLAC, SEG-Y, Seismic Unix or towline's own", out=True)
    replay.add_argument("file", type=Path, metavar="FILE")
    replay.add_argument("--config", type=Path, metavar="survey.toml", help="needed for audio files")

    control = command("control", "give a command to a live run")
    control.add_argument("folder", type=Path, metavar="DIR", help="the run's --out folder")
    control.add_argument("action", choices=["mute", "unmute", "start-line", "end-line", "mark", "set", "stop"])
    control.add_argument("words", nargs="*", metavar="ARGUMENT", help="start-line [NUMBER]; mark TEXT; set KEY VALUE")

    init = command("init", "write a commented config to edit")
    init.add_argument("source", metavar="PRESET", help="demo, case-a, case-b or case-c")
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
