"""What a case.toml may hold. docs/long-range.md explains each key."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from streaming.errors import BadInput
from towline.config.inversion import LOSS_KEYS, Loss, QualityFactor, Water
from towline.config.loading import parse, read_tables
from towline.config.operation import Device, Supervision
from towline.config.schema import Hydrophones
from towline.config.values import NotNegative, Positive, Quantity, Table, quantity

METHODS = MATCHED_FIELD, DISPERSION, SHIP_NOISE, BORN = "matched-field", "dispersion", "ship-noise", "born"
LEAST_STEERED = 6  # hydrophones, to tell a ship's echoes apart by their angles

Depth = Annotated[Quantity, *quantity(0.01, 11_000)]
WaterSpeed = Annotated[Quantity, *quantity(1300, 1900)]
Frequency = Annotated[float, Field(ge=0.1, le=100_000)]
Tones = Annotated[
    list[Frequency], Field(min_length=1, max_length=32), BeforeValidator(lambda v: v if isinstance(v, list) else [v])
]


class Source(Table):
    frequency_hz: Tones | None = None
    start_hz: Frequency | None = None
    stop_hz: Frequency | None = None
    depth_m: Depth | None = None
    file: str | None = None


class Array(Hydrophones):
    layout: Literal["vertical", "horizontal"] | None = None
    depth_m: Depth | None = None
    spacing_m: Annotated[float, Field(ge=0.001, le=1000)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.channels > 1 and not (self.layout and self.spacing_m):
            raise ValueError(f'needs spacing_m and layout ("vertical" or "horizontal") for {self.channels} channels')
        if self.trigger_channel:
            raise ValueError("has a trigger_channel, which no long-range method uses; remove it, and list the inputs")
        return self


class Recording(Table):
    file: str | None = None
    range_m: Annotated[Quantity, *quantity(0, 1e6)]
    range_rate_m_s: Annotated[float, Field(ge=-30, le=30)] = 0.0
    start_s: NotNegative = 0.0
    duration_s: Positive | None = None


class Fluid(Table):
    """The towed survey's medium, without shear."""

    vp_m_s: Annotated[Quantity, *quantity(100, 9000)]
    density_kg_m3: Annotated[Quantity, *quantity(500, 5000)] | None = None
    attenuation_db_per_m: Loss | None = None
    attenuation_db_per_km_hz: Loss | None = None
    attenuation_db_per_wavelength: Loss | None = None
    q: QualityFactor | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_shear(cls, written: Any) -> Any:
        if not isinstance(written, dict):
            return written
        if written.get("vs_m_s", 0) != 0:
            raise ValueError("has vs_m_s, but the long-range methods model fluids only; remove it")
        return {key: value for key, value in written.items() if key != "vs_m_s"}

    @model_validator(mode="after")
    def _one_loss(self) -> Self:
        if len(given := [key for key in LOSS_KEYS if getattr(self, key)]) > 1:
            raise ValueError(f"has both {given[0]} and {given[1]}; keep one")
        return self

    def loss(self) -> tuple[int, Quantity]:
        """Which of LOSS_KEYS is given, and its value."""
        given = ((unit, value) for unit, key in enumerate(LOSS_KEYS) if (value := getattr(self, key)))
        return next(given, (LOSS_KEYS.index("attenuation_db_per_km_hz"), Quantity(0.0)))


class Layer(Fluid):
    thickness_m: Annotated[Quantity, *quantity(0.001, 5000)]


class Column(Table):
    depth_m: Depth
    speed_m_s: WaterSpeed | None = None


class Inversion(Table):
    water: Column
    layer: list[Layer] = Field([], max_length=40)
    halfspace: Fluid | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    search: Literal["fast", "annealing"] = "fast"
    least_angle_deg: Annotated[float, Field(ge=0, le=60)] = 0.0
    slice_m: Annotated[float, Field(ge=0.01)] | None = None
    smoothing_m: Annotated[float, Field(ge=0.01)] | None = None


class Live(Table):
    window_s: Annotated[float, Field(ge=0.1, le=1800)]
    step_s: Annotated[float, Field(ge=0.1)] | None = None


class Simulation(Table):
    """What is left out is as the case has it; of an interval, the middle."""

    seed: Annotated[int, Field(ge=0)] = 0
    pace: NotNegative = 1.0
    snr_db: Annotated[float, Field(ge=-100, le=100)] = 20.0
    water_depth_m: Depth | None = None
    water_speed_m_s: WaterSpeed | None = None
    source_depth_m: Depth | None = None
    range_m: list[Positive] | None = None
    layer: list[Layer] = Field([], max_length=40)
    halfspace: Fluid


class Case(Table):
    version: Literal[1] = 1
    method: Literal["matched-field", "dispersion", "ship-noise", "born"]
    source: Source
    array: Array
    water: Water = Water()
    recording: Annotated[list[Recording], Field(min_length=1, max_length=64)]
    inversion: Inversion
    live: Live | None = None
    device: Device = Device()
    supervision: Supervision = Supervision()
    simulation: Simulation | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        source, array, inversion, method = self.source, self.array, self.inversion, self.method
        seabed = [*inversion.layer, inversion.halfspace]
        steered = array.layout == "horizontal" and array.channels >= LEAST_STEERED
        banded = source.start_hz and source.stop_hz and 1.5 * source.start_hz <= source.stop_hz
        needs: list[tuple[tuple[str, ...], object, str]] = [
            ((MATCHED_FIELD,), source.frequency_hz, "frequency_hz under [source]"),
            ((MATCHED_FIELD,), array.channels > 2, "an array of three or more channels"),
            ((DISPERSION, SHIP_NOISE, BORN), banded, "start_hz under [source], and a stop_hz at least 1.5 times that"),
            ((MATCHED_FIELD, SHIP_NOISE, BORN), source.depth_m, "depth_m under [source]"),
            ((MATCHED_FIELD, SHIP_NOISE, BORN), array.depth_m, "depth_m under [array]"),
            ((DISPERSION,), array.depth_m or array.layout != "vertical", "depth_m under [array], as it is vertical"),
            ((MATCHED_FIELD, DISPERSION, BORN), inversion.halfspace, "an [inversion.halfspace] table"),
            (
                (MATCHED_FIELD, DISPERSION, BORN),
                all(medium.density_kg_m3 for medium in seabed if medium),
                "density_kg_m3 in every [[inversion.layer]] and in [inversion.halfspace]",
            ),
            ((SHIP_NOISE,), steered, f'an array of {LEAST_STEERED} or more channels with layout = "horizontal"'),
            ((SHIP_NOISE,), inversion.layer, "an [[inversion.layer]] table"),
            ((SHIP_NOISE,), all(each.range_rate_m_s for each in self.recording), "range_rate_m_s in [[recording]]"),
            ((SHIP_NOISE,), len(self.recording) == 1, "just one [[recording]]; give each pass a case of its own"),
            ((MATCHED_FIELD,), not any(each.range_rate_m_s for each in self.recording), "a source at rest"),
            ((BORN,), array.reference_channel, "reference_channel under [array], which carries the emitted pulse"),
        ]
        for methods, met, what in needs:
            if method in methods and not met:
                raise ValueError(f"{method} needs {what}")
        if inversion.water.speed_m_s and not self.water.profile and self.water.speed_m_s != Water().speed_m_s:
            raise ValueError("speed_m_s is under both [water] and [inversion.water]; keep one")
        return self

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        users = {
            ("source", "frequency_hz"): (MATCHED_FIELD,),
            ("source", "file"): (DISPERSION,),
            ("inversion", "search"): (MATCHED_FIELD,),
            ("inversion", "least_angle_deg"): (MATCHED_FIELD,),
            ("inversion", "slice_m"): (BORN,),
            ("inversion", "smoothing_m"): (BORN,),
        }
        for (name, key), methods in users.items():
            table = getattr(self, name)
            if self.method not in methods and getattr(table, key) != type(table).model_fields[key].default:
                raise ValueError(f"{name}.{key} is for {methods[0]}, and {self.method} would ignore it; remove it")
        if self.simulation and self.simulation.range_m and len(self.simulation.range_m) != len(self.recording):
            raise ValueError("simulation.range_m needs one range for each [[recording]]")
        return self

    @property
    def frequency_hz(self) -> tuple[float, ...]:
        """The tones, or the two ends of the band."""
        return tuple(self.source.frequency_hz or filter(None, (self.source.start_hz, self.source.stop_hz)))


def load_case(path: Path) -> Case:
    written = read_tables(path)
    if "method" not in written:
        raise BadInput(
            f'{path}: has no method. Begin it with method = "{BORN}", or one of {", ".join(METHODS[:3])}. '
            "A towed survey goes to `towline replay`."
        )
    return parse(Case, written, str(path))
