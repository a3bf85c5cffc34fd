"""What every file of traces looks like from outside, whatever its format."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from daq.formats.segy_headers import TRACE

MAX_SAMPLES = 4_000_000  # in one trace


@dataclass(frozen=True)
class Corrections:
    """What the user knows better than a SEG-Y file's headers. None leaves it to them."""

    samples: int | None = None
    sample_format: str | None = None
    byte_order: str | None = None
    coordinate_scalar: int | None = None
    coordinate_units: str | None = None


@dataclass(frozen=True)
class TraceInfo:
    """One trace's header as 240 big-endian SEG-Y bytes, and what those cannot hold exactly."""

    header_bytes: np.ndarray
    interval_us: float  # 0 if the file does not say
    delay_s: float
    scale: float = 1.0  # the stored samples times this are on one scale along the line
    unit_m: float = 1.0  # of every length in the header
    offset_m: float | None = None

    @cached_property
    def header(self) -> np.void:
        return self.header_bytes.view(TRACE)[0]


class TraceFile(Protocol):
    """Traces by index, read when they are asked for."""

    @property
    def path(self) -> Path: ...

    @property
    def name(self) -> str:
        """Of the format."""

    @property
    def text(self) -> str:
        """Its header for people, in cards of 80 characters."""

    @property
    def traces(self) -> int: ...

    @property
    def samples(self) -> int:
        """Of the longest trace."""

    @property
    def records_are_shots(self) -> bool:
        """Whether the format itself parts the shots, and so holds only whole ones. SEG-Y does not."""

    @property
    def warnings(self) -> list[str]: ...

    def info(self, index: int) -> TraceInfo: ...

    def trace(self, index: int) -> np.ndarray:
        """The samples as stored."""

    def facts(self) -> dict[str, Any]:
        """How it is encoded, for `towline info`."""

    def close(self) -> None: ...


def cards(lines: list[str]) -> str:
    """Lines of text as a SEG-Y text header would hold them."""
    plain = ("".join(c if c.isascii() and c.isprintable() else " " for c in line) for line in lines[:40])
    return "".join(f"C{number:2d} {line[:76]}".ljust(80) for number, line in enumerate(plain, start=1))
