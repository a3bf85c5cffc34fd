"""The arguments that several commands share, and the types of their values."""

import argparse
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path


def positive(text: str) -> float:
    try:
        if 0 < float(text) < float("inf"):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def port(text: str) -> int:
    if text.isdecimal() and len(text) < 6 and 1 <= int(text) <= 65535:
        return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a port, from 1 to 65535")


def ping_range(text: str) -> tuple[int, int | None]:
    """The first ping, and the one after the last."""
    found = re.fullmatch(r"(\d{0,12})(?:-|:|\.\.)(\d{0,12})", text.strip())
    if not found or not any(found.groups()) or (found[2] and int(found[2]) < int(found[1] or 0)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 100-199, or 100- for all from there")
    return int(found[1] or 0), int(found[2]) + 1 if found[2] else None


def whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 12 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most}")
        return int(text)

    return parse


def decibels(text: str) -> float:
    try:
        if math.isfinite(value := float(text.replace("\N{MINUS SIGN}", "-"))) and -60 <= value <= 100:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number from -60 to 100")


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="survey.toml")


def add_out(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument("--out", type=Path, required=required, metavar="DIR", help="folder for the results")
    parser.add_argument("--overwrite", action="store_true", help="replace the results of an earlier run there")


def add_duration(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration", type=positive, metavar="SECONDS", help="stop after this long (default: at Ctrl-C)"
    )


def add_results(parser: argparse.ArgumentParser, smoothed: bool = True) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the --out folder of a run or a replay")
    if smoothed:
        parser.add_argument("--smoothed", action="store_true", help="use the estimates smoothed along the line")


def add_monitor(parser: argparse.ArgumentParser, *, optional: bool = False, opens: bool = False) -> None:
    parser.add_argument("--port", type=port, metavar="N", help="of the monitor (default: a free one)")
    if optional:
        parser.add_argument("--no-monitor", action="store_true", help="run without the monitor")
    if opens:
        parser.add_argument("--no-browser", action="store_true", help="only print the monitor's address")


def opens_browser(arguments: argparse.Namespace) -> bool:
    return not arguments.no_browser and sys.stdout.isatty()
