"""A simulated line as files: the recording, its config and its truth."""

from pathlib import Path

import soundfile
import tomli_w

from daq.formats.audio import native_name
from streaming.errors import Failure
from towline.config.loading import as_written
from towline.config.schema import Config
from towline.wiring import devices, simulation

RECORDING, CONFIG = "recording.wav", "survey.toml"
MAX_WAV_BYTES = 4_000_000_000


def save_truth_until(config: Config, samples: int, folder: Path) -> None:
    """For every beat of the source, fired or muted."""
    simulator = devices.open_device(config)
    count = (samples - simulator.emitter.lead - len(simulator.pulse) // 2) // simulator.emitter.interval + 1
    emissions_s = [simulator.emission_s(number) for number in range(min(count, simulator.emitter.pulses or count))]
    simulation.save_truth(config, simulator.sea, emissions_s, folder)


def write_recording(config: Config, folder: Path, with_config: bool = True) -> None:
    """`config` is a simulator's, with one streamer and a number of pings."""
    stream, simulator = devices.live_stream(config), devices.open_device(config)
    container = "RF64" if 4 * simulator.end * stream.channels[0] > MAX_WAV_BYTES else "WAV"
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with soundfile.SoundFile(
            native_name(folder / RECORDING), "w", round(stream.rate_hz), stream.channels[0], "FLOAT", format=container
        ) as file:
            for blocks in iter(simulator.read, None):
                file.write(blocks[0].samples.T)
    except soundfile.SoundFileError as error:
        raise Failure(f"{folder / RECORDING}: cannot be written ({error}). Check the space on the disk.") from None
    if with_config:
        (folder / CONFIG).write_text(tomli_w.dumps(as_written(config)), encoding="utf-8")
    save_truth_until(config, simulator.end, folder)
