"""Predicted multiples measured against the data, adapted to them, and subtracted without adding energy."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.compiling import compiled, inner, times
from geoacoustics.dsp.passband import Passband
from geoacoustics.dsp.turns import ramps


@dataclass(frozen=True)
class SubtractionSettings:
    window_traces: int = 16
    window_pulses: int = 24  # long, so that the filter cannot mimic a primary
    primary_risk: float = 0.8  # how much of what is left in a window a filter might fit by chance
    multiple_pulses: float = 1.5  # on each side of the seabed's multiple, over which its size is measured,
    min_cosine: float = 0.7  # on traces whose primary is this steep,
    phase_traces: int = 4  # in groups that lie under one wave
    direct_range: tuple[float, float] = (0.8, 1.1)  # of the coefficient by the direct arrival, within which it is kept
    colour_pulses: float = 5  # the length of the filter that a whole line shares, as one sigma


SETTINGS = SubtractionSettings()


def first_multiple_s(seabed_s: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """From the time and the angle of the seabed's echo, over level ground."""
    return seabed_s * np.sqrt(1 + 3 * np.minimum(cosine, 1) ** 2)


def first_multiple_fit(
    band: Passband,
    data: np.ndarray,
    multiples: np.ndarray,
    time_s: np.ndarray,
    ghosts_s: np.ndarray,
    cosine: np.ndarray,
) -> tuple[float, float]:
    """Σ data · prediction and Σ prediction² about the seabed's first multiple, whose ratio is its coefficient.

    It is due at `time_s`, with its ghosts within `ghosts_s` of that.
    Waves move the multiple from trace to trace, so the sum takes each group of traces at its own phase.
    """
    steep, pulses_s = cosine >= min(SETTINGS.min_cosine, cosine.max()), SETTINGS.multiple_pulses / band.width_hz
    time_s, half_s = time_s[steep], ghosts_s[steep] + 2 * pulses_s
    weights = ramps(band.time_s, time_s - half_s, pulses_s) * ramps(band.time_s, time_s + half_s, -pulses_s)
    one, other = band.analytic(np.array([data[steep], multiples[steep]]))
    groups, weighted = _tents(len(data), SETTINGS.phase_traces)[:, steep], weights * other
    cross, power = groups @ np.vecdot(weighted, one), groups @ np.vecdot(weighted, other).real
    cross, power = np.abs(cross).astype(float) * np.sign(cross.real), power.astype(float) + 1e-100
    return float(cross.sum()), float(power.sum())


def cross_spectra(
    band: Passband,
    data: np.ndarray,
    multiples: np.ndarray,
    time_s: np.ndarray,
    ghosts_s: np.ndarray,
    cosine: np.ndarray,
) -> np.ndarray:
    """Σ data · conj(prediction) and Σ |prediction|², (2, frequency), from the first multiple on, for `colour`."""
    steep = cosine >= min(SETTINGS.min_cosine, cosine.max())
    weights = ramps(band.time_s, (time_s - ghosts_s)[steep] - 6 / band.width_hz, 2 / band.width_hz)
    one, other = band.windowed(np.array([data[steep], multiples[steep]]), weights)
    return np.sum([one * np.conj(other), np.abs(other) ** 2], 1)


def colour(band: Passband, sums: np.ndarray) -> np.ndarray:
    """The short filter, of unit power, that the prediction lacks.

    A signature that was taken from the seabed's echo holds the beds just under it. The multiple has met them twice.
    """
    bins = band.width_hz * band.duration_s / (2 * np.pi * SETTINGS.colour_pulses)
    cross, power = ndimage.gaussian_filter1d(sums, bins, mode="constant")
    found = cross / (power.real + 0.01 * power.real.max() + 1e-38)
    return (found / np.sqrt(np.average(np.abs(found) ** 2, weights=power.real + 1e-38) + 1e-38)).astype(np.complex64)


@lru_cache(64)
def _tents(count: int, width: float) -> np.ndarray:
    """Overlapping triangles (window, sample), `width` at their base, that sum to 1."""
    centres = np.linspace(0, count - 1, max(1, round(2 * count / width) - 1))
    return np.array([np.interp(np.arange(count), centres, row) for row in np.eye(len(centres))], np.float32)


def adapted(band: Passband, data: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """`multiples` after short least-squares filters in long windows. Both are spectra (channel, frequency).

    A window's filter departs from 1 only as far as it explains more than a primary under the multiple could by
    chance. So where multiples dominate they are fitted freely, and where a primary does it is spared.
    """
    across = (band.hz - band.centre_hz) / (band.width_hz / 2)
    shapes = np.polynomial.legendre.legvander(across, 2).T[:, None].astype(np.float32)
    traces = band.analytic(
        np.concatenate([multiples * shapes, (data - multiples)[None]])
    )  # three bases, and what is left
    channels = _tents(len(data), SETTINGS.window_traces)
    spans = _tents(band.size, SETTINGS.window_pulses * band.size / band.duration_s / band.width_hz)

    def by_window(products: np.ndarray) -> np.ndarray:
        return np.moveaxis(channels @ products @ spans.T, 0, -1)

    def correction(filters: np.ndarray) -> np.ndarray:
        smooth = channels.T @ (np.moveaxis(filters.astype(np.complex64).view(np.float32), -1, 0) @ spans)
        return _filtered(traces, smooth)

    sums = by_window(_products(traces))
    normal = np.zeros((*sums.shape[:2], 3, 3), complex)
    normal[..., [0, 0, 1], [1, 2, 2]] = sums[..., 3:9:2] + 1j * sums[..., 4:9:2]
    normal += np.conj(normal.swapaxes(-1, -2)) + sums[..., :3, None] * np.eye(3)
    cross, power = sums[..., 9::2] + 1j * sums[..., 10::2], sums[..., :3].sum(-1)[..., None, None]
    damping = np.eye(3) * (0.02 * power + 1e-3 * power.max() + 1e-30)
    filters = np.linalg.solve(normal + damping, cross[..., None])[..., 0]
    explained = np.vecdot(cross, filters).real
    where, rest = (each.real**2 + each.imag**2 for each in (traces[0], traces[3] - correction(filters)))
    under, spread = np.moveaxis(by_window(np.array([where * rest, where**2])).astype(float), -1, 0)
    unexplained = under * sums[..., 0] / (spread + 1e-38)
    trust = explained**2 / (explained**2 + (SETTINGS.primary_risk * unexplained) ** 2 + 1e-38)
    return multiples + band.from_analytic(correction(filters * trust[..., None]))


@inner(fastmath=True, _nrt=False)
def _put_product(one: np.ndarray, other: np.ndarray, real: np.ndarray, imaginary: np.ndarray) -> None:
    for n in range(len(one)):
        product = times(one[n].conjugate(), other[n])
        real[n], imaginary[n] = product.real, product.imag


@compiled(fastmath=True)
def _products(traces: np.ndarray) -> np.ndarray:
    """Real planes: the three bases' powers, then conj(one) · other for their three pairs and for each with the rest."""
    out = np.empty((15, traces.shape[1], traces.shape[2]), np.float32)
    for c in range(traces.shape[1]):
        for k in range(3):
            _put_product(traces[k, c], traces[k, c], out[k, c], out[3, c])
        for k, (i, j) in enumerate(((0, 1), (0, 2), (1, 2), (0, 3), (1, 3), (2, 3))):
            _put_product(traces[i, c], traces[j, c], out[3 + 2 * k, c], out[4 + 2 * k, c])
    return out


@compiled(fastmath=True)
def _filtered(bases: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The sum of three bases, each times its filter's real and imaginary plane."""
    out = np.zeros(bases.shape[1:], np.complex64)
    for c in range(len(out)):
        for k in range(3):
            for n in range(bases.shape[2]):
                out[c, n] += times(bases[k, c, n], complex(filters[2 * k, c, n], filters[2 * k + 1, c, n]))
    return out


def subtracted(data: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """Data less multiples, both (channel, …), with each trace's multiples scaled down until no energy is added."""
    cross, power = np.vecdot(multiples, data).real, np.vecdot(multiples, multiples).real
    return data - np.clip(2 * cross / (power + 1e-38), 0, 1)[:, None].astype(np.float32) * multiples
