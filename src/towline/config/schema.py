"""What a survey.toml may hold. docs/configuration.md explains each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from towline.config.simulation import Simulation
from towline.config.values import Channel, NotNegative, Positive, Quantity, Table, quantity

VERSION = 1
SECTIONS = ("matched", "ctn", "primaries")
LOSS_KEYS = ("attenuation_db_per_m", "attenuation_db_per_km_hz", "attenuation_db_per_wavelength", "q")

Depth = Annotated[Quantity, *quantity(0, 11_000)]
Loss = Annotated[Quantity, *quantity(0, 100)]
QualityFactor = Annotated[Quantity, *quantity(1, 1e6)]


class Source(Table):
    pulse: Literal["chirp", "file", "none"] = "chirp"
    file: str | None = None
    start_hz: Positive | None = None
    stop_hz: Positive | None = None
    duration_s: Annotated[float, Field(gt=0, le=60)] | None = None
    taper: Annotated[float, Field(ge=0, le=1)] = 0.1
    interval_s: Annotated[float, Field(ge=0.005, le=600)] | None = None
    record_s: Annotated[float, Field(gt=0, le=60)] | None = None
    delay_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    depth_m: Depth | None = None
    ghost: bool = True

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = {"chirp": ("start_hz", "stop_hz", "duration_s"), "file": ("file",), "none": ()}[self.pulse]
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f'needs {", ".join(missing)} for pulse = "{self.pulse}"')
        if self.start_hz is not None and self.start_hz == self.stop_hz:
            raise ValueError("has start_hz equal to stop_hz; a chirp must sweep")
        if self.duration_s and self.interval_s and self.duration_s > self.interval_s:
            raise ValueError("has duration_s longer than interval_s; shorten the pulse or lengthen the interval")
        return self


class Array(Table):
    channels: Channel
    first_offset_m: Annotated[Quantity, *quantity(0, 20_000)]
    spacing_m: Annotated[Quantity, *quantity(0.001, 1000)] | None = None
    depth_m: Depth
    ghost: bool = True
    reference_channel: Channel | None = None
    sensitivity_sigma_db: Annotated[float, Field(ge=0, le=10)] = 0.5

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.channels > 1 and self.spacing_m is None:
            raise ValueError(f"needs spacing_m, since it has {self.channels} channels")
        return self

    def hydrophone_channels(self) -> tuple[int, ...]:
        """Counted from 0: the first inputs that carry nothing else."""
        others = {self.reference_channel}
        return tuple([c - 1 for c in range(1, self.channels + 3) if c not in others][: self.channels])

    def offsets_m(self) -> tuple[float, ...]:
        spacing_m = self.spacing_m.value if self.spacing_m else 0.0
        return tuple(self.first_offset_m.value + spacing_m * i for i in range(self.channels))


class Tow(Table):
    speed_m_s: Annotated[float, Field(ge=0, le=30)] | None = None
    heave_m: Annotated[float, Field(ge=0, le=5)] = 0.25


class Water(Table):
    speed_m_s: Annotated[Quantity, *quantity(1300, 1900)] = Quantity(1500.0, 30.0)
    density_kg_m3: Annotated[Quantity, *quantity(900, 1400)] = Quantity(1025.0)


class Ctn(Table):
    pings: Annotated[int, Field(ge=1, le=200)] = 10
    max_slope_deg: Annotated[float, Field(ge=0, le=60)] = 12.0


class Medium(Table):
    vp_m_s: Annotated[Quantity, *quantity(100, 9000)]
    vs_m_s: Annotated[Quantity, *quantity(0, 5000)] = Quantity(0.0)
    density_kg_m3: Annotated[Quantity, *quantity(500, 5000)]
    attenuation_db_per_m: Loss | None = None
    attenuation_db_per_km_hz: Loss | None = None
    attenuation_db_per_wavelength: Loss | None = None
    q: QualityFactor | None = None
    shear_attenuation_db_per_m: Loss | None = None
    shear_attenuation_db_per_km_hz: Loss | None = None
    shear_attenuation_db_per_wavelength: Loss | None = None
    shear_q: QualityFactor | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for prefix in ("", "shear_"):
            if len(given := [prefix + key for key in LOSS_KEYS if getattr(self, prefix + key)]) > 1:
                raise ValueError(f"has both {given[0]} and {given[1]}; keep one")
        if self.vs_m_s.value > 0.85 * self.vp_m_s.value:
            raise ValueError("has vs_m_s above 0.85 of vp_m_s, which no solid can have; are they swapped?")
        return self

    def loss(self, prefix: str) -> tuple[int, Quantity] | None:
        """Which of LOSS_KEYS is given, and its value."""
        return next(((i, value) for i, key in enumerate(LOSS_KEYS) if (value := getattr(self, prefix + key))), None)


class Layer(Medium):
    thickness_m: Annotated[Quantity, *quantity(0.001, 5000)]


class Inversion(Table):
    layer: Annotated[list[Layer], Field(max_length=20)] = []
    halfspace: Medium
    direct_level_db: Annotated[Quantity, *quantity(-60, 60)] = Quantity(0.0)


class Input(Table):
    sample_interval_us: Annotated[float, Field(ge=0.1, le=1e6)] | None = None
    delay_s: Annotated[float, Field(ge=-60, le=60)] | None = None
    envelope: bool | None = None


class Device(Table):
    kind: Literal["soundcard", "simulator"] | None = None
    name: str | None = None
    sample_rate_hz: Annotated[float, Field(ge=100, le=2e6)] | None = None
    output_level: Annotated[float, Field(ge=0, le=1)] = 0.5
    soft_start_s: NotNegative = 0.0


class Output(Table):
    sections: list[Literal["matched", "ctn", "primaries"]] = ["matched", "ctn", "primaries"]


class Config(Table):
    version: Literal[1] = 1
    source: Source | None = None
    array: Array | None = None
    tow: Tow = Tow()
    water: Water = Water()
    ctn: Ctn = Ctn()
    inversion: Inversion | None = None
    input: Input = Input()
    device: Device = Device()
    simulation: Simulation | None = None
    output: Output = Output()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.inversion and not (self.array and self.source and self.source.depth_m):
            raise ValueError("[inversion] needs the rig: an [array] table, and depth_m under [source]")
        return self
