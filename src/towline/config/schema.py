"""What a survey.toml may hold. docs/configuration.md explains each key."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from towline.config.inversion import Inversion, Water
from towline.config.operation import (
    Device,
    Input,
    Monitor,
    Name,
    Navigation,
    Network,
    Output,
    OwnStage,
    Recording,
    Supervision,
)
from towline.config.simulation import Simulation
from towline.config.values import Channel, Positive, Quantity, Table, quantity

VERSION = 1
STAGES = ("matched_filter", "ctn", "suppression", "inversion")
FREQUENCIES = 48
NEXT_PING_PULSES = 80  # before a direct arrival, in which its sidelobes and the window's own margin would show

Depth = Annotated[Quantity, *quantity(0, 11_000)]
Offset = Annotated[float, Field(ge=0, le=20_000)]
PerChannel = Annotated[
    list[Annotated[float, Field(ge=-300, le=300)]], BeforeValidator(lambda v: v if isinstance(v, list) else [v])
]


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

    def clear_s(self) -> float:
        """Until the next emission overlaps an echo that is still arriving. A long chirp is given half the interval."""
        if not (self.interval_s and self.duration_s):
            return float("inf")
        following_s = (self.delay_s // self.interval_s + 1) * self.interval_s
        return following_s - min(self.duration_s, self.interval_s / 2)

    def window_s(self) -> float:
        """How much of a stream is kept of each ping. By default, all until the next emission makes itself heard."""
        assert self.interval_s
        if self.record_s:
            return self.record_s
        low_hz, high_hz = self.band_hz() or (0, 1e-9)
        left_s = self.interval_s - self.delay_s % self.interval_s
        clear_s = left_s - min(NEXT_PING_PULSES / (high_hz - low_hz), 0.05 * self.interval_s)
        return clear_s if left_s > self.interval_s / 2 else self.interval_s

    def band_hz(self) -> tuple[float, float] | None:
        if not (self.start_hz and self.stop_hz):
            return None
        return min(self.start_hz, self.stop_hz), max(self.start_hz, self.stop_hz)


class Hydrophones(Table):
    """One streamer's hydrophones, and how they are wired to its card."""

    channels: Channel
    inputs: list[Channel] | None = None
    reference_channel: Channel | None = None
    trigger_channel: Channel | None = None
    sensitivity_db: PerChannel = [0.0]
    gain_db: PerChannel = [0.0]

    @model_validator(mode="after")
    def _wired(self) -> Self:
        for key in ("inputs", "sensitivity_db", "gain_db"):
            values = getattr(self, key)
            if self.channels and values is not None and len(values) not in (self.channels, *[1] * (key != "inputs")):
                raise ValueError(f"lists {len(values)} {key} for {self.channels} channels; give one for each")
        used = [*(self.inputs or ()), *filter(None, (self.reference_channel, self.trigger_channel))]
        if twice := [channel for channel in used if used.count(channel) > 1]:
            raise ValueError(f"uses input {twice[0]} twice among inputs, reference_channel and trigger_channel")
        return self

    def hydrophone_inputs(self) -> tuple[int, ...]:
        """Counted from 0, nearest first. By default, the first inputs that carry nothing else."""
        spare = [c for c in range(1, self.channels + 3) if c not in (self.reference_channel, self.trigger_channel)]
        return tuple(channel - 1 for channel in self.inputs or spare[: self.channels])

    def inputs_needed(self) -> int:
        return max(max(self.hydrophone_inputs()) + 1, self.reference_channel or 0, self.trigger_channel or 0)


class Array(Hydrophones):
    """The channels and the offsets may be left to a file's headers; until those are read, `channels` is 0."""

    channels: Annotated[Channel, Field(exclude_if=lambda count: not count)] = 0
    first_offset_m: Annotated[Quantity, *quantity(0, 20_000)] | None = None
    spacing_m: Annotated[Quantity, *quantity(0.001, 1000)] | None = None
    offsets_m: Annotated[list[Offset], Field(min_length=1, max_length=4096)] | None = None
    lateral_offset_m: Annotated[float, Field(ge=-2000, le=2000)] = 0.0
    depth_m: Depth
    tail_depth_m: Annotated[float, Field(ge=0, le=11_000)] | None = None
    ghost: bool = True
    sensitivity_sigma_db: Annotated[float, Field(ge=0, le=10)] = 0.5

    @model_validator(mode="before")
    @classmethod
    def _counted(cls, written: Any) -> Any:
        listed = isinstance(written, dict) and isinstance(written.get("offsets_m"), list) and written["offsets_m"]
        return {"channels": min(len(listed), 4096)} | written if listed else written

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.offsets_m:
            if self.first_offset_m or self.spacing_m:
                raise ValueError("has offsets_m as well as first_offset_m or spacing_m; keep one or the other")
            if len(self.offsets_m) != self.channels:
                raise ValueError(f"lists {len(self.offsets_m)} offsets_m for {self.channels} channels; give one each")
            if any(near_m >= far_m for near_m, far_m in pairwise(self.offsets_m)):
                raise ValueError("must list offsets_m from the nearest hydrophone to the farthest, each only once")
        elif self.first_offset_m or self.spacing_m:
            if missing := [key for key in ("channels", "first_offset_m") if not getattr(self, key)]:
                raise ValueError(f"needs {missing[0]} too. Add it, or list every hydrophone in offsets_m")
            if self.channels > 1 and self.spacing_m is None:
                raise ValueError(f"needs spacing_m, since it has {self.channels} channels")
        return self

    def astern_m(self) -> tuple[float, ...]:
        """Each hydrophone's distance astern of the source; empty if that is left to a file's headers."""
        if not self.first_offset_m:
            return tuple(self.offsets_m or ())
        spacing_m = self.spacing_m.value if self.spacing_m else 0.0
        return tuple(self.first_offset_m.value + spacing_m * i for i in range(self.channels))

    def is_slanted(self) -> bool:
        return self.tail_depth_m not in (None, self.depth_m.value) and self.channels != 1


class Streamer(Hydrophones):
    """A further streamer, in line with the first and at its depth, on a card of its own."""

    name: Name
    device: str | int | None = None
    first_offset_m: Positive
    spacing_m: Positive


class Tow(Table):
    speed_m_s: Annotated[float, Field(ge=0, le=30)] | None = None
    heave_m: Annotated[float, Field(ge=0, le=5)] = 0.25


class Ctn(Table):
    enabled: bool = True
    pings: Annotated[int, Field(ge=1, le=200)] = 10
    max_slope_deg: Annotated[float, Field(ge=0, le=60)] = 12.0
    min_radius_m: Annotated[float, Field(ge=1)] | None = None


class Suppression(Table):
    enabled: bool = True


class Config(Table):
    version: Literal[1] = 1
    source: Source | None = None
    array: Array | None = None
    tow: Tow = Tow()
    water: Water = Water()
    ctn: Ctn = Ctn()
    suppression: Suppression = Suppression()
    inversion: Inversion | None = None
    input: Input = Input()
    device: Device = Device()
    streamer: list[Streamer] = []
    navigation: Navigation = Navigation()
    recording: Recording = Recording()
    network: Network = Network()
    supervision: Supervision = Supervision()
    stage: list[OwnStage] = []
    simulation: Simulation | None = None
    output: Output = Output()
    monitor: Monitor = Monitor()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.inversion and not (self.array and self.source and self.source.depth_m):
            raise ValueError("[inversion] needs the rig: an [array] table, and depth_m under [source]")
        if self.inversion and not self.inversion.layers and self.array and self.array.is_slanted():
            raise ValueError(
                "stated layers are fitted for a level streamer, but [array] has a tail_depth_m that differs from its "
                'depth_m. Set layers = "auto" under [inversion], which follows a slanted streamer '
                "and takes those layers as its prior"
            )
        if self.streamer and not (self.array and (self.array.spacing_m or self.array.offsets_m)):
            raise ValueError("[[streamer]] needs an [array] with spacing_m or offsets_m, which is the first streamer")
        if self.streamer and not all(each.reference_channel or each.trigger_channel for each in self.streamers()):
            raise ValueError(
                "with [[streamer]], every streamer needs a reference_channel or trigger_channel to align it"
            )
        if self.streamer and list(self.offsets_m()) != sorted(set(self.offsets_m())):
            raise ValueError("each [[streamer]] must begin behind the end of the one before; check first_offset_m")
        names = self.process_names()
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two processes would be called {twice[0]}; rename the [[stage]] or [[streamer]]")
        if unknown := [name for name in self.network.remote if name not in names]:
            raise ValueError(f"network.remote names {unknown[0]}, which is not one of {', '.join(names)}")
        return self

    @model_validator(mode="after")
    def _frequencies_in_band(self) -> Self:
        band_hz = self.source.band_hz() if self.source else None
        if self.inversion and self.inversion.reads_array() and not self.subspace_hz():
            raise ValueError("a MUSIC objective needs frequencies_hz under [inversion], since [source] gives no band")
        if band_hz and (outside := [hz for hz in self.subspace_hz() if not band_hz[0] < hz < band_hz[1]]):
            raise ValueError(
                f"inversion.frequencies_hz has {outside[0]:g}, outside the source's {band_hz[0]:g} to {band_hz[1]:g} Hz"
            )
        return self

    def subspace_hz(self) -> tuple[float, ...]:
        """Where the MUSIC objectives look: as stated, or else evenly over the source's band, clear of its ends."""
        if self.inversion and self.inversion.frequencies_hz:
            return tuple(self.inversion.frequencies_hz)
        low_hz, high_hz = self.source.band_hz() or (0, 0) if self.source else (0, 0)
        shares = [0.1 + 0.8 * step / (FREQUENCIES - 1) for step in range(FREQUENCIES if high_hz else 0)]
        return tuple(low_hz + share * (high_hz - low_hz) for share in shares)

    def streamers(self) -> list[Hydrophones]:
        return [self.array, *self.streamer] if self.array else []

    def offsets_m(self) -> tuple[float, ...]:
        """Of every hydrophone astern of the source, through all the streamers; empty if the config gives none."""
        further = (each.first_offset_m + each.spacing_m * i for each in self.streamer for i in range(each.channels))
        return (*self.array.astern_m(), *further) if self.array else ()

    def images(self) -> bool:
        """Whether the estimator for a real sea is to run. With no offsets here, they are still to come from headers."""
        return bool(self.inversion and self.inversion.layers) and len(self.offsets_m()) != 1

    def removes_heave(self) -> bool:
        """One hydrophone is taken to be on the hull or a pole. A streamer rides waves of its own."""
        return len(self.offsets_m()) == 1 if self.navigation.remove_heave is None else self.navigation.remove_heave

    def stage_names(self) -> list[str]:
        return [name for ours in STAGES for name in (ours, *(own.name for own in self.stage if own.after == ours))]

    def process_names(self) -> list[str]:
        suffixes = ["", *(f"_{each.name}" for each in self.streamer)]
        return [
            *(role + suffix for suffix in suffixes for role in ("daq", "recorder")),
            "reader",
            *self.stage_names(),
            "writer",
        ]
