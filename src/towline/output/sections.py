"""The SEG-Y sections that a run can write. A new one is a `Section`, and a line in SECTIONS."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from daq.formats import segy_writer
from streaming.messages import Ping


@dataclass(frozen=True)
class Provenance:
    """`input_text` is the input's own text header, and `top_hz` says that the traces hold nothing higher."""

    input_text: str = ""
    top_hz: float | None = None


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
        return segy_writer.file_header(self.title, first.rate_hz, first.shape, provenance.input_text, provenance.top_hz)

    def records(self, ping: Ping, pings_before: int, traces_before: int, provenance: Provenance) -> bytes:
        traces = ping.traces[self.name] if self.name in ping.traces else np.zeros(ping.shape, np.float32)
        return segy_writer.ping_records(ping, traces, traces_before, provenance.top_hz)


SECTIONS: dict[str, Section] = {
    "matched": GatherSection("matched", "matched filter"),
    "ctn": GatherSection("ctn", "accumulated along the track"),
    "primaries": GatherSection("primaries", "ghosts and multiples suppressed"),
}
