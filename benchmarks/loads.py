"""The surveys that the benchmarks process, simulated afresh."""

import copy
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import soundfile
import tomli_w

import configs
from streaming.messages import Block, Ping
from streaming.stage import run_stages
from towline.config.loading import as_written, parse_config
from towline.config.schema import Config
from towline.studies.random_lines import draw_line
from towline.wiring import devices, open_sea
from towline.wiring.chain import Stream, build_stage
from towline.wiring.simulated_recording import write_recording

LOOP_PINGS = 20  # a long line repeats this many; no aperture holds the same ping twice


def large(channels: int = 64) -> dict[str, Any]:
    """A 32 m streamer at 48 kHz, with four pings a second over one layer in 30 m of water."""
    layer = {"thickness_m": [3, 15], "vp_m_s": [1500, 1850], "vs_m_s": [50, 400], "density_kg_m3": [1300, 1900]}
    chirp = {"pulse": "chirp", "start_hz": 2000, "stop_hz": 12000, "duration_s": 0.02, "taper": 0.1}
    array = {"channels": channels, "spacing_m": 32 / channels, "reference_channel": channels + 1}
    return {
        "source": chirp | {"interval_s": 0.25, "record_s": 0.2, "depth_m": 1.5},
        "array": array | {"first_offset_m": 4.0, "depth_m": 1.0},
        "tow": {"speed_m_s": 2.0},
        "water": {"speed_m_s": 1475, "density_kg_m3": 1040},
        "ctn": {"pings": 10, "max_slope_deg": 5},
        "inversion": {
            "layer": [layer | {"attenuation_db_per_m": 0.1}],
            "halfspace": {"vp_m_s": 2000, "vs_m_s": 400, "density_kg_m3": 1800, "attenuation_db_per_m": 0.03},
        },
        "output": {"sections": []},
        "device": {"sample_rate_hz": 48000},
        "simulation": {"water_depth_m": 30, "snr_db": 10},
    }


def sparker(channels: int = 96) -> dict[str, Any]:
    """A 95 m streamer of 96 hydrophones at 10 kHz, and four shots a second with a bubble, over two layers."""
    shots = {"pulse": "none", "start_hz": 200, "stop_hz": 2000, "interval_s": 0.25, "record_s": 0.15, "depth_m": 0.4}
    layers = [(6.0, 1560, 1600), (9.0, 1700, 1900)]
    sea = {"water_depth_m": 35, "snr_db": 15, "bubble_period_s": 0.0012, "bubble_ratio": 0.3, "shot_variation": 0.05}
    return {
        "source": shots,
        "array": {
            "channels": channels,
            "spacing_m": 96 / channels,
            "first_offset_m": 5.0,
            "depth_m": 0.5,
            "trigger_channel": channels + 1,
        },
        "tow": {"speed_m_s": 2.0},
        "water": {"speed_m_s": 1490, "density_kg_m3": 1025},
        "inversion": {"layers": "auto"},
        "device": {"sample_rate_hz": 10000},
        "simulation": sea
        | {
            "layer": [dict(zip(("thickness_m", "vp_m_s", "density_kg_m3"), each, strict=True)) for each in layers],
            "halfspace": {"vp_m_s": 1900, "density_kg_m3": 2100},
        },
    }


def write_sparker_at_sea(folder: Path, pings: int, seed: int) -> None:
    """The sparker's rig under swell, over a random bedded ground with a channel, as `score-line` takes it."""
    table, ours = as_written(draw_line(seed, source="sparker", pings=pings)), sparker()
    table |= {name: ours[name] for name in ("source", "array", "tow", "device")}
    with mock.patch.object(open_sea, "MAX_BYTES", 2e9):  # it needs a little more than the simulator allows
        write_recording(parse_config(table, "the sparker at sea"), folder)


def case_b() -> dict[str, Any]:
    return tomllib.loads(configs.preset("case-b").read_text())


@dataclass(frozen=True)
class Load:
    """`samples` is LOOP_PINGS intervals of every input, and joins up with itself."""

    table: dict[str, Any]
    config: Config
    stream: Stream
    samples: np.ndarray

    @property
    def interval_s(self) -> float:
        return self.table["source"]["interval_s"]

    def blocks(self, loops: int = 1) -> list[Block]:
        samples = np.tile(self.samples, loops)
        starts = range(0, samples.shape[1], 1024)
        return [Block("array", at, self.stream.rate_hz, None, samples[:, at : at + 1024].copy()) for at in starts]

    def process(self, messages: Iterable[Any], *stages: str) -> Iterable[Ping]:
        out = run_stages([build_stage(name, self.config, self.stream) for name in stages], messages)
        return (message for message in out if isinstance(message, Ping))

    def save(self, folder: Path, pings: int, **tables: Any) -> list[str | Path]:
        """A line of so many pings as consecutive 24-bit WAV files, and the arguments that replay it."""
        (line := folder / "line").mkdir(parents=True)
        soundfile.write(line / "0.wav", self.samples.T, round(self.stream.rate_hz), "PCM_24")
        for number in range(1, pings // LOOP_PINGS):
            (line / f"{number}.wav").hardlink_to(line / "0.wav")
        (folder / "survey.toml").write_text(tomli_w.dumps(self.table | tables))
        return ["replay", line, "--config", folder / "survey.toml"]


@cache
def large_load(channels: int = 64) -> Load:
    return simulated(large(channels))


def simulated(table: dict[str, Any]) -> Load:
    table = copy.deepcopy(table)
    table["simulation"] |= {"pings": LOOP_PINGS + 1, "pace": 0}
    config = parse_config(table, "the load")
    device, stream = devices.open_device(config), devices.live_stream(config)
    samples = np.concatenate([block.samples for blocks in iter(device.read, None) for block in blocks], axis=1)
    first = round((device.emission_s(0) - 0.01) * stream.rate_hz)
    return Load(table, config, stream, samples[:, first : first + round(LOOP_PINGS * 0.25 * stream.rate_hz)])
