"""`towline invert`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from towline.cli import options

HELP = "find the seabed from a distant tone, shot, ship or pulse"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_out(parser)
    parser.add_argument("case", type=Path, metavar="case.toml")


def run(arguments: Namespace) -> None:
    from towline.long_range import one_shot

    one_shot.invert(arguments.case, arguments.out, arguments.overwrite)
