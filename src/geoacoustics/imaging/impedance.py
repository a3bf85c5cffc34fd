"""Impedance from the near-angle image: a step at each horizon, and the beds between the horizons.

In two-way time τ under the seabed, a column of the image is

    d(τ) = Σ_horizons a w(τ − τ_h; t*) + ½ w * db/dτ + noise,    w(f; t*) = w(f) exp(−π f t*)

b is the beds' part of ln Z, taken as a Gaussian process with an exponential covariance. The steps a are fitted by
generalised least squares, so beds near a horizon widen its sigma. b is then the Wiener estimate from what is left.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, ndimage

from geoacoustics.dsp.phasor import phasor
from geoacoustics.imaging.migration import Traces


@dataclass(frozen=True)
class ImpedanceSettings:
    samples_per_cycle: float = 2.6  # of the highest frequency
    lead_pulses: float = 3  # before the seabed, where its echo begins
    bed_cycles: float = 0.5  # the beds' correlation time, in cycles of the band's centre
    bed_sigma: tuple[float, float, float] = (0.004, 0.04, 0.2)  # of ln Z: the least, a start, and the most
    noise_floor: float = 0.45  # of the beds' rms in the image: the wavelet's error, and what is left of multiples
    balance_floor: float = 0.2  # of the wavelet's peak, below which its spectrum is not lifted
    quiet_floor: float = 0.004  # of the strongest reflection


SETTINGS = ImpedanceSettings()


def time_axis_s(traces: Traces, longest_s: float) -> np.ndarray:
    band = traces.band
    return np.arange(-SETTINGS.lead_pulses / band.width_hz, longest_s, 1 / (SETTINGS.samples_per_cycle * band.high_hz))


class Wavelets:
    """The image's wavelet at any time on an axis, after any loss. `cosine` (time) is of the stack's mean angle."""

    def __init__(self, traces: Traces, time_s: np.ndarray, cosine: np.ndarray) -> None:
        self.time_s, self.step_s, self.cosine = time_s, float(time_s[1] - time_s[0]), cosine
        self.size = fft.next_fast_len(int(1.25 * len(time_s)) + 16, real=True)
        self.hz = fft.rfftfreq(self.size, self.step_s).astype(np.float32)
        self.spectrum = (np.interp(self.hz, traces.band.hz, traces.wavelet, 0, 0) / self.step_s).astype(np.float32)
        self.mean_hz = float(np.average(self.hz, weights=self.spectrum**2))
        self.centre_hz = traces.band.centre_hz

    def passed(self, time_s: np.ndarray, t_star_s: np.ndarray | float) -> np.ndarray:
        """(…, frequency). An oblique ray stretches the pulse, which looks like a loss, and its path is longer."""
        secant = 1 / np.interp(time_s, self.time_s, self.cosine)[..., None]
        loss = np.exp(-np.pi * self.hz * np.asarray(t_star_s)[..., None] * secant**2)
        return (np.interp(self.hz * secant, self.hz, self.spectrum, right=0) * secant * loss).astype(np.float32)

    def at(self, time_s: np.ndarray, t_star_s: np.ndarray | float, colour: np.ndarray | float = 1.0) -> np.ndarray:
        """(…, time). `colour` is a further filter at `hz`."""
        late = phasor(-2 * np.pi * self.hz * (time_s - self.time_s[0]).astype(np.float32)[..., None])
        return fft.irfft(self.passed(time_s, t_star_s) * colour * late, self.size)[..., : len(self.time_s)]

    def clean_pulse(self) -> np.ndarray:
        """Of the same band at time 0, with a peak of 1 and none of the ghosts' notches, which would ring."""
        smooth = ndimage.gaussian_filter1d(self.spectrum, np.count_nonzero(self.spectrum) / 8)
        smooth *= 1 - np.exp(-((4 * self.hz / self.centre_hz) ** 2))
        pulse = fft.irfft(smooth * phasor(2 * np.pi * self.hz * self.time_s[0]), self.size)
        return pulse[: len(self.time_s)] * self.size / (2 * smooth.sum())

    def balanced(self, image: np.ndarray, t_star_s: np.ndarray) -> np.ndarray:
        """An image (x, time) with its wavelet made even over the band, and the loss at each time given back."""
        passed = self.passed(self.time_s, t_star_s) / self.spectrum.max()
        damping = (SETTINGS.balance_floor * passed.max(1, keepdims=True)) ** 2
        gain = passed / (passed**2 + damping)
        gain /= np.sum(gain * passed, 1, keepdims=True) / np.sum(self.spectrum / self.spectrum.max())
        filters = fft.irfft(gain * phasor(-2 * np.pi * self.hz * (self.time_s - self.time_s[0])[:, None]), self.size)
        return image @ filters[:, : len(self.time_s)].T


@dataclass(frozen=True)
class Steps:
    """For each contact between two units: its reflection a, then a times the t* that its wavelet lacks."""

    values: np.ndarray  # (2 · contact)
    covariance: np.ndarray
    beds: np.ndarray  # (x, time): their part of ln Z
    bed_sigma: float
    misfit: float  # the share of the energy under the seabed that neither steps nor beds explain


def fit_steps(
    wavelets: Wavelets,
    image: np.ndarray,
    noise: np.ndarray,
    fold: np.ndarray,
    boundary_s: np.ndarray,
    contact: np.ndarray,
    visibility: np.ndarray,
    t_star_s: tuple[np.ndarray, np.ndarray],
    bed_sigma: float,
) -> Steps:
    """`image` is (x, time) and `noise` its rms (time). `fold` (x) weighs the columns.

    `boundary_s`, `contact` and `visibility` are (x, boundary), and the contact is −1 where there is none.
    `t_star_s` is the loss so far assumed at each contact, and at each time.
    """
    time_s, present, count = wavelets.time_s, contact >= 0, len(t_star_s[0])
    response = (
        wavelets.at(time_s, t_star_s[1], 1j * np.float32(np.pi * wavelets.step_s) * wavelets.hz) * (time_s > 0)[:, None]
    )
    prior = linalg.toeplitz(np.exp(-(time_s - time_s[0]) * wavelets.centre_hz / SETTINGS.bed_cycles)).astype(np.float32)
    seen = prior @ response
    clutter = (response.T @ seen).astype(float)
    white = (
        noise**2
        + (SETTINGS.noise_floor * bed_sigma) ** 2 * np.diag(clutter)
        + (SETTINGS.quiet_floor * np.abs(image).max()) ** 2
    )
    precision = linalg.inv(bed_sigma**2 * clutter + np.diag(white + 1e-12)).astype(np.float32)

    where = np.where(present, boundary_s, 0), t_star_s[0][contact]
    colours = 1.0, np.float32(np.pi) * (wavelets.mean_hz - wavelets.hz)
    bases = np.concatenate(
        [wavelets.at(*where, colour) * (present * visibility)[..., None] for colour in colours], 1
    ).astype(np.float32)
    index = np.concatenate([contact, contact + count], 1).clip(0)
    weighted = (bases.reshape(-1, len(time_s)) @ precision).reshape(bases.shape) * fold[:, None, None].astype(
        np.float32
    )
    normal = np.zeros((2 * count, 2 * count))
    np.add.at(normal, (index[:, :, None], index[:, None, :]), weighted @ bases.transpose(0, 2, 1))
    normal += np.diag(np.repeat([1.0, wavelets.mean_hz**2], count))
    inverse = np.linalg.inv(normal)
    values = inverse @ np.bincount(index.ravel(), np.einsum("xbt,xt->xb", weighted, image).ravel(), 2 * count)
    # Beds run along the line with the horizon, so more columns do not average them away.
    columns = np.tile(np.sqrt(np.bincount(contact[present], fold[np.nonzero(present)[0]], count).clip(1)), 2)

    left = image - np.einsum("xb,xbt->xt", values[index].astype(np.float32), bases)
    multipliers, under = left @ precision, time_s > 0
    ratios = ndimage.uniform_filter1d(np.average(left**2, 0, fold) - noise**2, 16)[under] / (
        np.diag(clutter)[under] + 1e-20
    )
    beds = bed_sigma**2 * multipliers @ seen.T
    rest = np.sum((multipliers * white)[:, under] ** 2) / (np.sum(image[:, time_s > -time_s[0]] ** 2) + 1e-30)
    found = float(np.clip(np.sqrt(max(np.median(ratios), 0)), *SETTINGS.bed_sigma[::2]))
    return Steps(values, inverse * np.outer(columns, columns), beds, found, float(min(rest, 1)))
