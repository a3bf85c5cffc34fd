"""`towline info`."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

HELP = "say what a file holds"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--config", type=Path, metavar="survey.toml", help="apply the corrections under its [input]")
    parser.add_argument("--json", action="store_true", help="for programs")


def run(arguments: Namespace) -> None:
    from towline.cli import info
    from towline.config.loading import load_config
    from towline.config.schema import Config

    facts = info.describe(arguments.file, load_config(arguments.config) if arguments.config else Config())
    print(json.dumps({"version": info.VERSION, **facts}, indent=2) if arguments.json else info.as_text(facts))
