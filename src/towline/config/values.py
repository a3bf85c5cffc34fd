"""The kinds of value that a config holds."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True, defer_build=True)


@dataclass(frozen=True)
class Quantity:
    """A measurement, with its own sigma or (None) the default one; or an interval to search, centred on `value`."""

    value: float
    sigma: float | None = None
    interval: tuple[float, float] | None = None

    def written(self) -> Any:
        if self.interval:
            return list(self.interval)
        return self.value if self.sigma is None else {"value": self.value, "sigma": self.sigma}


def quantity(least: float, most: float) -> tuple[PlainValidator, PlainSerializer]:
    """Annotations for a Quantity whose numbers lie in a range: wide enough for any survey, and narrow enough to catch
    a wrong unit."""

    def number(value: Any, low: float = least) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            raise ValueError("must be a number, a pair [low, high] or {value = …, sigma = …}")
        if not low <= value <= most:
            raise ValueError(f"must be between {low:g} and {most:g}; check the unit in its name")
        return float(value)

    def parse(written: Any) -> Quantity:
        if isinstance(written, Quantity):
            return written
        if isinstance(written, list):
            if len(written) != 2 or not number(written[0]) < number(written[1]):
                raise ValueError("must be a pair [low, high] with low below high, or a single number")
            return Quantity((written[0] + written[1]) / 2, interval=(float(written[0]), float(written[1])))
        if isinstance(written, dict):
            if set(written) != {"value", "sigma"}:
                raise ValueError("must have exactly the keys value and sigma")
            return Quantity(number(written["value"]), number(written["sigma"], 0))
        return Quantity(number(written))

    return PlainValidator(parse), PlainSerializer(Quantity.written)


Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Channel = Annotated[int, Field(ge=1, le=4096)]
