"""Baseband traces read, and short wavelets written, at arbitrary times.

    analytic(t) = exp(2πi·centre·(t − start)) · Σₙ b[n]·h(rate·(t − start) − n)

h is a sinc under a Kaiser window. The baseband b is twice oversampled, so a few taps are enough.
"""

import numpy as np
from scipy import fft, ndimage

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.compiling import compiled, times
from geoacoustics.dsp.simd import kernels
from geoacoustics.dsp.simd.layout import PHASES, PHASORS, TAPS

KAISER_BETA = 6  # of the sinc's window: larger is more exact within the band, and worse at its edges


def _sinc_taps() -> np.ndarray:
    """(phase, tap): weights that read a twice-oversampled baseband at each fraction of a sample, from 0 to 1."""
    away = np.arange(TAPS) - TAPS // 2 + 1 - np.linspace(0, 1, PHASES + 1)[:, None]
    taps = np.sinc(away) * np.i0(KAISER_BETA * np.sqrt(np.maximum(1 - (2 * away / TAPS) ** 2, 0)))
    return (taps / taps.sum(-1, keepdims=True)).astype(np.float32)


SINC = _sinc_taps()
_TWICE = SINC.repeat(2, axis=1)  # for the real and the imaginary part
_PHASORS = np.exp(2j * np.pi * np.arange(PHASORS) / PHASORS).astype(np.complex64)


@compiled(fastmath={"contract"}, _nrt=False)
def _write(traces: np.ndarray, at: np.ndarray, amplitude: np.ndarray, carrier: float, shape: np.ndarray) -> None:
    reach = shape.shape[1] // 2
    for c in range(len(traces)):
        for i in range(at.shape[1]):
            if reach <= at[c, i] < traces.shape[1] - reach - 1:
                whole = int(at[c, i])
                wavelet = shape[int((at[c, i] - whole) * (len(shape) - 1) + 0.5)]
                size = times(amplitude[c, i], complex(np.cos(carrier * at[c, i]), -np.sin(carrier * at[c, i])))
                for j in range(shape.shape[1]):
                    traces[c, whole - reach + j] += times(size, wavelet[j])


def analytic_at(frame: Baseband, traces: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """The analytic signal of traces (channel, sample) at times (channel, …); 0 outside the frame."""
    at = np.ascontiguousarray(frame.index(time_s), np.float64).reshape(len(traces), -1)
    traces, rows = np.ascontiguousarray(traces, np.complex64), np.arange(len(traces))
    return kernels().interpolate(traces, rows, at, frame.carrier, 0.0, _TWICE, _PHASORS).reshape(time_s.shape)


def without_moveout(
    frame: Baseband,
    traces: np.ndarray,
    rows: np.ndarray,
    vertical_s: np.ndarray,
    dip_s: np.ndarray,
    across_s: np.ndarray,
) -> np.ndarray:
    """Normal and dip moveout taken out of some `rows` of baseband traces (channel, sample), as (row, sample).

    Sample n of a row is read at the time √((vertical_s[n] − dip_s[row])² + across_s[row]²).
    """
    at = np.subtract(vertical_s * frame.rate_hz, dip_s[:, None] * frame.rate_hz)
    np.square(at, out=at)
    at += np.square(across_s[:, None] * frame.rate_hz)
    np.sqrt(at, out=at)
    at -= frame.start_s * frame.rate_hz
    rows = np.arange(len(traces))[rows]  # checks them
    return kernels().interpolate(
        np.ascontiguousarray(traces, np.complex64), rows, at, frame.carrier, frame.carrier, _TWICE, _PHASORS
    )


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
    kernels().interpolate(traces, np.zeros(1, int), at, 0.0, 0.0, _TWICE, _PHASORS)
    _write(traces, at, at.astype(np.complex128), 0.0, at.astype(np.complex128))


def resampled_rows(section: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Each row at its own fractional samples, by cubic splines; 0 outside."""
    out = np.zeros(samples.shape)
    _fill_from_splines(ndimage.spline_filter1d(section, mode="mirror"), np.ascontiguousarray(samples, float), out)
    return out


@compiled(fastmath=True, _nrt=False)
def _fill_from_splines(coefficients: np.ndarray, samples: np.ndarray, out: np.ndarray) -> None:
    """As `ndimage.map_coordinates` on each row, whose calls would cost more than their work."""
    last = coefficients.shape[1] - 1
    for x in range(len(out)):
        for n in range(out.shape[1]):
            if 0 <= samples[x, n] <= last:
                i = min(int(samples[x, n]), last - 1)
                t, own = samples[x, n] - i, coefficients[x]
                u, before, after = 1 - t, own[abs(i - 1)], own[last - abs(last - i - 2)]
                inner = (4 - 3 * t * t * (1 + u)) * own[i] + (4 - 3 * u * u * (1 + t)) * own[i + 1]
                out[x, n] = (u * u * u * before + inner + t * t * t * after) / 6


def read_linearly(traces: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Each finely sampled row at its own fractional samples; 0 outside."""
    at = np.clip(samples, 0, traces.shape[1] - 1.001)
    whole = at.astype(int)
    before, after = (np.take_along_axis(traces, whole + n, 1) for n in (0, 1))
    return (before + (at - whole).astype(traces.dtype) * (after - before)) * (at == samples)
