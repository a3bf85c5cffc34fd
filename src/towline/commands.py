"""One function for each command. Each imports what it needs, so that `towline control DIR mute` is quick."""

import itertools
import json
import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

import configs
from streaming.errors import BadInput


def demo(arguments: Namespace) -> None:
    numbered = (Path("towline-demo" + f"-{n}" * (n > 1)) for n in itertools.count(1))
    folder = arguments.out or next(path for path in numbered if not path.exists())
    _live(configs.preset("demo"), folder, arguments.overwrite, None)


def run(arguments: Namespace) -> None:
    _live(arguments.config, arguments.out, arguments.overwrite, arguments.duration)


def _live(config_path: Path, folder: Path, overwrite: bool, duration_s: float | None) -> None:
    from towline import devices, jobs
    from towline.config.loading import load_config
    from towline.runner import Runner

    config = load_config(config_path)
    job = jobs.live_job(config, config_path, folder, overwrite, duration_s)
    Runner(job).run()
    if devices.is_simulated(config):
        from towline import bench

        bench.save_truth_of_run(config, folder)


def replay(arguments: Namespace) -> None:
    from towline import jobs
    from towline.runner import Runner

    Runner(jobs.replay_job(arguments.file, arguments.config, arguments.out, arguments.overwrite)).run()


def control(arguments: Namespace) -> None:
    from towline.remote_control import send_command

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
    if arguments.source not in configs.NAMES:
        raise BadInput(f"{arguments.source}: is no preset. They are {', '.join(configs.NAMES)}.")
    try:
        with arguments.out.open("x", encoding="utf-8") as file:
            file.write(configs.preset(arguments.source).read_text(encoding="utf-8"))
    except OSError as error:
        raise BadInput(f"{arguments.out}: cannot be written ({error.strerror}). Choose another --out.") from None
    print(f"Wrote {arguments.out}.")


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
    from towline import checking

    return checking.check(arguments.config, arguments.signature)


def simulate(arguments: Namespace) -> int:
    from towline import bench

    if arguments.pings is None:
        return bench.be_the_sea(
            arguments.config, arguments.device, arguments.delay, arguments.duration, arguments.out, arguments.overwrite
        )
    if arguments.out is None or arguments.pings < 1:
        raise BadInput("--pings needs a number from 1, and --out DIR for the recording.")
    bench.write_recording(arguments.config, arguments.pings, arguments.out, arguments.overwrite)
    return 0


def node(arguments: Namespace) -> None:
    from towline import hosts

    hosts.serve_stage(arguments.config, arguments.stage, arguments.host, arguments.keys)


def keys(arguments: Namespace) -> None:
    from towline import hosts

    hosts.make_keys(arguments.folder, arguments.hosts)
