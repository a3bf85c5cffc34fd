"""One function for each command. Each imports what it needs, so that `towline control DIR mute` is quick."""

import itertools
import json
import sys
import tomllib
from argparse import Namespace
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import configs
from streaming.errors import BadInput

if TYPE_CHECKING:
    from towline.config.schema import Config
    from towline.monitor.process import MonitorProcess
    from towline.output.results import Results


def demo(arguments: Namespace) -> None:
    from towline.config.loading import load_config

    numbered = (Path("towline-demo" + f"-{n}" * (n > 1)) for n in itertools.count(1))
    arguments.out = arguments.out or next(path for path in numbered if not path.exists())
    config = load_config(configs.preset("demo"))
    if arguments.speed and config.simulation:
        config = config.model_copy(
            update={"simulation": config.simulation.model_copy(update={"pace": arguments.speed})}
        )
    _live(arguments, config, configs.preset("demo"), None)


def run(arguments: Namespace) -> None:
    from towline.config.loading import load_config, read_text

    is_case = False
    with suppress(tomllib.TOMLDecodeError):  # which loading it explains
        is_case = "method" in tomllib.loads(read_text(arguments.config).replace("\N{NO-BREAK SPACE}", " "))
    if is_case:
        from towline.long_range import live

        live.run(arguments.config, arguments.out, arguments.overwrite, arguments.duration)
    else:
        _live(arguments, load_config(arguments.config), arguments.config, arguments.duration)


def _live(arguments: Namespace, config: "Config", config_path: Path, duration_s: float | None) -> None:
    from towline.run import jobs
    from towline.run.runner import Runner
    from towline.wiring import devices

    with _monitor(arguments, config, config.monitor.enabled and not arguments.no_monitor) as monitor:
        runner = Runner(jobs.live_job(config, config_path, arguments.out, arguments.overwrite, duration_s), monitor)
        runner.run()
        if devices.is_simulated(config):
            from towline.cli import simulate

            simulate.save_truth_of_run(config, arguments.out)
        if monitor and arguments.command == "demo":
            print(f"To look at it again: towline view {arguments.out}", flush=True)
            monitor.stays = not runner.interrupts


def replay(arguments: Namespace) -> int | None:
    watched = bool(arguments.monitor or arguments.speed or arguments.port)
    if len(arguments.files) > 1 or arguments.scheduler:
        from towline.studies.lines import replay_lines

        return replay_lines(arguments)
    from towline.config.loading import load_config
    from towline.run import jobs
    from towline.run.runner import Runner

    with _monitor(
        arguments, load_config(arguments.config) if watched and arguments.config else None, watched
    ) as monitor:
        given = (arguments.files[0], arguments.config, arguments.out, arguments.overwrite)
        runner = Runner(jobs.replay_job(*given, arguments.pings or (0, None), arguments.speed), monitor)
        runner.run()
        if monitor:
            monitor.stays = not runner.interrupts
    return None


def _monitor(
    arguments: Namespace, config: "Config | None", wanted: bool
) -> "AbstractContextManager[MonitorProcess | None]":
    """Made before the folder is claimed, so that a busy port costs nothing."""
    from towline.config.operation import Monitor
    from towline.monitor.process import MonitorProcess

    if not wanted:
        return nullcontext()
    table = config.monitor if config else Monitor()
    opens = arguments.command == "demo" and _opens_browser(arguments)
    return closing(MonitorProcess(arguments.out, table.host, arguments.port or table.port, table.controls, opens))


def _opens_browser(arguments: Namespace) -> bool:
    return not arguments.no_browser and sys.stdout.isatty()


def view(arguments: Namespace) -> None:
    from towline.monitor import server

    if arguments.host in ("0.0.0.0", "::", "*", ""):
        raise BadInput("--host must be one address of this computer, the one that the viewers will type.")
    server.view(arguments.folder, arguments.host, arguments.port or 0, _opens_browser(arguments))


def _results(arguments: Namespace) -> "Results":
    from towline.output.results import Results

    results = Results(arguments.folder, arguments.smoothed)
    if not len(results):
        raise BadInput(f"{arguments.folder}: its run has no pings. See its summary.json for why.")
    return results


def report(arguments: Namespace) -> None:
    from towline.products.cores import place_cores, read_cores

    cores = read_cores(arguments.cores) if arguments.cores else []
    with _results(arguments) as results:
        from towline.products.report import write_report

        if cores:
            place_cores(cores, results)
        if missed := [repr(core.name) for core in cores if not core.row]:
            print(f"Not on this line, and not drawn: {', '.join(missed)}.", file=sys.stderr)
        print(f"Wrote {write_report(results, cores)}.")


def export(arguments: Namespace) -> None:
    from towline.products.exports import Export, write_exports

    folder, tide = arguments.out or arguments.folder / "export", None
    if (folder / "summary.json").exists():
        raise BadInput(f"{folder}: holds a run, whose own horizons.csv would be lost. Choose another --out.")
    if arguments.tide:
        from towline.products.tides import Tide

        tide = Tide(arguments.tide)
    with _results(arguments) as results:
        wanted = Export(results, tide, arguments.crs)
        formats, counts = [arguments.format] if arguments.format else ["csv", "geojson"], wanted.counts
        if "geojson" in formats and not counts["latitude_deg"]:
            fix = "Name their grid with --crs" if counts["easting_m"] else "Replay with a log under [navigation]"
            why = f"{arguments.folder}: its pings have no latitude and longitude, so there is no GeoJSON. {fix}."
            if arguments.format:
                raise BadInput(why)
            print(why, file=sys.stderr)
            formats.remove("geojson")
        if tide and (missed := len(results) - counts["tide_m"]):
            print(f"{tide.path}: does not cover {missed} pings, which are flagged no_tide.", file=sys.stderr)
        print(f"Wrote {', '.join(path.name for path in write_exports(wanted, folder, formats))} in {folder}.")


def info(arguments: Namespace) -> None:
    from towline.cli import info
    from towline.config.loading import load_config
    from towline.config.schema import Config

    facts = info.describe(arguments.file, load_config(arguments.config) if arguments.config else Config())
    print(json.dumps({"version": info.VERSION, **facts}, indent=2) if arguments.json else info.as_text(facts))


def control(arguments: Namespace) -> None:
    from towline.run.remote_control import send_command

    kind, words = arguments.action.replace("-", "_"), arguments.words
    request: dict[str, Any] = {"kind": kind}
    if kind == "mark":
        request["text"] = " ".join(words)
    elif kind == "start_line" and words:
        request["line"] = int(words[0]) if words[0].isdecimal() and len(words[0]) < 10 else words[0]
    elif kind == "set":
        key, _, value = " ".join(words).replace("=", " ", "=" in words[0] if words else 0).partition(" ")
        try:
            request |= {"key": key, "value": json.loads(json.dumps(tomllib.loads(f"v = {value.lstrip('= ')}")["v"]))}
        except (tomllib.TOMLDecodeError, TypeError):
            raise BadInput(
                "set takes a key and a value as a config would have them, such as: set ctn.pings 6"
            ) from None
    print(send_command(arguments.folder, request))


def init(arguments: Namespace) -> None:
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


def devices(_: Namespace) -> None:
    from daq import portaudio

    cards = portaudio.cards()
    for card in cards:
        inputs, outputs = card["max_input_channels"], card["max_output_channels"]
        print(
            f"{card['index']:3d}  {card['name']}, {card['system']}: {inputs} in, {outputs} out, "
            f"{card['default_samplerate']:g} Hz"
        )
    print("Set name under [device] to a card's name or number." if cards else "No sound card was found.")


def check(arguments: Namespace) -> int:
    from towline.cli import check

    return check.check(arguments.config, arguments.signature)


def simulate(arguments: Namespace) -> int:
    from towline.cli import simulate

    if arguments.pings is None:
        return simulate.be_the_sea(
            arguments.config, arguments.device, arguments.delay, arguments.duration, arguments.out, arguments.overwrite
        )
    if arguments.out is None or arguments.pings < 1:
        raise BadInput("--pings needs a number from 1, and --out DIR for the recording.")
    simulate.write_recording(arguments.config, arguments.pings, arguments.out, arguments.overwrite)
    return 0


def node(arguments: Namespace) -> None:
    from towline.run import hosts

    hosts.serve_stage(arguments.config, arguments.stage, arguments.host, arguments.keys)


def keys(arguments: Namespace) -> None:
    from towline.run import hosts

    hosts.make_keys(arguments.folder, arguments.hosts)
