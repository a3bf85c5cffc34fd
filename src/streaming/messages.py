"""What travels down the chain. Plain, frozen data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streaming.traces import Band, Traces, real

RAW, COMPRESSED, ENVELOPE = "raw", "compressed", "envelope"
SEABED, PRIMARY, MULTIPLE = "seabed", "primary", "multiple"
FEW, MOST_FEW = "few_rows", 5  # in `work`: what is left of traces that no later stage reads whole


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
    sigma_noise: dict[str, float | None] = field(default_factory=dict)  # the part of sigma that is due to noise alone
    doubts: dict[str, str] = field(default_factory=dict)  # for each value in doubt: at_bound, unresolved or ambiguous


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
    traces: Mapping[str, Any]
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

    def __post_init__(self) -> None:
        if not isinstance(self.traces, Traces):
            object.__setattr__(self, "traces", Traces(self.traces))

    @property
    def stored(self) -> dict[str, np.ndarray | Band]:
        """The traces as they travel."""
        assert isinstance(self.traces, Traces)
        return self.traces.data

    @property
    def shape(self) -> tuple[int, int]:
        """Hydrophones and samples, without making any traces."""
        every = {**self.stored, **self.work.get(FEW, {})}
        some = every["raw"] if "raw" in every else next(iter(every.values()), np.zeros((0, 0)))
        return len(self.offsets_m), some.shape[-1]

    @property
    def live(self) -> np.ndarray:
        """The hydrophones that work, nearest first."""
        order = np.argsort(np.abs(self.offsets_m), kind="stable")
        return order[~np.isin(order, self.dead)] if self.dead else order

    def few_hydrophones(self, most: int = MOST_FEW) -> np.ndarray:
        """The nearest that works, and others spread to the far end. A smaller choice is part of the largest."""
        few = self.live if len(self.live) else np.zeros(1, int)
        for count in (MOST_FEW, most):
            count = min(count, len(few))
            few = few[np.arange(count) * (len(few) - 1) // max(count - 1, 1)]
        return few

    def rows(self, name: str, hydrophones: np.ndarray) -> np.ndarray | None:
        """Traces of some of `few_hydrophones`, at little cost and even from a thinned ping. None if never made."""
        if name in self.stored:
            return real(self.stored[name][hydrophones])
        if name not in self.work.get(FEW, ()):
            return None
        kept = self.few_hydrophones().tolist()
        return real(self.work[FEW][name][np.array([kept.index(each) for each in hydrophones], int)])

    def with_traces(self, name: str, traces: np.ndarray | Band) -> "Ping":
        return replace(self, traces={**self.stored, name: traces})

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
