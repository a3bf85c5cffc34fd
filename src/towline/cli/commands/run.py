"""`towline run`."""

from argparse import ArgumentParser, Namespace

from streaming.errors import BadInput
from towline.cli import options

HELP = "acquire, record and process live, from a sound card or the simulator"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_out(parser)
    options.add_duration(parser)
    parser.add_argument("--resume", action="store_true", help="go on in the folder of a run that ended or was killed")
    options.add_monitor(parser, optional=True)


def run(arguments: Namespace) -> int | None:
    from towline.cli import detached

    if detached.is_needed():
        return detached.run_detached(arguments.out)
    _run(arguments)
    return None


def _run(arguments: Namespace) -> None:
    from towline.cli import live
    from towline.config.loading import is_case, load_config

    if arguments.resume and arguments.overwrite:
        raise BadInput("--resume keeps the results that --overwrite would replace. Leave out one of them.")
    if is_case(arguments.config):
        if arguments.resume:
            raise BadInput(f"{arguments.config}: is a long-range case, whose runs are not resumed. Use another --out.")
        from towline.long_range.live import run_case

        run_case(arguments.config, arguments.out, arguments.overwrite, arguments.duration)
        return
    config = load_config(arguments.config)
    with live.monitor_for(arguments, config, config.monitor.enabled and not arguments.no_monitor) as monitor:
        live.run_survey(arguments, config, arguments.config, monitor, arguments.duration, arguments.resume)
