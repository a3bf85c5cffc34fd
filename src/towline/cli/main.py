"""The command line. Nothing heavy is imported until a command needs it."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from streaming.errors import Failure
from towline.cli import arguments as survey_commands
from towline.long_range import commands as long_range_commands
from towline.studies import commands as study_commands


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "towline", description="Real-time seabed sensing for towed hydrophone arrays.", allow_abbrev=False
    )
    top.add_argument("--version", action="store_true", help="print the version")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str, *, config: bool = False, out: bool | None = None) -> argparse.ArgumentParser:
        new = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".", allow_abbrev=False)
        if config:
            new.add_argument("config", type=Path, metavar="survey.toml")
        if out is not None:
            new.add_argument("--out", type=Path, required=out, metavar="DIR", help="folder for the results")
            new.add_argument("--overwrite", action="store_true", help="replace the results of an earlier run there")
        return new

    for family in (survey_commands, long_range_commands, study_commands):
        family.add_commands(command)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    top = parser()
    arguments = top.parse_args(argv)
    if arguments.version:
        from importlib.metadata import version

        print(f"towline {version('towline')}")
        return 0
    if not arguments.command:
        top.print_help(sys.stderr)
        return 2
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a console that has no ± must not end a survey
    try:
        from towline.cli import commands

        handler = getattr(arguments, "handler", None) or getattr(commands, arguments.command)
        return handler(arguments) or 0
    except Failure as failure:
        print(f"towline: {failure}", file=sys.stderr)
        return failure.status
    except OSError as error:
        print(f"towline: {error.filename or 'error'}: {error.strerror}.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("towline: interrupted.", file=sys.stderr)
        return 1
