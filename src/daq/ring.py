"""A preallocated ring of frames with one writer and one reader, addressed by the running sample count."""

import numpy as np


class Ring:
    def __init__(self, frames: int, channels: int) -> None:
        self.samples = np.ones((frames, channels), np.float32)
        self.samples.fill(0)  # every page is touched now, not first in the audio callback

    def __len__(self) -> int:
        return len(self.samples)

    def write(self, first: int, frames: np.ndarray) -> None:
        at = first % len(self.samples)
        fits = min(len(frames), len(self.samples) - at)
        self.samples[at : at + fits] = frames[:fits]
        self.samples[: len(frames) - fits] = frames[fits:]

    def read_into(self, first: int, out: np.ndarray) -> np.ndarray:
        at = first % len(self.samples)
        fits = min(len(out), len(self.samples) - at)
        out[:fits] = self.samples[at : at + fits]
        out[fits:] = self.samples[: len(out) - fits]
        return out
