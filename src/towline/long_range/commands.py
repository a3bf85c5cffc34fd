"""The long-range commands. Each names its function with `set_defaults(handler=…)`, and imports late."""

from argparse import Namespace
from pathlib import Path

from towline.cli.arguments import NewCommand


def add_commands(command: NewCommand) -> None:
    new = command("invert", "find the seabed from a distant tone, shot, ship or pulse", out=True)
    new.add_argument("case", type=Path, metavar="case.toml")
    new.set_defaults(handler=invert)


def invert(arguments: Namespace) -> None:
    from towline.long_range import one_shot

    one_shot.invert(arguments.case, arguments.out, arguments.overwrite)
