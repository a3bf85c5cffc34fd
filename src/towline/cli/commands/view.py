"""`towline view`."""

from argparse import ArgumentParser, Namespace

from streaming.errors import BadInput
from towline.cli import options

HELP = "open a finished run, or a folder of lines, in the monitor"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_results(parser, smoothed=False)
    options.add_monitor(parser, opens=True)
    parser.add_argument("--host", default="127.0.0.1", metavar="ADDRESS", help="of this computer, to let others look")


def run(arguments: Namespace) -> None:
    from towline.monitor import server

    if arguments.host in ("0.0.0.0", "::", "*", ""):
        raise BadInput("--host must be one address of this computer, the one that the viewers will type.")
    server.view(arguments.folder, arguments.host, arguments.port or 0, options.opens_browser(arguments))
