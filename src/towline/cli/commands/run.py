"""`towline run`."""

from argparse import ArgumentParser, Namespace

from towline.cli import options

HELP = "acquire, record and process live, from a sound card or the simulator"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_out(parser)
    options.add_duration(parser)
    options.add_monitor(parser, optional=True)


def run(arguments: Namespace) -> None:
    from towline.cli import live
    from towline.config.loading import is_case, load_config

    if is_case(arguments.config):
        from towline.long_range.live import run_case

        run_case(arguments.config, arguments.out, arguments.overwrite, arguments.duration)
        return
    config = load_config(arguments.config)
    with live.monitor_for(arguments, config, config.monitor.enabled and not arguments.no_monitor) as monitor:
        live.run_survey(arguments, config, arguments.config, monitor, arguments.duration)
