"""Picking each mode's arrival time at many frequencies, and its strength.

A spectrogram smears a mode that sweeps. So each is first warped into an impulse, by taking off the phase that the
model gives it; the delay that is left in each band is then read from the envelope.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from geoacoustics.waveguide.modes import Modes
from geoacoustics.waveguide.ridges import neighbour_gap_s_m
from geoacoustics.waveguide.shots import Shot
from geoacoustics.waveguide.tuning import MODE_PICKS, SHOT

_STEPS = np.arange(
    -MODE_PICKS.gate_widths - MODE_PICKS.step_widths,
    MODE_PICKS.gate_widths + 1.5 * MODE_PICKS.step_widths,
    MODE_PICKS.step_widths,
)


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


@dataclass(frozen=True)
class Bands:
    """Gaussian bands, each on one mode at one row of the grid of frequencies."""

    row: np.ndarray
    mode: np.ndarray
    width_hz: np.ndarray
    gap_s: np.ndarray  # to the nearest other mode

    @property
    def width_s(self) -> np.ndarray:
        return 1 / (2 * np.pi * self.width_hz)


def pick(shot: Shot, grid_hz: np.ndarray, modes: Modes, range_m: float, emitted_s: np.ndarray) -> Picks:
    """`modes` and the times of emission are at `grid_hz`, and `range_m` is to the array's middle."""
    bands, delay_s = _clear_bands(shot.period_s, grid_hz, modes, range_m, emitted_s), range_m * modes.group_slowness_s_m
    rows, width_s = bands.row, bands.width_s
    envelope, noise, whitening = _warped_envelopes(shot, grid_hz, modes, range_m, emitted_s, bands)
    gate = np.minimum(0.5 * bands.gap_s / width_s, MODE_PICKS.gate_widths)
    late, peak = _peaks(envelope, _STEPS, gate)
    leak = _leak(rows, bands.mode, peak, width_s, delay_s, grid_hz, modes.trapped)
    heard = np.isfinite(late) & (peak**2 > MODE_PICKS.min_snr * noise) & (peak > 2 * leak)
    error = np.sqrt(noise + 4 * leak**2) / (peak + 1e-30)
    highest = np.max(
        peak * (np.abs(np.log(grid_hz[rows, None] / grid_hz[rows])) < MODE_PICKS.max_band), 1, initial=1e-30
    )
    step_hz, inside = np.gradient(grid_hz)[rows], _inside(shot, grid_hz)
    spacing_hz = np.maximum(2 / MODE_PICKS.overlap * bands.width_hz + step_hz / 2, step_hz)
    signal = np.sum(np.maximum(1 - shot.noise[inside], 0.02) / shot.frequency_hz[inside])
    return Picks(
        rows,
        bands.mode,
        time_s=np.where(heard, emitted_s[rows] + delay_s[rows, bands.mode] + late * width_s, np.nan),
        sigma_s=width_s * np.hypot(0.5 * error, 0.01),
        width_s=width_s,
        gate_s=gate * width_s,
        prominence=peak / highest,
        share=np.maximum(peak**2 - noise, 0) * spacing_hz / grid_hz[rows] / (shot.hydrophones * signal / shot.period_s),
        strength=envelope[:, len(_STEPS) // 2] / whitening,
        strength_sigma=np.sqrt(noise + leak**2) / whitening,
    )


def _inside(shot: Shot, grid_hz: np.ndarray) -> slice:
    return slice(*np.searchsorted(shot.frequency_hz, grid_hz[[0, -1]]))


def _clear_bands(period_s: float, grid_hz: np.ndarray, modes: Modes, range_m: float, emitted_s: np.ndarray) -> Bands:
    """Where the model has each mode within the record, and clear of its cut-off and its neighbours."""
    delay_s, gap_s, bands = range_m * modes.group_slowness_s_m, range_m * neighbour_gap_s_m(modes), []
    arrival_s = emitted_s[:, None] + delay_s
    # A band is made wide enough for its impulse to be a quarter as long as the gap to the next mode.
    width_hz = np.clip(
        4 / (2 * np.pi * gap_s + 1e-12), MODE_PICKS.min_band * grid_hz[:, None], MODE_PICKS.max_band * grid_hz[:, None]
    )
    width_hz = np.maximum(width_hz, 1 / period_s)
    usable = modes.trapped & (2 * np.pi * width_hz * gap_s > MODE_PICKS.min_gap_widths)
    usable &= (delay_s < SHOT.max_travel_ratio * delay_s[-1, :1]) & (arrival_s > 0) & (arrival_s < 0.8 * period_s)
    for mode in np.flatnonzero(usable.any(0)):
        first = np.argmax(modes.trapped[:, mode])
        free_hz = grid_hz[first] * (1 + MODE_PICKS.cut_off_margin * bool(first))
        for row in np.flatnonzero(usable[:, mode]):
            if free_hz + width_hz[row, mode] <= grid_hz[row] <= grid_hz[-1] - width_hz[row, mode]:
                bands.append((row, mode))
                free_hz = grid_hz[row] + (2 / MODE_PICKS.overlap - 1) * width_hz[row, mode]
    rows, which = np.array(bands, int).reshape(-1, 2).T
    return Bands(rows, which, width_hz[rows, which], gap_s[rows, which])


def _warped_envelopes(
    shot: Shot, grid_hz: np.ndarray, modes: Modes, range_m: float, emitted_s: np.ndarray, bands: Bands
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each band's envelope (band, step) about the model's time, its noise power, and the gain that whitened it."""
    count, inside, width_s = len(bands.row), _inside(shot, grid_hz), bands.width_s
    envelope, noise, whitening = np.zeros((count, len(_STEPS))), np.ones(count), np.ones(count)
    at_hz = shot.frequency_hz[inside]
    source = np.cumsum(np.interp(at_hz, grid_hz, emitted_s)) * 2 * np.pi / shot.period_s
    phasors = np.exp(-1j * np.outer(np.linspace(-3, 3, 257), _STEPS))
    for mode in np.unique(bands.mode):
        slope = 2 * np.pi * modes.group_slowness_s_m[:, mode]
        wavenumber = CubicHermiteSpline(grid_hz, modes.wavenumber[:, mode].real, slope)(at_hz)
        warped = shot.steered(wavenumber / (2 * np.pi * at_hz), inside) * np.exp(-1j * (wavenumber * range_m + source))
        for band in np.flatnonzero(bands.mode == mode):
            off = (at_hz - grid_hz[bands.row[band]]) * 2 * np.pi * width_s[band]
            bins = slice(*np.searchsorted(off, [-3, 3]))
            window = np.exp(-0.5 * off[bins] ** 2)
            window /= window.sum() + 1e-30
            envelope[band] = np.abs((warped[bins] * window) @ phasors[np.rint((off[bins] + 3) * 256 / 6).astype(int)])
            noise[band], whitening[band] = window**2 @ shot.noise[inside][bins], window @ shot.whitening[inside][bins]
    return envelope, noise, whitening


def _peaks(envelope: np.ndarray, steps: np.ndarray, gate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The highest point within each gate: where it is, or NaN if it is no summit, and how high."""
    top = np.argmax(envelope * (np.abs(steps) <= gate[:, None] + 1e-9), 1).clip(1, len(steps) - 2)
    before, here, after = (envelope[np.arange(len(top)), top + step] for step in (-1, 0, 1))
    summit = (here > before) & (here >= after)
    shift = 0.5 * (before - after) / np.where(summit, before - 2 * here + after, 1)
    return np.where(summit, steps[top] + MODE_PICKS.step_widths * shift, np.nan), here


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
    smear = 1 + ((slope[rows] - slope[rows, which, None]) / (2 * np.pi * width_s[:, None] ** 2)) ** 2
    return np.linalg.norm(trapped[rows] * strengths * np.exp(-0.5 * apart**2 / smear) / smear**0.25, axis=1)
