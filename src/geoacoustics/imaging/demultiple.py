"""Surface multiples predicted from the data, and subtracted without adding energy.

A multiple is one echo that the surface sends down again as another, so it is a convolution of two recorded traces,
summed over the place of the bounce (SRME; Verschuur, Berkhout and Wapenaar, 1992):

    M(s, r, f) = −R √(i f / c) Σ_x U(s, x, f) P(x, r, f) cos θ exp(2ik e(x) cos θ) Δx

U is this shot's upgoing wave and P the primaries of the earlier shot at x, both scaled to a line source and to a
seabed of unit reflection. e(x) is the depth of the wave there. The factor that fits M to the data measures R.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from geoacoustics.dsp.compiling import compiled
from geoacoustics.imaging.passband import Passband, ramp


@dataclass(frozen=True)
class DemultipleSettings:
    step_wavelengths: float = 0.7  # between bounce points, at the highest frequency
    max_offsets: int = 192
    fresnel_radii: float = 2.2  # of the sum on each side of the bounce, besides
    pegleg_share: float = 0.22  # of the offset, by which a long leg moves the bounce
    window_traces: int = 16
    window_pulses: int = 24  # long, so that the filter cannot mimic a primary
    primary_risk: float = 0.8  # how much of what is left in a window a filter might fit by chance
    sediment_ratio: float = 1.1  # of the speed under the seabed to the water's, to fill the near offsets
    multiple_pulses: float = 1.5  # on each side of the seabed's multiple, over which its size is measured,
    min_cosine: float = 0.7  # on traces whose primary is this steep,
    phase_traces: int = 4  # in groups that lie under one wave
    direct_range: tuple[float, float] = (0.8, 1.1)  # of the coefficient by the direct arrival, within which it is kept
    colour_pulses: float = 5  # the length of the filter that a whole line shares, as one sigma


SETTINGS = DemultipleSettings()


@dataclass(frozen=True)
class Legs:
    """A shot at even offsets from 0, as spectra (offset, real | imaginary, frequency) over twice the window."""

    x_m: float
    step_m: float
    spectra: np.ndarray
    seabed_m: np.ndarray  # (offset): the water's depth where each was reflected


def doubled(band: Passband) -> Passband:
    return Passband(band.low_hz, band.high_hz, band.start_s, 2 * band.duration_s)


def legs_of(
    band: Passband,
    upgoing: np.ndarray,
    x_m: float,
    offset_m: np.ndarray,
    path_m: np.ndarray,
    length_m: float,
    water_m_s: float,
) -> Legs:
    """Each even offset up to `length_m`, the missing near ones too, is the nearest live trace moved out to it."""
    step_m = max(SETTINGS.step_wavelengths * round(water_m_s, -2) / band.high_hz, length_m / SETTINGS.max_offsets)
    wanted_m = np.arange(int(length_m / step_m) + 2) * step_m
    nearest = np.abs(wanted_m[:, None] - offset_m).argmin(1)
    depth_m = np.sqrt(np.maximum(path_m**2 - offset_m**2, 1e-6 * path_m**2))[nearest] / 2
    wide = doubled(band)
    rate_hz = band.fine_rate_hz / 2
    traces = _moved_out(
        band.for_interpolation(upgoing),
        band.start_s,
        band.fine_rate_hz,
        nearest,
        offset_m[nearest] / water_m_s,
        wanted_m / water_m_s,
        2 * depth_m / water_m_s,
        SETTINGS.sediment_ratio,
    )
    spectra = wide.from_real(traces, rate_hz) * np.float32(np.sqrt(water_m_s))
    return Legs(x_m, step_m, np.stack([spectra.real, spectra.imag], 1), depth_m)


@compiled(fastmath=True, error_model="numpy")
def _moved_out(
    traces: np.ndarray,
    start_s: float,
    rate_hz: float,
    rows: np.ndarray,
    had_s: np.ndarray,
    wanted_s: np.ndarray,
    seabed_s: np.ndarray,
    ratio: float,
) -> np.ndarray:
    """At half the rate, times √t. Offsets are given as times through water."""
    out = np.zeros((len(rows), traces.shape[1] // 2), np.float32)
    time_s = np.maximum(start_s + 2 * np.arange(out.shape[1]) / rate_hz, 1e-9).astype(np.float32)
    at, gain, last = np.empty_like(time_s), np.empty_like(time_s), np.float32(traces.shape[1] - 1)
    zero, one, faster = np.float32(0), np.float32(1), np.float32(ratio**2 - 1)
    for k in range(len(rows)):
        trace, onset_s = traces[rows[k]], np.float32(np.hypot(seabed_s[k], wanted_s[k]))
        change = np.float32(had_s[k] ** 2 - wanted_s[k] ** 2)
        for n in range(len(time_s)):
            read_s = np.sqrt(max(time_s[n] ** 2 + change / (one + faster * max(one - onset_s / time_s[n], zero)), zero))
            at[n], gain[n] = (read_s - np.float32(start_s)) * np.float32(rate_hz), read_s / np.sqrt(time_s[n])
        for n in range(max(0, int((0.7 * onset_s - start_s) * rate_hz / 2)), len(time_s)):
            if zero <= at[n] < last:
                i = np.uint32(at[n])
                out[k, n] = (trace[i] + (at[n] - np.float32(i)) * (trace[i + np.uint32(1)] - trace[i])) * gain[n]
    return out


def predict(
    band: Passband,
    own: Legs,
    earlier: list[Legs],
    offset_m: np.ndarray,
    wave: tuple[np.ndarray, np.ndarray],
    water_m_s: float,
) -> np.ndarray:
    """The multiples (channel, frequency) on the datum for R = 1. `wave` is the surface's depth by offset."""
    wide, step_m, count = doubled(band), own.step_m, len(own.spectra)
    shots = [*earlier, own]
    fresnel_m = np.sqrt(water_m_s / band.centre_hz * np.median(own.seabed_m))
    reach_m = SETTINGS.fresnel_radii * fresnel_m + SETTINGS.pegleg_share * offset_m[:, None]
    steps = np.arange(-int(reach_m.max() / step_m), count + int(reach_m.max() / step_m))
    bounce_m = steps * step_m
    first, second = np.abs(steps), np.abs(np.round(offset_m / step_m).astype(int)[:, None] - steps)
    weights = ramp(2 * (1 - np.abs(bounce_m - offset_m[:, None] / 2) / reach_m)) * (first < count) * (second < count)
    first, second = np.minimum(first, count - 1), np.minimum(second, count - 1)
    shot = np.abs(np.array([each.x_m for each in shots]) - (own.x_m - bounce_m)[:, None]).argmin(1)
    depths_m = np.array([each.seabed_m for each in shots])

    # A leg may have been shot elsewhere, as at a line's start: move it to the depth that this shot sees there.
    offsets_m = np.arange(count) * step_m
    borrowed_m = depths_m[shot, second]
    seen_m = np.interp(offset_m[:, None] + bounce_m, offsets_m, own.seabed_m)
    strayed = np.abs(np.array([each.x_m for each in shots])[shot] - own.x_m + bounce_m) > 2 * step_m
    deeper_m = np.where(strayed, seen_m - borrowed_m, 0) - np.interp(bounce_m, *wave)
    cosine = 4 * seen_m / np.hypot(4 * seen_m, offset_m[:, None])
    rounding_m = (offset_m - np.round(offset_m / step_m) * step_m)[:, None] * np.sqrt(1 - cosine**2)
    delay_s = (2 * deeper_m * cosine + rounding_m) / water_m_s + band.start_s
    parts, weights = np.zeros((len(offset_m), *own.spectra.shape[1:]), np.float32), weights * cosine * step_m
    for each in np.unique(shot):
        legs = own.spectra, shots[each].spectra, np.flatnonzero(shot == each), first, second
        _add_bounces(parts, *legs, weights, delay_s, float(wide.hz[0]), 1 / wide.duration_s)
    summed = (parts[:, 0] + 1j * parts[:, 1])[:, : len(wide.hz)]
    summed *= -np.sqrt(1j * wide.hz / water_m_s).astype(np.complex64)
    whole = np.zeros((len(offset_m), 2 * band.size), np.complex64)
    whole[:, wide.bins] = summed * np.float32(2 * band.size / band.duration_s)
    traces = fft.ifft(whole)[:, : band.size]
    onset_s = np.hypot(4 * np.median(own.seabed_m), offset_m)[:, None] / water_m_s
    gain = ramp((band.time_s / onset_s - 0.75) / 0.1) / np.sqrt(water_m_s * np.maximum(band.time_s, onset_s / 2))
    return band.from_analytic(traces * gain.astype(np.float32))


@compiled(fastmath=True, error_model="numpy")
def _add_bounces(
    summed: np.ndarray,
    down: np.ndarray,
    up: np.ndarray,
    bounces: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weights: np.ndarray,
    delay_s: np.ndarray,
    first_hz: float,
    step_hz: float,
) -> None:
    """The delay's phase is built by doubling its run of frequencies, so that every loop vectorises."""
    size = summed.shape[2]
    cos, sin = np.empty(size, np.float32), np.empty(size, np.float32)
    for channel in range(len(summed)):
        real, imaginary = summed[channel, 0], summed[channel, 1]
        for b in bounces:
            if weights[channel, b] <= 0:
                continue
            turn = weights[channel, b] * np.exp(-2j * np.pi * first_hz * delay_s[channel, b])
            step, done = np.exp(-2j * np.pi * step_hz * delay_s[channel, b]), 1
            cos[0], sin[0] = turn.real, turn.imag
            while done < size:
                c, s, next_cos, next_sin = np.float32(step.real), np.float32(step.imag), cos[done:], sin[done:]
                for f in range(min(done, size - done)):
                    next_cos[f], next_sin[f] = cos[f] * c - sin[f] * s, cos[f] * s + sin[f] * c
                step, done = step * step, 2 * done
            one, other = down[first[b]], up[second[channel, b]]
            for f in range(size):
                p = one[0, f] * other[0, f] - one[1, f] * other[1, f]
                q = one[0, f] * other[1, f] + one[1, f] * other[0, f]
                real[f] += p * cos[f] - q * sin[f]
                imaginary[f] += p * sin[f] + q * cos[f]


def first_multiple_s(seabed_s: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """From the time and the angle of the seabed's echo, over level ground."""
    return seabed_s * np.sqrt(1 + 3 * np.minimum(cosine, 1) ** 2)


def first_multiple_fit(
    band: Passband, data: np.ndarray, multiples: np.ndarray, seabed_s: np.ndarray, cosine: np.ndarray
) -> tuple[float, float, float]:
    """Σ data · prediction and Σ prediction² about the seabed's first multiple, whose ratio is its coefficient; and
    the rms by which groups of traces depart from that, as they do where a primary crosses the multiple.

    Waves move the multiple from trace to trace, so the sum takes each group of traces at its own phase.
    """
    time_s = first_multiple_s(seabed_s, cosine)
    weights = ramp(2 - np.abs(band.time_s - time_s[:, None]) * band.width_hz / SETTINGS.multiple_pulses)
    weights *= (cosine >= min(SETTINGS.min_cosine, cosine.max()))[:, None]
    one, other = band.analytic(data), band.analytic(multiples)
    groups = _tents(len(data), SETTINGS.phase_traces)
    cross, power = groups @ np.sum(weights * one * np.conj(other), 1), groups @ np.sum(weights * np.abs(other) ** 2, 1)
    cross, power = np.abs(cross).astype(float) * np.sign(cross.real), power.astype(float) + 1e-100
    scatter = np.sqrt(np.average((cross / power - cross.sum() / power.sum()) ** 2, weights=power))
    return float(cross.sum()), float(power.sum()), float(scatter)


def cross_spectra(
    band: Passband, data: np.ndarray, multiples: np.ndarray, seabed_s: np.ndarray, cosine: np.ndarray
) -> np.ndarray:
    """Σ data · conj(prediction) and Σ |prediction|², (2, frequency), from the first multiple on, for `colour`."""
    steep = cosine >= min(SETTINGS.min_cosine, cosine.max())
    first_s = first_multiple_s(seabed_s, cosine)[steep, None]
    weights = ramp((band.time_s - first_s) * band.width_hz / 2 + 3)
    one, other = band.windowed(data[steep], weights), band.windowed(multiples[steep], weights)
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
    bases = band.analytic(multiples * np.polynomial.legendre.legvander(across, 2).T[:, None].astype(np.float32))
    left = band.analytic(data) - bases[0]
    channels, times = (
        _tents(len(data), SETTINGS.window_traces),
        _tents(band.size, SETTINGS.window_pulses * band.size / band.duration_s / band.width_hz),
    )

    def by_window(products: np.ndarray) -> np.ndarray:
        return np.moveaxis(channels @ products @ times.T, (-2, -1), (0, 1))

    normal, cross = by_window(np.conj(bases)[:, None] * bases), by_window(np.conj(bases) * left)
    power = np.trace(normal, axis1=-2, axis2=-1).real[..., None, None]
    filters = np.linalg.solve(normal + np.eye(3) * (0.02 * power + 1e-3 * power.max() + 1e-30), cross[..., None])[
        ..., 0
    ]
    explained = np.sum(np.conj(cross) * filters, -1).real
    where = np.abs(bases[0]) ** 2
    unexplained = (
        by_window(where * np.abs(left - _blend(bases, filters, channels, times)) ** 2)
        * by_window(where)
        / (by_window(where**2) + 1e-38)
    )
    trust = explained**2 / (explained**2 + (SETTINGS.primary_risk * unexplained) ** 2 + 1e-38)
    return band.from_analytic(bases[0] + _blend(bases, filters * trust[..., None], channels, times))


def _blend(bases: np.ndarray, filters: np.ndarray, channels: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.sum(bases * (channels.T @ np.moveaxis(filters, -1, 0).astype(np.complex64) @ times), 0)


def subtracted(data: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """Data less multiples, both (channel, …), with each trace's multiples scaled down until no energy is added."""
    cross, power = np.sum(np.conj(multiples) * data, -1).real, np.sum(np.abs(multiples) ** 2, -1)
    return data - np.clip(2 * cross / (power + 1e-38), 0, 1)[:, None].astype(np.float32) * multiples
