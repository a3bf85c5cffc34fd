"""The simulated sea that a config describes, and its truth."""

from dataclasses import replace
from typing import Any

import numpy as np

from daq.emitter import Emitter
from geoacoustics.dsp.windows import occupied_band_hz
from geoacoustics.model import parameters as sb
from sim_hardware.geology import Geology, Relief
from sim_hardware.sea import Sea, Weather
from sim_hardware.simulator import Simulator
from sim_hardware.streamer import Faults, Streamer, Wiring
from streaming.errors import BadInput
from towline.config.loading import as_written, parse_config
from towline.config.schema import Config
from towline.config.simulation import Simulation
from towline.wiring import settings

TRUTH_VERSION = 1
SHALLOWEST_DEFAULT_M = 30.0


def _truth_as_config(config: Config, table: Simulation) -> Config:
    """The true media in place of the inversion's, so that one function turns either into parameters."""
    written = as_written(config)
    if table.halfspace:
        layers = [layer.model_dump(exclude_none=True) | {"thickness_m": 1.0} for layer in table.layer]
        written["inversion"] = {"layer": layers, "halfspace": table.halfspace.model_dump(exclude_none=True)}
    elif table.layer or not config.inversion or config.inversion.layers:
        raise BadInput(
            "The simulator needs a seabed: add [simulation.halfspace], or [inversion] tables to take the middle of."
        )
    return parse_config(written, "[simulation]")


def build_sea(config: Config, rate_hz: float) -> Sea:
    table, source = config.simulation or Simulation(), config.source
    drive = settings.drive_at(config, rate_hz)
    if not (source and source.interval_s and source.depth_m and config.array) or drive is None:
        raise BadInput("The simulator needs [array], and [source] with a pulse, interval_s and depth_m.")
    config = settings.with_header_offsets(config, None, "[simulation]", "the simulator")
    prior, layout = settings.prior_of(_truth_as_config(config, table))
    prior.mean[sb.LOG_DIRECT] += table.direct_level_db * sb.NEPER_PER_DB
    towed_m = prior.mean[[sb.SOURCE_DEPTH, sb.ARRAY_DEPTH]]
    thickness_m = [layer.thickness_m for layer in table.layer] or [
        [[0, h]] for h in sb.media(prior.mean)[1:-1, sb.THICKNESS]
    ]
    water_m = table.water_depth_m or [[0, max(SHALLOWEST_DEFAULT_M, 2 * towed_m.sum())]]
    if min(depth_m for _, depth_m in water_m) <= towed_m.max() + table.heave_m:
        raise BadInput("simulation.water_depth_m is shallower than the source or the array is towed. Deepen it.")
    geology = Geology(
        prior.mean,
        replace(layout, spherical=True),
        [Relief([(x, y) for x, y in points]) for points in (water_m, *thickness_m)],
    )
    full_wave = table.model == "full-wave"
    if full_wave and (
        config.water.profile or any(len({y for _, y in points}) > 1 for points in (water_m, *thickness_m))
    ):
        raise BadInput(
            'simulation.model = "full-wave" needs level boundaries and one speed in the water. Give each depth and '
            'thickness as one number and remove water.profile, or use "rays".'
        )
    weather = Weather(**{name: getattr(table, name) for name in Weather.__dataclass_fields__})
    band_hz = source.band_hz() or occupied_band_hz(
        np.abs(np.fft.rfft(drive, 4 * len(drive))) ** 2, np.fft.rfftfreq(4 * len(drive), 1 / rate_hz), 10
    )
    latest_s = source.delay_s + 1.15 * (source.record_s or source.interval_s)
    return Sea(geology, weather, config.tow.speed_m_s or 0.0, rate_hz, band_hz, latest_s, table.seed, full_wave)


def build_streamer(config: Config, sea: Sea, index: int, inputs: int) -> Streamer:
    """Streamer 0 is the array. The faults' channels are counted through all the streamers."""
    table, each = config.simulation or Simulation(), config.streamers()[index]
    first = sum(earlier.channels for earlier in config.streamers()[:index])
    faults, drive = table.faults, settings.drive_at(config, sea.rate_hz)
    assert drive is not None
    if beyond := [c for c in faults.dead_channels + faults.reversed_channels if c > len(sea.offsets_m)]:
        raise BadInput(
            f"[simulation.faults] names channel {beyond[0]}, but there are only {len(sea.offsets_m)} hydrophones."
        )

    def own(channels: list[int]) -> tuple[int, ...]:
        return tuple(c - 1 - first for c in channels if 0 <= c - 1 - first < each.channels)

    gains = settings.hydrophone_gains(config)
    spare = [
        channel - 1 if channel else None
        for channel in (each.reference_channel, each.trigger_channel, table.counter_channel)
    ]
    wiring = Wiring(
        inputs,
        each.hydrophone_inputs(),
        spare[0],
        spare[1],
        spare[2],
        tuple(gains[first : first + each.channels] / gains.max()),
        first,
    )
    own_faults = Faults(
        own(faults.dead_channels),
        own(faults.reversed_channels),
        tuple(faults.hum_hz),
        faults.hum_db,
        faults.spikes_per_s,
        faults.overdrive_db,
        tuple((start_s, length_s) for start_s, length_s in faults.dropouts_s),
        faults.clock_drift_ppm + table.streamer_drift_ppm * index,
    )
    drive_rms = config.device.output_level * float(np.sqrt(np.mean(drive**2)) / np.abs(drive).max())
    return Streamer(wiring, own_faults, sea.noise_rms(drive_rms), sea.rate_hz, table.seed)


def build_simulator(
    config: Config, emitter: Emitter, rate_hz: float, stream: str, index: int, inputs: int, duration_s: float | None
) -> Simulator:
    table, sea = config.simulation or Simulation(), build_sea(config, rate_hz)
    streamer = build_streamer(config, sea, index, inputs)
    samples = None if duration_s is None else round(duration_s * rate_hz)
    if table.pings:
        emitter = replace(emitter, pulses=table.pings)
        last = emitter.lead + (table.pings - 1) * emitter.interval
        whole = round((last + len(emitter.pulse) + sea.frame.samples) * (1 + 1e-6 * streamer.faults.clock_drift_ppm))
        samples = min(samples or whole, whole)
    return Simulator(stream, sea, emitter, streamer, samples, table.pace or None)


def truth(config: Config, sea: Sea, emissions_s: list[float]) -> dict[str, Any]:
    """What was really under each emission."""
    table = config.simulation or Simulation()
    under = np.array([sb.media(sea.under_source(time_s)) for time_s in emissions_s]).reshape(
        len(emissions_s), -1, sb.MEDIUM_SIZE
    )
    values: dict[str, Any] = {"water_depth_m": under[:, 0, sb.THICKNESS].round(4).tolist()}
    for layer, row in enumerate(sb.media(sea.geology.parameters)[1:-1], start=1):
        values[f"layer{layer}_thickness_m"] = under[:, layer, sb.THICKNESS].round(4).tolist()
        values |= {
            f"layer{layer}_{name}": row[q]
            for name, q in (("vp_m_s", sb.VP), ("vs_m_s", sb.VS), ("density_kg_m3", sb.DENSITY))
        }
    return {
        "version": TRUTH_VERSION,
        "pings": len(emissions_s),
        "snr_db": sea.snr_db,
        "emission_s": emissions_s,
        "seabed_s": [round(sea.seabed_echo(time_s)[0], 7) for time_s in emissions_s],
        "channels": {"dead": sorted(table.faults.dead_channels), "reversed": sorted(table.faults.reversed_channels)},
        "faults": table.faults.model_dump(),
        "truth": values,
    }
