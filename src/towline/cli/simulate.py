"""`towline simulate`: the simulated sea behind a sound card or into a file, with its truth beside it."""

import signal
import sys
import threading
from pathlib import Path

from daq.recording import Manifest
from sim_hardware.loop import Convolver, SeaOnCard
from streaming.errors import BadInput, Failure
from towline.config.loading import load_config
from towline.config.schema import Config
from towline.config.simulation import Simulation
from towline.output import folder as output
from towline.wiring import devices, simulated_recording, simulation
from towline.wiring.chain import check_stream


def save_truth_of_run(config: Config, folder: Path) -> None:
    recording = folder / output.RECORDING
    if (recording / "recording.json").exists():
        simulated_recording.save_truth_until(config, Manifest.load(recording).length(recording), folder)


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
    devices.open_device(config)  # so that a sea that cannot be is refused before any file is made
    own_config = (folder / simulated_recording.CONFIG).resolve() == config_path.resolve()
    names = (simulated_recording.RECORDING, output.TRUTH, *[simulated_recording.CONFIG] * (not own_config))
    _claim(folder, names, overwrite)
    simulated_recording.write_recording(config, folder, with_config=not own_config)
    print(
        f"Wrote {pings} pings to {folder / simulated_recording.RECORDING}, with survey.toml and truth.json beside it."
    )


def be_the_sea(
    config_path: Path, card: str | None, delay_s: float, duration_s: float | None, folder: Path | None, overwrite: bool
) -> int:
    config = load_config(config_path)
    stream = devices.live_stream(config, simulated=False)
    check_stream(config, stream, str(config_path))
    assert config.source and config.source.interval_s
    if config.source.pulse == "none":
        raise BadInput(
            f'{config_path}: behind a card the sea answers a pulse, and pulse = "none" plays none. Use --pings.'
        )
    sea, delay = simulation.simulated_sea(config, stream.rate_hz), round(delay_s * stream.rate_hz)
    quiet_s = config.source.interval_s - (config.source.duration_s or 0)
    convolver = Convolver(sea, int(min(max(quiet_s / 3, 0.01), 0.05) * stream.rate_hz), config.source.interval_s)
    if delay < (least := sea.frame.margin + 3 * convolver.chunk):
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
        simulation.save_truth(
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
