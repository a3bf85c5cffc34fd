"""`towline node`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from towline.cli import options

HELP = "run one stage of another host's chain on this one"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--stage", required=True, help="one of those under remote in [network]")
    parser.add_argument("--host", required=True, metavar="ADDRESS", help="this computer's own address")
    parser.add_argument("--keys", type=Path, metavar="DIR", help="this host's keys (default: keys under [network])")


def run(arguments: Namespace) -> None:
    from towline.run import hosts

    hosts.serve_stage(arguments.config, arguments.stage, arguments.host, arguments.keys)
