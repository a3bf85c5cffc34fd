"""`towline control`."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

HELP = "give a command to a live run"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run's --out folder")
    parser.add_argument("action", choices=["mute", "unmute", "start-line", "end-line", "mark", "set", "stop"])
    parser.add_argument(
        "words", nargs="*", metavar="ARGUMENT", help="start-line [NUMBER] [NAME]; mark TEXT; set KEY VALUE"
    )


def run(arguments: Namespace) -> None:
    from towline.run.remote_control import send_command

    kind, words = arguments.action.replace("-", "_"), arguments.words
    request: dict[str, Any] = {"kind": kind}
    if kind == "mark":
        request["text"] = " ".join(words)
    elif kind == "start_line" and words:
        numbered = re.fullmatch(r"[-+]?[\d.]{1,20}", words[0])
        request["line"] = (int(words[0]) if words[0].isdecimal() else words[0]) if numbered else None
        request["name"] = " ".join(words[bool(numbered) :])
    elif kind == "set":
        key, *text = re.split(r"[\s=]+", " ".join(words).strip(), maxsplit=1)
        request |= {"key": key, "text": "".join(text)}
    print(send_command(arguments.folder, request))
