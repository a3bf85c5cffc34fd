"""A ping's traces. Narrow-band ones travel as their baseband, and become real only for whoever reads them."""

from collections import UserDict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Band:
    """Real traces, held as the part of their spectrum round `centre_bin` of a transform of `real_size` samples.

    `values` is the inverse transform of that part. The traces are samples `first` to `first + samples`.
    """

    values: np.ndarray
    centre_bin: int
    real_size: int
    first: int
    samples: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), self.samples

    def __getitem__(self, rows: np.ndarray) -> "Band":
        return replace(self, values=self.values[rows])

    @cached_property
    def traces(self) -> np.ndarray:
        from scipy import fft

        size = self.values.shape[1]
        low, high = (
            max(self.centre_bin - size // 2, 1),
            min(self.centre_bin + (size + 1) // 2, (self.real_size + 1) // 2),
        )
        band = fft.fft(self.values.astype(np.complex64, copy=False)) * np.float32(self.real_size / size / 2)
        spectrum = np.zeros((len(band), self.real_size // 2 + 1), np.complex64)
        spectrum[:, low : self.centre_bin] = band[:, size + low - self.centre_bin :]
        spectrum[:, self.centre_bin : high] = band[:, : high - self.centre_bin]
        return fft.irfft(spectrum, self.real_size)[:, self.first : self.first + self.samples].copy()


@dataclass(frozen=True)
class Padded:
    """Real traces that run on at both ends, so that a filter sees no edge. The traces are `samples` from `first`."""

    values: np.ndarray
    first: int
    samples: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), self.samples

    def __getitem__(self, rows: np.ndarray) -> "Padded":
        return replace(self, values=self.values[rows])

    @property
    def traces(self) -> np.ndarray:
        return self.values[:, self.first : self.first + self.samples]


Stored = np.ndarray | Band | Padded


def real(stored: Stored) -> np.ndarray:
    return stored.traces if isinstance(stored, Band | Padded) else stored


class Traces(UserDict[str, Any]):
    """Gives arrays (hydrophone, sample) by name. `data` has them as they are stored."""

    def __init__(self, traces: Mapping[str, Any] = MappingProxyType({})) -> None:
        self.data = dict(traces)  # UserDict would set them one by one

    def __getitem__(self, name: str) -> np.ndarray:
        return real(self.data[name])

    @cached_property
    def derived(self) -> dict[Any, np.ndarray]:
        """What this process has computed from these very traces, and may need again. It never travels."""
        return {}
