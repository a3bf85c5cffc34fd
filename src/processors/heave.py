"""Heave: how far each ping's echoes stand off a straight track through its aperture."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.peaks import noise_rms, refine

PULSES = 4  # half-width of the window round the anchor echo
LEAST_CORRELATION = 0.6
LEAST_LOSS = 0.04  # of the stack's amplitude, for heave to be worth taking out


@dataclass(frozen=True)
class Alignment:
    """The anchor echo's slope per unit of position, and each ping's delay from that line if it matters."""

    slope_s: float = 0.0
    heave_s: np.ndarray | None = None


def align(
    frame: Baseband,
    pilot: np.ndarray,
    own: int,
    position: np.ndarray,
    static_s: np.ndarray,
    after_s: float,
    step_s: float,
) -> Alignment:
    """Follow the first strong echo after `after_s` through pilot traces (ping, channel, sample).

    One echo, not the whole trace: reflectors that dip in opposite ways would otherwise look like heave.
    `step_s` bounds its move between neighbours, and `static_s` is the move already known.
    """
    envelope = np.abs(pilot[own, 0])
    echoes = np.where((frame.time_s > after_s) & (frame.time_s < frame.end_s), envelope, 0)
    noise = float(noise_rms(envelope[frame.recorded]))
    if len(pilot) < 3 or echoes.max() < 3.5 * noise:
        return Alignment()
    half = round(PULSES * frame.rate_hz / frame.bandwidth_hz)
    first = int(np.argmax(echoes >= 0.6 * echoes.max()))
    anchor = first + int(echoes[first : first + half // 2 + 1].argmax())
    reach = int(np.ceil(step_s * frame.rate_hz * max(own, len(pilot) - 1 - own))) + 1
    size = fft.next_fast_len(2 * (min(reach, frame.size // 2) + half) + 1)
    offsets = np.arange(size) - size // 2
    moved = np.rint(static_s * frame.rate_hz).astype(int)
    index = anchor + offsets + moved[:, None]
    cut = np.take_along_axis(pilot, np.clip(index, 0, frame.size - 1)[:, None], axis=2)
    cut *= np.exp(1j * frame.carrier * moved)[:, None, None].astype(np.complex64)
    window = np.cos(np.pi / 2 * np.clip(offsets / (half + 1), -1, 1)) ** 2
    template = cut[own] * window

    fine = max(2, int(np.ceil(12 * frame.mean_hz / frame.rate_hz)))
    product = _upsampled((fft.fft(cut) * np.conj(fft.fft(template))).sum(1), fine)
    energy = _upsampled(fft.fft((np.abs(cut) ** 2).sum(1)) * np.conj(fft.fft(window)), fine).real
    lags = (np.arange(size * fine) - size * fine // 2) / fine
    match = (product * np.exp(1j * frame.carrier * lags).astype(np.complex64)).real
    own_energy = float(np.sum(np.abs(cut[own]) ** 2 * window))

    lag = np.full(len(pilot), np.nan)
    lag[own] = 0
    for side in (range(own + 1, len(pilot)), range(own - 1, -1, -1)):
        last, allowed = 0.0, max(step_s * frame.rate_hz, 1 / fine)
        for q in side:
            best = int(np.argmax(match[q] * np.maximum(1 - 0.3 * ((lags - last) / allowed) ** 2, 0)))
            if match[q, best] > LEAST_CORRELATION * np.sqrt(
                max(float(energy[q, best]), 1e-3 * own_energy) * own_energy
            ):
                lag[q] = last = (refine(match[q], best) - size * fine // 2) / fine
    found = ~np.isnan(lag)
    if found.sum() < max(3, len(pilot) / 2):
        return Alignment()
    known = (moved - static_s * frame.rate_hz)[found]
    lag, match, centred = lag[found] + known, match[found], position[found] - position[found].mean()

    others, cycle = np.flatnonzero(found) != own, int(1.2 * fine * frame.rate_hz / frame.mean_hz)

    around = sliding_window_view(
        np.pad(match * others[:, None], ((0, 0), (cycle, cycle)), "edge"), 2 * cycle + 1, axis=1
    )

    def along(tracks: np.ndarray) -> np.ndarray:
        """The other pings' match along each track, and along that track moved by up to a cycle each way."""
        index = np.clip(np.rint((tracks - known) * fine).astype(int) + size * fine // 2, 0, size * fine - 1)
        return around[np.arange(len(match))[:, None], index.T].sum(0)

    # Lags fitted to noise always gain a little on a straight track, and would tie the stack to this ping's noise.
    each_way = np.arange(-reach * fine, reach * fine + 1) / (fine * np.abs(centred).max())
    slopes = each_way[np.abs(each_way) <= step_s * frame.rate_hz]
    straight = along(slopes[:, None] * position[found])
    fitted = along(lag[None])[0, cycle]
    gained = float(fitted - straight[:, cycle - 2 : cycle + 3].max())
    if abs(straight.max(0).argmax() - cycle) > cycle / 2:  # all the others a cycle off: the own ping's noise did that
        gained = float(fitted - straight.max())
    chi_square = 2 * gained * frame.bandwidth_hz / (frame.rate_hz * max(noise**2, 1e-60))
    if chi_square < 3 * len(lag) + 10 or gained < LEAST_LOSS * straight.max():
        best = np.interp(refine(straight.max(1), int(straight.max(1).argmax())), np.arange(len(slopes)), slopes)
        off = lag - best * position[found]
        close = np.abs(off - np.median(off)) < 0.3 * frame.rate_hz / frame.mean_hz
        slope = np.polyfit(centred[close], lag[close], 1)[0] if close.sum() > 2 else best
        return Alignment(float(slope / frame.rate_hz))
    slope, heave = float(centred @ lag / (centred @ centred)), np.zeros(len(pilot))
    heave[found] = lag - lag.mean() - slope * centred
    return Alignment(slope / frame.rate_hz, (heave - heave[own]) / frame.rate_hz)


def _upsampled(spectra: np.ndarray, factor: int) -> np.ndarray:
    """A circular correlation on a grid `factor` times as fine, with lag 0 in the middle."""
    size = spectra.shape[-1]
    padded = np.zeros((len(spectra), size * factor), np.complex64)
    padded[:, fft.fftfreq(size, 1 / size).round().astype(int)] = spectra
    return fft.fftshift(fft.ifft(padded), axes=-1) * factor
