"""A distant shot made ready for its modes to be read: deconvolved, whitened and steered."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from geoacoustics.dsp.windows import tukey
from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.problem import Problem, Record
from geoacoustics.waveguide.tuning import SHOT


@dataclass(frozen=True)
class Shot:
    """`beams` (beam, bin) are spectra at the array's middle, steered at even steps of horizontal slowness."""

    frequency_hz: np.ndarray
    beams: np.ndarray
    slowness_s_m: np.ndarray
    whitening: np.ndarray  # the gain that each bin has had
    noise: np.ndarray  # power in a bin
    hydrophones: int
    middle_m: float  # from the first hydrophone
    start_s: float  # in the recording, of this shot's time 0
    loud_s: tuple[float, float, float]  # where the sound begins, is strongest and ends

    @property
    def period_s(self) -> float:
        return float(1 / (self.frequency_hz[1] - self.frequency_hz[0]))

    def steered(self, slowness_s_m: np.ndarray, bins: slice) -> np.ndarray:
        """For each of the bins, the beam nearest to its own slowness."""
        beam = np.rint(np.interp(slowness_s_m, self.slowness_s_m, np.arange(len(self.beams)))).astype(int)
        return self.beams[beam, np.arange(bins.start, bins.stop)]

    def spectrogram(self, centre_hz: np.ndarray, width_hz: np.ndarray, count: int) -> np.ndarray:
        """Power (centre, `count` times) in the strongest beam, against the noise's, through Gaussian bands."""
        beams, power = self.beams[:: 1 + (len(self.beams) > 8)], np.zeros((len(centre_hz), count), np.float32)
        for row, (at_hz, sigma_hz) in enumerate(zip(centre_hz, width_hz, strict=True)):
            bins = slice(*np.searchsorted(self.frequency_hz, [at_hz - 3.5 * sigma_hz, at_hz + 3.5 * sigma_hz]))
            window = np.exp(-0.5 * ((self.frequency_hz[bins] - at_hz) / sigma_hz) ** 2)
            window = (window / np.sqrt(window**2 @ self.noise[bins] + 1e-30)).astype(np.float32)
            size = count * -(-len(window) // count)
            power[row] = (
                np.abs(fft.fft(beams[:, bins] * window, max(size, count))[:, :: size // count or 1]).max(0) ** 2
            )
        return power


def prepare_shot(problem: Problem, record: Record, index: int) -> Shot | None:
    """None if no stretch of the recording stands above its noise."""
    guide, prior, (low_hz, high_hz) = problem.guide, problem.prior, problem.frequency_hz
    samples, rate_hz = record.samples[record.live], record.rate_hz
    travel_s = prior.high[guide.size + index] / prior.low[sb.at(0, sb.VP)]
    samples, first = _cropped(
        samples, rate_hz, low_hz, high_hz, round(1.5 * SHOT.max_travel_ratio * travel_s * rate_hz)
    )
    count = samples.shape[1]
    size = fft.next_fast_len(count + count // 4, real=True)
    frequency_hz = fft.rfftfreq(size, 1 / rate_hz)
    band = slice(*np.searchsorted(frequency_hz, [0.8 * low_hz, 1.1 * high_hz]))
    spectra, frequency_hz = fft.rfft(samples * tukey(count, 0.06), size)[:, band].conj(), frequency_hz[band]
    if record.emitted is not None:
        pulse = np.zeros(size * -(-len(record.emitted) // size))
        pulse[: len(record.emitted)] = record.emitted
        signature = fft.rfft(np.roll(pulse, -np.argmax(np.abs(pulse))).reshape(-1, size).sum(0))[band]
        spectra *= signature / (np.abs(signature) ** 2 + SHOT.water_level * np.mean(np.abs(signature) ** 2) + 1e-300)
    whitening = _smoothed(np.mean(np.abs(spectra) ** 2, 0) + 1e-300, frequency_hz) ** -0.5
    spectra *= whitening
    loud_s = _loud_s(spectra, frequency_hz, count / size)
    if loud_s is None:
        return None
    places_m = prior.mean[sb.SPACING] * guide.elements[record.live]
    slowness_s_m, beams = _steered(problem, spectra, frequency_hz, places_m)
    noise = _noise(spectra, frequency_hz, count / size)
    middle_m = 0.0 if guide.vertical else float(places_m.mean())
    return Shot(frequency_hz, beams, slowness_s_m, whitening, noise, len(samples), middle_m, first / rate_hz, loud_s)


def warped_spectrogram(shot: Shot, arrival_s: float, travel_s: float, top_hz: float) -> dict[str, np.ndarray]:
    """Resampled at √(t² + T²), with T the water's travel time, each mode of an ideal waveguide is a steady tone at its
    cut-off frequency. This uses no seabed, so it shows the modes apart from any fit (Bonnel and others, 2020)."""
    size = fft.next_fast_len(round(8 * shot.frequency_hz[-1] * shot.period_s))
    signal = fft.fft(np.pad(shot.beams[-1], (round(shot.frequency_hz[0] * shot.period_s), 0)), size).real
    longest_s = np.sqrt((travel_s + max(shot.loud_s[2] - arrival_s, 0.01 * travel_s)) ** 2 - travel_s**2)
    rate_hz = 2.5 * shot.frequency_hz[-1] * longest_s / np.hypot(longest_s, travel_s)
    warped_s = np.arange(int(longest_s * rate_hz)) / rate_hz
    time_s = np.hypot(warped_s, travel_s)
    warped = np.interp(time_s - travel_s + arrival_s, np.arange(size) * shot.period_s / size, signal)
    centre_s, frequency_hz = np.linspace(0, longest_s, 60), np.linspace(0, top_hz, 240)
    windows = (
        np.exp(-0.5 * ((warped_s - centre_s[:, None]) / (longest_s / 8)) ** 2) * warped * np.sqrt(warped_s / time_s)
    )
    power = np.abs(windows @ np.exp(2j * np.pi * warped_s[:, None] * frequency_hz)).T ** 2
    return {"time_s": centre_s, "frequency_hz": frequency_hz, "power": power}


def _cropped(samples: np.ndarray, rate_hz: float, low_hz: float, high_hz: float, kept: int) -> tuple[np.ndarray, int]:
    """Of a long recording, `kept` samples round its loudest moment in the band; and the first of them."""
    count = samples.shape[1]
    if count <= kept:
        return samples, 0
    band = slice(round(low_hz * count / rate_hz), round(high_hz * count / rate_hz))
    power = np.sum(np.abs(fft.ifft(fft.rfft(samples)[:, band])) ** 2, 0)
    first = int(np.clip(np.argmax(uniform_filter1d(power, 16)) * count / len(power) - kept / 3, 0, count - kept))
    return samples[:, first : first + kept], first


def _smoothed(values: np.ndarray, frequency_hz: np.ndarray) -> np.ndarray:
    """The mean over a fifth of each frequency on either side, twice."""
    half_hz = np.maximum(0.2 * frequency_hz, 4 * (frequency_hz[1] - frequency_hz[0]))
    low, high = np.searchsorted(frequency_hz, [frequency_hz - half_hz, frequency_hz + half_hz])
    for _ in range(2):
        total = np.r_[0, np.cumsum(values)]
        values = (total[high] - total[low]) / (high - low)
    return np.maximum(values, 1e-12 * values.max())


def _loud_s(spectra: np.ndarray, frequency_hz: np.ndarray, filled: float) -> tuple[float, float, float] | None:
    count, step_s = len(frequency_hz), 1 / (frequency_hz[-1] - frequency_hz[0])
    power = np.mean(np.abs(fft.fft(spectra)) ** 2, 0)[: int(filled * count)]
    smooth, inner = gaussian_filter1d(power, 4), slice(count // 40, len(power) - count // 40)
    quiet, usual = np.quantile(smooth[inner], [0.1, 0.3])
    # Noise may be alike on all the hydrophones, so its scatter is measured, and never taken as less than it can be.
    scatter = max(1.3 * (usual - quiet), 0.27 * quiet / np.sqrt(len(spectra)))
    if not smooth.max() - quiet > SHOT.min_sigmas * min(scatter, 0.4 * quiet):
        return None
    loud = np.flatnonzero(smooth > quiet + max(6 * min(scatter, 0.4 * quiet), 0.01 * smooth.max()))
    return float(loud[0] * step_s), float(np.argmax(smooth) * step_s), float(loud[-1] * step_s)


def _noise(spectra: np.ndarray, frequency_hz: np.ndarray, filled: float) -> np.ndarray:
    """From the quietest part of each of a few bands."""
    parts = np.array_split(np.arange(len(frequency_hz)), int(np.clip(len(frequency_hz) // 60, 1, 24)))
    levels = []
    for bins in parts:
        window = tukey(len(bins), 0.5)
        power = np.abs(fft.fft(spectra[:, bins] * window, 2 * len(bins))[:, : int(2 * filled * len(bins))]) ** 2
        levels.append(np.quantile(power, 0.2) / -np.log(0.8) / np.sum(window**2))
    return np.maximum(np.interp(frequency_hz, [frequency_hz[bins].mean() for bins in parts], levels), 1e-4)


def _steered(
    problem: Problem, spectra: np.ndarray, frequency_hz: np.ndarray, places_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A mode is a plane wave along a level array, and nearly a sine down a vertical one. Weights have unit norm."""
    guide, prior = problem.guide, problem.prior
    min_s_m, max_s_m = 1 / prior.high[sb.at(len(guide.loss_units) - 1, sb.VP)], 1 / guide.slowest_m_s(prior.low)
    if len(places_m) == 1:
        return np.array([max_s_m]), spectra.astype(np.complex64)
    if guide.vertical:
        depths_m, max_s_m = prior.mean[sb.ARRAY_DEPTH] + places_m, 1 / prior.mean[sb.at(0, sb.VP)]
        steepest = np.sqrt(max(max_s_m**2 - min_s_m**2, 0.01 * max_s_m**2))
        count = int(min(2 * SHOT.beams_per_width * frequency_hz[-1] * depths_m[-1] * steepest + 2, SHOT.max_beams))
        upright_s_m = steepest * np.arange(count, 0, -1) / count
        weights = (np.sin(2 * np.pi * each * np.outer(depths_m, frequency_hz)) for each in upright_s_m)
        beams = [np.sum(spectra * each, 0) / np.linalg.norm(each, axis=0) for each in weights]
        return np.sqrt(max_s_m**2 - upright_s_m**2), np.array(beams, np.complex64)
    count = int(
        min(SHOT.beams_per_width * frequency_hz[-1] * np.ptp(places_m) * (max_s_m - min_s_m) + 2, SHOT.max_beams)
    )
    slowness_s_m, radians = (
        np.linspace(min_s_m, max_s_m, count),
        -2 * np.pi * np.outer(places_m - places_m.mean(), frequency_hz),
    )
    turned = (spectra * np.exp(1j * min_s_m * radians) / np.sqrt(len(places_m))).astype(np.complex64)
    step, fan = np.exp(1j * (slowness_s_m[1] - min_s_m) * radians).astype(np.complex64), []
    for _ in range(count):
        fan.append(turned.sum(0))
        turned *= step
    return slowness_s_m, np.array(fan)
