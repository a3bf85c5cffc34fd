"""Random lines of a high-resolution survey on the open sea, with their truth, to test an estimator on.

At scale 1 a streamer of 50 m hears 250 to 1600 Hz in about 17 m of water. Under a drape lie a buried channel, two thick
units and a half-space, all bedded. The rig is wrong by about half of each default prior's sigma.
"""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from towline.config.loading import parse_config
from towline.config.schema import Config
from towline.wiring.simulated_recording import write_recording

Source = Literal["chirp", "sparker"]
Tables = dict[str, Any]

INTERVAL_S, TOW_M_S, WATER_M_S, RATE_HZ = 0.25, 3.2, 1490.0, 6000
RUN_IN_M, KNOT_M = 140.0, 2.0  # the ground is drawn this far beyond each end of the line, at points this far apart
DENSITY_SCATTER = 0.11  # about the trend with speed, so that density cannot be guessed from it
MIN_REFLECTION = 0.05
VP_RANGES_M_S = ((1530, 1680), (1465, 1600), (1580, 1770), (1610, 1800), (1750, 1900))  # from the drape down
SPARKER_OFFSETS_M = np.r_[4 + 0.75 * np.arange(32), 28.75 + 1.5 * np.arange(16)]


def write_line(folder: Path, seed: int, scale: float = 1.0, source: Source = "chirp", pings: int = 140) -> None:
    """As recording.wav, survey.toml, truth.json and truth.npz."""
    write_recording(draw_line(seed, scale, source, pings), folder)


def draw_line(seed: int, scale: float = 1.0, source: Source = "chirp", pings: int = 140) -> Config:
    """`scale` multiplies every length and period, and leaves the speeds as they are."""
    random = np.random.default_rng([seed, 7])
    ground = _draw_ground(random, (pings - 1) * INTERVAL_S * TOW_M_S)
    tables = _chirp_rig(random) if source == "chirp" else _sparker_rig(random)
    dead = int(random.integers(4, tables["array"]["channels"]))
    tables["simulation"] |= ground | _draw_sea(random) | {"seed": seed, "pings": pings, "pace": 0}
    tables["simulation"]["faults"] = {"dead_channels": [dead]}
    tables |= {"tow": {"speed_m_s": TOW_M_S}, "water": {"speed_m_s": WATER_M_S}, "inversion": {"layers": "auto"}}
    tables = scaled(tables, scale) | {"device": {"sample_rate_hz": round(RATE_HZ / scale)}}
    return parse_config(tables, f"the line of seed {seed} at scale {scale:g}")


def _chirp_rig(random: np.random.Generator) -> Tables:
    source = {"start_hz": 250, "stop_hz": 1600, "duration_s": 0.06, "depth_m": 0.7}
    return {
        "source": source | {"interval_s": INTERVAL_S, "record_s": 0.07},
        "array": {"channels": 24, "first_offset_m": 5.0, "spacing_m": 2.0, "depth_m": 1.2, "reference_channel": 25},
        "simulation": {
            "snr_db": 15.0,
            "transducer_q": random.uniform(0.7, 1.5),
            "transducer_hz": random.uniform(650, 1000),
            "bubble_period_s": random.uniform(0.7e-3, 1.3e-3),
            "bubble_ratio": random.uniform(0.05, 0.2),
        },
    }


def _sparker_rig(random: np.random.Generator) -> Tables:
    source = {"pulse": "none", "start_hz": 250, "stop_hz": 1600, "depth_m": 0.35}
    array = {"channels": 48, "offsets_m": SPARKER_OFFSETS_M.tolist(), "lateral_offset_m": 3.0, "trigger_channel": 49}
    return {
        "source": source | {"interval_s": INTERVAL_S, "record_s": 0.07},
        "array": array | {"depth_m": 0.6, "tail_depth_m": 1.8},
        "simulation": {
            "snr_db": 28.0,
            "bubble_period_s": random.uniform(0.9e-3, 1.6e-3),
            "bubble_ratio": random.uniform(0.3, 0.6),
            "shot_variation": 0.05,
            "trigger_jitter_s": 3e-5,
        },
    }


def _draw_sea(random: np.random.Generator) -> Tables:
    return {
        "model": "kirchhoff",
        "swell_rms_m": random.uniform(0.07, 0.12),
        "swell_period_s": random.uniform(4, 5),
        "swell_length_m": random.uniform(25, 40),
        "sensitivity_rms_db": 1.0,
        "water_speed_error_m_s": random.uniform(-2, 2),
        "rig": {
            "source_depth_error_m": random.uniform(-0.08, 0.08),
            "depth_error_m": random.uniform(-0.15, 0.15),
            "tilt_m": random.uniform(-0.25, 0.25),
            "sag_m": random.uniform(0, 0.3),
            "first_offset_error_m": random.uniform(-0.4, 0.4),
            "stretch": random.uniform(-0.006, 0.006),
            "feather_deg": random.uniform(-2, 2),
            "surge_m": random.uniform(0.05, 0.1),
        },
    }


def _draw_ground(random: np.random.Generator, length_m: float) -> Tables:
    along_m = np.arange(-RUN_IN_M, length_m + RUN_IN_M, KNOT_M)

    def undulation(rms_m: float, shortest_m: float, longest_m: float) -> np.ndarray:
        turns = np.outer(along_m, 1 / random.uniform(shortest_m, longest_m, 3)) + random.random(3)
        return rms_m * np.sqrt(2 / 3) * np.sin(2 * np.pi * turns).sum(1)

    def points(values_m: np.ndarray) -> list[list[float]]:
        return np.column_stack([along_m, values_m]).tolist()

    level_m = random.uniform(15.5, 19)
    seabed_m = level_m + undulation(0.3, 120, 300) + undulation(0.05, 12, 25)
    drape_m = np.maximum(level_m + random.uniform(3.5, 5) + undulation(0.4, 80, 200), seabed_m + 2)
    across = (along_m - random.uniform(0.3, 0.45) * length_m) / random.uniform(17, 22)
    channel_m = drape_m + random.uniform(3, 4.2) * np.cos(np.pi / 2 * across) ** 2 * (np.abs(across) < 1)
    upper_m = np.maximum(level_m + random.uniform(11, 13) + undulation(0.5, 90, 220), channel_m + 1)
    lower_m = np.maximum(level_m + random.uniform(18, 20.5) + undulation(0.8, 90, 220), upper_m + 3)
    *layers, halfspace = _draw_media(random)
    thickness_m = np.diff([seabed_m, drape_m, channel_m, upper_m, lower_m], axis=0)
    return {
        "water_depth_m": points(seabed_m),
        "layer": [layer | {"thickness_m": points(each_m)} for layer, each_m in zip(layers, thickness_m, strict=True)],
        "halfspace": halfspace,
    }


def _draw_media(random: np.random.Generator) -> list[Tables]:
    """Again and again, until every boundary reflects: one that does not is no unit's."""
    while True:
        media = [_draw_medium(random, *vp_m_s) for vp_m_s in VP_RANGES_M_S]
        logs = np.log([each["vp_m_s"] * each["density_kg_m3"] for each in media])
        if min(*np.abs(np.diff(logs)), abs(logs[2] - logs[0])) > 2 * MIN_REFLECTION:
            return media


def _draw_medium(random: np.random.Generator, low_m_s: float, high_m_s: float) -> Tables:
    vp_m_s = random.uniform(low_m_s, high_m_s)
    trend_kg_m3 = np.interp(vp_m_s, [1460, 1560, 1900], [1400, 1620, 2050])
    return {
        "vp_m_s": vp_m_s,
        "density_kg_m3": float(trend_kg_m3 * (1 + DENSITY_SCATTER * random.uniform(-1, 1))),
        "q": random.uniform(50, 130),
        "bed_thickness_m": 0.6,
        "bed_contrast": random.uniform(0.015, 0.025),
        "vp_gradient_per_s": random.uniform(0, 3),
    }


def scaled(value: Any, scale: float, key: str = "") -> Any:
    """A config's tables with every length and period times `scale`, by the unit in each key's name."""
    if isinstance(value, dict):
        return {name: scaled(each, scale, name) for name, each in value.items()}
    if isinstance(value, list):
        return [scaled(each, scale, key) for each in value]
    if key.endswith(("_hz", "_per_s")):
        return value / scale
    return value * scale if key.endswith(("_m", "_s")) and not key.endswith("_m_s") else value
