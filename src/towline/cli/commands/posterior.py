"""`towline posterior`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from towline.cli import options

HELP = "sample one ping's posterior, and draw its trade-offs"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_out(parser)
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording, as for replay")
    parser.add_argument("--config", type=Path, metavar="survey.toml", help="needed unless the recording has one")
    parser.add_argument("--ping", type=options.whole(0, 10**9), required=True, metavar="N", help="counted from 0")
    parser.add_argument("--draws", type=options.whole(20, 100_000), default=300, metavar="N", help="default: 300")


def run(arguments: Namespace) -> None:
    from towline.studies import posterior

    posterior.run(arguments)
