"""The config's tables for running at sea: the card, navigation, recording, other hosts and supervision."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from towline.config.values import Channel, NotNegative, Positive, Table

Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,31}$")]
SampleFormat = Literal[
    "ibm32",
    "ieee32",
    "ieee64",
    "int8",
    "int16",
    "int24",
    "int32",
    "int64",
    "uint8",
    "uint16",
    "uint24",
    "uint32",
    "uint64",
]
Port = Annotated[int, Field(ge=1, le=65535)]
Udp = Annotated[str, BeforeValidator(str), Field(pattern=r"^([\w.-]+:)?([1-9]\d{0,3}|[1-5]\d{4}|6[0-4]\d{3})$")]


def _as_utc(written: Any) -> datetime:
    try:
        time = written if isinstance(written, datetime) else datetime.fromisoformat(written)
    except (TypeError, ValueError):
        raise ValueError("must be a time such as 2024-05-01T12:00:00Z") from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


class Device(Table):
    kind: Literal["soundcard", "simulator"] | None = None
    name: str | int | None = None
    output_name: str | int | None = None
    sample_rate_hz: Annotated[float, Field(ge=100, le=2e6)] | None = None
    inputs: Channel | None = None
    emit: bool = True
    output_channel: Channel = 1
    output_level: Annotated[float, Field(gt=0, le=1)] = 0.5
    output_limit: Annotated[float, Field(gt=0, le=1)] = 1.0
    soft_start_s: NotNegative = 0.0

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.output_level > self.output_limit:
            raise ValueError(
                f"has output_level = {self.output_level:g}, above its output_limit of {self.output_limit:g}"
            )
        return self


class Navigation(Table):
    serial: str | None = None
    baud: Annotated[int, Field(ge=300)] = 4800
    udp: Udp | None = None
    file: str | None = None
    start_utc: Annotated[datetime, BeforeValidator(_as_utc), PlainSerializer(datetime.isoformat)] | None = None
    talker: Annotated[str, Field(pattern=r"^[A-Z][A-Z0-9]$")] | None = None
    sender: str | None = None
    accept: list[Literal["estimated", "manual", "simulated"]] = []
    clock: Literal["gnss", "computer"] = "gnss"
    motion_serial: str | None = None
    motion_baud: Annotated[int, Field(ge=300)] = 9600
    motion_udp: Udp | None = None
    heave_positive: Literal["up", "down"] = "up"
    remove_heave: bool | None = None
    layback_m: NotNegative = 0.0
    stale_s: Positive = 5.0
    turn_deg_s: Positive = 1.0
    simulated_start_deg: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    simulated_course_deg: Annotated[float, Field(ge=0, le=360)] = 0.0

    @model_validator(mode="after")
    def _one_feed(self) -> Self:
        if sum(feed is not None for feed in (self.serial, self.udp, self.file)) > 1:
            raise ValueError("has more than one of serial, udp and file; keep one")
        if (start := self.simulated_start_deg) and (abs(start[0]) > 89 or abs(start[1]) > 180):
            raise ValueError("needs simulated_start_deg to be [latitude, longitude]")
        return self

    def accepted(self) -> tuple[str, ...]:
        """The qualities of fix that count as positions, though no satellite gave them."""
        return (*self.accept, *["simulated"] * bool(self.simulated_start_deg))


class Recording(Table):
    file_s: Annotated[float, Field(ge=1)] = 600.0
    warn_minutes: NotNegative = 60.0


class Network(Table):
    host: str = "127.0.0.1"
    port: Port | None = None
    tap_port: Port | None = None
    keys: str | None = None
    remote: list[str] = []

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.remote and not (self.port and self.keys):
            raise ValueError("needs port and keys, so that the remote stages can find this host and be let in")
        if self.host in ("0.0.0.0", "*", ""):
            raise ValueError("needs host to be one address of this computer, the one that the others can reach")
        return self


class Supervision(Table):
    silent_s: Annotated[float, Field(ge=1)] = 10.0
    stuck_s: Annotated[float, Field(ge=1)] = 300.0
    connect_s: Annotated[float, Field(ge=1)] = 120.0
    checkpoint_s: Annotated[float, Field(ge=0.05)] = 5.0
    threads: Annotated[int, Field(ge=1, le=64)] | None = None


class OwnStage(Table):
    name: Name
    factory: Annotated[str, Field(pattern=r"^[\w.]+:\w+$")]
    after: Literal["matched_filter", "ctn", "suppression", "inversion"] = "inversion"
    options: dict[str, Any] = {}


class Input(Table):
    """What a file's headers get wrong. Unset, they are believed."""

    sample_interval_us: Annotated[float, Field(ge=0.1, le=1e6)] | None = None
    delay_s: Annotated[float, Field(ge=-60, le=60)] | None = None
    window_shifts: list[Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    envelope: bool | None = None
    parts: Annotated[list[Literal["real", "imaginary", "envelope"]], Field(max_length=3)] | None = None
    complex_pairs: bool | None = None
    samples: Annotated[int, Field(ge=1, le=4_000_000)] | None = None
    sample_format: SampleFormat | None = None
    byte_order: Literal["big", "little"] | None = None
    coordinate_scalar: Annotated[int, Field(ge=-10_000, le=10_000)] | None = None
    coordinate_units: Literal["length", "arc_seconds", "degrees", "dms"] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.parts and (len(self.parts) < 2 or len(set(self.parts)) < len(self.parts)):
            raise ValueError('needs two or three different parts, such as ["envelope", "imaginary", "real"], or none')
        pings, shifts_s = ([pair[k] for pair in self.window_shifts or ()] for k in (0, 1))
        if pings != sorted({max(round(ping), 0) for ping in pings}) or any(abs(each) > 60 for each in shifts_s):
            raise ValueError("needs window_shifts as [[first ping, shift in seconds], …], with the pings in order")
        if self.parts and self.complex_pairs:
            raise ValueError("has both parts and complex_pairs; keep the one that describes the file")
        return self


class Monitor(Table):
    enabled: bool = True
    host: str = "127.0.0.1"
    port: Port | None = None
    controls: bool = True

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if self.host in ("0.0.0.0", "::", "*", ""):
            raise ValueError("needs host to be one address of this computer, the one that the viewers will type")
        return self


SectionName = Literal[
    "matched", "ctn", "primaries", "image", "impedance", "speed", "density", "speed_sigma", "density_sigma"
]


class Output(Table):
    sections: list[SectionName] = [
        "matched",
        "ctn",
        "primaries",
        "image",
        "impedance",
        "speed",
        "density",
        "speed_sigma",
        "density_sigma",
    ]
    history: bool = True
