"""`towline control`."""

import json
import tomllib
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from streaming.errors import BadInput

HELP = "give a command to a live run"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run's --out folder")
    parser.add_argument("action", choices=["mute", "unmute", "start-line", "end-line", "mark", "set", "stop"])
    parser.add_argument("words", nargs="*", metavar="ARGUMENT", help="start-line [NUMBER]; mark TEXT; set KEY VALUE")


def run(arguments: Namespace) -> None:
    from towline.run.remote_control import send_command

    kind, words = arguments.action.replace("-", "_"), arguments.words
    request: dict[str, Any] = {"kind": kind}
    if kind == "mark":
        request["text"] = " ".join(words)
    elif kind == "start_line" and words:
        request["line"] = int(words[0]) if words[0].isdecimal() and len(words[0]) < 10 else words[0]
    elif kind == "set":
        key, _, value = " ".join(words).replace("=", " ", "=" in words[0] if words else 0).partition(" ")
        try:
            request |= {"key": key, "value": json.loads(json.dumps(tomllib.loads(f"v = {value.lstrip('= ')}")["v"]))}
        except (tomllib.TOMLDecodeError, TypeError):
            raise BadInput(
                "set takes a key and a value as a config would have them, such as: set ctn.pings 6"
            ) from None
    print(send_command(arguments.folder, request))
