"""One shot's frame of raw samples, mended and compressed."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.compression import BandCompressor, tones
from geoacoustics.quality import interference
from processors.frames import as_traces
from processors.matched_filter.settings import StreamSettings
from streaming.traces import Band, Padded


@dataclass(frozen=True)
class Compressed:
    matched: Band | Padded
    raw_tones: np.ndarray | None
    spikes: int  # how many were taken out


class ShotFilter:
    """`top` is the band's upper edge in cycles per sample, and `raw_hz` where the raw spectrum is wanted."""

    def __init__(self, settings: StreamSettings, frame: Baseband, top: float, raw_hz: tuple[float, ...]) -> None:
        self.settings, self.top, self.raw_cycles = settings, top, np.array(raw_hz) / settings.rate_hz
        self.compressor = BandCompressor(np.ones(1) if settings.pulse is None else settings.pulse, frame)

    def compress(self, raw: np.ndarray, advance: float, phase: float, sound: slice | None) -> Compressed:
        """Spikes are first taken out of the `sound` samples.

        `raw` has the compressor's size, and its window opens `advance` of a sample after the margin.
        """
        compressor, frame = self.compressor, self.compressor.frame
        matched: Band | Padded
        if self.settings.pulse is None:  # nothing confines an impulse to the band, so its traces are kept whole
            sooner = np.exp(2j * np.pi * advance * fft.rfftfreq(compressor.size)).astype(np.complex64)
            whole = fft.irfft(fft.rfft(raw) * sooner, compressor.size)[:, : frame.samples + 2 * frame.margin]
            matched, spikes = Padded(whole, frame.margin, frame.samples), 0
        else:
            raw, baseband, spikes = self._correlated(raw, advance, phase, sound)
            matched = as_traces(frame, baseband)
        raw_tones = None
        if len(self.raw_cycles):
            heard = raw[:, frame.margin : compressor.frame_samples - frame.margin]
            first = frame.delay_s * frame.real_rate_hz - advance
            raw_tones = tones(heard, first, self.raw_cycles, compressor.pulse) * np.exp(-1j * phase)
        for values in (matched.values, raw_tones):
            if values is not None and self.settings.scales is not None:
                values *= self.settings.scales.astype(np.float32)[:, None]
        return Compressed(matched, raw_tones, spikes)

    def _correlated(
        self, raw: np.ndarray, advance: float, phase: float, sound: slice | None
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The samples without their spikes, the baseband of those, and the number of spikes."""
        compressor, spikes = self.compressor, 0
        suspect: list[bool] = []

        def listen(spectrum: np.ndarray) -> None:
            if sound:
                suspect.extend(interference.may_have_spikes(spectrum, compressor.size, sound, self.top))

        baseband = compressor.baseband(raw, advance, phase, listen)
        mended = raw[rows := np.flatnonzero(suspect)]
        if len(rows) and (spikes := interference.remove_spikes(mended[:, sound], self.top)):
            raw = raw.copy()  # the ping's raw traces keep their spikes
            raw[rows], baseband[rows] = mended, compressor.baseband(mended, advance, phase)
        return raw, baseband, spikes
