"""`towline simulate`: the simulated sea behind a sound card or into a file, with its truth beside it."""

import json
import signal
import sys
import threading
from pathlib import Path

import soundfile
import tomli_w

from daq.recording import Manifest
from sim_hardware.loop import Convolver, SeaOnCard
from sim_hardware.sea import Sea
from streaming.errors import BadInput, Failure
from streaming.files import replace_text
from towline.config.loading import as_written, load_config
from towline.config.schema import Config
from towline.config.simulation import Simulation
from towline.output import folder as output
from towline.wiring import devices, simulation
from towline.wiring.chain import check_stream

LARGEST_WAV_BYTES = 4_000_000_000


def _save_truth(config: Config, sea: Sea, emissions_s: list[float], folder: Path, **more: float) -> None:
    replace_text(folder / output.TRUTH, json.dumps(simulation.truth(config, sea, emissions_s) | more) + "\n")


def _fired_s(config: Config, samples: int) -> tuple[Sea, list[float]]:
    simulator = devices.open_device(config)
    count = (samples - simulator.emitter.lead - len(simulator.pulse) // 2) // simulator.emitter.interval + 1
    return simulator.sea, [
        simulator.emission_s(number) for number in range(min(count, simulator.emitter.pulses or count))
    ]


def save_truth_of_run(config: Config, folder: Path) -> None:
    """For every beat of the source, fired or muted."""
    recording = folder / output.RECORDING
    if (recording / "recording.json").exists():
        _save_truth(config, *_fired_s(config, Manifest.load(recording).length(recording)), folder)


def _claim(folder: Path, names: tuple[str, ...], overwrite: bool) -> None:
    if not overwrite and (taken := [name for name in names if (folder / name).exists()]):
        raise BadInput(f"{folder}: already holds {taken[0]}. Choose another --out, or add --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)


def write_recording(config_path: Path, pings: int, folder: Path, overwrite: bool) -> None:
    config = load_config(config_path)
    table = (config.simulation or Simulation()).model_copy(update={"pings": pings, "pace": 0.0})
    config = config.model_copy(
        update={"simulation": table, "device": config.device.model_copy(update={"kind": "simulator"})}
    )
    if config.streamer:
        raise BadInput(f"{config_path}: one WAV file holds one streamer. Use `towline run` to simulate several.")
    stream = devices.live_stream(config)
    check_stream(config, stream, str(config_path))
    simulator, own_config = devices.open_device(config), (folder / "survey.toml").resolve() == config_path.resolve()
    _claim(folder, ("recording.wav", output.TRUTH, *["survey.toml"] * (not own_config)), overwrite)
    container = "RF64" if 4 * simulator.end * stream.channels[0] > LARGEST_WAV_BYTES else "WAV"
    try:
        with soundfile.SoundFile(
            folder / "recording.wav", "w", round(stream.rate_hz), stream.channels[0], "FLOAT", format=container
        ) as file:
            for blocks in iter(simulator.read, None):
                file.write(blocks[0].samples.T)
    except soundfile.SoundFileError as error:
        raise Failure(
            f"{folder / 'recording.wav'}: cannot be written ({error}). Check the space on the disk."
        ) from None
    if not own_config:
        (folder / "survey.toml").write_text(tomli_w.dumps(as_written(config)), encoding="utf-8")
    _save_truth(config, *_fired_s(config, simulator.end), folder)
    print(f"Wrote {pings} pings to {folder / 'recording.wav'}, with survey.toml and truth.json beside it.")


def be_the_sea(
    config_path: Path, card: str | None, delay_s: float, duration_s: float | None, folder: Path | None, overwrite: bool
) -> int:
    config = load_config(config_path)
    stream = devices.live_stream(config, simulated=False)
    check_stream(config, stream, str(config_path))
    assert config.source and config.source.interval_s
    sea, delay = simulation.build_sea(config, stream.rate_hz), round(delay_s * stream.rate_hz)
    quiet_s = config.source.interval_s - (config.source.duration_s or 0)
    convolver = Convolver(sea, int(min(max(quiet_s / 3, 0.01), 0.05) * stream.rate_hz), config.source.interval_s)
    if delay < (least := sea.lead + 3 * convolver.chunk):
        raise BadInput(f"--delay must be at least {least / stream.rate_hz + 0.005:.2f} s for this pulse.")
    streamer = simulation.build_streamer(config, sea, 0, stream.channels[0])
    if streamer.faults.clock_drift_ppm:
        print("clock_drift_ppm is not applied here: the cards' own clocks do the drifting.", file=sys.stderr)
    if folder:
        _claim(folder, (output.TRUTH,), overwrite)
    stopped = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.set())
    loop = SeaOnCard(convolver, streamer, int(card) if card and card.isdecimal() else card, delay)
    print(
        f"The sea is on: {stream.channels[0]} channels at {stream.rate_hz:g} Hz, all late by {delay} samples "
        f"({delay / stream.rate_hz:g} s).",
        flush=True,
    )
    status, late = 0, 0
    try:
        while not stopped.is_set() and loop.clock < (duration_s or float("inf")) * stream.rate_hz:
            loop.work()
            if loop.late_samples > late + stream.rate_hz * bool(late):
                late = loop.late_samples
                print(
                    f"The sea fell behind and played {late} samples of silence so far. Raise --delay.", file=sys.stderr
                )
    except Failure as failure:
        print(f"towline: {failure}", file=sys.stderr)
        status = 1
    if folder:
        _save_truth(
            config,
            sea,
            convolver.emissions_s(None),
            folder,
            delay_s=delay / stream.rate_hz,
            late_samples=loop.late_samples,
        )
    print(
        f"Heard {len(convolver.onsets)} pulses; {loop.late_samples} samples were late; the card raised {loop.xruns} "
        "flags.",
        flush=True,
    )
    return devices.release(loop, status)
