"""Impedance from the near-angle image: a step at each horizon, and the beds between the horizons.

In two-way time τ under the seabed, a column of the image is

    d(τ) = Σ_horizons a w(τ − τ_h; t*) + ½ w * db/dτ + noise,    w(f; t*) = w(f) exp(−π f t*)

b is the beds' part of ln Z, taken as a Gaussian process with an exponential covariance. The steps a are fitted by
generalised least squares, so beds near a horizon widen its sigma. b is then the Wiener estimate from what is left.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.fourier import Gain, to_real_samples
from geoacoustics.dsp.phasor import phasor
from geoacoustics.dsp.threads import spans
from geoacoustics.dsp.turns import cos_sin, shift
from geoacoustics.dsp.whitening import Whitener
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
    tail_share: float = 1e-4  # of a wavelet's energy, which the beds' covariance leaves out so as to be banded


SETTINGS = ImpedanceSettings()
BLOCK = 64  # beds whose echoes are summed together


def time_axis_s(traces: Traces, longest_s: float) -> np.ndarray:
    band = traces.band
    return np.arange(-SETTINGS.lead_pulses / band.width_hz, longest_s, 1 / (SETTINGS.samples_per_cycle * band.high_hz))


class Wavelets:
    """The image's wavelet at any time on an axis, after any loss. `cosine` (time) is of the stack's mean angle."""

    def __init__(self, traces: Traces, time_s: np.ndarray, cosine: np.ndarray) -> None:
        self.time_s, self.step_s, self.cosine = time_s, float(time_s[1] - time_s[0]), cosine
        self.size = 2 * fft.next_fast_len(int(0.625 * len(time_s)) + 8, real=True)
        self.hz = fft.rfftfreq(self.size, self.step_s).astype(np.float32)
        self.spectrum = (np.interp(self.hz, traces.band.hz, traces.wavelet, 0, 0) / self.step_s).astype(np.float32)
        self.mean_hz = float(np.average(self.hz, weights=self.spectrum**2))
        self.centre_hz = traces.band.centre_hz

    def passed(self, time_s: np.ndarray, t_star_s: np.ndarray | float, delay_s: np.ndarray | float = 0.0) -> np.ndarray:
        """(…, frequency). An oblique ray stretches the pulse, which looks like a loss, and its path is longer."""
        secant = 1 / np.interp(time_s, self.time_s, self.cosine)
        by_bin = np.broadcast_arrays(secant, np.pi * t_star_s * secant**2 * self.hz[1], delay_s * self.hz[1])
        return _stretched(self.spectrum, *(each.astype(np.float32).ravel() for each in by_bin)).reshape(
            *secant.shape, -1
        )

    def at(self, time_s: np.ndarray, t_star_s: np.ndarray | float, colours: Sequence[Gain] = (1.0,)) -> np.ndarray:
        """(colour, …, time). Each colour is a further filter at `hz`."""
        spectra = self.passed(time_s, t_star_s, time_s - self.time_s[0])
        return np.stack([self._in_time(spectra, colour) for colour in colours])

    def _in_time(self, spectra: np.ndarray, gain: Gain) -> np.ndarray:
        held, gains = slice(1, (self.size + 1) // 2), np.broadcast_to(gain, self.hz.shape) / self.size
        return to_real_samples(spectra[..., held], self.size, 1, gains[held])[..., : len(self.time_s)]

    def clean_pulse(self) -> np.ndarray:
        """Of the same band at time 0, with a peak of 1 and none of the ghosts' notches, which would ring."""
        smooth = ndimage.gaussian_filter1d(self.spectrum, np.count_nonzero(self.spectrum) / 8)
        smooth *= 1 - np.exp(-((4 * self.hz / self.centre_hz) ** 2))
        pulse = fft.irfft(smooth * phasor(2 * np.pi * self.hz * self.time_s[0]), self.size)
        return pulse[: len(self.time_s)] * self.size / (2 * smooth.sum())

    def balanced(self, image: np.ndarray, t_star_s: np.ndarray) -> np.ndarray:
        """An image (x, time) with its wavelet made even over the band, and the loss at each time given back."""
        passed = self.passed(self.time_s, t_star_s).real / self.spectrum.max()
        damping = (SETTINGS.balance_floor * passed.max(1, keepdims=True)) ** 2
        gain = passed / (passed**2 + damping)
        gain /= np.sum(gain * passed, 1, keepdims=True) / np.sum(self.spectrum / self.spectrum.max())
        return image @ self._in_time(gain * shift(self.hz, self.time_s - self.time_s[0]), 1.0).T


@compiled(fastmath=True)
def _stretched(spectrum: np.ndarray, secant: np.ndarray, nepers: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """The spectrum, from 0 Hz, of a pulse that is longer by each secant and has the same peak. It is then weakened and
    delayed by so much for each bin."""
    out, level = np.zeros((len(secant), len(spectrum)), np.complex64), np.empty(len(spectrum), np.float32)
    for row in range(len(secant)):
        count, left, kept = (
            min(int((len(spectrum) - 1.001) / secant[row]) + 1, len(spectrum)),
            secant[row],
            np.exp(-nepers[row]),
        )
        for k in range(count):
            at = np.float32(k) * secant[row]
            i = np.uint32(at)
            level[k] = left * (spectrum[i] + (at - np.float32(i)) * (spectrum[i + np.uint32(1)] - spectrum[i]))
            left = left * kept if left > 1e-20 else np.float32(0)
        for k in range(count):
            cos, sin = cos_sin(np.float32(-k) * turns[row])
            out[row, k] = complex(level[k] * cos, level[k] * sin)
    return out


class _Beds:
    """Their echoes are Gᵀ u for white u, where b = L u is a first-order recursion and G = Lᵀ · (½ dw/dτ)."""

    def __init__(self, wavelets: Wavelets, t_star_s: np.ndarray) -> None:
        time_s, self.decay = wavelets.time_s, float(np.exp(-wavelets.step_s * wavelets.centre_hz / SETTINGS.bed_cycles))
        echoes = wavelets.at(time_s, t_star_s, [1j * np.pi * wavelets.step_s * wavelets.hz])[0]
        echoes[time_s <= 0] = 0
        _recurse(echoes, self.decay, -1)
        echoes[1:] *= np.float32(np.sqrt(1 - self.decay**2))
        self.blocks = []
        for rows in spans(len(time_s), BLOCK):
            energy = np.cumsum(np.einsum("bt,bt->t", echoes[rows], echoes[rows]), dtype=float)
            first, last = np.searchsorted(
                energy, energy[-1] * np.array([0.5, -0.5]) * SETTINGS.tail_share + [0, energy[-1]]
            )
            self.blocks.append((slice(first, last + 1), echoes[rows, first : last + 1]))

    def covariance(self, samples: int) -> np.ndarray:
        total = np.zeros((samples, samples), np.float32)
        for heard, echoes in self.blocks:
            total[heard, heard] += echoes.T @ echoes
        return total

    def ends(self, samples: int) -> np.ndarray:
        """For each sample, the first later one with which it shares no echo."""
        ends = np.arange(samples) + 1
        for heard, _ in self.blocks:
            ends[heard] = np.maximum(ends[heard], min(heard.stop, samples))
        return ends

    def behind(self, multipliers: np.ndarray) -> np.ndarray:
        """L G m, for rows m (x, time)."""
        beds = np.concatenate([echoes @ multipliers[:, heard].T for heard, echoes in self.blocks])
        beds[1:] *= np.float32(np.sqrt(1 - self.decay**2))
        _recurse(beds, self.decay, 1)
        return beds.T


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
    beds = _Beds(wavelets, t_star_s[1])
    covariance = beds.covariance(len(time_s))
    clutter = np.diag(covariance).astype(float)
    white = (
        noise**2 + (SETTINGS.noise_floor * bed_sigma) ** 2 * clutter + (SETTINGS.quiet_floor * np.abs(image).max()) ** 2
    )
    covariance *= np.float32(bed_sigma**2)
    covariance[np.diag_indices(len(white))] += white + 1e-12
    root = Whitener(covariance, beds.ends(len(time_s)))
    where = np.where(present, boundary_s, 0), t_star_s[0][contact]
    colours, seen_share = (1.0, np.pi * (wavelets.mean_hz - wavelets.hz)), (present * visibility).astype(np.float32)
    bases = np.concatenate(wavelets.at(*where, colours) * seen_share[..., None], 1)
    index = np.concatenate([contact, contact + count], 1).clip(0)
    white_bases, white_image, normal = root.whitened(bases), root.whitened(image), np.zeros((2 * count, 2 * count))
    np.add.at(normal, (index[:, :, None], index[:, None, :]), white_bases @ white_bases.mT * fold[:, None, None])
    normal += np.diag(np.repeat([1.0, wavelets.mean_hz**2], count))
    inverse = np.linalg.inv(normal)
    values = inverse @ np.bincount(
        index.ravel(), (np.vecdot(white_bases, white_image[:, None]) * fold[:, None]).ravel(), 2 * count
    )
    # Beds run along the line with the horizon, so more columns do not average them away.
    columns = np.tile(np.sqrt(np.bincount(contact[present], fold[np.nonzero(present)[0]], count).clip(1)), 2)

    fitted, under = values[index].astype(np.float32)[:, None], slice(np.count_nonzero(time_s <= 0), None)
    left, multipliers = image - (fitted @ bases)[:, 0], root.adjoint(white_image - (fitted @ white_bases)[:, 0])
    power = (fold / fold.sum()).astype(np.float32) @ left**2
    ratios = ndimage.uniform_filter1d(power - noise**2, 16)[under] / (clutter[under] + 1e-20)
    heard = np.einsum("xt,xt->t", image, image)[time_s > -time_s[0]].sum(dtype=float)
    rest = (np.einsum("xt,xt->t", multipliers, multipliers) * white**2)[under].sum() / (heard + 1e-30)
    found = float(np.clip(np.sqrt(max(np.median(ratios), 0)), *SETTINGS.bed_sigma[::2]))
    covariance = inverse * np.outer(columns, columns)
    return Steps(values, covariance, np.float32(bed_sigma**2) * beds.behind(multipliers), found, float(min(rest, 1)))


@compiled(fastmath=True, _nrt=False)
def _recurse(rows: np.ndarray, decay: float, step: int) -> None:
    """rows[n] += decay · rows[n − step], in turn."""
    by = np.float32(decay)
    for done in range(1, len(rows)):
        n = done if step > 0 else len(rows) - 1 - done
        row, before = rows[n], rows[n - step]
        for k in range(len(row)):
            value = row[k] + by * before[k]
            row[k] = value if abs(value) > 1e-25 else 0  # a denormal number is slow
