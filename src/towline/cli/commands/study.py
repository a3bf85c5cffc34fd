"""`towline study`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from towline.cli import options

HELP = "run a Monte Carlo study of the inversion, or go on with one"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_out(parser)
    parser.add_argument("file", type=Path, metavar="study.toml")
    parser.add_argument(
        "--workers", type=options.whole(1, 1024), metavar="N", help="on this computer (default: one a core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler's workers instead")


def run(arguments: Namespace) -> None:
    from towline.studies import study

    study.run(arguments)
