"""The config's tables for what is inverted: the water, the seabed's media and the objective."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from towline.config.values import Positive, Quantity, Table, quantity

LOSS_KEYS = ("attenuation_db_per_m", "attenuation_db_per_km_hz", "attenuation_db_per_wavelength", "q")
OBJECTIVES = ("l2", "lp", "music", "amusic", "amusic-r", "amusic-f", "neuron")
OBJECTIVE_KEYS = ("default", "thickness_m", "vp_m_s", "vs_m_s", "density_kg_m3", "attenuation")

Loss = Annotated[Quantity, *quantity(0, 100)]
QualityFactor = Annotated[Quantity, *quantity(1, 1e6)]


def checked_cast(points: list[list[float]]) -> list[list[float]]:
    if len(points) < 2 or any(len(point) != 2 for point in points):
        raise ValueError("must be two or more points [[depth_m, speed_m_s], …]")
    for depth_m, speed_m_s in points:
        if not (0 <= depth_m <= 12_000 and 1300 <= speed_m_s <= 1900):
            raise ValueError(
                f"has the point [{depth_m:g}, {speed_m_s:g}]; each is a depth in m, downwards from 0, then a speed "
                "between 1300 and 1900 m/s"
            )
    return points


Cast = Annotated[list[list[float]], AfterValidator(checked_cast)]


def checked_objective(written: Any) -> str | dict[str, str]:
    table = written if isinstance(written, dict) else {"default": written}
    if unknown := [key for key in table if key not in OBJECTIVE_KEYS]:
        raise ValueError(f"has the key {unknown[0]}; its keys are {', '.join(OBJECTIVE_KEYS)}")
    if any(name not in OBJECTIVES for name in table.values()):
        raise ValueError(f"must be one of {', '.join(OBJECTIVES)}, in quotes; or a table of those, by parameter")
    return written


class Water(Table):
    speed_m_s: Annotated[Quantity, *quantity(1300, 1900)] = Quantity(1500.0, 30.0)
    density_kg_m3: Annotated[Quantity, *quantity(900, 1400)] = Quantity(1025.0)
    profile: Cast | None = None
    file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_cast(cls, written: Any) -> Any:
        """A cast in a file is taken into the config, so that a recording's config is whole without that file."""
        if not isinstance(written, dict):
            return written
        if isinstance(written.get("file"), str):
            from towline.config.cast import read_cast

            if "profile" in written:
                raise ValueError("has both profile and file; keep one")
            written = {**written, "file": None, "profile": read_cast(Path(written["file"]))}
        if "profile" in written and "speed_m_s" not in written:
            with suppress(TypeError, LookupError, ValueError, ZeroDivisionError):  # the field's own check says why
                cast = checked_cast(written["profile"])
                written = {**written, "speed_m_s": round(len(cast) / sum(1 / point[1] for point in cast), 2)}
        return written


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


class Objective(Table):
    objective: Annotated[Any, PlainValidator(checked_objective)] = "l2"
    p: Annotated[float, Field(ge=0.5, le=8)] = 1.5
    covariance: Literal["compressed", "raw"] = "compressed"
    frequencies_hz: Annotated[list[Positive], Field(min_length=1, max_length=256)] | None = None
    epsilon: Annotated[float, Field(ge=0, le=1)] = 1e-5

    def reads_array(self) -> bool:
        return any("music" in name for name in self.objectives().values())

    def reads_raw(self) -> bool:
        return self.covariance == "raw" and self.reads_array()

    def objectives(self) -> dict[str, str]:
        """For each parameter among OBJECTIVE_KEYS."""
        table = self.objective if isinstance(self.objective, dict) else {"default": self.objective}
        return {key: str(table.get(key) or table.get("default", "l2")) for key in OBJECTIVE_KEYS[1:]}


class Inversion(Objective):
    layer: Annotated[list[Layer], Field(max_length=20)] = []
    halfspace: Medium | None = None
    layers: Literal["auto"] | None = None
    most_layers: Annotated[int, Field(ge=1, le=20)] = 5
    direct_level_db: Annotated[Quantity, *quantity(-60, 60)] = Quantity(0.0)
    spherical: bool = True

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if not (self.layers or self.halfspace):
            raise ValueError('needs an [inversion.halfspace] table, or layers = "auto"')
        return self
