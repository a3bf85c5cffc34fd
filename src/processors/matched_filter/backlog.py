"""The stretch of a stream that the matched filter still needs."""

from dataclasses import dataclass, field

import numpy as np

from streaming.messages import Block


@dataclass
class Backlog:
    """Samples by their index in the stream. Whatever was never delivered reads as zero."""

    blocks: list[tuple[int, np.ndarray]] = field(default_factory=list)
    first: int | None = None
    end: int = 0

    def add(self, block: Block) -> None:
        if self.first is None:
            self.first = block.first_sample
        self.blocks.append((block.first_sample, block.samples))
        self.end = block.end_sample

    def read(self, channels: list[int], start: int, count: int, size: int = 0) -> np.ndarray:
        """`count` samples, then zeros up to `size`."""
        out = np.zeros((len(channels), max(count, size)), np.float32)
        run = range(channels[0], channels[-1] + 1)
        rows = slice(run.start, run.stop) if channels == list(run) else channels  # a slice copies nothing
        for first, samples in self.blocks:
            low, high = max(start, first), min(start + count, first + samples.shape[1])
            if low < high:
                out[:, low - start : high - start] = samples[rows, low - first : high - first]
        return out

    def forget_before(self, sample: int) -> None:
        while self.blocks and self.blocks[0][0] + self.blocks[0][1].shape[1] <= sample:
            del self.blocks[0]
