"""Impedance from the near-angle image: a step at each horizon, and the beds between the horizons.

In two-way time τ under the seabed, a column of the image is

    d(τ) = Σ_horizons a w(τ − τ_h; t*) + ½ w * db/dτ + noise,    w(f; t*) = w(f) exp(−π f t*)

b is the beds' part of ln Z, taken as a Gaussian process with an exponential covariance. The steps a are fitted by
generalised least squares, so beds near a horizon widen its sigma. b is then the Wiener estimate from what is left.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, ndimage

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.phasor import phasor
from geoacoustics.dsp.turns import shift
from geoacoustics.imaging.gathers import Traces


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
        secant = (1 / np.interp(time_s, self.time_s, self.cosine)).astype(np.float32)
        loss = np.exp((-np.pi * t_star_s * secant**2).astype(np.float32)[..., None] * self.hz)
        return _stretched(self.spectrum, secant.ravel()).reshape(*secant.shape, -1) * loss

    def at(self, time_s: np.ndarray, t_star_s: np.ndarray | float, colour: np.ndarray | float = 1.0) -> np.ndarray:
        """(…, time). `colour` is a further filter at `hz`."""
        spectra = shift(self.hz, time_s - self.time_s[0]) * self.passed(time_s, t_star_s) * colour
        return fft.irfft(spectra, self.size, overwrite_x=True)[..., : len(self.time_s)]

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
        filters = fft.irfft(gain * shift(self.hz, self.time_s - self.time_s[0]), self.size)
        return image @ filters[:, : len(self.time_s)].T


@compiled(fastmath=True)
def _stretched(spectrum: np.ndarray, secant: np.ndarray) -> np.ndarray:
    """The spectrum, from 0 Hz, of a pulse that is longer by each secant and has the same peak."""
    out = np.zeros((len(secant), len(spectrum)), np.float32)
    for row in range(len(secant)):
        for k in range(min(int((len(spectrum) - 1.001) / secant[row]) + 1, len(spectrum))):
            at = np.float32(k) * secant[row]
            i = np.uint32(at)
            out[row, k] = secant[row] * (
                spectrum[i] + (at - np.float32(i)) * (spectrum[i + np.uint32(1)] - spectrum[i])
            )
    return out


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
    seen = _correlated(response, float(np.exp(-wavelets.step_s * wavelets.centre_hz / SETTINGS.bed_cycles)))
    covariance = response.T @ seen
    clutter = np.diag(covariance).astype(float)
    white = (
        noise**2 + (SETTINGS.noise_floor * bed_sigma) ** 2 * clutter + (SETTINGS.quiet_floor * np.abs(image).max()) ** 2
    )
    covariance *= np.float32(bed_sigma**2)
    covariance[np.diag_indices(len(white))] += white + 1e-12
    factor = linalg.cho_factor(covariance.T, overwrite_a=True, check_finite=False)

    def weighed(rows: np.ndarray) -> np.ndarray:
        flat = rows.reshape(-1, len(time_s)).astype(np.float32, copy=False)
        return linalg.cho_solve(factor, flat.T, check_finite=False).T.reshape(rows.shape)

    where = np.where(present, boundary_s, 0), t_star_s[0][contact]
    colours = np.array([np.ones(len(wavelets.hz)), np.pi * (wavelets.mean_hz - wavelets.hz)], np.float32)
    seen_share = (present * visibility).astype(np.float32)[..., None]
    bases = np.concatenate(wavelets.at(*where, colours[:, None, None]) * seen_share, 1)
    index = np.concatenate([contact, contact + count], 1).clip(0)
    weighted = weighed(bases) * fold[:, None, None].astype(np.float32)
    normal = np.zeros((2 * count, 2 * count))
    np.add.at(normal, (index[:, :, None], index[:, None, :]), weighted @ bases.transpose(0, 2, 1))
    normal += np.diag(np.repeat([1.0, wavelets.mean_hz**2], count))
    inverse = np.linalg.inv(normal)
    values = inverse @ np.bincount(index.ravel(), np.einsum("xbt,xt->xb", weighted, image).ravel(), 2 * count)
    # Beds run along the line with the horizon, so more columns do not average them away.
    columns = np.tile(np.sqrt(np.bincount(contact[present], fold[np.nonzero(present)[0]], count).clip(1)), 2)

    left = image - np.einsum("xb,xbt->xt", values[index].astype(np.float32), bases)
    multipliers, under = weighed(left), time_s > 0
    ratios = ndimage.uniform_filter1d(np.average(left**2, 0, fold) - noise**2, 16)[under] / (clutter[under] + 1e-20)
    beds = bed_sigma**2 * multipliers @ seen.T
    rest = np.sum((multipliers * white)[:, under] ** 2) / (np.sum(image[:, time_s > -time_s[0]] ** 2) + 1e-30)
    found = float(np.clip(np.sqrt(max(np.median(ratios), 0)), *SETTINGS.bed_sigma[::2]))
    return Steps(values, inverse * np.outer(columns, columns), beds, found, float(min(rest, 1)))


@compiled(fastmath=True)
def _correlated(rows: np.ndarray, decay: float) -> np.ndarray:
    """out[n] = Σₘ decay^|n − m| · rows[m], by a recursion each way."""
    out, later, by = rows.copy(), np.zeros(rows.shape[1], np.float32), np.float32(decay)
    for n in range(1, len(rows)):
        for k in range(len(later)):
            out[n, k] += by * out[n - 1, k]
    for n in range(len(rows) - 2, -1, -1):
        for k in range(len(later)):
            later[k] = by * (later[k] + rows[n + 1, k])
            out[n, k] += later[k]
    return out
