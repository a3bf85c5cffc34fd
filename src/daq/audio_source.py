"""Audio files as a device."""

import time

import numpy as np

from daq.formats.audio import AudioFiles
from daq.formats.growth import POLL_S, NotYet
from streaming.messages import Block, Message, Note

BLOCK_VALUES = 1 << 16


class AudioSource:
    """Its state counts the samples read. The stream's own index also counts the pauses between files."""

    def __init__(self, files: AudioFiles, block_samples: int | None = None) -> None:
        self.files, self.name = files, files.paths[0].name.encode(errors="replace").decode()
        self.block_samples = block_samples or max(1024, BLOCK_VALUES // files.channels)
        self.state = 0
        self._warned = 0

    def read(self) -> list[Message] | None:
        files = self.files
        try:
            more = files.has(self.state)
        except NotYet:
            time.sleep(POLL_S)
            return []
        notes: list[Message] = [Note("cut_off_file", text) for text in files.warnings[self._warned :]]
        self._warned = len(files.warnings)
        if not more:
            return notes or None
        notes += [Note("pause", pause.text) for pause in files.pauses if pause.sample == self.state]
        until = min((pause.sample for pause in files.pauses if pause.sample > self.state), default=np.inf)
        samples = files.read(self.state, int(min(self.block_samples, until - self.state)))
        first = self.state + sum(pause.samples for pause in files.pauses if pause.sample <= self.state)
        if not np.isfinite(samples).all():
            notes.append(
                Note("not_a_number", f"Samples near {first / files.rate_hz:.1f} s are NaN or infinite: set to 0.")
            )
            samples = np.nan_to_num(samples, posinf=0, neginf=0)
        self.state += samples.shape[1]
        return [*notes, Block(self.name, first, files.rate_hz, None, samples)]

    def close(self) -> None:
        self.files.close()
