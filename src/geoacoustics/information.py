"""The Gauss–Newton matrix of a sum of echoes, from pairs of arrivals and never from traces.

The derivative of a·exp(−iωz) is (u + ωv)·exp(−iωz), with u = da and v = −i·a·dz. The weighted inner product of two
such terms needs only A_k = Σ_f w·wavelet²·ω^k·exp(iω(t − t′) − (γ + γ′)f) for k = 0, 1, 2, which is tabulated.
"""

import numba
import numpy as np
from scipy import fft

from geoacoustics.observed import Observed
from geoacoustics.rays import Arrivals

REACH_PULSES = 10
FINE = 16
LOSS_NODES = 24


@numba.njit(cache=True, nogil=True, fastmath=True)
def _couple(
    at: np.ndarray,
    loss: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    table: np.ndarray,
    mean_hz: np.ndarray,
    loss_step: float,
    carrier: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For each arrival i: Σ_j (A0·u_j + A1·v_j) and Σ_j (A1·u_j + A2·v_j)."""
    with_u, with_v = np.zeros_like(u), np.zeros_like(v)
    middle = table.shape[1] // 2
    for c in range(at.shape[0]):
        phase = np.exp(1j * carrier * at[c])
        for i in range(at.shape[1]):
            for j in range(at.shape[1]):
                lag = (at[c, i] - at[c, j]) * FINE + middle
                if not 0 <= lag < table.shape[1] - 1:
                    continue
                both = loss[c, i] + loss[c, j]
                node, n = int(both / loss_step + 0.5), int(lag)
                turn = phase[i] * np.conj(phase[j])
                if both > 0:
                    turn *= np.exp((node * loss_step - both) * mean_hz[node])
                early, late = turn * (n + 1 - lag), turn * (lag - n)
                a0 = early * table[node, n, 0] + late * table[node, n + 1, 0]
                a1 = early * table[node, n, 1] + late * table[node, n + 1, 1]
                a2 = early * table[node, n, 2] + late * table[node, n + 1, 2]
                for p in range(u.shape[2]):
                    with_u[c, i, p] += a0 * u[c, j, p] + a1 * v[c, j, p]
                    with_v[c, i, p] += a1 * u[c, j, p] + a2 * v[c, j, p]
    return with_u, with_v


def information(observed: Observed, arrivals: Arrivals, slopes: Arrivals) -> np.ndarray:
    """JᵀWJ for one ping as (hydrophone, parameter, parameter), before each trace's own weight."""
    frame = observed.frame
    loss = np.maximum(-2 * np.pi * arrivals.time_s.imag, 0)
    nodes = LOSS_NODES if loss.max() > 0 else 1
    loss_step = 2 * float(loss.max()) / (nodes - 1) if nodes > 1 else 1.0
    # Lags this short need only a coarse spectrum.
    reach = int(REACH_PULSES * frame.rate_hz / frame.bandwidth_hz)
    frequency_hz = np.maximum(frame.frequency_hz, 0)
    power = observed.bin_weight * frame.wavelet**2 * np.exp(-loss_step * np.arange(nodes)[:, None] * frequency_hz)
    mean_hz = power @ frequency_hz / np.maximum(power.sum(1), 1e-300)
    size = fft.next_fast_len(16 * reach)
    coarse = np.rint(fft.fftfreq(frame.size) * size).astype(int)
    spectra = np.zeros((nodes, size * FINE, 3), complex)
    moments = power.T[..., None] * (2 * np.pi * frequency_hz[:, None, None]) ** np.arange(3)
    np.add.at(spectra.swapaxes(0, 1), coarse, moments)
    lags = np.arange(-reach * FINE, reach * FINE + 1)
    table = np.ascontiguousarray(fft.ifft(spectra, axis=1, norm="forward")[:, lags])
    table *= np.clip(3 - 3 * np.abs(lags) / lags[-1], 0, 1)[:, None]

    u, v = np.ascontiguousarray(slopes.amplitude), -1j * arrivals.amplitude[..., None] * slopes.time_s
    at = np.ascontiguousarray(frame.index(arrivals.time_s.real))
    with_u, with_v = _couple(at, loss, u, np.ascontiguousarray(v), table, mean_hz, loss_step, frame.carrier)
    matrix = 2 * (np.conj(u).transpose(0, 2, 1) @ with_u + np.conj(v).transpose(0, 2, 1) @ with_v).real
    return (matrix + matrix.transpose(0, 2, 1)) / 2
