"""`towline init`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import configs
from streaming.errors import BadInput

HELP = "write a commented config to edit"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="FILE|PRESET", help=f"a recording, or one of {', '.join(configs.NAMES + configs.CASES)}"
    )
    parser.add_argument("--out", type=Path, default=Path("survey.toml"), metavar="FILE", help="default: survey.toml")


def run(arguments: Namespace) -> None:
    if arguments.source in (presets := configs.NAMES + configs.CASES):
        text = configs.preset(arguments.source).read_text(encoding="utf-8")
    elif Path(arguments.source).exists():
        from towline.cli.init import draft

        text = draft(Path(arguments.source))
    else:
        raise BadInput(f"{arguments.source}: is no file and no preset. The presets are {', '.join(presets)}.")
    try:
        with arguments.out.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise BadInput(f"{arguments.out}: cannot be written ({error.strerror}). Choose another --out.") from None
    unknown = " The file does not tell the lines marked EDIT: correct them before you trust a depth."
    print(f"Wrote {arguments.out}." + unknown * ("# EDIT" in text))
