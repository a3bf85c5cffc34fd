"""The arguments of `study`, `plan` and `posterior`. Each imports its work only when it runs."""

import argparse
import importlib
import math
from collections.abc import Callable
from pathlib import Path

from towline.cli.arguments import NewCommand, seconds


def _later(module: str) -> Callable[[argparse.Namespace], int | None]:
    return lambda arguments: importlib.import_module(f"towline.studies.{module}").run(arguments)


def _whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 12 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most}")
        return int(text)

    return parse


def _decibels(text: str) -> float:
    try:
        if math.isfinite(value := float(text.replace("\N{MINUS SIGN}", "-"))) and -60 <= value <= 100:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number from -60 to 100")


def add_commands(command: NewCommand) -> None:
    plan = command("plan", "say before sailing what a rig will hear and how exact it will be", config=True, out=False)
    plan.add_argument("--depth", type=seconds, metavar="METRES", help="of the water (default: from [simulation])")
    plan.add_argument(
        "--snr", type=_decibels, metavar="DB", help="of the seabed's raw echo (default: from [simulation])"
    )
    plan.set_defaults(handler=_later("planning"))

    study = command("study", "run a Monte Carlo study of the inversion, or go on with one", out=True)
    study.add_argument("file", type=Path, metavar="study.toml")
    study.add_argument("--workers", type=_whole(1, 1024), metavar="N", help="on this computer (default: one a core)")
    study.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler's workers instead")
    study.set_defaults(handler=_later("study"))

    posterior = command("posterior", "sample one ping's posterior, and draw its trade-offs", out=True)
    posterior.add_argument("file", type=Path, metavar="FILE", help="a recording, as for replay")
    posterior.add_argument("--config", type=Path, metavar="survey.toml", help="needed unless the recording has one")
    posterior.add_argument("--ping", type=_whole(0, 10**9), required=True, metavar="N", help="counted from 0")
    posterior.add_argument("--draws", type=_whole(20, 100_000), default=300, metavar="N", help="default: 300")
    posterior.set_defaults(handler=_later("posterior"))
