"""What travels down the chain. Plain, frozen data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

RAW, COMPRESSED, ENVELOPE = "raw", "compressed", "envelope"
SEABED, PRIMARY, MULTIPLE = "seabed", "primary", "multiple"


@dataclass(frozen=True)
class Event:
    """Something that happened at a sample index: a gap, a position fix, an operator's command."""

    sample: int
    kind: str
    detail: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Block:
    """Raw samples (channel, sample) at full scale 1. `utc_s` is the time of sample 0 of the stream, if known."""

    stream: str
    first_sample: int
    rate_hz: float
    utc_s: float | None
    samples: np.ndarray
    events: tuple[Event, ...] = ()

    @property
    def end_sample(self) -> int:
        return self.first_sample + self.samples.shape[1]


@dataclass(frozen=True)
class Pick:
    """A horizon on one ping's nearest hydrophone. `amplitude` is signed unless the record is an envelope."""

    horizon: int
    kind: str
    time_s: float
    sigma_s: float
    amplitude: float
    slope_s_per_ping: float


@dataclass(frozen=True)
class Estimate:
    """Properties under one ping, with one standard deviation each. What the data do not resolve is None."""

    values: dict[str, float | None]
    sigma: dict[str, float | None]
    misfit: float | None = None


@dataclass(frozen=True)
class Ping:
    """One shot's gather, and what each stage has found in it.

    Every entry of `traces` is (hydrophone, sample), and sample 0 is `delay_s` after emission.
    `work` belongs to our own stages: it is private, and taps leave it out.
    """

    number: int
    rate_hz: float
    delay_s: float
    kind: str
    offsets_m: np.ndarray
    traces: dict[str, np.ndarray]
    line: int = 1
    utc_s: float | None = None
    along_track_m: float | None = None
    position_deg: tuple[float, float] | None = None  # latitude, longitude
    headers: np.ndarray | None = None  # big-endian SEG-Y trace headers from the input, (hydrophone, 240) bytes
    dead: tuple[int, ...] = ()  # hydrophones, counted from 0
    reversed: tuple[int, ...] = ()
    flags: tuple[str, ...] = ()
    events: tuple[Event, ...] = ()
    picks: tuple[Pick, ...] = ()
    estimate: Estimate | None = None
    work: dict[str, Any] = field(default_factory=dict)

    @property
    def live(self) -> np.ndarray:
        """The hydrophones that work, nearest first."""
        order = np.argsort(np.abs(self.offsets_m), kind="stable")
        return order[~np.isin(order, self.dead)] if self.dead else order

    def with_traces(self, name: str, traces: np.ndarray) -> "Ping":
        return replace(self, traces={**self.traces, name: traces})

    def with_flags(self, *flags: str) -> "Ping":
        return replace(self, flags=tuple(dict.fromkeys((*self.flags, *flags))))

    def with_work(self, **found: Any) -> "Ping":
        return replace(self, work={**self.work, **found})


@dataclass(frozen=True)
class Note:
    """A warning for the summary. Notes with one `code` are counted, and the first one's text is kept."""

    code: str
    text: str
    detail: dict[str, Any] = field(default_factory=dict)


Message = Block | Ping | Note
