"""The formats of trace files. A new one is a module with a `TraceFile` in it, and one line in FORMATS."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from daq.formats import makers, seg2, segd, segy
from daq.formats.trace_file import Corrections, TraceFile
from streaming.errors import BadInput

HEAD_BYTES = 512


@dataclass(frozen=True)
class TraceFormat:
    suffixes: tuple[str, ...]  # by which its files are known in a folder
    recognises: Callable[[bytes, Path], bool]  # from a file's first bytes
    open: Callable[[Path, Corrections | None], TraceFile]


# The first that recognises a file reads it. SEG-Y has no mark of its own, and so comes last.
FORMATS = (
    TraceFormat(seg2.SUFFIXES, seg2.recognises, seg2.Seg2File),
    TraceFormat(segd.SUFFIXES, segd.recognises, segd.SegdFile),
    TraceFormat(segy.SUFFIXES, lambda head, path: True, segy.SegyFile),
)


def open_file(path: Path, corrections: Corrections | None = None) -> TraceFile:
    head = _head(path)
    try:
        return _format_of(head, path).open(path, corrections)
    except BadInput as error:
        raise makers.refusal(path, head) or error from None


def trace_files(folder: Path) -> list[Path]:
    """In natural order. Many programs write `.dat`, so that counts only if the file says that it is SEG-2."""
    found = files_in(folder, {suffix for each in FORMATS for suffix in each.suffixes})
    return [path for path in found if path.suffix.lower() != ".dat" or seg2.recognises(_head(path), path)]


def files_in(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """By name, with line2 before line10."""
    files = [path for path in folder.iterdir() if path.suffix.lower() in suffixes and not path.name.startswith(".")]
    return sorted(filter(Path.is_file, files), key=natural_key)


def natural_key(path: Path) -> list[int | str]:
    return [int(part) if index % 2 else part.lower() for index, part in enumerate(re.split(r"(\d+)", path.name))]


def _format_of(head: bytes, path: Path) -> TraceFormat:
    return next(each for each in FORMATS if each.recognises(head, path))


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(HEAD_BYTES)
    except OSError as error:
        raise BadInput(f"{path}: cannot be opened ({error.strerror}). Check the path.") from None
