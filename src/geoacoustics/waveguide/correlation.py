"""A ship's noise as echoes: whitened, steered at a known arrival, and correlated with what is left over."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from geoacoustics.dsp.phasor import phasor
from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.echoes import column, echo
from geoacoustics.waveguide.green import band_window
from geoacoustics.waveguide.model import Waveguide
from geoacoustics.waveguide.problem import Record
from geoacoustics.waveguide.tuning import CORRELATION

FRAMES_AT_ONCE = 32  # bounds the memory


@dataclass(frozen=True)
class Frames:
    """Whitened spectra (frame, frequency, hydrophone) of half-overlapping stretches, and the time of each's middle."""

    time_s: np.ndarray
    frequency_hz: np.ndarray
    spectra: np.ndarray
    behind_m: np.ndarray  # each live hydrophone's distance behind the first of the array
    range_rate_m_s: float

    def range_m(self, guide: Waveguide, parameters: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """To the array's middle, from where the ship made the sound that the seabed returns at `time_s`."""
        range_m = parameters[..., guide.size, None] + self.behind_m.mean() + self.range_rate_m_s * time_s
        return np.maximum(range_m - self.range_rate_m_s * echo(guide, parameters, (0,), range_m)[0], 1.0)


@dataclass(frozen=True)
class Panel:
    """Analytic correlation (frame, beam, lag), whose real part is in sigmas of its noise."""

    score: np.ndarray
    beam_s_m: float  # the step in slowness, from 0
    lag_s: float

    def along(self, delay_s: np.ndarray, slowness_s_m: np.ndarray) -> np.ndarray:
        """The nearest values, for arrays (…, frame)."""
        frames, beams, lags = self.score.shape
        beam = np.clip(slowness_s_m / self.beam_s_m + 0.5, 0, beams - 1).astype(int)
        lag = np.clip(delay_s / self.lag_s + 0.5, 0, lags - 1).astype(int)
        return self.score[np.arange(frames), beam, lag]


def whitened_frames(
    record: Record, behind_m: np.ndarray, low_hz: float, high_hz: float, frame_s: float
) -> tuple[Frames, np.ndarray]:
    """The frames, and the frequencies of the tonals, which are taken out: they correlate at every lag."""
    count = record.samples.shape[1]
    frequency_hz, step_hz = fft.rfftfreq(count, 1 / record.rate_hz), record.rate_hz / count
    kept = int(np.searchsorted(frequency_hz, high_hz + 0.5 * low_hz))
    spectra = fft.rfft(record.samples[record.live].astype(np.float32))[:, :kept]
    power = uniform_filter1d(
        np.mean(np.abs(spectra) ** 2, 0, float), max(round(CORRELATION.tonal_width_hz / step_hz), 12)
    )
    thinned = max(round(CORRELATION.tonal_width_hz / step_hz), 1)
    usual = np.interp(np.arange(kept), np.arange(0, kept, thinned), median_filter(power[::thinned], 81)) + 1e-30
    excess = np.maximum(power / (CORRELATION.tonal_ratio * usual), 1)
    gain = band_window(frequency_hz[:kept], low_hz, high_hz) / (np.sqrt(usual) * excess)
    lines = (excess > 1.5) & (excess == np.maximum.reduce([np.roll(excess, i) for i in range(-thinned, thinned + 1)]))
    slow = fft.next_fast_len(2 * kept, real=True)
    samples, rate_hz = fft.irfft(spectra * gain.astype(np.float32), slow), slow * step_hz
    size = 2 * fft.next_fast_len(min(round(frame_s * rate_hz), slow // 8) // 2)
    stretches = np.lib.stride_tricks.sliding_window_view(samples, size, 1)[:, :: size // 2]
    frame_hz = fft.rfftfreq(size, 1 / rate_hz)
    band = (frame_hz >= low_hz) & (frame_hz <= high_hz)
    framed = fft.rfft(stretches * np.hanning(size).astype(np.float32))[..., band].conj().transpose(1, 2, 0)
    time_s = (1 + np.arange(len(framed))) * size / 2 / rate_hz
    frames = Frames(time_s, frame_hz[band], np.ascontiguousarray(framed), behind_m[record.live], record.range_rate_m_s)
    return frames, frequency_hz[:kept][lines & (gain > 0)]


def correlate(
    frames: Frames, guide: Waveguide, parameters: np.ndarray, known: list[tuple[int, ...]], longest_s: float
) -> Panel:
    """The beam on the first of the `known` arrivals, against every beam of what is left without any of them."""
    frequency_hz, off_m = frames.frequency_hz, frames.behind_m - frames.behind_m.mean()
    water_m_s, step_hz = column(guide, parameters)[1][0], frequency_hz[1] - frequency_hz[0]
    count = int(np.ceil(CORRELATION.beams_per_width * frequency_hz[-1] * np.ptp(off_m) / water_m_s)) + 24
    slowness_s_m, first = np.arange(count) / (count * water_m_s), round(frequency_hz[0] / step_hz)
    size = fft.next_fast_len(round(CORRELATION.lags_per_cycle * frequency_hz[-1] / step_hz), real=True)
    lags = min(int(longest_s * size * step_hz) + 4 * CORRELATION.lags_per_cycle, size // 2)
    steering = _phasors(-frequency_hz[:, None, None] * off_m[:, None] * slowness_s_m)
    steering *= _ghosts(parameters, frequency_hz[:, None, None], np.sqrt(water_m_s**-2 - slowness_s_m**2))
    score = np.zeros((len(frames.time_s), count, lags), np.complex64)
    for start in range(0, len(score), FRAMES_AT_ONCE):
        part = slice(start, start + FRAMES_AT_ONCE)
        range_m = frames.range_m(guide, parameters, frames.time_s[part])
        arrivals = np.stack([_arrival(frames, guide, parameters, each, range_m) for each in known], -1)
        heard, wanted = frames.spectra[part], arrivals[..., 0]
        arrivals = arrivals / (np.linalg.norm(arrivals, axis=2, keepdims=True) + np.float32(1e-12))
        reference = np.sum(_without(wanted, arrivals[..., 1:]).conj() * heard, -1)
        time_s = echo(guide, parameters, (0,), range_m[:, None] + off_m)[0]
        middle_s, slope_s_m = echo(guide, parameters, (0,), range_m[:, None])
        bend_s = CORRELATION.bend_share * (time_s - middle_s - slope_s_m * off_m)
        rest = _without(heard, arrivals) * _phasors(-frequency_hz[:, None] * bend_s[:, None])
        products = (rest.swapaxes(0, 1) @ steering).transpose(1, 2, 0) * reference.conj()[:, None]
        # Neighbouring bins of a Hann window are alike, which doubles the variance of a sum over them.
        products *= 1 / (np.linalg.norm(products, axis=2, keepdims=True) + np.float32(1e-30))
        score[part] = fft.fft(np.pad(products, ((0, 0), (0, 0), (first, 0))), size)[..., :lags]
    return Panel(score, float(slowness_s_m[1]), 1 / (size * step_hz))


def _phasors(cycles: np.ndarray) -> np.ndarray:
    return phasor(2 * np.pi * cycles)


def _ghosts(parameters: np.ndarray, frequency_hz: np.ndarray, upright_s_m: np.ndarray) -> np.ndarray:
    """The sum of an echo's four ghosts, about their middle. It is real, so it moves no peak."""
    k = (2 * np.pi * frequency_hz * upright_s_m).astype(np.float32)
    return -np.sin(k * float(parameters[sb.SOURCE_DEPTH])) * np.sin(k * float(parameters[sb.ARRAY_DEPTH]))


def _arrival(
    frames: Frames, guide: Waveguide, parameters: np.ndarray, bounces: tuple[int, ...], range_m: np.ndarray
) -> np.ndarray:
    """Its pressure (frame, frequency, hydrophone), with the time at the array's middle taken off."""
    ranges_m, frequency_hz = range_m[:, None] + frames.behind_m - frames.behind_m.mean(), frames.frequency_hz[:, None]
    time_s, slowness_s_m = (each[:, None] for each in echo(guide, parameters, bounces, ranges_m))
    middle_s, water_m_s = echo(guide, parameters, bounces, range_m)[0][:, None, None], column(guide, parameters)[1][0]
    if bounces:
        shape = _ghosts(parameters, frequency_hz, np.sqrt(np.maximum(water_m_s**-2 - slowness_s_m**2, 0)))
        return shape * (middle_s / time_s).astype(np.float32) * _phasors(frequency_hz * (time_s - middle_s))
    source_m, array_m = parameters[[sb.SOURCE_DEPTH, sb.ARRAY_DEPTH]]
    straight, ghost = (
        (middle_s / each).astype(np.float32) * _phasors(frequency_hz * (each - middle_s))
        for each in (np.hypot(ranges_m, array_m + sign * source_m)[:, None] / water_m_s for sign in (-1, 1))
    )
    return straight - ghost


def _without(vectors: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    """`vectors` (…, hydrophone) less their part along the unit `arrivals` (…, hydrophone, arrival)."""
    if not arrivals.shape[-1]:
        return vectors
    adjoint = arrivals.conj().swapaxes(-1, -2)
    gram = adjoint @ arrivals + CORRELATION.null_depth * np.eye(arrivals.shape[-1], dtype=np.float32)
    return vectors - (arrivals @ np.linalg.solve(gram, adjoint @ vectors[..., None]))[..., 0]
