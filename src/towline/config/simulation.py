"""The [simulation] table: the sea that the simulator makes up. Nothing in it reaches the processing."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from towline.config.values import Channel, NotNegative, Positive, Table

BED_KEYS = ("bed_thickness_m", "bed_contrast", "vp_gradient_per_s", "density_gradient_kg_m4")
KIRCHHOFF_KEYS = ("swell_rms_m", "water_speed_error_m_s", "rig")
LEVEL_RIG_KEYS = ("heave_m", "wind_m_s", "seabed_rms_slope_deg", "direct_level_db")

Error = Annotated[float, Field(ge=-50, le=50)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


def _as_points(written: Any) -> Any:
    if isinstance(written, int | float) and not isinstance(written, bool):
        written = [[0.0, written]]
    pairs = isinstance(written, list) and all(isinstance(p, list) and len(p) == 2 for p in written)
    if not (pairs and written and all(isinstance(number, int | float) for point in written for number in point)):
        raise ValueError("must be a number, or points [[along_track_m, value], …]")
    along_m = [point[0] for point in written]
    if (
        along_m != sorted(along_m)
        or any(along_m.count(x) > 2 for x in along_m)
        or min(point[1] for point in written) < 0
    ):
        raise ValueError(
            "must have its points in order along the track (two at one place make a fault), and no value under 0"
        )
    return written


Profile = Annotated[list[Pair], BeforeValidator(_as_points)]


class TrueMedium(Table):
    vp_m_s: Annotated[float, Field(ge=100, le=9000)]
    vs_m_s: Annotated[float, Field(ge=0, le=5000)] = 0.0
    density_kg_m3: Annotated[float, Field(ge=500, le=5000)]
    attenuation_db_per_m: NotNegative | None = None
    attenuation_db_per_km_hz: NotNegative | None = None
    attenuation_db_per_wavelength: NotNegative | None = None
    q: Positive | None = None
    bed_thickness_m: Positive | None = None
    bed_contrast: Annotated[float, Field(ge=0, le=0.2)] = 0.02
    vp_gradient_per_s: Annotated[float, Field(ge=0, le=100)] = 0.0
    density_gradient_kg_m4: Annotated[float, Field(ge=0, le=100)] = 0.0

    @model_validator(mode="after")
    def _gradient_in_beds(self) -> Self:
        if (self.vp_gradient_per_s or self.density_gradient_kg_m4) and not self.bed_thickness_m:
            raise ValueError("needs bed_thickness_m, since a gradient is made of a step at each bed")
        return self


class TrueLayer(TrueMedium):
    thickness_m: Profile


class Faults(Table):
    dead_channels: list[Channel] = []
    reversed_channels: list[Channel] = []
    hum_hz: list[Positive] = []
    hum_db: float = 20.0
    spikes_per_s: Annotated[float, Field(ge=0, le=1000)] = 0.0
    overdrive_db: Annotated[float, Field(ge=0, le=60)] = 0.0
    dropouts_s: list[Pair] = []
    clock_drift_ppm: Annotated[float, Field(ge=-1000, le=1000)] = 0.0


class TrueRig(Table):
    """How the rig departs from what [source] and [array] say."""

    source_depth_error_m: Error = 0.0
    depth_error_m: Error = 0.0
    tilt_m: Error = 0.0
    sag_m: Error = 0.0
    first_offset_error_m: Error = 0.0
    stretch: Annotated[float, Field(ge=-0.2, le=0.2)] = 0.0
    feather_deg: Annotated[float, Field(ge=-45, le=45)] = 0.0
    surge_m: Annotated[float, Field(ge=0, le=10)] = 0.0


class Simulation(Table):
    seed: Annotated[int, Field(ge=0)] = 0
    model: Literal["rays", "full-wave", "kirchhoff"] = "rays"
    pings: Annotated[int, Field(ge=1)] | None = None
    pace: NotNegative = 1.0
    snr_db: Annotated[float, Field(ge=-60, le=100)] = 10.0
    source_level_db: Annotated[float, Field(ge=100, le=280)] | None = None
    noise_level_db: Annotated[float, Field(ge=0, le=180)] | None = None
    direct_level_db: Annotated[float, Field(ge=-60, le=60)] = 0.0
    water_depth_m: Profile | None = None
    layer: Annotated[list[TrueLayer], Field(max_length=20)] = []
    halfspace: TrueMedium | None = None
    heave_m: Annotated[float, Field(ge=0, le=5)] = 0.0
    heave_period_s: Positive = 7.0
    wind_m_s: Annotated[float, Field(ge=0, le=40)] = 0.0
    seabed_rms_slope_deg: Annotated[float, Field(ge=0, le=70)] = 0.0
    seabed_scattered_share: Annotated[float, Field(ge=0, le=1)] = 1.0
    transducer_q: Annotated[float, Field(ge=0, le=20)] = 0.0
    transducer_hz: Positive | None = None
    bubble_period_s: Annotated[float, Field(ge=0, le=1)] = 0.0
    bubble_ratio: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    shot_variation: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    trigger_jitter_s: Annotated[float, Field(ge=0, le=0.01)] = 0.0
    sensitivity_rms_db: Annotated[float, Field(ge=0, le=10)] = 0.0
    swell_rms_m: Annotated[float, Field(ge=0, le=5)] = 0.0
    swell_period_s: Positive = 4.5
    swell_length_m: Positive | None = None
    water_speed_error_m_s: Error = 0.0
    rig: TrueRig = TrueRig()
    streamer_drift_ppm: Annotated[float, Field(ge=-1000, le=1000)] = 0.0
    counter_channel: Channel | None = None
    faults: Faults = Faults()

    @model_validator(mode="after")
    def _both_levels(self) -> Self:
        if (self.source_level_db is None) != (self.noise_level_db is None):
            raise ValueError("needs both source_level_db and noise_level_db, or else snr_db alone")
        return self

    @model_validator(mode="after")
    def _within_its_model(self) -> Self:
        media = [*self.layer, *filter(None, [self.halfspace])]
        if bool(self.bubble_ratio) != bool(self.bubble_period_s):
            raise ValueError("needs both bubble_period_s and bubble_ratio, or neither")
        if self.model != "kirchhoff":
            if asked := self._changed(KIRCHHOFF_KEYS) + ["bed_thickness_m" for each in media if each.bed_thickness_m]:
                raise ValueError(f'needs model = "kirchhoff" for {asked[0]}')
        elif asked := self._changed(LEVEL_RIG_KEYS) + ["vs_m_s" for each in media if each.vs_m_s]:
            raise ValueError(f'has {asked[0]}, which model = "kirchhoff" does not simulate; remove it, or use "rays"')
        elif not (self.halfspace and self.water_depth_m):
            raise ValueError('needs water_depth_m and a [simulation.halfspace] table for model = "kirchhoff"')
        return self

    def _changed(self, keys: tuple[str, ...]) -> list[str]:
        return [key for key in keys if getattr(self, key) != Simulation.model_fields[key].default]
