"""`towline plan`."""

from argparse import ArgumentParser, Namespace

from towline.cli import options

HELP = "say before sailing what a rig will hear and how exact it will be"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_out(parser, required=False)
    parser.add_argument(
        "--depth", type=options.positive, metavar="METRES", help="of the water (default: from [simulation])"
    )
    parser.add_argument(
        "--snr", type=options.decibels, metavar="DB", help="of the seabed's raw echo (default: from [simulation])"
    )


def run(arguments: Namespace) -> None:
    from towline.studies import planning

    planning.run(arguments)
