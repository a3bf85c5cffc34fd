"""Picking each mode's arrival time at many frequencies, and its strength.

A spectrogram smears a mode that sweeps. So each is first warped into an impulse, by taking off the phase that the
model gives it; the delay that is left in each band is then read from the envelope.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from geoacoustics.waveguide.modes import Modes
from geoacoustics.waveguide.ridges import neighbour_gap_s_m
from geoacoustics.waveguide.shots import SLOWEST, Shot

NARROWEST, WIDEST = 0.035, 0.14  # a band's sigma, as a share of its frequency
CLEAR = 0.03  # of its frequency, kept between a cut-off and the first band
GATE, STEP = 3.0, 0.2  # how far and how finely a peak is sought, in sigmas of the band's own impulse
LEAST_APART = 2.0  # the same, to the next mode
LEAST_SNR = 5.0  # of a peak, in power
OVERLAP = 2.0  # bands for each one that is independent of its neighbours


@dataclass(frozen=True)
class Picks:
    """One entry for each mode and band where the model has that mode clear of its neighbours."""

    row: np.ndarray  # in the grid of frequencies
    mode: np.ndarray  # from 0
    time_s: np.ndarray  # NaN where there is no peak
    sigma_s: np.ndarray
    width_s: np.ndarray  # the sigma of the band's impulse
    gate_s: np.ndarray  # how far from the model the peak was sought
    prominence: np.ndarray  # the peak, as a share of the highest near its frequency
    share: np.ndarray  # of the shot's whitened energy above the noise, that the peak holds
    strength: np.ndarray  # the amplitude at the model's own time, before whitening
    strength_sigma: np.ndarray

    @property
    def usual_s(self) -> float:
        return float(np.median(self.width_s)) if len(self.width_s) else 0.0


def pick(shot: Shot, grid_hz: np.ndarray, modes: Modes, range_m: float, emitted_s: np.ndarray) -> Picks:
    """`modes` and the times of emission are at `grid_hz`, and `range_m` is to the array's middle."""
    frequency_hz, delay_s = shot.frequency_hz, range_m * modes.group_slowness_s_m
    arrival_s = emitted_s[:, None] + delay_s
    gap_s, bands = range_m * neighbour_gap_s_m(modes), []
    # A band is made wide enough for its impulse to be a quarter as long as the gap to the next mode.
    width_hz = np.clip(4 / (2 * np.pi * gap_s + 1e-12), NARROWEST * grid_hz[:, None], WIDEST * grid_hz[:, None])
    width_hz = np.maximum(width_hz, 1 / shot.period_s)
    usable = modes.trapped & (2 * np.pi * width_hz * gap_s > LEAST_APART) & (delay_s < SLOWEST * delay_s[-1, :1])
    usable &= (arrival_s > 0) & (arrival_s < 0.8 * shot.period_s)
    for mode in np.flatnonzero(usable.any(0)):
        first = np.argmax(modes.trapped[:, mode])
        free_hz = grid_hz[first] * (1 + CLEAR * bool(first))
        for row in np.flatnonzero(usable[:, mode]):
            if free_hz + width_hz[row, mode] <= grid_hz[row] <= grid_hz[-1] - width_hz[row, mode]:
                bands.append((row, mode))
                free_hz = grid_hz[row] + (2 / OVERLAP - 1) * width_hz[row, mode]
    rows, which = np.array(bands, int).reshape(-1, 2).T
    width_s, steps = 1 / (2 * np.pi * width_hz[rows, which]), np.arange(-GATE - STEP, GATE + 1.5 * STEP, STEP)
    envelope, noise, whitening = np.zeros((len(rows), len(steps))), np.ones(len(rows)), np.ones(len(rows))
    inside = slice(*np.searchsorted(frequency_hz, grid_hz[[0, -1]]))
    at_hz = frequency_hz[inside]
    source = np.cumsum(np.interp(at_hz, grid_hz, emitted_s)) * 2 * np.pi / shot.period_s
    turns = np.exp(-1j * np.outer(np.linspace(-3, 3, 257), steps))
    for mode in np.unique(which):
        spline = CubicHermiteSpline(
            grid_hz, modes.wavenumber[:, mode].real, 2 * np.pi * modes.group_slowness_s_m[:, mode]
        )
        wavenumber, omega = spline(at_hz), 2 * np.pi * at_hz
        warped = shot.steered(wavenumber / omega, inside) * np.exp(-1j * (wavenumber * range_m + source))
        for band in np.flatnonzero(which == mode):
            off = (at_hz - grid_hz[rows[band]]) * 2 * np.pi * width_s[band]
            bins = slice(*np.searchsorted(off, [-3, 3]))
            window = np.exp(-0.5 * off[bins] ** 2)
            window /= window.sum() + 1e-30
            envelope[band] = np.abs((warped[bins] * window) @ turns[np.rint((off[bins] + 3) * 256 / 6).astype(int)])
            noise[band], whitening[band] = window**2 @ shot.noise[inside][bins], window @ shot.whitening[inside][bins]
    gate = np.minimum(0.5 * gap_s[rows, which] / width_s, GATE)
    late, peak = _peaks(envelope, steps, gate)
    leak = _leak(rows, which, peak, width_s, delay_s, grid_hz, modes.trapped)
    heard = np.isfinite(late) & (peak**2 > LEAST_SNR * noise) & (peak > 2 * leak)
    error = np.sqrt(noise + 4 * leak**2) / (peak + 1e-30)
    highest = np.max(peak * (np.abs(np.log(grid_hz[rows, None] / grid_hz[rows])) < WIDEST), 1, initial=1e-30)
    spacing_hz = np.maximum(
        2 / OVERLAP * width_hz[rows, which] + np.gradient(grid_hz)[rows] / 2, np.gradient(grid_hz)[rows]
    )
    signal = shot.hydrophones * np.sum(np.maximum(1 - shot.noise[inside], 0.02) / at_hz) / shot.period_s
    share = np.maximum(peak**2 - noise, 0) * spacing_hz / grid_hz[rows] / signal
    time_s = np.where(heard, arrival_s[rows, which] + late * width_s, np.nan)
    strength, strength_sigma = envelope[:, len(steps) // 2] / whitening, np.sqrt(noise + leak**2) / whitening
    return Picks(
        rows,
        which,
        time_s,
        width_s * np.hypot(0.5 * error, 0.01),
        width_s,
        gate * width_s,
        peak / highest,
        share,
        strength,
        strength_sigma,
    )


def _peaks(envelope: np.ndarray, steps: np.ndarray, gate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The highest point within each gate: where it is, or NaN if it is no summit, and how high."""
    top = np.argmax(envelope * (np.abs(steps) <= gate[:, None] + 1e-9), 1).clip(1, len(steps) - 2)
    before, here, after = (envelope[np.arange(len(top)), top + step] for step in (-1, 0, 1))
    summit = (here > before) & (here >= after)
    shift = 0.5 * (before - after) / np.where(summit, before - 2 * here + after, 1)
    return np.where(summit, steps[top] + STEP * shift, np.nan), here


def _leak(
    rows: np.ndarray,
    which: np.ndarray,
    peak: np.ndarray,
    width_s: np.ndarray,
    delay_s: np.ndarray,
    grid_hz: np.ndarray,
    trapped: np.ndarray,
) -> np.ndarray:
    """The amplitude that the other modes put into each band, each as strong as it was found near that frequency."""
    strengths = np.zeros((len(rows), delay_s.shape[1]))
    for mode in np.unique(which):
        strengths[:, mode] = np.interp(rows, rows[which == mode], peak[which == mode]) * (which != mode)
    slope = np.gradient(delay_s, grid_hz, axis=0)
    apart = (delay_s[rows] - delay_s[rows, which, None]) / width_s[:, None]
    spread = 1 + ((slope[rows] - slope[rows, which, None]) / (2 * np.pi * width_s[:, None] ** 2)) ** 2
    return np.linalg.norm(trapped[rows] * strengths * np.exp(-0.5 * apart**2 / spread) / spread**0.25, axis=1)
