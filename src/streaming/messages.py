"""What travels down the chain. Plain, frozen data."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np

from streaming.traces import Stored, Traces, real

RAW, COMPRESSED, ENVELOPE = "raw", "compressed", "envelope"
SEABED, PRIMARY, MULTIPLE = "seabed", "primary", "multiple"
MAX_FEW = 5  # hydrophones that stay of traces which no later stage reads whole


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
    estimator: str = "picks"  # or rays, or waveform


@dataclass(frozen=True)
class FileFacts:
    """What the sections must know of an input file, to carry its headers over and keep their traces of one length."""

    samples: int  # of its longest trace so far
    unit_m: float = 1.0  # of the lengths in its headers


@dataclass(frozen=True)
class Shot:
    """How a ping was fired and timed."""

    emission_sample: float | None = None  # in its stream; None if it came already cut
    timed_by_direct: bool = False  # time zero is from the direct arrival, for want of a reference channel
    missed_pings: int = 0  # between the last ping and this one
    after_break: bool = False  # the recording was stopped before it, so it shares nothing with earlier pings
    clipped: tuple[int, ...] = ()  # hydrophones
    phase_unknown: bool = False  # the wavelet was measured from the record, which shows only its amplitude spectrum


@dataclass(frozen=True)
class Sampling:
    """The baseband sampling of a ping's traces, and its wavelet. `processors.frames.frame_of` puts it to use."""

    real_rate_hz: float
    samples: int
    margin: int
    real_size: int
    size: int
    centre_bin: int
    delay_s: float
    fine_wavelet: np.ndarray


@dataclass(frozen=True)
class EchoWindow:
    """Echoes can be trusted from `quiet_s`, when the direct arrival has passed, to `whole_s`, when they are cut off."""

    quiet_s: float = 0.0
    whole_s: float = np.inf


@dataclass(frozen=True)
class LeadIn:
    """The envelopes (hydrophone, sample) of what a line's first ping heard before its window opened."""

    start_s: float
    rate_hz: float
    level: np.ndarray


@dataclass(frozen=True)
class RawDigest:
    """Each hydrophone's raw level, and its spectrum in half decibels below `spectrum_top_db`."""

    rms: np.ndarray
    peak: np.ndarray
    spectrum_top_db: float
    spectra: np.ndarray


@dataclass(frozen=True)
class SeabedTrack:
    """Where the continuity of the line puts the seabed's onset on the nearest hydrophone; None if nowhere."""

    time_s: float | None


@dataclass(frozen=True)
class SeabedEcho:
    """The seabed's echo on each hydrophone. Paths and angles are from the mean sea surface and back to it."""

    time_s: np.ndarray  # as recorded
    amplitude: np.ndarray  # 1 at normal incidence, on average
    measured: np.ndarray  # False where the echo could not be timed, and its neighbours' values stand in
    astern_m: np.ndarray  # where it was reflected,
    depth_m: np.ndarray  # and the water's depth there
    path_m: np.ndarray
    source_cosine: np.ndarray
    array_cosine: np.ndarray


@dataclass(frozen=True)
class Geometry:
    """The rig and the source's signature at one ping, as the data show them. Arrays are (hydrophone) unless noted."""

    source_x_m: float  # along the track
    positioned: bool  # False if the distance between pings is not known, and `source_x_m` only counts them
    offset_m: np.ndarray  # from the source
    source_depth_m: float  # below the wave overhead
    hydrophone_depth_m: np.ndarray  # below the wave overhead
    wave_m: np.ndarray  # the depth of the surface over each hydrophone, below its mean
    wave_rms_m: float
    sensitivity: np.ndarray
    clock_s: float  # how late the shot was
    band_hz: tuple[float, float]
    cut_s: tuple[float, float]  # the start and the length of the signature
    signature: np.ndarray  # (frequency): at the multiples of 1 / that length which lie in the band
    noise: np.ndarray  # (frequency): its amplitude on one trace
    water_m_s: float  # the mean down to the seabed
    surface_m_s: float
    seabed: SeabedEcho
    depth_sigma_m: float
    offset_sigma_m: float
    direct_reflection: tuple[float, float] | None  # the seabed's coefficient by the direct arrival, and its scatter
    misfit: float  # the share of the seabed echo's energy that the rig and the signature do not explain


@dataclass(frozen=True)
class Upgoing:
    """One ping with a zero-phase pulse, scaled so that the seabed's reflection coefficient would be 1.

    Spectra are (hydrophone, frequency), and the rest (frequency).
    """

    cleaned: np.ndarray  # the record, with its ghosts but less its multiples
    removed: np.ndarray  # what was taken from it,
    multiples: np.ndarray  # and the multiples as they were predicted for that coefficient
    pulse: np.ndarray
    noise: np.ndarray  # its amplitude on one trace
    multiple_fit: tuple[float, float]  # data times predicted multiple, and its power: the coefficient is their ratio


@dataclass(frozen=True)
class Column:
    """The sections under one ping's source, from `first_m` below the mean sea surface. Zero where there is none."""

    first_m: float
    step_m: float
    image: np.ndarray  # reflection coefficients
    impedance_kg_m2_s: np.ndarray
    speed_m_s: np.ndarray  # where it has no sigma, only that which the image used
    density_kg_m3: np.ndarray
    speed_sigma_m_s: np.ndarray
    density_sigma_kg_m3: np.ndarray

    @property
    def depth_m(self) -> np.ndarray:
        return self.first_m + self.step_m * np.arange(len(self.image))


@dataclass(frozen=True)
class WaveformFit:
    """The midpoint gather that was fitted nearest to a ping, and how the errors of its units go together."""

    x_m: float  # along the track
    offset_m: np.ndarray  # (class)
    start_s: float  # after the seabed's echo
    step_s: float
    observed: np.ndarray  # (class, sample), without multiples, and 0 where nothing was fitted
    predicted: np.ndarray
    correlation: np.ndarray  # between the speeds and then the densities of all units, from the top


@dataclass(frozen=True)
class Slopes:
    """What a stack along the track found on the nearest hydrophone. The arrays are on the baseband's samples."""

    pings: int  # in the aperture
    spacing_m: float | None  # between them, if it can be trusted
    anchor_s_per_ping: float  # of the strongest reflector
    s_per_ping: np.ndarray
    significant: np.ndarray
    scatter: np.ndarray | None  # the own ping less the stack, scaled to the noise that is left in the stack
    heave_s: np.ndarray | None = None  # of each ping of the aperture, if it matters


@dataclass(frozen=True)
class Echo:
    time_s: float
    amplitude: complex
    slope_s_per_ping: float = 0.0
    snr: float = 0.0


@dataclass(frozen=True)
class Demultiple:
    """One ping without its ghosts and multiples, and what was taken out."""

    baseband: np.ndarray
    envelopes: np.ndarray | None = None  # of an envelope record, whose baseband only steers the stack
    seabed_s: float | None = None  # None if no seabed was found, and so nothing was subtracted
    multiples: tuple[Echo, ...] = ()
    ghost_delays_s: tuple[float, ...] = ()
    doubt: np.ndarray = field(default_factory=lambda: np.zeros(0))  # what the subtraction may have left at each sample
    speckle: float = 0.0  # of an envelope record: the rms rise that it leaves in the stack


@dataclass(frozen=True)
class Calibration:
    """From the seabed's multiple: an echo's amplitude times its two-way time and `gain` is a reflection coefficient."""

    gain: float
    sigma: float


@dataclass(frozen=True)
class Ping:
    """One shot's gather, and what each stage has found in it.

    Every entry of `traces` is (hydrophone, sample), and sample 0 is `delay_s` after emission.
    The keyword-only fields belong to our own stages: they are private, and taps leave them out.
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
    line_name: str | None = None
    fix_quality: str | None = None
    heave_m: float | None = None  # upwards, by the motion sensor
    window_shift_s: float = 0.0  # by which the record is later than its file says

    _: KW_ONLY
    # From the input's headers, or the navigator:
    grid_m: tuple[float, float] | None = None  # easting, northing
    receivers_deg: np.ndarray | None = None  # (hydrophone, 2): latitude, longitude
    header_depth_m: float | None = None
    source_depth_m: float | None = None
    receiver_depths_m: np.ndarray | None = None
    file: FileFacts | None = None
    # From the matched filter:
    shot: Shot = Shot()
    sampling: Sampling | None = None
    echo_window: EchoWindow = EchoWindow()
    raw_tones: np.ndarray | None = None  # (hydrophone, frequency): the raw spectrum, where MUSIC wants it
    raw_digest: RawDigest | None = None
    lead_in: LeadIn | None = None
    # From the seabed tracker:
    seabed_track: SeabedTrack | None = None
    # From the geometry stage:
    geometry: Geometry | None = None
    # From CTN:
    slopes: Slopes | None = None
    # From suppression:
    demultiple: Demultiple | None = None
    calibration: Calibration | None = None
    upgoing: Upgoing | None = None
    # From imaging:
    column: Column | None = None
    waveform_fit: WaveformFit | None = None
    # From a long-range inversion, as result.json has it:
    window_result: dict[str, Any] | None = None
    # From the links: `few_hydrophones` of the traces that were left off a large ping.
    few_rows: dict[str, Stored] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.traces, Traces):
            object.__setattr__(self, "traces", Traces(self.traces))

    @property
    def stored(self) -> dict[str, Stored]:
        """The traces as they travel."""
        assert isinstance(self.traces, Traces)
        return self.traces.data

    @property
    def shape(self) -> tuple[int, int]:
        """Hydrophones and samples, without making any traces."""
        every = {**self.stored, **(self.few_rows or {})}
        some = every["raw"] if "raw" in every else next(iter(every.values()), np.zeros((0, 0)))
        return len(self.offsets_m), some.shape[-1]

    @property
    def live(self) -> np.ndarray:
        """The hydrophones that work, nearest first."""
        order = (
            np.abs(self.offsets_m).argsort(kind="stable") if len(self.offsets_m) > 1 else np.arange(len(self.offsets_m))
        )
        if not self.dead:
            return order
        works = np.ones(len(order), bool)
        works[list(self.dead)] = False
        return order[works[order]]

    def few_hydrophones(self, most: int = MAX_FEW) -> np.ndarray:
        """The nearest that works, and others spread to the far end. A smaller choice is part of the largest."""
        few = live if len(live := self.live) else np.zeros(1, int)
        if min(most, len(few)) == 1:
            return few[:1]
        for count in (MAX_FEW, most):
            count = min(count, len(few))
            few = few[np.arange(count) * (len(few) - 1) // max(count - 1, 1)]
        return few

    def rows(self, name: str, hydrophones: np.ndarray) -> np.ndarray | None:
        """Traces of some of `few_hydrophones`, at little cost and even from a thinned ping. None if never made."""
        if name in self.stored:
            return real(self.stored[name][hydrophones])
        if not self.few_rows or name not in self.few_rows:
            return None
        kept = self.few_hydrophones().tolist()
        return real(self.few_rows[name][np.array([kept.index(each) for each in hydrophones], int)])

    def with_traces(self, name: str, traces: Stored) -> "Ping":
        return revised(self, traces={**self.stored, name: traces})

    def with_flags(self, *flags: str) -> "Ping":
        return revised(self, flags=tuple(dict.fromkeys((*self.flags, *flags))))

    def without(self, names: Iterable[str]) -> "Ping":
        """With those of the named fields that are private back at their defaults."""
        defaults = {name: PRIVATE_FIELDS[name] for name in names if name in PRIVATE_FIELDS}
        return revised(self, **defaults) if defaults else self

    def public(self) -> "Ping":
        return revised(self, traces=dict(self.stored), **PRIVATE_FIELDS)


def revised(ping: Ping, **changes: Any) -> Ping:
    """As `dataclasses.replace`, which for so many fields would be much of a small ping's cost."""
    new, held = object.__new__(Ping), vars(ping) | changes
    if len(held) != len(vars(ping)):
        raise TypeError(f"a ping has no field {', '.join(changes.keys() - vars(ping))}")
    object.__setattr__(new, "__dict__", held)
    if "traces" in changes:
        new.__post_init__()
    return new


PRIVATE_FIELDS: dict[str, Any] = {each.name: each.default for each in fields(Ping) if each.kw_only}


@dataclass(frozen=True)
class Note:
    """A warning for the summary. Notes with one `code` are counted, and the first one's text is kept."""

    code: str
    text: str
    detail: dict[str, Any] = field(default_factory=dict)


Message = Block | Ping | Note
