"""`towline demo`."""

import itertools
from argparse import ArgumentParser, Namespace
from pathlib import Path

import configs
from towline.cli import options

HELP = "take a simulated survey through the whole chain, with the monitor on"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_out(parser, required=False)
    parser.add_argument("--speed", type=options.positive, metavar="X", help="times real time (default: 5)")
    options.add_monitor(parser, optional=True, opens=True)


def run(arguments: Namespace) -> None:
    from towline.cli import live
    from towline.config.loading import load_config

    numbered = (Path("towline-demo" + f"-{n}" * (n > 1)) for n in itertools.count(1))
    arguments.out = arguments.out or next(path for path in numbered if not path.exists())
    config = load_config(configs.preset("demo"))
    if arguments.speed and config.simulation:
        config = config.model_copy(
            update={"simulation": config.simulation.model_copy(update={"pace": arguments.speed})}
        )
    with live.monitor_for(arguments, config, not arguments.no_monitor, options.opens_browser(arguments)) as monitor:
        runner = live.run_survey(arguments, config, configs.preset("demo"), monitor, None)
        if monitor:
            print(f"To look at it again: towline view {arguments.out}", flush=True)
            monitor.stays = not runner.interrupts
