"""One file of traces, or a folder of consecutive ones, as one run of traces. Its recorder may still be writing it."""

from bisect import bisect_right
from pathlib import Path

import numpy as np

from daq.formats import registry
from daq.formats.growth import GrowingFiles, Growth
from daq.formats.trace_file import Corrections, TraceFile, TraceInfo
from streaming.errors import BadInput

OPEN_FILES = 4


class TraceLine(GrowingFiles):
    """`traces` counts those known so far; with a `growth` to watch, `has` waits for more by raising NotYet.

    A file in a folder that cannot be read is left out with a warning, as long as another can.
    """

    def __init__(
        self,
        path: Path,
        corrections: Corrections | None = None,
        growth: Growth | None = None,
        held: TraceFile | None = None,
    ) -> None:
        """`held` is the whole line, if that is already in memory."""
        self.path, self.corrections, self.growth, self._held = path, corrections, growth, held
        self.paths: list[Path] = []
        self.starts, self.samples = [0], 0  # each file's first trace, and the longest trace
        self.warnings: list[str] = []
        self._open: dict[Path, TraceFile] = {}
        self._settled: set[Path] = set()  # read to their ends, or refused
        self._refusal: BadInput | None = None
        self._take_files()

    @property
    def traces(self) -> int:
        return self.starts[-1]

    @property
    def first(self) -> TraceFile:
        return self._file(self.paths[0])

    def path_of(self, index: int) -> Path:
        return self.paths[bisect_right(self.starts, index) - 1]

    def info(self, index: int) -> TraceInfo:
        at = bisect_right(self.starts, index) - 1
        return self._file(self.paths[at]).info(index - self.starts[at])

    def trace(self, index: int) -> np.ndarray:
        at = bisect_right(self.starts, index) - 1
        return self._file(self.paths[at]).trace(index - self.starts[at])

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def _file(self, path: Path) -> TraceFile:
        file = self._open.pop(path, None) or self._held or registry.open_file(path, self.corrections)
        self._open[path] = file
        if len(self._open) > OPEN_FILES:
            self._open.pop(next(iter(self._open))).close()
        return file

    def _count(self) -> int:
        return self.traces

    def _take_files(self) -> None:
        ended = not self.growth or self.growth.has_ended()  # asked first, so that nothing written before it is missed
        listed = registry.trace_files(self.path) if not self._held and self.path.is_dir() else [self.path]
        waiting = [path for path in listed if path not in self._settled]
        for path in waiting:
            if self.paths and registry.natural_key(path) < registry.natural_key(self.paths[-1]):
                self._settled.add(path)
                self.warnings.append(f"{path.name}: came after files that follow it by name, and was left out.")
            elif not self._take(path, ended, path is waiting[-1]):
                break
        if self.growth:
            self.growth.watch(waiting)
        self._ended = ended
        if ended and not self.traces:
            raise self._refusal or BadInput(f"{self.path}: holds no traces. Check the path.")

    def _take(self, path: Path, ended: bool, last: bool) -> bool:
        """Count a file's traces afresh. True if it will have no more."""
        abandoned = ended or bool(self.growth and not last and self.growth.is_at_rest(path))
        if path in self._open:
            self._open.pop(path).close()
        try:
            file = self._file(path)
        except BadInput as error:
            if abandoned:
                self._settled.add(path)
                self._refusal = self._refusal or error
                self.warnings.append(f"Left out of the line: {error}")
            return abandoned
        # Until a file is at rest, its last trace may be a header in space that was set aside for the samples.
        traces = file.traces if abandoned or file.records_are_shots else file.traces - 1
        if self.paths[-1:] != [path] and traces:
            self.paths.append(path)
            self.starts.append(self.traces)
        if traces:
            self.starts[-1] = max(self.starts[-1], self.starts[-2] + traces)
            self.samples = max(self.samples, file.samples)
        if abandoned:
            self._settled.add(path)
            self.warnings += file.warnings
        return abandoned
