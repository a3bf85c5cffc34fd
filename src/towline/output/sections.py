"""The SEG-Y sections that a run can write. A new one is a `Section`, and a line in SECTIONS."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from daq.formats import segy_writer
from streaming.messages import Ping

NOMINAL_M_S = 1500.0  # only sets the sampling of a section
MAX_FIELD = 32767


@dataclass(frozen=True)
class Provenance:
    """`input_text` is the input's own text header, and `top_hz` says that the traces hold nothing higher.

    `depth_axis` is the step in millimetres and the samples of the first ping's column, which the whole line keeps.
    """

    input_text: str = ""
    top_hz: float | None = None
    depth_axis: tuple[int, int] = (1, 1)


def stored_shape(ping: Ping) -> tuple[int, int]:
    """Traces are padded to the longest of their line, since few programs read a file in which they differ."""
    return ping.shape[0], max(ping.shape[1], ping.file.samples if ping.file else 0)


class Section(Protocol):
    """One file, `<name>.sgy`, written ping by ping."""

    @property
    def reads(self) -> tuple[str, ...]:
        """The traces and fields of a ping that it is made from."""

    def header(self, first: Ping, provenance: Provenance) -> bytes: ...

    def records(self, ping: Ping, pings_before: int, traces_before: int, provenance: Provenance) -> bytes:
        """`traces_before` counts every hydrophone of the pings before."""


@dataclass(frozen=True)
class GatherSection:
    """The traces of one name, hydrophone by hydrophone. A ping that was skipped gets zeros."""

    name: str
    title: str

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.name,)

    def header(self, first: Ping, provenance: Provenance) -> bytes:
        shape, feet = stored_shape(first), _in_feet(first)
        return segy_writer.file_header(self.title, first.rate_hz, shape, provenance.input_text, provenance.top_hz, feet)

    def records(self, ping: Ping, pings_before: int, traces_before: int, provenance: Provenance) -> bytes:
        traces = ping.traces[self.name] if self.name in ping.traces else np.zeros(ping.shape, np.float32)
        if short := stored_shape(ping)[1] - traces.shape[1]:
            traces = np.pad(traces, ((0, 0), (0, short)))
        return segy_writer.ping_records(ping, traces, traces_before, provenance.top_hz)


def _in_feet(ping: Ping) -> bool:
    return bool(ping.file and ping.file.unit_m != 1)


def depth_axis_of(first: Ping) -> tuple[int, int]:
    """If the first ping was skipped and has no column, its time axis gives one that is fine enough."""
    if first.column:
        return round(1000 * first.column.step_m), len(first.column.image)
    return int(np.clip(1000 * NOMINAL_M_S / first.rate_hz / 3, 1, MAX_FIELD)), min(2 * first.shape[1], MAX_FIELD)


@dataclass(frozen=True)
class DepthSection:
    """One of the arrays of each ping's column. A ping that has none gets a dead trace."""

    array: str
    title: str
    reads = ("column",)

    def header(self, first: Ping, provenance: Provenance) -> bytes:
        lines = [self.title, "Depth below the mean sea surface: interval in mm, delay in m. 0 is no value."]
        return segy_writer.column_header(lines, *provenance.depth_axis, provenance.input_text, _in_feet(first))

    def records(self, ping: Ping, pings_before: int, traces_before: int, provenance: Provenance) -> bytes:
        (step_mm, samples), column = provenance.depth_axis, ping.column
        first_m, trace = round(column.first_m) if column else 0, np.zeros(samples)
        if column:
            depth_m = first_m + np.arange(samples) * (step_mm / 1000)
            trace = np.interp(depth_m, column.depth_m, getattr(column, self.array), right=0)
        return segy_writer.column_record(ping, trace, pings_before, step_mm, first_m)


SECTIONS: dict[str, Section] = {
    "matched": GatherSection("matched", "matched filter"),
    "ctn": GatherSection("ctn", "accumulated along the track"),
    "primaries": GatherSection("primaries", "ghosts and multiples suppressed"),
    "image": DepthSection("image", "migrated image, as reflection coefficients"),
    "impedance": DepthSection("impedance_kg_m2_s", "acoustic impedance in kg/m2/s"),
    "speed": DepthSection("speed_m_s", "sound speed in m/s; where it has no sigma, that which the image used"),
    "density": DepthSection("density_kg_m3", "density in kg/m3"),
    "speed_sigma": DepthSection("speed_sigma_m_s", "sigma of sound speed in m/s, over two wavelengths"),
    "density_sigma": DepthSection("density_sigma_kg_m3", "sigma of density in kg/m3, over two wavelengths"),
}
