"""The live devices that a config calls for."""

import os
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np

from daq.acquisition import Acquisition
from daq.emitter import Emitter
from daq.navigation_feeds import LoggedNavigation, read_log
from daq.nmea import NmeaReader
from daq.ports import serial_port, udp_port
from daq.receivers import Receivers
from daq.recording import stored_events
from daq.recording_source import RecordingSource
from daq.sensors import SensorRules, Sensors
from streaming.errors import BadInput
from towline.config.schema import Config
from towline.wiring import settings
from towline.wiring.chain import FIRST_STREAM, Stream

CARD_RATE_HZ = 48_000.0
SIMULATOR_RATES_HZ = (1000, 2000, 5000, 8000, 10_000, 20_000, 40_000, 48_000, 96_000, 192_000, 500_000)
LEAD_S = 0.3  # of silence before the first pulse
HEAVE_SIGNS = {"up": 1, "down": -1}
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
    output = config.device.output_channel - 1
    wanted = CardSettings(
        name, card, stream.rate_hz, stream.channels[index], output, duration_s, config.device.output_name
    )
    return SoundCard(wanted, emitter if config.device.emit and not index else None)


def with_logged_navigation(device: Any, config: Config, live: bool = False) -> Any:
    table = config.navigation
    if not table.file:
        return device
    stored = stored_events(device.tracks[0].folder) if isinstance(device, RecordingSource) else ()
    ties = [(event.sample, event.detail["utc_s"]) for event, _ in stored if event and event.kind == "clock"]
    log, start_s = read_log(Path(table.file), table.talker), table.start_utc.timestamp() if table.start_utc else None
    return LoggedNavigation(device, log, start_s, not live, HEAVE_SIGNS[table.heave_positive], ties)


def acquisition(device: Any, config: Config, index: int) -> Acquisition:
    """The ship's sensors ride on the first streamer's samples."""
    table, simulated = config.navigation, is_simulated(config)
    pace, fed = (device.pace or 0.0) if simulated else None, bool(table.udp or table.serial)
    rules = SensorRules(table.stale_s, table.accepted(), HEAVE_SIGNS[table.heave_positive], table.clock == "gnss", fed)
    if index:
        return Acquisition(device, pace, rules)
    if simulated and not (fed or table.file) and (start := table.simulated_start_deg):
        from sim_hardware.gnss import SimulatedGnss

        device = SimulatedGnss(device, (start[0], start[1]), table.simulated_course_deg, config.tow.speed_m_s or 0.0)
    addresses = {"udp": table.udp, "motion_udp": table.motion_udp}
    serials = {"serial": (table.serial, table.baud), "motion_serial": (table.motion_serial, table.motion_baud)}
    ports = [udp_port(address, f"navigation.{key}") for key, address in addresses.items() if address]
    ports += [serial_port(name, baud, f"navigation.{key}") for key, (name, baud) in serials.items() if name]
    sensors = Sensors(ports, NmeaReader(Receivers(table.talker, table.sender)), rules) if ports else None
    return Acquisition(with_logged_navigation(device, config, live=True), pace, rules, sensors)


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
