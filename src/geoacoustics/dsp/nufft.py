"""Spectra of arrivals at arbitrary times, and the adjoint: a non-uniform FFT (NUFFT).

An arrival has a complex amplitude a and a complex time z = t − iγ/2π, where γ is its loss in nepers per hertz,
so that its spectrum is a·exp(−2πi·f·z). The cost is ten multiplications an arrival, however long the record:
each is put on the baseband's grid as a Gaussian, whose spectrum is divided out after an FFT (Dutt and Rokhlin, 1993).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.compiling import compiled, inner
from geoacoustics.dsp.fourier import to_bins, to_samples, worth_compiling

VARIANCE = 0.9  # of the kernel, in samples²: aliases stay under 2e-4 at the edges of the band
REACH = 5  # taps each way, beyond which the kernel is under 1e-6
MAX_LOSS = 0.25  # imaginary samples; more would lift those aliases, so arrivals are taken in groups by loss
MIN_GAIN = 1e-6  # a group that has lost this much at the bottom of the band is left out


@inner(fastmath=True)
def _kernel(at: complex, carrier: float) -> tuple[int, complex, complex]:
    """First tap's index and value, and the ratio to the next tap."""
    first = int(np.floor(at.real)) - REACH + 1
    away = first - at
    return first, np.exp(away * away * (-0.5 / VARIANCE) - 1j * carrier * at), np.exp((away + 0.5) * (-1 / VARIANCE))


@compiled(fastmath=True)
def _grid(at: np.ndarray, amplitude: np.ndarray, carrier: float, size: int, loss: float) -> np.ndarray:
    """The arrivals within MAX_LOSS of `loss`, less that loss."""
    grid = np.zeros((len(at), size), np.complex64)
    decay = np.exp(-1 / VARIANCE)
    for row in range(len(at)):
        for i in range(at.shape[1]):
            here = at[row, i] + 1j * loss
            if amplitude[row, i] == 0 or not (
                REACH <= here.real < size - REACH - 1 and -MAX_LOSS <= here.imag < MAX_LOSS
            ):
                continue
            first, tap, ratio = _kernel(here, carrier)
            tap *= amplitude[row, i]
            for n in range(first, first + 2 * REACH):
                grid[row, n] += tap
                tap *= ratio
                ratio *= decay
    return grid


@compiled(fastmath=True)
def _degrid(
    at: np.ndarray, grid: np.ndarray, carrier: float, loss: float, plain: np.ndarray, weighted: np.ndarray
) -> None:
    size, decay = grid.shape[1], np.exp(-1 / VARIANCE)
    for row in range(len(at)):
        for i in range(at.shape[1]):
            here = at[row, i] + 1j * loss
            if not (REACH <= here.real < size - REACH - 1 and -MAX_LOSS <= here.imag < MAX_LOSS):
                continue
            total, moment = 0j, 0j
            first, tap, ratio = _kernel(here, carrier)
            for n in range(first, first + 2 * REACH):
                term = grid[row, n] * np.conj(tap)
                total += term
                moment += term * n
                tap *= ratio
                ratio *= decay
            plain[row, i] = total
            weighted[row, i] = carrier * total - complex(0, 1 / VARIANCE) * (moment - np.conj(here) * total)


def _groups(frame: Baseband, at: np.ndarray, response: Any) -> Iterator[tuple[float, np.ndarray]]:
    """Each group's loss, and the response times that loss over the kernel's spectrum, within the wavelet's band."""
    gaussian = np.sqrt(2 * np.pi * VARIANCE) * np.exp(-2 * np.pi**2 * VARIANCE * fft.fftfreq(frame.size) ** 2)
    response = (frame.wavelet > 0) / gaussian * response
    yield 0.0, response.astype(np.complex64)
    if at.size and at.imag.min() < -MAX_LOSS:
        radians = 2 * np.pi * np.maximum(frame.bins, 1) / frame.size
        lowest = radians[frame.wavelet > 0.01 * frame.wavelet.max()].min()
        steps = np.ceil((-at.imag - MAX_LOSS) / (2 * MAX_LOSS)).clip(0, -np.log(MIN_GAIN) / lowest / (2 * MAX_LOSS) + 1)
        for step in np.flatnonzero(np.bincount(steps.astype(int).ravel())[1:]) + 1:
            yield 2 * MAX_LOSS * step, (response * np.exp(-2 * MAX_LOSS * step * radians)).astype(np.complex64)


def _rows(values: np.ndarray, kind: type = np.complex128) -> np.ndarray:
    return np.ascontiguousarray(values, kind).reshape(int(np.prod(values.shape[:-1])), values.shape[-1])


def spectrum(frame: Baseband, time_s: np.ndarray, amplitude: np.ndarray, response: Any = 1.0) -> np.ndarray:
    """response·Σ a·exp(−2πi·f·(z − start)) within the wavelet's band: from arrivals (…, arrival) to (…, bin)."""
    at, weights = _rows(frame.index(time_s)), _rows(amplitude)
    out = None
    for loss, shaping in _groups(frame, at, response):
        grid = _grid(at, weights, frame.carrier, frame.size, loss)
        group = to_bins(grid, frame.size, gain=shaping, compiled=worth_compiling(grid))
        out = group if out is None else np.add(out, group, out=out)
    assert out is not None
    return out.reshape(*time_s.shape[:-1], frame.size)


def correlate(
    frame: Baseband, time_s: np.ndarray, spectra: np.ndarray, response: Any = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The adjoint of `spectrum` for a real response: Σ_f S(f)·conj(exp(−iωz)) for each arrival, and the same sum
    weighted by ω."""
    at, rows = _rows(frame.index(time_s)), _rows(spectra, np.complex64)
    plain, weighted = np.zeros((2, *at.shape), complex)
    for loss, shaping in _groups(frame, at, response):
        grid = to_samples(rows, frame.size, gain=shaping, compiled=worth_compiling(rows))
        _degrid(at, grid, frame.carrier, loss, plain, weighted)
    return plain.reshape(time_s.shape), weighted.reshape(time_s.shape) * frame.rate_hz


def echoes(frame: Baseband, time_s: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """Baseband traces holding one wavelet for each arrival."""
    spectra = spectrum(frame, time_s, amplitude, frame.wavelet)
    return to_samples(spectra, frame.size, gain=1 / frame.size, compiled=worth_compiling(spectra))


def warm_up(frame: Baseband) -> None:
    one = np.full((1, 1), frame.end_s)
    correlate(frame, one, spectrum(frame, one, one))
