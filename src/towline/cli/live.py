"""What `run`, `demo` and `replay` share: the monitor beside them, and a live survey from start to end."""

from argparse import Namespace
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path

from towline.config.operation import Monitor
from towline.config.schema import Config
from towline.monitor.process import MonitorProcess
from towline.run import jobs
from towline.run.runner import Runner
from towline.wiring import devices


def monitor_for(
    arguments: Namespace, config: Config | None, wanted: bool, opens_browser: bool = False
) -> AbstractContextManager[MonitorProcess | None]:
    """Made before the folder is claimed, so that a busy port costs nothing."""
    if not wanted:
        return nullcontext()
    table = config.monitor if config else Monitor()
    port = arguments.port or table.port
    return closing(MonitorProcess(arguments.out, table.host, port, table.controls, opens_browser))


def run_survey(
    arguments: Namespace,
    config: Config,
    config_path: Path,
    monitor: MonitorProcess | None,
    duration_s: float | None,
    resume: bool = False,
) -> Runner:
    runner = Runner(jobs.live_job(config, config_path, arguments.out, arguments.overwrite, duration_s, resume), monitor)
    runner.run()
    if devices.is_simulated(config):
        from towline.cli import simulate

        if resume and config.simulation:
            config = config.model_copy(update={"simulation": config.simulation.model_copy(update={"pings": None})})
        simulate.save_truth_of_run(config, arguments.out)
    return runner
