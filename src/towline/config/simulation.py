"""The [simulation] table: the sea that the simulator makes up. Nothing in it reaches the processing."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from towline.config.values import Channel, NotNegative, Positive, Table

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


class Simulation(Table):
    seed: Annotated[int, Field(ge=0)] = 0
    model: Literal["rays", "full-wave"] = "rays"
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
    streamer_drift_ppm: Annotated[float, Field(ge=-1000, le=1000)] = 0.0
    counter_channel: Channel | None = None
    faults: Faults = Faults()

    @model_validator(mode="after")
    def _both_levels(self) -> Self:
        if (self.source_level_db is None) != (self.noise_level_db is None):
            raise ValueError("needs both source_level_db and noise_level_db, or else snr_db alone")
        return self
