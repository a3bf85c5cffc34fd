"""`towline simulate`."""

from argparse import ArgumentParser, Namespace

from streaming.errors import BadInput
from towline.cli import options

HELP = "be the sea on the other side of a sound card, or write a simulated recording"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_out(parser, required=False)
    parser.add_argument("--device", metavar="NAME", help="the sound card that the sea is on (default: the system's)")
    parser.add_argument(
        "--delay",
        type=options.positive,
        default=0.5,
        metavar="SECONDS",
        help="how late all channels are (default: 0.5)",
    )
    options.add_duration(parser)
    parser.add_argument("--pings", type=int, metavar="N", help="use no card: write N pings to DIR/recording.wav")


def run(arguments: Namespace) -> int:
    from towline.cli import simulate

    if arguments.pings is None:
        return simulate.be_the_sea(
            arguments.config, arguments.device, arguments.delay, arguments.duration, arguments.out, arguments.overwrite
        )
    if arguments.out is None or arguments.pings < 1:
        raise BadInput("--pings needs a number from 1, and --out DIR for the recording.")
    simulate.write_recording(arguments.config, arguments.pings, arguments.out, arguments.overwrite)
    return 0
