"""The Fisher information of a sum of echoes, from pairs of arrivals and never from traces.

The derivative of a·exp(−iωz) is (u + ωv)·exp(−iωz), with u = da and v = −i·a·dz. The weighted inner product of two
such terms needs only A_k = Σ_f w·wavelet²·ω^k·exp(iω(t − t′) − (γ + γ′)f) for k = 0, 1, 2, which is tabulated.
"""

import numpy as np
from scipy import fft

from geoacoustics.dsp.compiling import compiled
from geoacoustics.forward.rays import Arrivals
from geoacoustics.inversion.ray_fit.observed import Observed

REACH_PULSES = 10  # echoes that are further apart hardly overlap
FINE = 16  # lags tabulated to a sample, for linear interpolation
LOSS_NODES = 24  # at the most
MIN_LOSS_STEP = 0.1  # nepers across the band, between one node and the next


@compiled(fastmath=True, _nrt=False)
def _couple(
    at: np.ndarray,
    loss: np.ndarray,
    parts: np.ndarray,
    table: np.ndarray,
    mean_hz: np.ndarray,
    loss_step: float,
    phases: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each arrival i: Σ_j (A0·u_j + A1·v_j) and Σ_j (A1·u_j + A2·v_j), over half of the pairs.

    `parts` and `out` are (hydrophone, arrival, Re u | Im u | Re v | Im v, parameter).
    """
    middle = table.shape[1] // 2
    for c in range(at.shape[0]):
        for i in range(at.shape[1]):
            for j in range(i + 1):
                lag = (at[c, i] - at[c, j]) * FINE + middle
                if not 0 <= lag < table.shape[1] - 1:
                    continue
                both = loss[c, i] + loss[c, j]
                node, n = int(both / loss_step + 0.5), int(lag)
                turn = phases[c, i] * phases[c, j].conjugate() * (0.5 if i == j else 1.0)
                if both > 0:
                    turn *= np.exp((node * loss_step - both) * mean_hz[node])
                early, late = turn * (n + 1 - lag), turn * (lag - n)
                a0 = early * table[node, n, 0] + late * table[node, n + 1, 0]
                a1 = early * table[node, n, 1] + late * table[node, n + 1, 1]
                a2 = early * table[node, n, 2] + late * table[node, n + 1, 2]
                for p in range(parts.shape[3]):
                    ur, ui, vr, vi = parts[c, j, 0, p], parts[c, j, 1, p], parts[c, j, 2, p], parts[c, j, 3, p]
                    out[c, i, 0, p] += a0.real * ur - a0.imag * ui + a1.real * vr - a1.imag * vi
                    out[c, i, 1, p] += a0.real * ui + a0.imag * ur + a1.real * vi + a1.imag * vr
                    out[c, i, 2, p] += a1.real * ur - a1.imag * ui + a2.real * vr - a2.imag * vi
                    out[c, i, 3, p] += a1.real * ui + a1.imag * ur + a2.real * vi + a2.imag * vr


def _table(observed: Observed, max_loss: float) -> tuple[np.ndarray, np.ndarray, float]:
    """A_k as (loss, lag, k), the mean frequency at each loss, and the step between losses."""
    frame = observed.frame
    nodes = min(LOSS_NODES, 1 + int(2 * max_loss * frame.bandwidth_hz / MIN_LOSS_STEP + 0.5))
    loss_step = 2 * max_loss / (nodes - 1) if nodes > 1 else 1.0
    # Lags this short need only a coarse spectrum.
    reach = int(REACH_PULSES * frame.rate_hz / frame.bandwidth_hz)
    frequency_hz = np.maximum(frame.frequency_hz, 0)
    power = observed.bin_weight * frame.wavelet**2 * np.exp(-loss_step * np.arange(nodes)[:, None] * frequency_hz)
    mean_hz = power @ frequency_hz / np.maximum(power.sum(1), 1e-300)
    size = fft.next_fast_len(16 * reach)
    coarse = np.rint(fft.fftfreq(frame.size) * size).astype(int) % (size * FINE)
    moments = power[:, None] * (2 * np.pi * frequency_hz) ** np.arange(3)[:, None]
    spectra = np.array([[np.bincount(coarse, one, size * FINE) for one in node] for node in moments])
    lags = np.arange(-reach * FINE, reach * FINE + 1)
    table = fft.ifft(spectra, norm="forward")[..., lags] * np.clip(3 - 3 * np.abs(lags) / lags[-1], 0, 1)
    return np.ascontiguousarray(table.transpose(0, 2, 1)), mean_hz, loss_step


def information(observed: Observed, arrivals: Arrivals, jacobian: Arrivals) -> np.ndarray:
    """JᵀWJ for one ping as (hydrophone, parameter, parameter), before each trace's own weight."""
    frame = observed.frame
    loss = np.maximum(-2 * np.pi * arrivals.time_s.imag, 0)
    v = -1j * arrivals.amplitude[..., None] * jacobian.time_s
    parts = np.stack([jacobian.amplitude.real, jacobian.amplitude.imag, v.real, v.imag], axis=2)
    at = np.ascontiguousarray(frame.index(arrivals.time_s.real))
    coupled = np.zeros_like(parts)
    _couple(at, loss, parts, *_table(observed, float(loss.max())), np.exp(1j * frame.carrier * at), coupled)
    shape = (len(parts), -1, parts.shape[-1])
    half = 2 * parts.reshape(shape).transpose(0, 2, 1) @ coupled.reshape(shape)
    return half + half.transpose(0, 2, 1)
