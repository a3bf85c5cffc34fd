"""The simulated sea that a config describes, and its truth."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from daq.emitter import Emitter
from geoacoustics.dsp.windows import occupied_band_hz
from geoacoustics.earth import parameters as sb
from sim_hardware.geology import Geology, Relief
from sim_hardware.levels import Loudness
from sim_hardware.open_sea.sea import OpenSea
from sim_hardware.sea import Sea, Weather
from sim_hardware.simulator import SimulatedSea, Simulator
from sim_hardware.streamer import Faults, Streamer, Wiring
from sim_hardware.transducer import Signature, Transducer
from streaming.errors import BadInput
from streaming.files import replace_text
from towline.config.loading import as_written, parse_config
from towline.config.schema import Config
from towline.config.simulation import BED_KEYS, Simulation
from towline.output.folder import TRUTH
from towline.wiring import open_sea, settings

TRUTH_VERSION, TRUTH_ARRAYS = 1, "truth.npz"
MIN_DEFAULT_DEPTH_M = 30.0

Fields = TypeVar("Fields")


def _truth_as_config(config: Config, table: Simulation) -> Config:
    """The true media in place of the inversion's, so that one function turns either into parameters."""
    written = as_written(config)
    written["array"].pop("tail_depth_m", None)
    if table.halfspace:
        layers = [
            layer.model_dump(exclude_none=True, exclude=set(BED_KEYS)) | {"thickness_m": 1.0} for layer in table.layer
        ]
        bottom = table.halfspace.model_dump(exclude_none=True, exclude=set(BED_KEYS))
        written["inversion"] = {"layer": layers, "halfspace": bottom}
    elif (
        table.layer
        or not config.inversion
        or not config.inversion.halfspace
        or (config.inversion.layers and not config.inversion.layer)
    ):
        raise BadInput(
            "The simulator needs a seabed: add [simulation.halfspace], or [inversion] tables to take the middle of."
        )
    written["inversion"].pop("layers", None)
    return parse_config(written, "[simulation]")


def _filled(kind: type[Fields], table: Simulation, **others: Any) -> Fields:
    """A dataclass whose fields are keys of the table."""
    return kind(**{key: getattr(table, key) for key in kind.__annotations__ if key not in others}, **others)


def build_transducer(config: Config, rate_hz: float) -> Transducer:
    table, source = config.simulation or Simulation(), config.source
    if not (source and source.interval_s and source.depth_m and config.array):
        raise BadInput("The simulator needs [array], and [source] with interval_s and depth_m.")
    settings.with_header_offsets(config, None, "[simulation]", "the simulator")
    drive, band_hz = settings.drive_at(config, rate_hz), source.band_hz()
    if drive is not None:
        power, hz = np.abs(np.fft.rfft(drive, 4 * len(drive))) ** 2, np.fft.rfftfreq(4 * len(drive), 1 / rate_hz)
        band_hz = band_hz or occupied_band_hz(power, hz, 10)
    elif not band_hz or band_hz[1] >= rate_hz / 2:
        raise BadInput(
            'To simulate pulse = "none", give its band as start_hz and stop_hz under [source], below half the sample '
            "rate."
        )
    latest_s = source.delay_s + 1.15 * (source.record_s or source.interval_s)
    if 3 * (table.bubble_period_s + table.trigger_jitter_s) > latest_s:
        raise BadInput(
            "simulation.bubble_period_s or trigger_jitter_s is too long for the record. They are in seconds."
        )
    return Transducer(_filled(Signature, table, impulsive=drive is None), band_hz, rate_hz, latest_s, table.seed)


def simulated_sea(config: Config, rate_hz: float) -> Sea | OpenSea:
    """By the model that the config names."""
    table = config.simulation or Simulation()
    if table.model == "kirchhoff":
        return open_sea.build_open_sea(config, build_transducer(config, rate_hz), _filled(Loudness, table))
    if config.array and config.array.is_slanted():
        raise BadInput('A slanted streamer (array.tail_depth_m) is simulated only by simulation.model = "kirchhoff".')
    return build_sea(config, rate_hz)


def build_sea(config: Config, rate_hz: float) -> Sea:
    """Even layers under a level streamer, whatever else the config describes."""
    table, transducer = config.simulation or Simulation(), build_transducer(config, rate_hz)
    prior, layout = settings.prior_of(_truth_as_config(config, table))
    prior.mean[sb.LOG_DIRECT] += table.direct_level_db * sb.NEPER_PER_DB
    towed_m = prior.mean[[sb.SOURCE_DEPTH, sb.ARRAY_DEPTH]]
    thickness_m = [layer.thickness_m for layer in table.layer] or [
        [[0, h]] for h in sb.media(prior.mean)[1:-1, sb.THICKNESS]
    ]
    water_m = table.water_depth_m or [[0, max(MIN_DEFAULT_DEPTH_M, 2 * towed_m.sum())]]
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
    speed_m_s = config.tow.speed_m_s or 0.0
    return Sea(geology, _filled(Weather, table), speed_m_s, transducer, _filled(Loudness, table), full_wave)


def sensitivities(config: Config) -> np.ndarray:
    """Each hydrophone's, as it really is."""
    table, gains = config.simulation or Simulation(), settings.hydrophone_gains(config)
    errors_db = table.sensitivity_rms_db * np.random.default_rng([table.seed, 6]).standard_normal(len(gains))
    return gains * 10 ** (errors_db / 20)


def _drive_rms(config: Config, transducer: Transducer) -> float:
    """An impulse counts as lasting for one over its bandwidth."""
    drive = settings.drive_at(config, transducer.rate_hz)
    if drive is None:
        samples = transducer.rate_hz / (transducer.band_hz[1] - transducer.band_hz[0])
        return float(np.sqrt(np.sum(transducer.mean_response() ** 2) / samples))
    return float(np.sqrt(np.mean(drive**2)) / np.abs(drive).max())


def build_streamer(config: Config, sea: SimulatedSea, index: int, inputs: int) -> Streamer:
    """Streamer 0 is the array. The faults' channels are counted through all the streamers."""
    table, each = config.simulation or Simulation(), config.streamers()[index]
    first = sum(earlier.channels for earlier in config.streamers()[:index])
    faults = table.faults
    if beyond := [c for c in faults.dead_channels + faults.reversed_channels if c > len(sea.offsets_m)]:
        raise BadInput(
            f"[simulation.faults] names channel {beyond[0]}, but there are only {len(sea.offsets_m)} hydrophones."
        )

    def own(channels: list[int]) -> tuple[int, ...]:
        return tuple(c - 1 - first for c in channels if 0 <= c - 1 - first < each.channels)

    gains = sensitivities(config)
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
    noise_rms = sea.levels.noise_rms(config.device.output_level * _drive_rms(config, sea.transducer))
    return Streamer(wiring, own_faults, noise_rms, sea.transducer.rate_hz, table.seed)


def build_simulator(
    config: Config, emitter: Emitter, rate_hz: float, stream: str, index: int, inputs: int, duration_s: float | None
) -> Simulator:
    table, sea = config.simulation or Simulation(), simulated_sea(config, rate_hz)
    streamer = build_streamer(config, sea, index, inputs)
    samples = None if duration_s is None else round(duration_s * rate_hz)
    if table.pings:
        emitter = replace(emitter, pulses=table.pings)
        last = emitter.lead + (table.pings - 1) * emitter.interval
        whole = round((last + len(emitter.pulse) + sea.frame.samples) * (1 + 1e-6 * streamer.faults.clock_drift_ppm))
        samples = min(samples or whole, whole)
    return Simulator(stream, sea, emitter, streamer, samples, table.pace or None)


def _true_values(sea: Sea, emissions_s: list[float]) -> dict[str, Any]:
    media = sb.media(sea.geology.parameters)
    under = np.reshape([sb.media(sea.under_source(time_s)) for time_s in emissions_s], (-1, *media.shape))
    values: dict[str, Any] = {"water_depth_m": under[:, 0, sb.THICKNESS].round(4).tolist()}
    for layer, row in enumerate(media[1:-1], start=1):
        values[f"layer{layer}_thickness_m"] = under[:, layer, sb.THICKNESS].round(4).tolist()
        values |= {
            f"layer{layer}_{name}": row[q]
            for name, q in (("vp_m_s", sb.VP), ("vs_m_s", sb.VS), ("density_kg_m3", sb.DENSITY))
        }
    return values


def truth(config: Config, sea: Sea | OpenSea, emissions_s: list[float]) -> dict[str, Any]:
    """What was really under each emission."""
    table = config.simulation or Simulation()
    return {
        "version": TRUTH_VERSION,
        "pings": len(emissions_s),
        "snr_db": sea.levels.snr_db,
        "emission_s": emissions_s,
        "seabed_s": [round(sea.seabed_s(time_s), 7) for time_s in emissions_s],
        "channels": {"dead": sorted(table.faults.dead_channels), "reversed": sorted(table.faults.reversed_channels)},
        "faults": table.faults.model_dump(),
        **({"truth": _true_values(sea, emissions_s)} if isinstance(sea, Sea) else open_sea.truth(sea, emissions_s)),
    }


def save_truth(config: Config, sea: Sea | OpenSea, emissions_s: list[float], folder: Path, **more: float) -> None:
    replace_text(folder / TRUTH, json.dumps(truth(config, sea, emissions_s) | more) + "\n")
    if isinstance(sea, OpenSea):
        arrays = open_sea.true_arrays(sea, emissions_s, sensitivities(config))
        np.savez_compressed(folder / TRUTH_ARRAYS, allow_pickle=False, **arrays)
