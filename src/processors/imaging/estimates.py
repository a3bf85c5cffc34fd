"""From a stretch of ground to what may be reported under one ping: values, sigmas, doubts and flags."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoacoustics.imaging.gathers import Traces
from geoacoustics.imaging.ground import Ground
from processors.imaging.calibration import SeabedReflection
from processors.survey import Survey
from streaming.messages import Estimate, Geometry

FLAGS = ("extrapolated", "unresolved", "uncalibrated", "poor_fit", "no_seabed", "times_only")
Value = tuple[float, float] | None  # with its sigma


@dataclass(frozen=True)
class ReportSettings:
    """Sigmas are relative unless noted. Above the largest, a value would say little more than its prior."""

    max_speed_sigma: float = 0.075
    max_density_sigma: float = 0.13
    max_q_sigma: float = 0.3
    max_loss_sigma: float = 0.004  # of 1 / Q itself: half its prior's
    pick_wavelengths: float = 0.07  # the error of a strong horizon's depth,
    tuning: float = 0.27  # that of one whose reflection equals the beds' rms of ln Z,
    unseen_wavelengths: float = 0.5  # and where it is only carried on
    speed_margin: float = 1.15  # on tomography's own sigma, for units that hide a boundary too weak to be seen
    seabed_wavelengths: float = 0.01
    stray_slope: float = 0.03  # of a boundary beyond the covered ground, besides the slopes seen on it
    max_misfit: float = 0.6


SETTINGS = ReportSettings()


@dataclass(frozen=True)
class Appraisal:
    ground: Ground
    traces: Traces
    reflection: SeabedReflection
    survey: Survey

    def under(self, rig: Geometry) -> tuple[Estimate, list[str]]:
        grid = self.ground.units.grid
        x = int(np.abs(grid.x_m - rig.source_x_m).argmin())
        beyond_m = max(abs(grid.x_m[x] - rig.source_x_m) - grid.step_x_m, 0) * rig.positioned
        found = self._water(rig, x) | self._layers(rig, x, beyond_m) | _rig_values(rig, self.survey)
        missing = [name for name, pair in found.items() if pair is None and not name.endswith("_deg")]
        misfit = max(rig.misfit, self.ground.misfit)
        flags = ["extrapolated"] * bool(beyond_m or len(grid.x_m) == 1) + ["poor_fit"] * (misfit > SETTINGS.max_misfit)
        wanted = [name for name in missing if name.startswith("layer") and not name.endswith("_vs_m_s")]
        flags += ["unresolved"] * bool(wanted or "layer1_thickness_m" not in found)
        flags += ["uncalibrated"] * (not self.reflection.measured)
        values, sigma = ({name: pair and float(pair[k]) for name, pair in found.items()} for k in (0, 1))
        return Estimate(values, sigma, misfit, doubts=dict.fromkeys(missing, "unresolved")), flags

    def seabed_m(self, rig: Geometry) -> float:
        """Under the source. With no positions, the nearest echo's."""
        if not rig.positioned:
            return float(rig.seabed.depth_m[rig.seabed.astern_m.argmin()])
        return float(self.traces.at_seabed(self.traces.seabed_m, np.array([rig.source_x_m]))[0])

    @cached_property
    def _slopes(self) -> np.ndarray:
        """Of each boundary (x, boundary), over a Fresnel zone; NaN where it does not run so far."""
        units, grid = self.ground.units, self.ground.units.grid
        reach = max(1, round(float(self.traces.fresnel_m(float(grid.seabed_m.mean()))) / grid.step_x_m / 2))
        return units.slopes(reach)

    @cached_property
    def _stray_slope(self) -> float:
        seen = self._slopes[np.isfinite(self._slopes)]
        return float(np.hypot(SETTINGS.stray_slope, np.median(np.abs(seen)) if len(seen) else 0))

    def _dip(self, x: int, boundary: int, sigma_m: float) -> Value:
        slope = self._slopes[x, boundary]
        length_m = float(self.traces.fresnel_m(self.ground.units.top_m[x, boundary]))
        return (np.degrees(np.arctan(slope)), np.degrees(1.4 * sigma_m / length_m)) if np.isfinite(slope) else None

    def _water(self, rig: Geometry, x: int) -> dict[str, Value]:
        depth_m, pick_m = self.seabed_m(rig), SETTINGS.seabed_wavelengths * self.traces.wavelength_m
        unseen_m = np.abs(self.traces.point_x_m - rig.source_x_m).min() if rig.positioned else rig.seabed.astern_m.min()
        errors_m = rig.depth_sigma_m, pick_m, depth_m * self._water_sigma, unseen_m * self._stray_slope
        return {"water_depth_m": (depth_m, float(np.linalg.norm(errors_m))), "seabed_dip_deg": self._dip(x, 0, pick_m)}

    @property
    def _water_sigma(self) -> float:
        return self.survey.water_speed_sigma_m_s / self.survey.water_speed_m_s

    def _layers(self, rig: Geometry, x: int, beyond_m: float) -> dict[str, Value]:
        units, speeds, wavelength_m = self.ground.units, self.ground.speeds, self.traces.wavelength_m
        unit = units.unit[x, units.present[x]]
        # A streamer that is longer than it is taken to be makes all speeds seem low.
        shared = np.hypot(self._water_sigma, rig.offset_sigma_m / np.mean(rig.offset_m))
        speed_sigma = np.hypot(SETTINGS.speed_margin * np.sqrt(np.diag(speeds.covariance)), shared)[unit]
        resolved = (speed_sigma < SETTINGS.max_speed_sigma) & (np.arange(len(unit)) < len(unit) - 1)
        found: dict[str, Value] = {}
        for k, own in enumerate(unit):
            name, speed_m_s = f"layer{k + 1}" if k < len(unit) - 1 else "halfspace", speeds.speed_m_s[own]
            if name != "halfspace":
                tuned = (
                    SETTINGS.tuning * self.ground.bed_sigma / (np.abs(units.reflection[x, max(k, 1) : k + 2]) + 1e-9)
                )
                pick_m = wavelength_m * np.linalg.norm(
                    [SETTINGS.pick_wavelengths, *np.minimum(tuned, SETTINGS.unseen_wavelengths)]
                )
                pick_m, thickness_m = (
                    np.hypot(pick_m, beyond_m * self._stray_slope),
                    units.top_m[x, k + 1] - units.top_m[x, k],
                )
                # A deeper unit's speed is known only if the depths above it are.
                known = resolved[k:].any()
                found[f"{name}_thickness_m"] = (
                    (thickness_m, np.hypot(thickness_m * speed_sigma[k], pick_m)) if known else None
                )
                found[f"{name}_two_way_time_s"] = (2 * thickness_m / speed_m_s, 2 * pick_m / speed_m_s)
                found[f"{name}_base_dip_deg"] = self._dip(x, k + 1, pick_m) if known else None
            speed = (speed_m_s, speed_m_s * speed_sigma[k]) if resolved[k] else None
            found |= {f"{name}_{key}": pair for key, pair in self._properties(own, speed).items()}
        return found

    def _properties(self, unit: int, speed: Value) -> dict[str, Value]:
        known, survey = self.ground.properties, self.survey
        impedance, loss = known.impedance_kg_m2_s[unit], known.loss[unit]
        sigma = np.hypot(known.impedance_sigma[unit], survey.water_density_sigma_kg_m3 / survey.water_density_kg_m3)
        found: dict[str, Value] = {"vp_m_s": speed, "vs_m_s": None, "density_kg_m3": None, "impedance_kg_m2_s": None}
        if self.reflection.measured and known.impedance_sigma[unit] < SETTINGS.max_density_sigma:
            found["impedance_kg_m2_s"] = (impedance, impedance * sigma)
            if speed:
                found["density_kg_m3"] = (
                    impedance / speed[0],
                    impedance / speed[0] * np.hypot(sigma, speed[1] / speed[0]),
                )
        if known.loss_sigma[unit] < min(SETTINGS.max_q_sigma * loss, SETTINGS.max_loss_sigma):
            found["q"] = (1 / loss, known.loss_sigma[unit] / loss**2)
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
