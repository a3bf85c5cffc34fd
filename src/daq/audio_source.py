"""Audio files as a device."""

import numpy as np

from daq.formats.audio import AudioFiles
from streaming.messages import Block, Message, Note

BLOCK_VALUES = 1 << 16


class AudioSource:
    def __init__(self, files: AudioFiles, block_samples: int | None = None) -> None:
        self.files = files
        self.block_samples = block_samples or max(1024, BLOCK_VALUES // files.channels)
        self.state = 0

    def read(self) -> list[Message] | None:
        if self.state >= self.files.samples:
            return None
        notes: list[Message] = [Note("cut_off_file", text) for text in self.files.warnings if self.state == 0]
        samples = self.files.read(self.state, self.block_samples)
        if not np.isfinite(samples).all():
            notes.append(
                Note(
                    "not_a_number",
                    f"Samples near {self.state / self.files.rate_hz:.1f} s are NaN or infinite: set to 0.",
                )
            )
            samples = np.nan_to_num(samples, posinf=0, neginf=0)
        block = Block(self.files.paths[0].name, self.state, self.files.rate_hz, None, samples)
        self.state = block.end_sample
        return [*notes, block]

    def close(self) -> None:
        self.files.close()
