"""Dead and reversed hydrophones, found by comparing each with its neighbours."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.peaks import noise_rms, refined_peak
from geoacoustics.dsp.phasor import phasor

DEAD_BELOW = 0.1  # of the neighbours' strongest arrival
MEMORY = 0.8
SLOWEST_M_S = 1400
LEAST_LIKENESS = 0.75
SHORT_RUN = 3  # hydrophones


@dataclass
class ChannelWatch:
    """`agreement[c]` is the running cosine between hydrophone c and the live one before it."""

    agreement: dict[str, float] = field(default_factory=dict)

    def reversed(
        self, frame: Baseband, baseband: np.ndarray, envelope: np.ndarray, live: np.ndarray, offsets_m: np.ndarray
    ) -> list[int]:
        """The minority whose polarity is opposite to the rest. It takes three hydrophones to have a minority."""
        if len(live) < 3:
            return []
        first = np.argmax(envelope >= 0.7 * envelope.max(1, keepdims=True), axis=1)[live]
        pulse = frame.rate_hz / frame.bandwidth_hz
        around = np.arange(size := fft.next_fast_len(int(20 * pulse))) - size // 2
        at = first[:, None] + around
        weights = np.exp(1j * frame.carrier * first)[:, None] * np.exp(-((around / pulse / 2) ** 2))
        weights = weights.astype(np.complex64) * ((at >= 0) & (at < frame.size))
        cosine = _cosines(frame, baseband[live[:, None], at % frame.size] * weights)
        # The first arrivals are one event only if sound could have gone from one hydrophone to the next in the time.
        possible_s = np.abs(np.diff(offsets_m[live])) / SLOWEST_M_S + 2 / frame.bandwidth_hz
        cosine[(np.abs(np.diff(first)) / frame.rate_hz > possible_s) | (np.abs(cosine) < LEAST_LIKENESS)] = 0
        for before, channel, now in zip(live[:-1], live[1:], cosine, strict=True):
            pair = f"{before}-{channel}"
            self.agreement[pair] = float(MEMORY * self.agreement.get(pair, now) + (1 - MEMORY) * now)
        flips = np.flatnonzero([self.agreement[f"{before}-{channel}"] < -0.6 for before, channel in pairwise(live)])
        # One stray flip would turn a whole section round, so a flip with no other near it needs the whole trace's word.
        edges = np.concatenate([[-1], flips, [len(live) - 1]])
        alone = np.minimum(flips - edges[:-2], edges[2:] - flips) > SHORT_RUN
        if alone.any():
            flips = flips[~alone | np.array([_cosines(frame, baseband[live[i : i + 2]])[0] < -0.3 for i in flips])]
        turned = np.searchsorted(flips, np.arange(len(live))) % 2 == 1
        return sorted(live[turned if turned.sum() <= len(live) / 2 else ~turned].tolist())


def _cosines(frame: Baseband, baseband: np.ndarray) -> np.ndarray:
    """Between each trace and the next, at the lag where their envelopes match best."""
    spectra = fft.fft(baseband)
    cross = spectra[1:] * np.conj(spectra[:-1])
    likeness = np.abs(fft.fftshift(fft.ifft(cross), axes=-1))
    lag = refined_peak(likeness, likeness.argmax(1))[0] - baseband.shape[1] // 2
    radians = frame.carrier + 2 * np.pi * fft.fftfreq(baseband.shape[1])
    energy = np.sum(np.abs(spectra) ** 2, axis=1, dtype=float)
    turned = np.sum(cross * phasor(lag[:, None] * radians), axis=1)
    return turned.real / np.maximum(np.sqrt(energy[1:] * energy[:-1]), 1e-60)


def dead_channels(envelope: np.ndarray, order: np.ndarray) -> list[int]:
    """Hydrophones that are far quieter than their neighbours, or hear only noise where those hear the pulse."""
    if len(order) < 2:
        return []
    peak = envelope.max(1)[order]
    clarity = peak / np.maximum(noise_rms(envelope[:, ::2])[order], 1e-30)
    others = np.arange(len(order))[:, None] + np.array([-3, -2, -1, 1, 2, 3])
    there = (others >= 0) & (others < len(order))
    # The upper middle, so that a run of dead neighbours does not hide one another.
    middle = np.arange(len(order)), there.sum(1) // 2
    loud, clear = (np.sort(np.where(there, each[others % len(order)], np.inf))[middle] for each in (peak, clarity))
    silent = (peak <= 1e-6 * peak.max()) & (peak.max() > 0)
    deaf = (clarity < 5) & (np.sort(clarity)[len(order) // 2] > 25)
    return sorted(order[silent | ((peak < DEAD_BELOW * loud) & (clear > 5)) | deaf].tolist())
