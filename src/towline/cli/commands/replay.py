"""`towline replay`."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from streaming.errors import BadInput
from towline.cli import options

HELP = "process a recording: SEG-Y, SEG-D, SEG-2, Seismic Unix, WAV, FLAC or towline's own"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_out(parser)
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="of several, each gets a folder in --out")
    parser.add_argument("--config", type=Path, metavar="survey.toml", help="needed for audio files")
    parser.add_argument("--pings", type=options.ping_range, metavar="FIRST-LAST", help="only these, counted from 0")
    parser.add_argument("--speed", type=options.positive, metavar="X", help="at X times real time, with the monitor on")
    parser.add_argument("--monitor", action="store_true", help="with the monitor on, as fast as it will go")
    parser.add_argument("--follow", action="store_true", help="as another recorder writes it, until Ctrl-C")
    parser.add_argument("--idle", type=options.positive, metavar="S", help="stop following after S seconds of no data")
    options.add_monitor(parser)
    parser.add_argument("--workers", type=int, metavar="N", help="of several files, how many at once")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="share several files out on this Dask scheduler")


def run(arguments: Namespace) -> int | None:
    idle_s = arguments.idle or (math.inf if arguments.follow else None)
    watched = bool(arguments.monitor or arguments.speed or arguments.port or idle_s)
    if idle_s and (len(arguments.files) > 1 or arguments.scheduler or arguments.speed):
        raise BadInput("--follow takes one file or folder, at its recorder's pace. Leave out the rest.")
    if len(arguments.files) > 1 or arguments.scheduler:
        from towline.studies.lines import replay_lines

        return replay_lines(arguments)
    from towline.cli import live
    from towline.config.loading import load_config
    from towline.run import jobs
    from towline.run.runner import Runner

    config = load_config(arguments.config) if watched and arguments.config else None
    with live.monitor_for(arguments, config, watched) as monitor:
        if idle_s:
            print(f"Following {arguments.files[0]}, once it has its first shots. Ctrl-C ends the run.", flush=True)
        given = (arguments.files[0], arguments.config, arguments.out, arguments.overwrite)
        runner = Runner(jobs.replay_job(*given, arguments.pings or (0, None), arguments.speed, idle_s), monitor)
        runner.run()
        if monitor:
            monitor.stays = not runner.interrupts
    return None
