"""One module a command, with its `HELP`, `add_arguments(parser)` and `run(arguments)`, and a line in NAMES.

Each imports its work only when it runs, so that `--help` and `towline control DIR mute` are quick.
"""

NAMES = (
    "demo",
    "run",
    "replay",
    "view",
    "report",
    "export",
    "map",
    "info",
    "control",
    "init",
    "devices",
    "check",
    "simulate",
    "node",
    "keys",
    "invert",
    "plan",
    "study",
    "posterior",
)
