"""`towline keys`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

HELP = "make the keys that let hosts into one another's chain"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument(
        "hosts", nargs="+", metavar="HOST", help="a name for each computer, the one with `towline run` first"
    )


def run(arguments: Namespace) -> None:
    from towline.run import hosts

    hosts.make_keys(arguments.folder, arguments.hosts)
