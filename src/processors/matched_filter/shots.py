"""One shot's frame of raw samples, mended and compressed."""

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.compression import BandCompressor, tones
from processors.matched_filter import interference
from processors.matched_filter.settings import StreamSettings


class ShotFilter:
    """`top` is the band's upper edge in cycles per sample, and `raw_hz` where the raw spectrum is wanted."""

    def __init__(self, settings: StreamSettings, frame: Baseband, top: float, raw_hz: tuple[float, ...]) -> None:
        self.settings, self.top, self.raw_cycles = settings, top, np.array(raw_hz) / settings.rate_hz
        self.compressor = BandCompressor(np.ones(1) if settings.pulse is None else settings.pulse, frame)

    def compress(
        self, raw: np.ndarray, advance: float, phase: float, sound: slice | None
    ) -> tuple[dict[str, np.ndarray], int]:
        """What the ping's work gets for each hydrophone, and how many spikes were taken out of the `sound` samples.

        `raw` has the compressor's size, and its window opens `advance` of a sample after the margin.
        """
        compressor, frame, spikes = self.compressor, self.compressor.frame, 0
        suspect: list[bool] = []

        def listen(spectrum: np.ndarray) -> None:
            if sound and self.settings.pulse is not None:
                suspect.extend(interference.may_have_spikes(spectrum, compressor.size, sound, self.top))

        found = {"baseband": compressor.baseband(raw, advance, phase, listen)}
        mended = raw[rows := np.flatnonzero(suspect)]
        if len(rows) and (spikes := interference.remove_spikes(mended[:, sound], self.top)):
            raw = raw.copy()  # the ping's raw traces keep their spikes
            raw[rows], found["baseband"][rows] = mended, compressor.baseband(mended, advance, phase)
        if self.settings.pulse is None:  # nothing confines an impulse to the band, so its traces are kept whole
            sooner = np.exp(2j * np.pi * advance * fft.rfftfreq(compressor.size)).astype(np.complex64)
            found["matched"] = fft.irfft(fft.rfft(raw) * sooner, compressor.size)[:, frame.margin :][:, : frame.samples]
        if len(self.raw_cycles):
            heard = raw[:, frame.margin : compressor.frame_samples - frame.margin]
            first = frame.delay_s * frame.real_rate_hz - advance
            found["raw_tones"] = tones(heard, first, self.raw_cycles, compressor.pulse) * np.exp(-1j * phase)
        if self.settings.scales is not None:
            for values in found.values():
                values *= self.settings.scales.astype(np.float32)[:, None]
        return found, spikes
