"""The command line. Nothing heavy is imported until a command needs it."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from streaming.errors import Failure
from towline.cli import commands


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "towline", description="Real-time seabed sensing for towed hydrophone arrays.", allow_abbrev=False
    )
    top.add_argument("--version", action="store_true", help="print the version")
    parsers = top.add_subparsers(dest="command", metavar="COMMAND")
    for name in commands.NAMES:
        command = import_module(f"{commands.__name__}.{name}")
        description = command.HELP[0].upper() + command.HELP[1:] + "."
        new = parsers.add_parser(name, help=command.HELP, description=description, allow_abbrev=False)
        command.add_arguments(new)
        new.set_defaults(run=command.run)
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
    # A console that has no ± must not end a survey. Windows would pipe output in a code page of its own.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8" if sys.platform == "win32" else None, errors="replace")
    try:
        return arguments.run(arguments) or 0
    except Failure as failure:
        print(f"towline: {failure}", file=sys.stderr)
        return failure.status
    except OSError as error:
        print(f"towline: {error.filename or 'error'}: {error.strerror}.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("towline: interrupted.", file=sys.stderr)
        return 1
