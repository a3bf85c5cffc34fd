"""The live devices that a config calls for."""

import os
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np

from daq.emitter import Emitter
from daq.navigation_feeds import LiveNavigation, LoggedNavigation, serial_port, udp_port
from streaming.errors import BadInput
from towline.config.schema import Config
from towline.wiring import settings
from towline.wiring.chain import FIRST_STREAM, Stream

CARD_RATE_HZ = 48_000.0
SIMULATOR_RATES_HZ = (1000, 2000, 5000, 8000, 10_000, 20_000, 40_000, 48_000, 96_000, 192_000, 500_000)
LEAD_S = 0.3  # of silence before the first pulse
KEY_PULSE = np.eye(1, 8)[0]  # one spike, which fires a simulated impulsive source


def is_simulated(config: Config) -> bool:
    """A config that names no card and describes a sea means the simulator."""
    device = config.device
    return device.kind == "simulator" or (device.kind is None and device.name is None and config.simulation is not None)


def live_stream(config: Config, simulated: bool | None = None) -> Stream:
    simulated = is_simulated(config) if simulated is None else simulated
    top_hz = max(config.source.start_hz or 0, config.source.stop_hz or 0) if config.source else 0
    enough_hz = next((rate for rate in SIMULATOR_RATES_HZ if rate >= 3.5 * top_hz > 0), CARD_RATE_HZ)
    counter = (config.simulation and config.simulation.counter_channel) or 0
    inputs = [
        max(each.inputs_needed(), counter, 0 if i else config.device.inputs or 0)
        for i, each in enumerate(config.streamers())
    ]
    rate_hz = config.device.sample_rate_hz or float(enough_hz if simulated else CARD_RATE_HZ)
    return Stream("the simulator" if simulated else "the sound card", rate_hz, tuple(inputs))


def build_emitter(config: Config, rate_hz: float) -> Emitter | None:
    drive, device = settings.drive_at(config, rate_hz), config.device
    if drive is None and is_simulated(config):
        drive = KEY_PULSE
    if drive is None or not (config.source and config.source.interval_s):
        return None
    interval = round(config.source.interval_s * rate_hz)
    if len(drive) > interval:
        raise BadInput(
            f"{config.source.file}: the pulse is longer than source.interval_s. Shorten it, or lengthen the interval."
        )
    return Emitter(
        np.asarray(drive), interval, round(LEAD_S * rate_hz), device.output_level, round(device.soft_start_s * rate_hz)
    )


def open_device(config: Config, index: int = 0, duration_s: float | None = None) -> Any:
    """Streamer 0 is the array, whose card also drives the source."""
    stream = live_stream(config)
    emitter = build_emitter(config, stream.rate_hz)
    name = config.streamer[index - 1].name if index else FIRST_STREAM
    if is_simulated(config):
        from towline.wiring.simulation import build_simulator

        if emitter is None:
            raise BadInput("The simulator needs [source] with interval_s.")
        return build_simulator(config, emitter, stream.rate_hz, name, index, stream.channels[index], duration_s)
    from daq.soundcard import CardSettings, SoundCard

    card = config.streamer[index - 1].device if index else config.device.name
    wanted = CardSettings(
        name, card, stream.rate_hz, stream.channels[index], config.device.output_channel - 1, duration_s
    )
    return SoundCard(wanted, emitter if config.device.emit and not index else None)


def with_navigation(device: Any, config: Config, live: bool) -> Any:
    table = config.navigation
    if table.file:
        return LoggedNavigation(
            device, Path(table.file), table.start_utc.timestamp() if table.start_utc else None, not live
        )
    if live and table.udp:
        return LiveNavigation(device, udp_port(table.udp), table.stale_s)
    if live and table.serial:
        return LiveNavigation(device, serial_port(table.serial, table.baud), table.stale_s)
    if live and is_simulated(config) and (start := table.simulated_start_deg):
        from sim_hardware.gnss import SimulatedGnss

        speed_m_s = config.tow.speed_m_s or 0.0
        return SimulatedGnss(device, (start[0], start[1]), table.simulated_course_deg, speed_m_s)
    return device


def release(device: Any, status: int) -> int:
    """Close a device at the end of a command. Once PortAudio is loaded this leaves the process at once, since a
    normal exit hangs for ever if the card has vanished."""
    closing = threading.Thread(target=device.close, daemon=True)
    closing.start()
    closing.join(4)
    if "sounddevice" in sys.modules:
        sys.stdout.flush()
        os._exit(status)
    return status
