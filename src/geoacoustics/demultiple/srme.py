"""Surface multiples predicted from the data.

A multiple is one echo that the surface sends down again as another, so it is a convolution of two recorded traces,
summed over the place of the bounce (SRME; Verschuur, Berkhout and Wapenaar, 1992):

    M(s, r, f) = −R √(i f / c) Σ_x U(s, x, f) P(x, r, f) cos θ exp(2ik e(x) cos θ) Δx

U is this shot's upgoing wave and P the primaries of the earlier shot at x, both scaled to a line source and to a
seabed of unit reflection. e(x) is the depth of the wave there. The factor that fits M to the data measures R.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.fourier import to_samples
from geoacoustics.dsp.passband import Passband
from geoacoustics.dsp.simd import imaging_kernels
from geoacoustics.dsp.simd.layout import NARROW
from geoacoustics.dsp.turns import ramp_at, ramps, shift


@dataclass(frozen=True)
class DemultipleSettings:
    step_wavelengths: float = 0.7  # between bounce points, at the highest frequency
    max_offsets: int = 192
    fresnel_radii: float = 2.2  # of the sum on each side of the bounce, besides
    pegleg_share: float = 0.22  # of the offset, by which a long leg moves the bounce
    sediment_ratio: float = 1.1  # of the speed under the seabed to the water's, to fill the near offsets


SETTINGS = DemultipleSettings()


@dataclass(frozen=True)
class Legs:
    """A shot at even offsets from 0, as spectra (offset, real | imaginary, frequency) over twice the window."""

    x_m: float
    step_m: float
    spectra: np.ndarray  # as int16, since a long streamer lies over a great many; padded to whole vectors
    unit: float
    seabed_m: np.ndarray  # (offset): the water's depth where each was reflected


@lru_cache(8)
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
    spectra = wide.from_real(traces, rate_hz).view(np.float32)
    unit = float(max(spectra.max(), -spectra.min())) / np.iinfo(np.int16).max or 1.0
    whole = np.zeros((len(spectra), 2, -(-len(wide.hz) // NARROW) * NARROW), np.int16)
    _fill_whole(spectra, np.float32(1 / unit), whole)
    whole.flags.writeable = False  # so a checkpoint need not copy it
    return Legs(x_m, step_m, whole, unit * float(np.sqrt(water_m_s)), depth_m)


@compiled(fastmath=True)
def _fill_whole(spectra: np.ndarray, scale: np.float32, out: np.ndarray) -> None:
    for row in range(len(spectra)):
        for f in range(spectra.shape[1] // 2):
            out[row, 0, f] = np.int32(np.rint(spectra[row, 2 * f] * scale))
            out[row, 1, f] = np.int32(np.rint(spectra[row, 2 * f + 1] * scale))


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
        first = max(0, int((0.7 * onset_s - start_s) * rate_hz / 2))
        times_s, to = time_s[first:], out[k, first:]
        for n in range(len(to)):
            read_s = np.sqrt(
                max(times_s[n] ** 2 + change / (one + faster * max(one - onset_s / times_s[n], zero)), zero)
            )
            here = (read_s - np.float32(start_s)) * np.float32(rate_hz)
            inside = zero <= here < last
            at[n], gain[n] = here if inside else zero, read_s / np.sqrt(times_s[n]) if inside else zero
        for n in range(len(to)):
            i = np.uint32(at[n])
            to[n] = (trace[i] + (at[n] - np.float32(i)) * (trace[i + np.uint32(1)] - trace[i])) * gain[n]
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
    shots = [*(each for each in earlier if each.spectra.shape == own.spectra.shape), own]
    depth_m = float(np.median(own.seabed_m))
    reach_m = SETTINGS.fresnel_radii * np.sqrt(water_m_s / band.centre_hz * depth_m) + SETTINGS.pegleg_share * offset_m
    steps = np.arange(max(-int(reach_m.max() / step_m), 1 - count), count)
    missed_m = np.abs(np.array([each.x_m for each in shots]) - own.x_m + steps[:, None] * step_m)
    shot = missed_m.argmin(1)
    second, gain, delay_s = _bounces(
        np.ascontiguousarray(offset_m, float),
        reach_m,
        steps,
        step_m,
        np.array([each.seabed_m for each in shots]),
        shot,
        missed_m.min(1) > 2 * step_m,
        np.interp(steps * step_m, *wave),
        water_m_s,
    )
    gain *= (own.unit * np.array([each.unit for each in shots])[shot]).astype(np.float32)[:, None]
    parts, first = np.zeros((len(offset_m), *own.spectra.shape[1:]), np.float32), np.abs(steps)
    add_bounces, hz = imaging_kernels().add_bounces, (float(wide.hz[0]), 1 / wide.duration_s)
    for run in pairwise([0, *(np.flatnonzero(np.diff(shot)) + 1).tolist(), len(shot)]):
        add_bounces(parts, own.spectra, shots[shot[run[0]]].spectra, *run, first, second, gain, delay_s, *hz)
    summed = np.empty((len(offset_m), len(wide.hz)), np.complex64)
    summed.real, summed.imag = parts[:, 0, : len(wide.hz)], parts[:, 1, : len(wide.hz)]
    factor = -np.sqrt(1j * wide.hz / water_m_s**2) * shift(wide.hz, band.start_s) / band.duration_s
    traces = to_samples(summed, 2 * band.size, wide.first_bin, band.size, factor)
    onset_s = np.hypot(4 * depth_m, offset_m) / water_m_s
    spreading = (1 / np.sqrt(np.maximum(band.time_s, onset_s.min() / 2))).astype(np.float32)
    return band.from_analytic(traces * (ramps(band.time_s, 0.75 * onset_s, 0.1 * onset_s) * spreading))


@compiled(fastmath=True, error_model="numpy")
def _bounces(
    offset_m: np.ndarray,
    reach_m: np.ndarray,
    steps: np.ndarray,
    step_m: float,
    depths_m: np.ndarray,
    shot: np.ndarray,
    strayed: np.ndarray,
    wave_m: np.ndarray,
    water_m_s: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each (bounce, channel): the second leg's offset, in steps, its weight and its delay.

    A leg may have been shot elsewhere, as at a line's start: it is moved to the depth that this shot, the
    last, sees there.
    """
    shape, count, own_m = (len(steps), len(offset_m)), depths_m.shape[1], depths_m[-1]
    second, gain, delay_s = np.zeros(shape, np.int32), np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for b in range(len(steps)):
        for c in range(len(offset_m)):
            x_m, nearest = offset_m[c], round(offset_m[c] / step_m)
            inside, leg = 1 - abs(steps[b] * step_m - x_m / 2) / reach_m[c], abs(nearest - steps[b])
            if inside <= 0 or leg >= count:
                continue
            at = min(max(x_m / step_m + steps[b], 0), count - 1.000001)
            seen_m = own_m[int(at)] + (at - int(at)) * (own_m[int(at) + 1] - own_m[int(at)])
            deeper_m = (seen_m - depths_m[shot[b], leg]) * strayed[b] - wave_m[b]
            path_m = np.sqrt(16 * seen_m * seen_m + x_m * x_m)
            second[b, c], gain[b, c] = leg, ramp_at(np.float32(2 * inside)) * 4 * seen_m / path_m * step_m
            delay_s[b, c] = (8 * deeper_m * seen_m + (x_m - nearest * step_m) * x_m) / (path_m * water_m_s)
    return second, gain, delay_s
