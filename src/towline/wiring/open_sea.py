"""The open sea that a config with `model = "kirchhoff"` describes, and its truth."""

from typing import Any

import numpy as np

from geoacoustics.earth.parameters import NEPER_PER_DB
from sim_hardware.geology import Relief
from sim_hardware.levels import Loudness
from sim_hardware.open_sea.ground import DENSITY, VP, Ground, Unit
from sim_hardware.open_sea.rig import Rig
from sim_hardware.open_sea.sea import OpenSea
from sim_hardware.open_sea.swell import Swell
from sim_hardware.transducer import Transducer
from streaming.errors import BadInput
from towline.config.schema import Config
from towline.config.simulation import Simulation, TrueLayer, TrueMedium
from towline.wiring import settings

GRAVITY_M_S2 = 9.81
MAX_BYTES, MAX_BEDS, MAX_WAVE_RADIANS = 1_000_000_000, 400, 30
WATER_LAYERS = 12  # that stand for a cast
LOG_STEPS_A_WAVELENGTH = 18  # at the top of the band
SIGNATURE_SAMPLES = 128


def build_open_sea(config: Config, transducer: Transducer, loudness: Loudness) -> OpenSea:
    table = config.simulation
    assert table and table.halfspace and table.water_depth_m
    rig, seabed = _rig(config, table), Relief([(x, y) for x, y in table.water_depth_m])
    length_m = table.swell_length_m or GRAVITY_M_S2 * table.swell_period_s**2 / (2 * np.pi)
    swell = Swell(table.swell_rms_m, table.swell_period_s, length_m, table.seed)
    towed_m = rig.calm_depths_m()
    if towed_m.min() <= 0:
        raise BadInput("The source or a hydrophone would be at or above the surface. Check the depths and sag_m.")
    if seabed.smallest_m <= 1.2 * (towed_m.max() + swell.highest_m):
        raise BadInput("simulation.water_depth_m is hardly deeper than the source or the array is towed. Deepen it.")
    units = [_unit(medium, sum(transducer.band_hz) / 2) for medium in (*table.layer, table.halfspace)]
    beds = sum(unit.thickness.largest_m / (unit.bed_thickness_m or np.inf) for unit in units if unit.thickness)
    if beds > MAX_BEDS:
        raise BadInput(f"[[simulation.layer]] asks for {beds:.0f} beds, over {MAX_BEDS}. Raise bed_thickness_m.")
    water = _water_column(config, table, towed_m.max(), seabed.largest_m)
    ground = Ground(water, config.water.density_kg_m3.value, seabed, units, table.seed)
    if 4 * np.pi * table.swell_rms_m * transducer.band_hz[1] / ground.water_m_s > MAX_WAVE_RADIANS:
        raise BadInput("simulation.swell_rms_m is several wavelengths of the sound, which is too rough. Lower it.")
    sea = OpenSea(ground, swell, rig, transducer, loudness)
    if (needed := sea.shots.memory_bytes()) > MAX_BYTES:
        raise BadInput(
            f'simulation.model = "kirchhoff" would need {needed / 1e9:.1f} GB for this survey, and may take '
            f'{MAX_BYTES / 1e9:g}. Shorten source.record_s or the streamer, lower stop_hz, or use "rays".'
        )
    return sea


def _rig(config: Config, table: Simulation) -> Rig:
    survey, stated_m, errors = settings.survey_of(config), np.array(config.offsets_m()), table.rig
    share = (stated_m - stated_m[0]) / (np.ptp(stated_m) or 1.0)
    return Rig(
        speed_m_s=survey.speed_m_s or 0.0,
        source_depth_m=survey.source_depth_m + errors.source_depth_error_m,
        offsets_m=stated_m + errors.first_offset_error_m + errors.stretch * (stated_m - stated_m[0]),
        depths_m=survey.hydrophone_depths_m(stated_m) + errors.depth_error_m + errors.tilt_m * (share - 0.5),
        lateral_offset_m=survey.lateral_offset_m,
        feather_deg=errors.feather_deg,
        sag_m=errors.sag_m,
        surge_m=errors.surge_m,
        source_ghost=survey.source_ghost,
        array_ghost=survey.array_ghost,
    )


def _water_column(config: Config, table: Simulation, towed_m: float, deepest_m: float) -> list[tuple[float, float]]:
    """A cast becomes even layers, the first of which holds the whole rig."""
    if not config.water.profile:
        return [(0.0, config.water.speed_m_s.value + table.water_speed_error_m_s)]
    tops_m = np.r_[0, np.linspace(1.1 * towed_m, deepest_m, WATER_LAYERS)]
    depth_m, speed_m_s = np.array(sorted(config.water.profile)).T
    slowness_s_m = (1 / np.interp(np.linspace(tops_m[:-1], tops_m[1:]), depth_m, speed_m_s)).mean(0)
    return list(zip(tops_m[:-1], 1 / slowness_s_m + table.water_speed_error_m_s, strict=True))


def _unit(medium: TrueMedium, middle_hz: float) -> Unit:
    wavelength_m = medium.vp_m_s / middle_hz
    db_per_m = medium.attenuation_db_per_m or (medium.attenuation_db_per_km_hz or 0) * middle_hz / 1000
    db_per_wavelength = medium.attenuation_db_per_wavelength or db_per_m * wavelength_m
    return Unit(
        Relief([(x, y) for x, y in medium.thickness_m]) if isinstance(medium, TrueLayer) else None,
        medium.vp_m_s,
        medium.density_kg_m3,
        1 / medium.q if medium.q else db_per_wavelength * NEPER_PER_DB / np.pi,
        medium.bed_thickness_m,
        medium.bed_contrast,
        medium.vp_gradient_per_s,
        medium.density_gradient_kg_m4,
    )


def truth(sea: OpenSea, emissions_s: list[float]) -> dict[str, Any]:
    """The scored pings are those whose ground the streamer's midpoints have crossed, with room to migrate it."""
    along_m, half_m = sea.rig.speed_m_s * np.array(emissions_s), sea.offsets_m[-1] / 2
    ends_m = along_m.min(initial=0) + half_m / 4, along_m.max(initial=0) - 1.1 * half_m
    first, stop = np.searchsorted(along_m, ends_m)
    return {
        "scored_pings": [int(first), int(max(first, stop))],
        "signature_rate_hz": sea.transducer.rate_hz,
        "boulders": [],
        "truth": _true_values(sea, emissions_s),
    }


def _true_values(sea: OpenSea, emissions_s: list[float]) -> dict[str, Any]:
    """Under the keys of the estimates. A unit's speed and density are its means over depth at each ping."""
    ground, along_m = sea.ground, sea.rig.speed_m_s * np.array(emissions_s)
    section, boundaries_m = ground.section(along_m), ground.boundaries_m(along_m)
    values = {"water_depth_m": boundaries_m[0].round(4).tolist()}
    first = ground.seabed_index
    for number, beds in enumerate(ground.bed_tops_m[:-1], start=1):
        beds_m = np.diff(section.depth_m[first : first + len(beds) + 1], axis=0) + 1e-12
        means = beds_m.T @ ground.media[first + 1 : first + len(beds) + 1] / beds_m.sum(0)[:, None]
        values[f"layer{number}_thickness_m"] = beds_m.sum(0).round(4).tolist()
        values[f"layer{number}_vp_m_s"], values[f"layer{number}_density_kg_m3"] = means.T[:2].round(1).tolist()
        first += len(beds)
    return values


def true_arrays(sea: OpenSea, emissions_s: list[float], sensitivity: np.ndarray) -> dict[str, np.ndarray]:
    """The ground under the source and the rig at each ping. docs/simulator.md describes each array."""
    ground, where = sea.ground, [sea.positions(time_s) for time_s in emissions_s]
    along_m, depth_m, surface_m = (
        np.array([getattr(each, name) for each in where]).reshape(len(where), len(sea.offsets_m) + 1)
        for name in ("along_m", "depth_m", "surface_m")
    )
    step_m = ground.water_m_s / sea.transducer.band_hz[1] / LOG_STEPS_A_WAVELENGTH
    boundaries_m = ground.boundaries_m(along_m[:, 0]).T
    log_m = np.arange(0, 1.2 * boundaries_m.max(initial=step_m), float(f"{step_m:.1g}"))
    logs = ground.logs(along_m[:, 0], log_m).reshape(len(where), len(log_m), 3)
    arrays = {
        "depth_m": log_m,
        "vp_m_s": logs[..., VP],
        "density_kg_m3": logs[..., DENSITY],
        "boundaries_m": boundaries_m,
        "source_x_m": along_m[:, 0],
        "source_depth_m": depth_m[:, 0],
        "surface_over_source_m": surface_m[:, 0],
        "hydrophone_x_m": along_m[:, 1:],
        "hydrophone_depth_m": depth_m[:, 1:],
        "surface_over_hydrophone_m": surface_m[:, 1:],
        "sensitivity": sensitivity / np.median(sensitivity),
        "signature": sea.transducer.mean_response()[:SIGNATURE_SAMPLES],
    }
    return {name: values.astype(np.float32) for name, values in arrays.items()}
