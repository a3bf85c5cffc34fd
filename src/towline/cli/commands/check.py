"""`towline check`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from towline.cli import options

HELP = "ping a few times and say what is wrong with the rig"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--signature", type=Path, metavar="FILE.wav", help="save the measured source signature")


def run(arguments: Namespace) -> int:
    from towline.cli import check

    return check.check(arguments.config, arguments.signature)
