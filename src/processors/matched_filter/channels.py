"""Dead and reversed hydrophones, found by comparing each with its neighbours."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from geoacoustics.baseband import Baseband
from geoacoustics.peaks import noise_rms, refine

DEAD_BELOW = 0.1  # of the neighbours' strongest arrival
MEMORY = 0.8


@dataclass
class ChannelWatch:
    """`agreement[c]` is the running cosine between hydrophone c and the live one before it."""

    agreement: dict[str, float] = field(default_factory=dict)

    def reversed(self, frame: Baseband, baseband: np.ndarray, live: np.ndarray) -> list[int]:
        """The minority whose polarity is opposite to the rest. It takes three hydrophones to have a minority."""
        if len(live) < 3:
            return []
        envelope = np.abs(baseband[live])
        first = np.argmax(envelope >= 0.7 * envelope.max(1, keepdims=True), axis=1)
        pulses = (np.arange(frame.size) - first[:, None]) * frame.bandwidth_hz / frame.rate_hz
        # The first arrival alone is sharp, but may not be the same event on both; the whole trace must agree with it.
        sharp, broad = (
            _cosines(frame, baseband[live] * np.exp(-((pulses / 2) ** 2)).astype(np.float32)),
            _cosines(frame, baseband[live]),
        )
        cosine = np.where(sharp * broad > 0.15, sharp, 0)
        signs = [1]
        for before, channel, now in zip(live[:-1], live[1:], cosine, strict=True):
            pair = f"{before}-{channel}"
            self.agreement[pair] = float(MEMORY * self.agreement.get(pair, now) + (1 - MEMORY) * now)
            signs.append(-signs[-1] if self.agreement[pair] < -0.6 else signs[-1])
        minority = -1 if sum(signs) >= 0 else 1
        return sorted(int(channel) for channel, sign in zip(live, signs, strict=True) if sign == minority)


def _cosines(frame: Baseband, baseband: np.ndarray) -> np.ndarray:
    """Between each trace and the next, at the lag where their envelopes match best."""
    spectra = fft.fft(baseband)
    cross = spectra[1:] * np.conj(spectra[:-1])
    likeness = np.abs(fft.fftshift(fft.ifft(cross), axes=-1))
    lag = np.array([refine(row, int(row.argmax())) for row in likeness]) - frame.size // 2
    energy = np.sum(np.abs(spectra) ** 2, axis=1, dtype=float)
    turned = np.sum(cross * np.conj(frame.delay(lag / frame.rate_hz)), axis=1)
    return turned.real / np.maximum(np.sqrt(energy[1:] * energy[:-1]), 1e-60)


def dead_channels(baseband: np.ndarray, order: np.ndarray) -> list[int]:
    """Hydrophones that are far quieter than their neighbours, or hear only noise where those hear the pulse."""
    if len(order) < 2:
        return []
    envelope = np.abs(baseband[order])
    peak = envelope.max(1)
    clarity = peak / np.maximum(noise_rms(envelope), 1e-30)
    dead = []
    for i, channel in enumerate(order):
        others = [j for j in range(max(0, i - 3), min(len(order), i + 4)) if j != i]
        # The upper middle, so that a run of dead neighbours does not hide one another.
        loud, clear = (np.sort(values[others])[len(others) // 2] for values in (peak, clarity))
        silent = peak[i] <= 1e-6 * peak.max() < peak.max()
        if (
            silent
            or (peak[i] < DEAD_BELOW * loud and clear > 5)
            or (clarity[i] < 5 and np.sort(clarity)[len(order) // 2] > 25)
        ):
            dead.append(int(channel))
    return sorted(dead)
