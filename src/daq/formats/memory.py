"""Traces that have already been read."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from daq.formats.line import TraceLine
from daq.formats.trace_file import TraceInfo


@dataclass(frozen=True)
class HeldTraces:
    """A `TraceFile` whose `data` is (trace, sample), with zeros after a trace that is shorter than the longest."""

    path: Path
    name: str
    records_are_shots: bool
    encoding: dict[str, Any]
    infos: list[TraceInfo]
    lengths: list[int]
    data: np.ndarray
    text: str = ""
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, line: TraceLine) -> "HeldTraces":
        data = np.zeros((line.traces, line.samples), np.result_type(*(line.trace(i) for i in line.starts[:-1])))
        first, infos, lengths = (line.path, line.first.name, line.first.records_are_shots, line.first.facts()), [], []
        for index, row in enumerate(data):
            trace = line.trace(index)
            row[: len(trace)] = trace
            infos.append(line.info(index))
            lengths.append(len(trace))
        return cls(*first, infos, lengths, data)

    @property
    def traces(self) -> int:
        return len(self.data)

    @property
    def samples(self) -> int:
        return self.data.shape[1]

    def info(self, index: int) -> TraceInfo:
        return self.infos[index]

    def trace(self, index: int) -> np.ndarray:
        return self.data[index, : self.lengths[index]]

    def facts(self) -> dict[str, Any]:
        return self.encoding

    def close(self) -> None:
        pass
