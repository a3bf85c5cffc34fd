"""Spikes, hum and dropouts: found, reported and, where that is safe, taken out."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.peaks import local_maxima, median, refine, running_mean
from geoacoustics.dsp.windows import tukey

CLIP_LEVEL = 0.9995
SPIKE_SIGMAS = 8
SUSPECT_CONTRAST = 3.7  # of the envelope above the band over its rms; a spike of SPIKE_SIGMAS gives at least 4.4
LEAST_ROOM = 0.15  # share of the spectrum above the pulse's band, without which a spike looks like an echo
HUM_CONTRAST = 15  # a fainter tone adds little to the noise
LEAST_HUM_SHARE = 0.12  # of the power between echoes; a train of multiples makes many tones, each fainter
MOST_TONES, HUM_CHANNELS = 8, 8
SHORTEST_DROPOUT = 16


def clipped_channels(raw: np.ndarray) -> np.ndarray:
    loud = np.flatnonzero(np.maximum(raw.max(1), -raw.min(1)) >= CLIP_LEVEL)
    return loud[np.count_nonzero(np.abs(raw[loud]) >= CLIP_LEVEL, axis=1) > 3 + raw.shape[1] // 1000]


def _above(cycles: np.ndarray, top: float) -> np.ndarray:
    return np.sin(np.pi / 2 * np.clip((cycles - top) / 0.05, 0, 1)) ** 2


@lru_cache(maxsize=4)
def _listener(size: int, top: float) -> tuple[int, np.ndarray]:
    """The first bin above the band, and the weights from there. They fall again, so that no edge rings."""
    cycles = fft.rfftfreq(size)
    first = int(np.searchsorted(cycles, top))
    return first, (_above(cycles, top) * _above(-2.5 * cycles, -1.25))[first:].astype(np.float32)


def may_have_spikes(spectrum: np.ndarray, size: int, inside: slice, top: float) -> np.ndarray:
    """Whether each channel is worth `remove_spikes`, from the filter's own spectrum of `size` samples."""
    first, weights = _listener(size, top)
    if weights.sum() < 0.8 * LEAST_ROOM * spectrum.shape[1]:
        return np.zeros(len(spectrum), bool)
    above = np.empty((len(spectrum), fft.next_fast_len(int(1.25 * len(weights)), real=True)), np.complex64)
    np.multiply(spectrum[:, first:], weights, out=above[:, : len(weights)])
    above[:, len(weights) :] = 0
    low, high = ((edge * above.shape[1]) // size for edge in (inside.start + 60, inside.stop - 56))
    envelope = np.abs(fft.ifft(above, overwrite_x=True)[:, low:high])
    return envelope.max(1) > SUSPECT_CONTRAST / (np.pi / 4) ** 0.5 * envelope.mean(1)


def remove_spikes(raw: np.ndarray, top: float) -> int:
    """Mend single-sample spikes in place, and count them. `top` is the band's upper edge in cycles per sample.

    Above the band there is only noise and the spike, so its height can be read there and taken off exactly.
    """
    size = fft.next_fast_len(raw.shape[1], real=True)
    above = _above(fft.rfftfreq(size), top)
    if above.mean() < LEAST_ROOM:
        return 0
    ends = tukey(raw.shape[1], 128 / raw.shape[1]).astype(np.float32)
    height = fft.irfft(fft.rfft(raw * ends, size) * (above / above.mean()).astype(np.float32), size)[:, : raw.shape[1]]
    magnitude, count = np.abs(height), 0
    floor = SPIKE_SIGMAS * 1.48 * np.median(magnitude[:, :: 1 + raw.shape[1] // 512], axis=1)
    for channel in np.flatnonzero(magnitude.max(1) > floor):
        row = magnitude[channel]
        for at in (peaks := local_maxima(row))[(row[peaks] > floor[channel]) & (peaks >= 64) & (peaks < len(row) - 64)]:
            around = np.r_[at - 48 : at - 8, at + 9 : at + 49]
            alone = row[at] == row[at - 8 : at + 9].max() and row[at] > 6 * np.median(row[around]) * 1.48
            # Distortion of a loud arrival also reaches above the band, but is small beside the arrival itself.
            if alone and row[at] > 0.5 * raw[channel, around].std():
                raw[channel, at] -= height[channel, at]
                count += 1
    return count


def loud_tones_hz(raw: np.ndarray, rate_hz: float, frame: Baseband) -> list[float]:
    """Tones outside the band. The filter stops them, but they use up headroom and point to a ground loop."""
    power = np.mean(np.abs(fft.rfft(raw[:4] * np.hanning(raw.shape[1]))) ** 2, axis=0)
    frequency_hz, band_hz = fft.rfftfreq(raw.shape[1], 1 / rate_hz), frame.frequency_hz[frame.wavelet > 0]
    peaks = local_maxima(power)
    peaks = peaks[((frequency_hz[peaks] < band_hz.min()) | (frequency_hz[peaks] > band_hz.max())) & (peaks > 4)]
    peaks = peaks[np.argsort(-power[peaks])[:MOST_TONES]]
    sides = [max(np.median(power[max(peak - 16, 0) : peak]), np.median(power[peak : peak + 16])) for peak in peaks]
    return [
        refine(np.log(power + 1e-30), p) * frequency_hz[1]
        for p, side in zip(peaks, sides, strict=True)
        if power[p] > 200 * side
    ]


@dataclass
class HumCanceller:
    """A tone lasts through the quiet between echoes, so it is measured there and taken off everywhere."""

    power: np.ndarray | None = None  # running spectrum of the quiet parts
    traces: float = 0.0

    def remove(self, baseband: np.ndarray, traces: np.ndarray | None, frame: Baseband) -> list[float]:
        """Changes `baseband`, and its real `traces` if there are any, in place. Returns the tones' frequencies.

        The traces may have the frame's margins, or not.
        """
        parts = baseband.view(np.float32)
        envelope = np.sqrt(np.einsum("cn,cn->n", parts, parts).reshape(-1, 2) @ np.full(2, 1 / len(baseband)))
        recorded = (frame.time_s > frame.delay_s) & (frame.time_s < frame.end_s)
        quiet = recorded & (envelope <= (1.6 if len(baseband) > 3 else 3.5) * median(envelope[recorded]))
        weight = (running_mean(quiet.astype(float), -3, 3) ** 2 * quiet).astype(np.float32)
        if weight.sum() < 64:
            return []
        power = np.sum(np.abs(fft.fft(baseband[:HUM_CHANNELS] * weight, 2 * frame.size)) ** 2, axis=0)
        known = self.power is not None and len(self.power) == len(power)
        self.power, self.traces = (
            (0.8 * self.power + power, 0.8 * self.traces) if known and self.power is not None else (power, 0.0)
        )
        self.traces += len(baseband[:HUM_CHANNELS])
        spectrum, shape = fft.fftshift(self.power), fft.fftshift(frame.fine_wavelet[::2])
        peaks = local_maxima(spectrum)
        peaks = peaks[
            (shape[peaks] > 0.05 * shape.max())
            & (spectrum[peaks] > HUM_CONTRAST * median(spectrum[shape > 0.05 * shape.max()]))
        ]
        tones_hz: list[float] = []
        quiet_power = len(baseband) * float(envelope**2 @ weight / weight.sum())
        quarters = np.searchsorted(np.cumsum(weight), np.arange(4) * weight.sum() / 4)
        for peak in peaks[np.argsort(-spectrum[peaks])[:MOST_TONES]]:
            side = max(np.median(spectrum[max(peak - 30, 0) : peak]), np.median(spectrum[peak : peak + 30]))
            offset_hz = (refine(np.log(spectrum + 1e-60), peak) - frame.size) * frame.rate_hz / (2 * frame.size)
            sidelobe = any(abs(frame.centre_hz + offset_hz - hz) < 6 * frame.rate_hz / frame.size for hz in tones_hz)
            if spectrum[peak] < HUM_CONTRAST * (1 + 4 / self.traces) * side or sidelobe:
                continue
            turns = np.exp(2j * np.pi * offset_hz * np.arange(frame.size) / frame.rate_hz).astype(np.complex64)
            still = baseband * (weight * np.conj(turns))
            steps = np.add.reduceat(still, quarters, axis=1) * 4 / weight.sum()
            amplitude = steps.mean(1)
            # Faint echoes and sidelobes also raise peaks in the spectrum, but they do not hold steady.
            tone = np.sum(np.abs(amplitude) ** 2)
            if np.sum(np.abs(steps) ** 2) / 4 > 1.2 * tone or tone < LEAST_HUM_SHARE * quiet_power:
                continue
            tones_hz.append(frame.centre_hz + offset_hz)
            baseband -= amplitude[:, None] * (turns * frame.baseband_window)
            if traces is not None:
                first = frame.margin if traces.shape[1] == frame.samples else 0
                cycles = tones_hz[-1] * (first + np.arange(traces.shape[1])) / frame.real_rate_hz
                traces -= (amplitude[:, None] * np.exp(2j * np.pi * cycles)).real
        return tones_hz


def dropouts(raw: np.ndarray) -> list[tuple[int, int]]:
    """Runs in which every channel is exactly zero, and which begin or end abruptly: a synthetic silence fades."""
    silent = ~raw.any(0)
    if np.count_nonzero(silent) < SHORTEST_DROPOUT:
        return []
    edges = np.flatnonzero(np.diff(silent, prepend=False, append=False)).reshape(-1, 2)
    level = np.abs(raw).max(0)

    def abrupt(near: np.ndarray, further: np.ndarray) -> bool:
        return bool(len(further) and near.max() > 2e-4 and near.max() > 0.3 * further.max())

    return [
        (int(first), int(end))
        for first, end in edges
        if end - first >= SHORTEST_DROPOUT
        and (
            abrupt(level[:first][-4:], level[:first][-256:-4])
            or abrupt(level[end : end + 4], level[end + 4 : end + 256])
        )
    ]
