"""A config, turned into what the stages and devices need."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from daq.formats.audio import AudioFiles
from geoacoustics.earth import parameters as sb
from geoacoustics.earth.priors import Prior
from geoacoustics.earth.profile import StatedUnit
from geoacoustics.earth.pulses import chirp
from processors.survey import Survey
from streaming.errors import BadInput
from towline.config.inversion import Inversion, Layer, Medium
from towline.config.loading import as_written, parse_config
from towline.config.schema import Array, Config
from towline.config.values import Quantity

DEPTH_SIGMA_M, OFFSET_SIGMA_M, SPACING_SIGMA, WATER_SIGMA_M_S, DIRECT_SIGMA_DB = 0.3, 0.5, 0.01, 2.0, 1.0
HALFSPACE_SIGMA = {sb.VP: 0.05, sb.DENSITY: 0.10}
SHOT_SIGMA_DB = 3.0  # from one emission to the next; wide enough for a soft start
LONGEST_SIGNATURE_S = 60
# What is believed of a layer that nobody has described: from fluid mud to sedimentary rock.
ANY_SEDIMENT = Layer(
    thickness_m=Quantity(20.0, 100.0, (0.01, 5000.0)),
    vp_m_s=Quantity(1700.0, 400.0, (1350.0, 6000.0)),
    vs_m_s=Quantity(250.0, 200.0, (20.0, 1100.0)),
    density_kg_m3=Quantity(1700.0, 400.0, (900.0, 3000.0)),
    attenuation_db_per_wavelength=Quantity(0.2, 0.4, (0.0, 3.0)),
)


def sigma_of(quantity: Quantity, default: float) -> float:
    if quantity.interval and quantity.sigma is None:
        return (quantity.interval[1] - quantity.interval[0]) / np.sqrt(12)
    return default if quantity.sigma is None else quantity.sigma


def survey_of(config: Config) -> Survey:
    depths = [config.source and config.source.depth_m, config.array and config.array.depth_m]
    source, array = (depth.value if depth else 0.0 for depth in depths)
    source_sigma, array_sigma = (sigma_of(depth, DEPTH_SIGMA_M) if depth else Survey.depth_sigma_m for depth in depths)
    rig = config.array or Array(depth_m=Quantity(0.0))
    first, spacing = _first_offset_and_spacing(rig)
    return Survey(
        source_depth_m=source,
        array_depth_m=array,
        source_depth_stated=bool(depths[0]),
        array_depth_stated=bool(depths[1]),
        depth_sigma_m=max(source_sigma, array_sigma),
        source_depth_sigma_m=source_sigma,
        array_depth_sigma_m=array_sigma,
        tail_depth_m=rig.tail_depth_m,
        lateral_offset_m=rig.lateral_offset_m,
        first_offset_sigma_m=sigma_of(first, OFFSET_SIGMA_M),
        spacing_sigma=sigma_of(spacing, SPACING_SIGMA * spacing.value) / spacing.value if spacing else SPACING_SIGMA,
        sensitivity_sigma_db=rig.sensitivity_sigma_db,
        speed_m_s=config.tow.speed_m_s,
        heave_m=config.tow.heave_m,
        source_ghost=bool(config.source and config.source.ghost and source),
        array_ghost=bool(config.array and config.array.ghost and array),
        water_speed_m_s=config.water.speed_m_s.value,
        water_speed_sigma_m_s=sigma_of(config.water.speed_m_s, WATER_SIGMA_M_S),
        water_density_kg_m3=config.water.density_kg_m3.value,
        water_density_sigma_kg_m3=sigma_of(config.water.density_kg_m3, 0.0),
        water_profile=tuple((depth_m, speed_m_s) for depth_m, speed_m_s in sorted(config.water.profile or ())),
        aperture_pings=config.ctn.pings,
        max_slope_deg=config.ctn.max_slope_deg,
        min_radius_m=config.ctn.min_radius_m,
        clear_s=config.source.clear_s() if config.source else np.inf,
        raw_hz=config.subspace_hz() if config.inversion and config.inversion.reads_raw() else (),
    )


def _first_offset_and_spacing(array: Array) -> tuple[Quantity, Quantity | None]:
    """Listed offsets have the first one and the mean spacing as their two measurements."""
    if not array.offsets_m:
        return array.first_offset_m or Quantity(0.0), array.spacing_m
    gaps_m = np.diff(array.offsets_m)
    return Quantity(array.offsets_m[0]), Quantity(float(gaps_m.mean())) if len(gaps_m) else None


def with_header_offsets(config: Config, ranges_m: np.ndarray | None, origin: str, name: str) -> Config:
    """The config, with the offsets that its [array] leaves out taken from the first shot of the input `name`."""
    if not config.array or config.offsets_m():
        return config
    fix = "Add channels, first_offset_m and spacing_m under [array], or list offsets_m."
    if ranges_m is None:
        raise BadInput(f"{origin}: [array] gives no offsets, and {name} has no headers that could. {fix}")
    if config.array.channels not in (0, len(ranges_m)):
        raise BadInput(
            f"{origin}: [array] has channels = {config.array.channels}, but the shots of {name} have {len(ranges_m)} "
            "traces. Correct that, or leave it out."
        )
    astern_m = np.sqrt(np.maximum(np.square(ranges_m) - config.array.lateral_offset_m**2, 0))
    if not ((np.diff(astern_m) > 0).all() or (np.diff(astern_m) < 0).all()):
        raise BadInput(
            f"{origin}: [array] gives no offsets, and those in the headers of {name} ({ranges_m[0]:g}, "
            f"{ranges_m[1]:g} … {ranges_m[-1]:g} m) do not tell its hydrophones apart in order. {fix}"
        )
    written = as_written(config)
    written["array"]["offsets_m"] = np.sort(astern_m).tolist()
    return parse_config(written, f"{origin}, with the offsets in {name}")


def pulse_at(config: Config, rate_hz: float, origin: str = "the config") -> np.ndarray | None:
    """The pulse in the water at this rate, or None for an impulsive or unknown source."""
    if config.source and config.source.pulse == "file":
        return _signature(Path(str(config.source.file)), rate_hz, origin)
    return drive_at(config, rate_hz, origin)


def drive_at(config: Config, rate_hz: float, origin: str = "the config") -> np.ndarray | None:
    """What is sent to the amplifier: the chirp if one is described, and else the signature itself."""
    source = config.source
    if source is None or source.pulse == "none":
        return None
    if not (source.start_hz and source.stop_hz and source.duration_s):
        return pulse_at(config, rate_hz, origin)
    if max(source.start_hz, source.stop_hz) > rate_hz / 2:
        raise BadInput(
            f"{origin}: the chirp reaches {max(source.start_hz, source.stop_hz):g} Hz, but samples at {rate_hz:g} Hz "
            f"hold at most {rate_hz / 2:g} Hz. Check start_hz and stop_hz under [source], and that this config is for "
            "these data."
        )
    if source.duration_s * rate_hz < 8:
        raise BadInput(f"{origin}: source.duration_s is under 8 samples at {rate_hz:g} Hz. It is in seconds.")
    return chirp(source.start_hz, source.stop_hz, source.duration_s, source.taper, rate_hz)


def _signature(path: Path, rate_hz: float, origin: str) -> np.ndarray:
    if not path.is_file():
        raise BadInput(
            f"{origin}: source.file names {path}, which does not exist. It is relative to the config's folder."
        )
    files = AudioFiles(path)
    pulse = files.read(0, round(LONGEST_SIGNATURE_S * files.rate_hz), "float64")[0]
    files.close()
    if files.channels > 1 or files.samples > len(pulse) or len(pulse) < 8 or not 0 < np.ptp(pulse) < np.inf:
        raise BadInput(
            f"{path}: source.file must hold one pulse on one channel, {LONGEST_SIGNATURE_S} s at most, from its start."
        )
    if files.rate_hz != rate_hz:
        from scipy.signal import resample_poly

        ratio = Fraction(rate_hz / files.rate_hz).limit_denominator(10_000)
        pulse = resample_poly(pulse, ratio.numerator, ratio.denominator)
    return pulse / np.abs(pulse).max()


def prior_of(config: Config) -> tuple[Prior, sb.Layout]:
    """An interval is bounded, with the spread of a uniform draw; a layer's plain number is exact."""
    from geoacoustics.earth import water

    inversion, array, source = config.inversion, config.array, config.source
    assert inversion and array and source and source.depth_m
    layers = [ANY_SEDIMENT] if inversion.layers else inversion.layer
    media: list[Medium] = [*layers, inversion.halfspace or ANY_SEDIMENT]
    size = sb.at(len(media) + 1, 0)
    mean, sigma, low, high = np.zeros(size), np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf)
    units = np.tile([sb.DB_PER_M, sb.AS_P], (len(media) + 1, 1))

    def put(index: int, quantity: Quantity, default: float, least: float, scale: float = 1.0) -> None:
        mean[index], sigma[index] = scale * quantity.value, scale * sigma_of(quantity, default)
        reach = (quantity.value - 8 * sigma_of(quantity, default), quantity.value + 8 * sigma_of(quantity, default))
        low[index], high[index] = scale * np.array(quantity.interval or (max(reach[0], least), reach[1]))

    put(sb.SOURCE_DEPTH, source.depth_m, DEPTH_SIGMA_M, 0)
    put(sb.ARRAY_DEPTH, array.depth_m, DEPTH_SIGMA_M, 0)
    # The rays run in one vertical plane, so a streamer that lies abeam is taken at its hydrophones' true ranges.
    ranges_m = np.hypot(config.offsets_m(), array.lateral_offset_m)
    first, spacing = _first_offset_and_spacing(array)
    put(sb.FIRST_OFFSET, first, OFFSET_SIGMA_M, 0)
    for each in (mean, low, high):
        each[sb.FIRST_OFFSET] += ranges_m[0] - first.value
    if spacing:
        put(sb.SPACING, spacing, SPACING_SIGMA * spacing.value, 0)
    put(sb.LOG_DIRECT, inversion.direct_level_db, DIRECT_SIGMA_DB, -np.inf, sb.NEPER_PER_DB)
    put(sb.at(0, sb.VP), config.water.speed_m_s, WATER_SIGMA_M_S, 1000)
    put(sb.at(0, sb.DENSITY), config.water.density_kg_m3, 0, 500)
    low[sb.at(0, sb.THICKNESS)] = 0.1
    steepest = np.tan(np.radians(config.ctn.max_slope_deg))
    for m, medium in enumerate(media, start=1):
        slope = sb.at(m - 1, sb.SLOPE)
        sigma[slope], low[slope], high[slope] = steepest / 2, -1.5 * steepest, 1.5 * steepest
        shares = {} if isinstance(medium, Layer) else HALFSPACE_SIGMA
        for index, value in ((sb.VP, medium.vp_m_s), (sb.VS, medium.vs_m_s), (sb.DENSITY, medium.density_kg_m3)):
            put(sb.at(m, index), value, shares.get(index, 0) * value.value, 0 if index == sb.VS else 0.2 * value.value)
        if m < len(media):
            assert isinstance(medium, Layer)
            put(sb.at(m, sb.THICKNESS), medium.thickness_m, 0, 0.001)
        for mode, prefix in enumerate(("", "shear_")):
            if loss := medium.loss(prefix):
                units[m, mode] = (sb.DB_PER_M, sb.DB_PER_KM_HZ, sb.DB_PER_WAVELENGTH, sb.QUALITY)[loss[0]]
                put(sb.at(m, sb.LOSS_P + mode), loss[1], 0, float(units[m, mode] == sb.QUALITY))
    heave_m = config.tow.heave_m * (sigma[[sb.SOURCE_DEPTH, sb.ARRAY_DEPTH]] > 0)
    prior = Prior(
        mean,
        sigma,
        low,
        high,
        np.append(heave_m, [0.0, SHOT_SIGMA_DB * sb.NEPER_PER_DB]),
        array.sensitivity_sigma_db * sb.NEPER_PER_DB,
    )
    elements = (ranges_m - ranges_m[0]) / (mean[sb.SPACING] or 1.0)
    layout = sb.Layout(elements, units, source.ghost, array.ghost, spherical=inversion.spherical)
    if config.water.profile:
        layout = replace(
            layout, water_column=water.column(np.array(sorted(config.water.profile)), mean[sb.at(0, sb.VP)])
        )
    return prior, layout


def stated_units(inversion: Inversion) -> tuple[StatedUnit, ...]:
    """For the waveform inversion. A half-space counts only under stated layers, since nothing else says where it is."""

    def relative(quantity: Quantity, share: float = 0.0) -> tuple[float, float]:
        return quantity.value, sigma_of(quantity, share * quantity.value) / quantity.value

    units = [
        StatedUnit(*map(relative, (layer.thickness_m, layer.vp_m_s, layer.density_kg_m3))) for layer in inversion.layer
    ]
    if units and (bottom := inversion.halfspace):
        speed, density = HALFSPACE_SIGMA[sb.VP], HALFSPACE_SIGMA[sb.DENSITY]
        units.append(StatedUnit(None, relative(bottom.vp_m_s, speed), relative(bottom.density_kg_m3, density)))
    return tuple(units)


def searched(prior: Prior) -> np.ndarray:
    """Which parameters the config gives as intervals."""
    bounded = np.isfinite(prior.low) & np.isfinite(prior.high) & (prior.sigma > 0)
    return bounded & np.isclose(
        np.where(bounded, prior.high, 0) - np.where(bounded, prior.low, 0), np.sqrt(12) * prior.sigma
    )


def hydrophone_gains(config: Config) -> np.ndarray:
    """Each hydrophone's sensitivity times its gain, against the median one."""
    each_db = [np.broadcast_to(np.add(each.sensitivity_db, each.gain_db), each.channels) for each in config.streamers()]
    total_db = np.concatenate(each_db)
    return 10 ** ((total_db - np.median(total_db)) / 20)
