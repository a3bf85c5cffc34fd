"""From the ground under one ping to what may be reported: values, sigmas, doubts and flags."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.imaging.gathers import Traces
from geoacoustics.inversion.waveform import place as places
from geoacoustics.inversion.waveform.section import Ground
from processors.survey import Survey
from streaming.messages import Estimate, Geometry

Value = tuple[float, float] | None  # with its sigma


@dataclass(frozen=True)
class ReportSettings:
    """Sigmas are relative."""

    stray_slope: float = 0.03  # of a boundary beyond the imaged ground, besides the slopes seen on it
    q_error: float = 0.3  # thin beds tilt a spectrum as loss does, which the posterior holds only in part
    max_q_sigma: float = 0.42
    shear_error: float = 0.1  # vS changes from bed to bed, and is fitted only as a slow trend
    max_shear_sigma: float = 0.15


SETTINGS = ReportSettings()


def seabed_m(traces: Traces, rig: Geometry, ground: Ground) -> float:
    """Under the source. With no positions, the nearest echo's."""
    if not rig.positioned:
        return float(rig.seabed.depth_m[rig.seabed.astern_m.argmin()]) + ground.deeper_m
    return float(traces.seabed_depth_m(np.array([rig.source_x_m]))[0]) + ground.deeper_m


def estimate_of(traces: Traces, rig: Geometry, ground: Ground, survey: Survey) -> tuple[Estimate, list[str]]:
    """With its flags."""
    place, depth_m = ground.nearest, seabed_m(traces, rig, ground)
    run_m = float(traces.fresnel_m(depth_m))
    slope = float(np.diff(traces.seabed_depth_m(rig.source_x_m + np.array([-0.5, 0.5]) * run_m))[0]) / run_m
    stray = float(np.hypot(SETTINGS.stray_slope, np.median(np.abs(slope + ground.slopes))))
    unseen_m = np.abs(traces.point_x_m - rig.source_x_m).min() if rig.positioned else rig.seabed.astern_m.min()
    errors_m = rig.depth_sigma_m, place.depth_sigma_m, depth_m * survey.water_speed_sigma_m_s / survey.water_speed_m_s
    found: dict[str, Value] = {
        "water_depth_m": (depth_m, float(np.linalg.norm([*errors_m, unseen_m * stray]))),
        "seabed_dip_deg": _dip(slope, place.depth_sigma_m / run_m) if rig.positioned else None,
    }
    found |= _units(ground, ground.beyond_m * stray, slope if rig.positioned else None, run_m) | _rig_values(
        rig, survey
    )
    missing = [name for name, pair in found.items() if pair is None and not name.endswith("_deg")]
    lacking = any(name.startswith("layer") and name.endswith(("thickness_m", "vp_m_s")) for name in missing)
    flags = ["extrapolated"] * ground.extrapolated + ["gas"] * place.gas + ["uncalibrated"] * (not place.calibrated)
    flags += ["unresolved"] * (lacking or place.poor) + ["poor_fit"] * (rig.misfit > places.SETTINGS.max_misfit)
    doubts = dict.fromkeys(missing, "unresolved")
    if len(ground.edges_s) == 2 and not (place.gas or lacking):
        doubts["layer1_thickness_m"] = "at_bound"  # its base is only where the data end
    values, sigma = ({name: pair and float(pair[k]) for name, pair in found.items()} for k in (0, 1))
    return Estimate(values, sigma, place.misfit, doubts=doubts, estimator="waveform"), flags


def _dip(slope: float, sigma: float) -> Value:
    return np.degrees(np.arctan(slope)), np.degrees(np.sqrt(2) * sigma)


def _units(ground: Ground, stray_m: float, seabed_slope: float | None, run_m: float) -> dict[str, Value]:
    """What lies under the last boundary is the half-space. With no boundary, it is one layer to the data's end."""
    place, found, count = ground.nearest, dict[str, Value](), len(ground.edges_s) - 1
    edges_m, layers = np.interp(ground.edges_s, ground.time_s, ground.below_m), max(count - (not place.gas), 1)
    for k in range(count):
        name, span_s, sigma = (
            f"layer{k + 1}" if k < layers else "halfspace",
            ground.edges_s[k : k + 2],
            place.unit_sigma[:, k],
        )
        thickness_m = edges_m[k + 1] - edges_m[k]
        resolved = min(span_s[1], ground.resolved_s) > span_s.mean() > span_s[0]
        own = _means(ground, span_s, sigma if resolved else None)
        if k < layers:
            speed_m_s = ground.vp_m_s[min(int(span_s[0] / ground.cell_s), len(ground.vp_m_s) - 1)]
            pick_m = float(np.hypot(np.hypot(*place.edge_sigma[k : k + 2]) * ground.cell_s * speed_m_s / 2, stray_m))
            has_base = count > 1 or place.gas
            own["thickness_m"] = (
                (thickness_m, np.hypot(thickness_m * sigma[places.SPEED], pick_m)) if resolved else None
            )
            own["two_way_time_s"] = (np.ptp(span_s), 2 * pick_m / speed_m_s) if resolved or has_base else None
            sloping = resolved and has_base and seabed_slope is not None
            own["base_dip_deg"] = _dip((seabed_slope or 0) + ground.slopes[k + 1], pick_m / run_m) if sloping else None
        found |= {f"{name}_{key}": pair for key, pair in own.items()}
    if count == layers:
        found |= {f"halfspace_{key}": pair for key, pair in _means(ground, ground.edges_s[-2:], None).items()}
    depth_m = float(np.interp(ground.resolved_s, ground.time_s, ground.below_m))
    found["resolved_thickness_m"] = (
        (depth_m, depth_m * float(place.unit_sigma[places.SPEED].min())) if depth_m else None
    )
    return found


def _means(ground: Ground, span_s: np.ndarray, sigma: np.ndarray | None) -> dict[str, Value]:
    """Of the profiles over the depths between two times. With no `sigma`, nothing is known."""
    found: dict[str, Value] = dict.fromkeys(["vp_m_s", "vs_m_s", "density_kg_m3", "impedance_kg_m2_s"])
    if sigma is None:
        return found
    weights = np.diff(np.clip(ground.time_s, *span_s)) * ground.vp_m_s

    def mean(log: np.ndarray, share: float) -> Value:
        value = float(np.average(log, weights=weights))
        return value, value * share

    found["vp_m_s"] = mean(ground.vp_m_s, sigma[places.SPEED])
    if ground.nearest.calibrated:
        found["density_kg_m3"] = mean(ground.density_kg_m3, sigma[places.DENSITY])
        found["impedance_kg_m2_s"] = mean(ground.density_kg_m3 * ground.vp_m_s, sigma[places.IMPEDANCE])
    if (share := np.hypot(sigma[places.SHEAR], SETTINGS.shear_error)) < SETTINGS.max_shear_sigma:
        found["vs_m_s"] = mean(ground.vs_m_s, share)
    if (share := np.hypot(sigma[places.LOSS], SETTINGS.q_error)) < SETTINGS.max_q_sigma:
        q = 1 / float(np.average(ground.inverse_q, weights=weights))
        found["q"] = (q, q * share)
    return found


def _rig_values(rig: Geometry, survey: Survey) -> dict[str, Value]:
    """As this ping had them. Depths are below the wave overhead."""
    depth_sigma_m = min(rig.surface_m_s / rig.band_hz[1] / 20, survey.depth_sigma_m)
    astern_m = np.sqrt(np.maximum(rig.offset_m**2 - survey.lateral_offset_m**2, 0))
    return {
        "water_speed_m_s": (rig.water_m_s, survey.water_speed_sigma_m_s),
        "source_depth_m": (rig.source_depth_m, depth_sigma_m if survey.source_ghost else survey.source_depth_sigma_m),
        "array_depth_m": (
            rig.hydrophone_depth_m.mean(),
            depth_sigma_m if survey.array_ghost else survey.array_depth_sigma_m,
        ),
        "first_offset_m": (astern_m.min(), rig.offset_sigma_m),
        "spacing_m": (np.ptp(astern_m) / (len(astern_m) - 1), 2 * rig.offset_sigma_m / (len(astern_m) - 1)),
    }
