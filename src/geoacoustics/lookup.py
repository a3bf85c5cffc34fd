"""Baseband traces read, and short wavelets written, at arbitrary times."""

import numba
import numpy as np
from scipy import fft

from geoacoustics.baseband import Baseband

TAPS, PHASES = 8, 256


def _sinc_taps() -> np.ndarray:
    """(phase, tap): weights that read a twice-oversampled baseband at each fraction of a sample, from 0 to 1."""
    away = np.arange(TAPS) - TAPS // 2 + 1 - np.linspace(0, 1, PHASES + 1)[:, None]
    taps = np.sinc(away) * np.i0(6 * np.sqrt(np.maximum(1 - (2 * away / TAPS) ** 2, 0)))
    return (taps / taps.sum(-1, keepdims=True)).astype(np.float32)


SINC = _sinc_taps()


@numba.njit(cache=True, nogil=True, fastmath=True)
def _read(traces: np.ndarray, at: np.ndarray, carrier: float, taps: np.ndarray) -> np.ndarray:
    out = np.zeros(at.shape, np.complex64)
    for c in range(len(traces)):
        for i in range(at.shape[1]):
            if TAPS // 2 <= at[c, i] < traces.shape[1] - TAPS // 2:
                whole = int(at[c, i])
                weights, first = taps[int((at[c, i] - whole) * PHASES + 0.5)], whole - TAPS // 2 + 1
                real, imag = np.float32(0), np.float32(0)
                for j in range(TAPS):
                    real += weights[j] * traces[c, first + j].real
                    imag += weights[j] * traces[c, first + j].imag
                turns = carrier * at[c, i] / (2 * np.pi)
                angle = np.float32(2 * np.pi * (turns - np.floor(turns)))
                out[c, i] = complex(real, imag) * complex(np.cos(angle), np.sin(angle))
    return out


@numba.njit(cache=True, nogil=True, fastmath=True)
def _write(traces: np.ndarray, at: np.ndarray, amplitude: np.ndarray, carrier: float, shape: np.ndarray) -> None:
    reach = shape.shape[1] // 2
    for c in range(len(traces)):
        for i in range(at.shape[1]):
            if reach <= at[c, i] < traces.shape[1] - reach - 1:
                whole = int(at[c, i])
                wavelet = shape[int((at[c, i] - whole) * (len(shape) - 1) + 0.5)]
                size = amplitude[c, i] * np.exp(-1j * carrier * at[c, i])
                for j in range(shape.shape[1]):
                    traces[c, whole - reach + j] += size * wavelet[j]


def analytic_at(frame: Baseband, traces: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """The analytic signal of traces (channel, sample) at times (channel, …); 0 outside the frame."""
    at = np.ascontiguousarray(frame.index(time_s), np.float64).reshape(len(traces), -1)
    return _read(np.ascontiguousarray(traces, np.complex64), at, frame.carrier, SINC).reshape(time_s.shape)


def short_wavelet(frame: Baseband) -> np.ndarray:
    """The Hann-filtered wavelet as (fraction of a sample, tap), for `add_wavelets`."""
    reach = int(np.ceil(3 * frame.rate_hz / frame.bandwidth_hz))
    late = np.exp(-2j * np.pi * np.linspace(0, 1, 33)[:, None] * fft.fftfreq(frame.size))
    return np.take(fft.ifft(frame.wavelet * frame.hann * late), np.arange(-reach, reach + 1), axis=1, mode="wrap")


def add_wavelets(
    frame: Baseband, traces: np.ndarray, time_s: np.ndarray, amplitude: np.ndarray, shape: np.ndarray
) -> None:
    """Add a short wavelet to traces (channel, sample) for each arrival (channel, arrival)."""
    at = np.ascontiguousarray(frame.index(time_s), np.float64)
    _write(traces, at, np.ascontiguousarray(amplitude, np.complex128), frame.carrier, np.ascontiguousarray(shape))


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    traces, at = np.zeros((1, 1), np.complex64), np.zeros((1, 1))
    _read(traces, at, 0.0, SINC)
    _write(traces, at, at.astype(np.complex128), 0.0, at.astype(np.complex128))
