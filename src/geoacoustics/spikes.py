"""Spectra of arrivals at arbitrary times, and the adjoint: a non-uniform FFT with a Gaussian kernel.

An arrival has a complex amplitude a and a complex time z = t − iγ/2π, where γ is its loss in nepers per hertz,
so that its spectrum is a·exp(−2πi·f·z). The cost is ten multiplications an arrival, however long the record.
"""

import numba
import numpy as np
from scipy import fft

from geoacoustics.baseband import Baseband

VARIANCE = 0.9  # of the kernel, in samples²: aliases stay under 2e-4 at the edges of the band
REACH = 5
STEEP = 0.3  # imaginary samples; a steeper spectrum would lift those aliases, so it is summed bin by bin


@numba.njit(cache=True, nogil=True, fastmath=True)
def _kernel(at: complex, carrier: float) -> tuple[int, complex, complex]:
    """First tap's index and value, and the ratio to the next tap."""
    first = int(np.floor(at.real)) - REACH + 1
    away = first - at
    return first, np.exp(-away * away / (2 * VARIANCE) - 1j * carrier * at), np.exp(-(away + 0.5) / VARIANCE)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _spread(at: np.ndarray, amplitude: np.ndarray, carrier: float, size: int) -> np.ndarray:
    grid = np.zeros((len(at), size), np.complex128)
    decay = np.exp(-1 / VARIANCE)
    for row in range(len(at)):
        for i in range(at.shape[1]):
            if amplitude[row, i] == 0 or not REACH <= at[row, i].real < size - REACH - 1 or at[row, i].imag < -STEEP:
                continue
            first, tap, ratio = _kernel(at[row, i], carrier)
            tap *= amplitude[row, i]
            for n in range(first, first + 2 * REACH):
                grid[row, n] += tap
                tap *= ratio
                ratio *= decay
    return grid


@numba.njit(cache=True, nogil=True, fastmath=True)
def _spread_steep(at: np.ndarray, amplitude: np.ndarray, lowest: int, count: int, centre: int, out: np.ndarray) -> None:
    size = out.shape[1]
    for row in range(len(at)):
        for i in range(at.shape[1]):
            if REACH <= at[row, i].real < size - REACH - 1 and at[row, i].imag < -STEEP:
                step = np.exp(-2j * np.pi * at[row, i] / size)
                value = amplitude[row, i] * np.exp(-2j * np.pi * at[row, i] * lowest / size)
                for k in range(lowest - centre, lowest - centre + count):
                    out[row, k] += value
                    value *= step


@numba.njit(cache=True, nogil=True, fastmath=True)
def _gather(
    at: np.ndarray, grid: np.ndarray, spectrum: np.ndarray, lowest: int, count: int, centre: int
) -> tuple[np.ndarray, np.ndarray]:
    size = grid.shape[1]
    plain, weighted = np.zeros(at.shape, np.complex128), np.zeros(at.shape, np.complex128)
    decay, carrier = np.exp(-1 / VARIANCE), 2 * np.pi * centre / size
    for row in range(len(at)):
        for i in range(at.shape[1]):
            here = at[row, i]
            if not REACH <= here.real < size - REACH - 1:
                continue
            total, moment = 0j, 0j
            if here.imag < -STEEP:
                step = np.conj(np.exp(-2j * np.pi * here / size))
                value = np.conj(np.exp(-2j * np.pi * here * lowest / size))
                for k in range(lowest, lowest + count):
                    term = spectrum[row, k - centre] * value
                    total += term
                    moment += term * k
                    value *= step
                plain[row, i], weighted[row, i] = total, moment * 2 * np.pi / size
                continue
            first, tap, ratio = _kernel(here, carrier)
            for n in range(first, first + 2 * REACH):
                term = grid[row, n] * np.conj(tap)
                total += term
                moment += term * n
                tap *= ratio
                ratio *= decay
            plain[row, i] = total
            weighted[row, i] = carrier * total - 1j * (moment - np.conj(here) * total) / VARIANCE
    return plain, weighted


def _correction(frame: Baseband) -> np.ndarray:
    """1 / the kernel's spectrum, within the wavelet's band."""
    gaussian = np.sqrt(2 * np.pi * VARIANCE) * np.exp(-2 * np.pi**2 * VARIANCE * fft.fftfreq(frame.size) ** 2)
    return (frame.wavelet > 0) / gaussian


def _band(frame: Baseband) -> tuple[int, int, int]:
    bins = frame.bins[frame.wavelet > 0]
    return int(bins.min()), int(np.ptp(bins)) + 1, frame.centre_bin


def _rows(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.complex128).reshape(int(np.prod(values.shape[:-1])), values.shape[-1])


def spectrum(frame: Baseband, time_s: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """Σ a·exp(−2πi·f·(z − start)) over the last axis, on the frame's bins within the wavelet's band."""
    at, weights = _rows(frame.index(time_s)), _rows(amplitude)
    out = fft.fft(_spread(at, weights, frame.carrier, frame.size), overwrite_x=True)
    out *= _correction(frame)
    _spread_steep(at, weights, *_band(frame), out)
    return out.reshape(*time_s.shape[:-1], frame.size)


def correlate(frame: Baseband, time_s: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The adjoint of `spectrum`: Σ_f S(f)·conj(exp(−iωz)) for each arrival, and the same sum weighted by ω."""
    rows = _rows(spectra)
    grid = fft.ifft(rows * _correction(frame), norm="forward", overwrite_x=True)
    plain, weighted = _gather(_rows(frame.index(time_s)), grid, rows, *_band(frame))
    return plain.reshape(time_s.shape), weighted.reshape(time_s.shape) * frame.rate_hz


def echoes(frame: Baseband, time_s: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """Baseband traces holding one wavelet for each arrival."""
    return fft.ifft(spectrum(frame, time_s, amplitude) * frame.wavelet, overwrite_x=True)
