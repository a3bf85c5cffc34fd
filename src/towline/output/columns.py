"""Reading the depth sections of an output folder, finished or still growing: one trace a row."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from daq.formats import segy_headers as segy

NAMES = ("image", "impedance", "speed", "density", "speed_sigma", "density_sigma")
PROFILES = ("speed", "density")  # which have a value only where they have a sigma


@dataclass(frozen=True)
class DepthTrace:
    header: np.ndarray  # its 240 bytes
    first_m: float
    step_m: float
    samples: np.ndarray

    @property
    def depth_m(self) -> np.ndarray:
        return self.first_m + self.step_m * np.arange(len(self.samples))


class StoredColumns:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @property
    def names(self) -> list[str]:
        return [name for name in NAMES if (self.folder / f"{name}.sgy").exists()]

    def resolved(self, name: str, rows: range) -> list[DepthTrace]:
        """As `traces`, but without the speeds that only served the image."""
        traces = self.traces(name, rows)
        if name not in PROFILES or f"{name}_sigma" not in self.names:
            return traces
        pairs = zip(traces, self.traces(f"{name}_sigma", rows), strict=False)
        return [replace(trace, samples=trace.samples * (sigma.samples > 0)) for trace, sigma in pairs]

    @property
    def shown(self) -> list[str]:
        """Those that make a picture."""
        names = self.names
        return [name for name in names if not name.endswith("_sigma") and (name != "speed" or "speed_sigma" in names)]

    def profiles(self, row: int) -> dict[str, np.ndarray]:
        """Depths, and those profiles and sigmas that were kept, over the depths at which any has a value."""
        names = [each for name in PROFILES if f"{name}_sigma" in self.names for each in (name, f"{name}_sigma")]
        traces = {
            name: trace for name in names if name in self.names for trace in self.resolved(name, range(row, row + 1))
        }
        held = np.flatnonzero(np.any([trace.samples for trace in traces.values()], 0))
        if len(traces) < len(names) or not len(held):
            return {}
        found = {"depth_m": traces[names[0]].depth_m} | {name: trace.samples for name, trace in traces.items()}
        return {name: values[held[0] : held[-1] + 1] for name, values in found.items()}

    def traces(self, name: str, rows: range) -> list[DepthTrace]:
        """Of those rows that have been written whole."""
        found: list[DepthTrace] = []
        with (self.folder / f"{name}.sgy").open("rb") as file:
            if len(head := file.read(segy.FILE_HEADER_BYTES)) < segy.FILE_HEADER_BYTES:
                return found
            binary = np.frombuffer(head[segy.TEXT_BYTES :], segy.BINARY)[0]
            size = segy.TRACE_HEADER_BYTES + 4 * int(binary["samples"])
            for row in rows:
                file.seek(segy.FILE_HEADER_BYTES + row * size)
                if len(record := np.frombuffer(file.read(size), np.uint8)) < size:
                    break
                header, samples = np.split(record, [segy.TRACE_HEADER_BYTES])
                first_m = float(header.view(segy.TRACE)[0]["delay_ms"])
                found.append(
                    DepthTrace(header, first_m, binary["interval_us"] / 1000, samples.view(">f4").astype(np.float32))
                )
        return found


def shown_range(name: str, traces: list[DepthTrace]) -> tuple[float, float] | None:
    """The values at the two ends of a colour scale. The seabed's echo is left to clip, so that the beds show."""
    values = np.concatenate([np.zeros(0), *(trace.samples[trace.samples != 0] for trace in traces)])
    if not len(values):
        return None
    if name == "image":
        return -(top := float(np.quantile(np.abs(values), 0.97))), top
    return float(values.min()), float(1.02 * np.quantile(values, 0.995))
