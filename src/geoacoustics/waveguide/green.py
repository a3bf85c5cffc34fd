"""The Green's function between a source and its hydrophones, by water-level deconvolution.

G(f) = received(f) · conj(pulse(f)) / (|pulse(f)|² + water level)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import minimum_filter1d, uniform_filter1d
from scipy.signal import czt

from geoacoustics.dsp.windows import tukey
from geoacoustics.waveguide.problem import Record
from geoacoustics.waveguide.tuning import GREEN


@dataclass(frozen=True)
class Green:
    """G (frequency, recording, hydrophone), and one over its noise's amplitude: 0 for what is left out."""

    frequency_hz: np.ndarray
    value: np.ndarray
    weight: np.ndarray
    start_s: np.ndarray  # of each recording's gate, after the emission


def band_window(frequency_hz: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    """1 within the band, and falling smoothly to 0 outside it."""
    edge = np.minimum(frequency_hz - low_hz, high_hz - frequency_hz) / (0.4 * low_hz)
    return np.sin(np.pi / 2 * np.clip(1 + edge, 0, 1)) ** 2


def measure_green(records: Sequence[Record], low_hz: float, high_hz: float) -> Green | None:
    """None if a recording holds no copy of its pulse. The response lasts far less long than the recording, so a gate
    round it drops most of the noise, and leaves a few independent frequencies that hold all that it says."""
    spans = [span for record in records if (span := _span_s(record, low_hz, high_hz))]
    if len(spans) < len(records):
        return None
    longest_s = min(record.samples.shape[1] / record.rate_hz for record in records) / 2
    gate_s = min(max(2 * (end - begin) + 4 / low_hz for begin, end in spans) / (1 - GREEN.gate_taper), longest_s)
    frequency_hz = np.arange(np.ceil(low_hz * gate_s), high_hz * gate_s) / gate_s
    start_s = np.array(
        [begin - 0.1 * (end - begin) - 1.5 / low_hz - GREEN.gate_taper / 2 * gate_s for begin, end in spans]
    )
    gated = [_gated(record, frequency_hz, at_s, gate_s) for record, at_s in zip(records, start_s, strict=True)]
    value, weight = (np.stack(each, 1) for each in zip(*gated, strict=True))
    return Green(frequency_hz, value, weight, start_s) if weight.any((0, 2)).all() else None


def _divided(record: Record, low_hz: float, high_hz: float, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The spectra over the pulse's, and the pulse's power against its usual level in the band."""
    assert record.emitted is not None
    frequency_hz, pulse = fft.rfftfreq(len(record.emitted), 1 / record.rate_hz), fft.rfft(record.emitted)
    pulse /= np.quantile(np.abs(pulse[(frequency_hz >= low_hz) & (frequency_hz <= high_hz)]), 0.8) or 1.0
    inverse = pulse.conj() / (np.abs(pulse) ** 2 + level) * band_window(frequency_hz, low_hz, high_hz)
    return fft.rfft(record.samples) * inverse, np.abs(pulse) ** 2


def _span_s(record: Record, low_hz: float, high_hz: float) -> tuple[float, float] | None:
    count = record.samples.shape[1]
    power = np.sum(np.abs(fft.ifft(_divided(record, low_hz, high_hz, GREEN.detection_water_level)[0], count)) ** 2, 0)
    width = round(16 * record.rate_hz / (high_hz - low_hz))
    power = uniform_filter1d(power, width, mode="wrap")
    noise, peak = max(float(np.median(power)), 1e-6 * power.max()), int(np.argmax(power))
    if not power[peak] > GREEN.peak_snr * noise:
        return None
    loud = np.roll(uniform_filter1d(power, 2 * width, mode="wrap"), count // 2 - peak) > GREEN.tail_snr * noise
    quiet = np.r_[-1, np.flatnonzero(~loud), count] - count // 2
    begin, end = quiet[quiet < 0].max(), quiet[quiet >= 0].min()
    return (peak + begin) / record.rate_hz, (peak + end) / record.rate_hz


def _gated(record: Record, frequency_hz: np.ndarray, start_s: float, gate_s: float) -> tuple[np.ndarray, np.ndarray]:
    count, first, size = record.samples.shape[1], round(start_s * record.rate_hz), int(gate_s * record.rate_hz)
    spectra, power = _divided(record, frequency_hz[0], frequency_hz[-1], GREEN.water_level)
    response = np.roll(fft.irfft(spectra, count), -first, 1)
    window = tukey(size, GREEN.gate_taper)
    gates = response[:, : count // size * size].reshape(len(response), -1, size)[:, :17] * window
    values = czt(
        gates, len(frequency_hz), *np.exp(2j * np.pi / record.rate_hz * np.array([-1 / gate_s, frequency_hz[0]]))
    )
    # The later gates hold noise alone. Division colours it as the pulse's inverse, and what colour is left is smooth.
    bins, reach = np.rint(frequency_hz * count / record.rate_hz).astype(int), 2 * count // size + 1
    colour = uniform_filter1d(power / (power + GREEN.water_level) ** 2, reach // 2 + 1)[bins] + 1e-30
    noise = uniform_filter1d(np.mean(np.abs(values[:, 1:]) ** 2, 1) / colour, 1 + 64 // gates.shape[1], axis=1) * colour
    noise = noise / np.mean(window**2) + 1e-5 * np.mean(np.abs(values[:, 0]) ** 2) + 1e-300
    used = record.live[:, None] & (minimum_filter1d(power, reach)[bins] > GREEN.min_pulse_power)
    value = values[:, 0].conj() * np.exp(2j * np.pi * frequency_hz * first / record.rate_hz)
    return value.T, (used / np.sqrt(noise)).T
