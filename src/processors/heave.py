"""Heave: how far each ping's echoes stand off a straight track through its aperture."""

import statistics
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.peaks import noise_rms, refine
from geoacoustics.dsp.phasor import phasor


@dataclass(frozen=True)
class HeaveSettings:
    window_pulses: float = 4  # on each side of the anchor echo
    min_snr: float = 3.5  # of that echo
    first_share: float = 0.6  # of the strongest echo, from which an earlier one is the anchor
    min_correlation: float = 0.6  # of a neighbour's echo with it
    min_loss: float = 0.04  # of the stack's amplitude, for heave to be worth taking out
    lags_per_cycle: int = 12


SETTINGS = HeaveSettings()


@dataclass(frozen=True)
class Alignment:
    """The anchor echo's slope per unit of position, and each ping's delay from that line if it matters."""

    slope_s: float = 0.0
    heave_s: np.ndarray | None = None


@dataclass(frozen=True)
class _Correlations:
    """Of each ping with the own ping's anchor echo, (ping, lag), at `fine` lags a sample, with 0 in the middle."""

    match: np.ndarray
    energy: np.ndarray
    own_energy: float
    fine: int
    known: np.ndarray  # (ping): the fraction of a sample by which each was cut out too late

    @property
    def lags(self) -> np.ndarray:
        return (np.arange(self.match.shape[1]) - self.match.shape[1] // 2) / self.fine


def align(
    frame: Baseband,
    pilot: np.ndarray,
    own: int,
    position: np.ndarray,
    static_s: np.ndarray,
    between_s: tuple[float, float],
    step_s: float,
) -> Alignment:
    """Follow the first strong echo `between_s` through pilot traces (ping, channel, sample).

    One echo, not the whole trace: reflectors that dip in opposite ways would otherwise look like heave.
    `step_s` bounds its move between neighbours, and `static_s` is the move already known.
    """
    envelope = np.abs(pilot[own, 0])
    echoes = np.where((frame.time_s > between_s[0]) & (frame.time_s < min(between_s[1], frame.end_s)), envelope, 0)
    noise = float(noise_rms(envelope[frame.recorded]))
    if len(pilot) < 3 or echoes.max() < SETTINGS.min_snr * noise:
        return Alignment()
    half = round(SETTINGS.window_pulses * frame.rate_hz / frame.bandwidth_hz)
    first = int(np.argmax(echoes >= SETTINGS.first_share * echoes.max()))
    anchor = first + int(echoes[first : first + half // 2 + 1].argmax())
    reach = int(np.ceil(step_s * frame.rate_hz * max(own, len(pilot) - 1 - own))) + 1
    found = _correlate(frame, pilot, own, anchor, half, reach, static_s)
    lag = _follow(found, own, step_s * frame.rate_hz)
    if np.isfinite(lag).sum() < max(3, len(pilot) / 2):
        return Alignment()
    return _straight_or_heaving(frame, found, lag, own, position, reach, step_s, noise)


def _correlate(
    frame: Baseband, pilot: np.ndarray, own: int, anchor: int, half: int, reach: int, static_s: np.ndarray
) -> _Correlations:
    size = fft.next_fast_len(2 * (min(reach, frame.size // 2) + half) + 1)
    fine = max(2, int(np.ceil(SETTINGS.lags_per_cycle * frame.mean_hz / frame.rate_hz)))
    offsets, window, smoothing, turns = _tables(size, half, fine, frame.carrier)
    moved = np.rint(static_s * frame.rate_hz).astype(int)
    if moved.any():
        at = np.clip(anchor + offsets + moved[:, None], 0, frame.size - 1)
        cut = np.take_along_axis(pilot, at[:, None], axis=2) * phasor(frame.carrier * moved)[:, None, None]
    else:
        cut = pilot.take(anchor + offsets, 2, mode="clip")
    power = (cut.real**2 + cut.imag**2).sum(1)
    product = (fft.fft(cut) * np.conj(fft.fft(cut[own] * window))).sum(1)
    product, energy = _upsampled(np.concatenate([product, fft.fft(power) * smoothing]), fine).reshape(2, len(cut), -1)
    match, energy = (product * turns).real, energy.real
    own_energy = float(power[own] @ window)
    return _Correlations(match, energy, own_energy, fine, moved - static_s * frame.rate_hz)


@lru_cache(32)
def _tables(size: int, half: int, fine: int, carrier: float) -> tuple[np.ndarray, ...]:
    """A cut's samples about the anchor, its window and that one's conjugate spectrum, and the carrier at each lag."""
    offsets, lags = np.arange(size) - size // 2, (np.arange(size * fine) - size * fine // 2) / fine
    window = (np.cos(np.pi / 2 * np.clip(offsets / (half + 1), -1, 1)) ** 2).astype(np.float32)
    return offsets, window, np.conj(fft.fft(window)), phasor(carrier * lags)


def _follow(found: _Correlations, own: int, step: float) -> np.ndarray:
    """Each ping's lag in samples, outwards from the own one and at most about `step` from the last; NaN if unlike."""
    lags, allowed, lag = found.lags, max(step, 1 / found.fine), np.full(len(found.match), np.nan)
    lag[own] = 0
    for side in (range(own + 1, len(lag)), range(own - 1, -1, -1)):
        last = 0.0
        for q in side:
            best = int(np.argmax(found.match[q] * np.maximum(1 - 0.3 * ((lags - last) / allowed) ** 2, 0)))
            energy = max(float(found.energy[q, best]), 1e-3 * found.own_energy)
            if found.match[q, best] > SETTINGS.min_correlation * np.sqrt(energy * found.own_energy):
                lag[q] = last = (refine(found.match[q], best) - len(lags) // 2) / found.fine
    return lag


def _straight_or_heaving(
    frame: Baseband,
    found: _Correlations,
    lag: np.ndarray,
    own: int,
    position: np.ndarray,
    reach: int,
    step_s: float,
    noise: float,
) -> Alignment:
    """Lags fitted to noise always gain a little on a straight track, and would tie the stack to this ping's noise."""
    seen, fine, count = np.isfinite(lag), found.fine, found.match.shape[1]
    known, position = found.known[seen], position[seen]
    lag, match, centred = lag[seen] + known, found.match[seen], position - position.mean()
    others, cycle = np.flatnonzero(seen) != own, int(1.2 * fine * frame.rate_hz / frame.mean_hz)
    padded = match.take(np.arange(-cycle, count + cycle), 1, mode="clip") * others[:, None]
    around = as_strided(padded, (*match.shape, 2 * cycle + 1), (*padded.strides, padded.itemsize), writeable=False)

    def along(tracks: np.ndarray) -> np.ndarray:
        """The other pings' match along each track, and along that track moved by up to a cycle each way."""
        index = np.minimum(np.maximum(np.rint((tracks - known) * fine).astype(int) + count // 2, 0), count - 1)
        return around[np.arange(len(match))[:, None], index.T].sum(0)

    each_way = np.arange(-reach * fine, reach * fine + 1) / (fine * np.abs(centred).max())
    slopes = each_way[np.abs(each_way) <= step_s * frame.rate_hz]
    straight, fitted = along(slopes[:, None] * position), along(lag[None])[0, cycle]
    gained = float(fitted - straight[:, cycle - 2 : cycle + 3].max())
    if abs(straight.max(0).argmax() - cycle) > cycle / 2:  # all the others a cycle off: the own ping's noise did that
        gained = float(fitted - straight.max())
    chi_square = 2 * gained * frame.bandwidth_hz / (frame.rate_hz * max(noise**2, 1e-60))
    if chi_square < 3 * len(lag) + 10 or gained < SETTINGS.min_loss * straight.max():
        best = np.interp(refine(straight.max(1), int(straight.max(1).argmax())), np.arange(len(slopes)), slopes)
        off = lag - best * position
        close = np.abs(off - statistics.median(off.tolist())) < 0.3 * frame.rate_hz / frame.mean_hz
        spread = centred[close] - centred[close].mean() if close.sum() > 2 else None
        slope = best if spread is None else spread @ lag[close] / (spread @ spread)
        return Alignment(float(slope / frame.rate_hz))
    slope, heave = float(centred @ lag / (centred @ centred)), np.zeros(len(seen))
    heave[seen] = lag - lag.mean() - slope * centred
    return Alignment(slope / frame.rate_hz, (heave - heave[own]) / frame.rate_hz)


def _upsampled(spectra: np.ndarray, factor: int) -> np.ndarray:
    """A circular correlation on a grid `factor` times as fine, with lag 0 in the middle."""
    size = spectra.shape[-1]
    padded, rising = np.zeros((len(spectra), size * factor), np.complex64), (size + 1) // 2
    padded[:, :rising], padded[:, size * factor - size + rising :] = spectra[:, :rising], spectra[:, rising:]
    fine, middle = fft.ifft(padded, overwrite_x=True), (size * factor + 1) // 2
    return np.concatenate([fine[:, middle:], fine[:, :middle]], 1) * factor
