"""Exact two-point rays through dipping, gently curved layers: times, amplitudes and their derivatives.

A ray is shot from the source, and Newton's method corrects its take-off angle until it meets the hydrophone. Over legs
of length L (m), speed v (m/s) and absorption α (Np/m),

    time = Σ L / v        amplitude = Π coefficients · exp(−Σ α·L) · √(obliquity / (Q_in · Q_across))

Q are the widths of the ray tube for a unit angle, in and across the plane of the track, as dynamic ray tracing carries
them (Červený, 2001). The sea surface reflects with −1.
"""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.compiling import compiled, inner
from geoacoustics.earth.parameters import (
    ARRAY_DEPTH,
    AS_P,
    CLOCK,
    CURVATURE,
    DB_PER_KM_HZ,
    DB_PER_M,
    DB_PER_WAVELENGTH,
    DENSITY,
    FIRST_OFFSET,
    LOG_DIRECT,
    LOG_GAIN,
    LOSS_P,
    LOSS_S,
    MEDIUM_SIZE,
    NEPER_PER_DB,
    PHASE,
    RIG_SIZE,
    SLOPE,
    SOURCE_DEPTH,
    SPACING,
    THICKNESS,
    VP,
    VS,
    Layout,
)
from geoacoustics.earth.water import at_depth, slowing
from geoacoustics.forward.coefficients import P, zoeppritz

MEDIUM, MODE, DIRECTION = range(3)  # columns of a leg; the direction is +1 down and −1 up
MAX_MISS_SQUARED_M2 = 1e-7  # one more Newton step from here leaves an error far below a wavelength
MAX_TRIES = 40
MIN_TUBE_WIDTH = 0.2  # rays fail at a caustic, so focusing may narrow the ray tube only to this share


@dataclass(frozen=True)
class Paths:
    """Ray paths, each a list of legs. A ghost is the same path from or to the mirror image in the sea surface."""

    legs: np.ndarray  # (path, leg, MEDIUM | MODE | DIRECTION)
    counts: np.ndarray  # legs in each path; 0 is the direct arrival
    mirrors: np.ndarray  # (path, source | hydrophone): +1, or −1 for a ghost

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, which: np.ndarray) -> "Paths":
        return Paths(self.legs[which], self.counts[which], self.mirrors[which])


@dataclass(frozen=True)
class Arrivals:
    """Pressure a·exp(−2πi·f·z) from a source of 1 at 1 m, as (hydrophone, path). See `dsp.nufft` for complex time."""

    time_s: np.ndarray
    amplitude: np.ndarray


def tabulate(parameters: np.ndarray, loss_units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The media with thickness summed to depth, and losses (medium, mode, Np/m | Np/m/Hz)."""
    table = parameters[RIG_SIZE:].reshape(-1, MEDIUM_SIZE).copy()
    _tabulate(table, loss_units, loss := np.zeros((len(table), 2, 2)))
    return table, loss


@compiled(error_model="numpy", _nrt=False)
def _tabulate(table: np.ndarray, loss_units: np.ndarray, loss: np.ndarray) -> None:
    for m in range(len(table)):
        if m:
            table[m, THICKNESS] += table[m - 1, THICKNESS]
        for mode in range(2):
            value, unit, speed = table[m, LOSS_P + mode], loss_units[m, mode], max(table[m, VP + mode], 1.0)
            if unit == AS_P:
                loss[m, mode, 0], loss[m, mode, 1] = loss[m, P, 0], loss[m, P, 1]
            elif unit == DB_PER_M:
                loss[m, mode, 0] = value * NEPER_PER_DB
            elif unit == DB_PER_KM_HZ:
                loss[m, mode, 1] = value * NEPER_PER_DB / 1000
            elif unit == DB_PER_WAVELENGTH:
                loss[m, mode, 1] = value * NEPER_PER_DB / speed
            else:
                loss[m, mode, 1] = np.pi / (value * speed)


@inner(fastmath={"contract", "arcp", "reassoc"}, error_model="numpy", _nrt=False)
def _shoot(
    table: np.ndarray,
    loss: np.ndarray,
    water: np.ndarray,
    legs: np.ndarray,
    count: int,
    ends: tuple[float, float, float],
    sine: float,
    weigh: bool,
) -> tuple[float, float, complex, complex]:
    """Follow one ray from the source at (0, ends[0]) towards the hydrophone at (ends[1], ends[2]).

    Returns how far it misses (NaN if it cannot go on), Newton's step in `sine`, and with `weigh` its complex time and
    amplitude. Spreading follows the ray tube's width in the plane (and its growth) and across it.
    """
    x, z, dx, dz = 0.0, ends[0], sine, np.sqrt(1 - sine * sine)
    takeoff_cosine, width, growth, across, handedness, obliquity = dz, 0.0, 1.0, 0.0, 1.0, 1.0
    time_s, fixed_loss, rising_loss, amplitude = 0.0, 0.0, 0.0, 1 + 0j
    layered = weigh and water.shape[1] > 0
    for i in range(count - 1):
        m, mode, down = legs[i, MEDIUM], legs[i, MODE], legs[i, DIRECTION]
        speed, base = table[m, VP + mode], m if down > 0 else m - 1
        depth, slope, bend = 0.0, 0.0, 0.0
        if base >= 0:
            depth, slope, bend = table[base, THICKNESS], table[base, SLOPE], table[base, CURVATURE]
        gap, closing = depth + (slope + 0.5 * bend * x) * x - z, dz - (slope + bend * x) * dx
        square = closing * closing - 2 * bend * dx * dx * gap
        if square <= 0 or closing * down <= 0:
            return np.nan, 0.0, 0j, 0j
        length = 2 * gap / (closing + down * np.sqrt(square))
        if layered and m == 0:
            time_s += length / speed * slowing(water, z, z + length * dz, length)
        x, z = x + length * dx, z + length * dz
        time_s += length / speed
        fixed_loss, rising_loss = fixed_loss + length * loss[m, mode, 0], rising_loss + length * loss[m, mode, 1]
        width, across = width + length * growth, across + length * speed / table[0, VP]

        slope += bend * x
        unit = 1 / np.sqrt(1 + slope * slope)
        slowness, cos_in = (dx + slope * dz) * unit / speed, abs(dz - slope * dx) * unit
        onward, turn = table[legs[i + 1, MEDIUM], VP + legs[i + 1, MODE]], legs[i + 1, DIRECTION]
        sin_out = slowness * onward
        if abs(sin_out) >= 1:
            return np.nan, 0.0, 0j, 0j
        cos_out = np.sqrt(1 - sin_out * sin_out)
        dx, dz = (sin_out - turn * cos_out * slope) * unit, (sin_out * slope + turn * cos_out) * unit
        focus = bend * unit**3 * (down * cos_in / speed - turn * cos_out / onward)
        growth = onward * (growth * cos_in / speed + focus * width / cos_in) / cos_out
        width, obliquity = width * cos_out / cos_in, obliquity * cos_out / cos_in
        handedness *= down * turn
        if weigh and base < 0:
            amplitude = -amplitude
        elif weigh:
            seabed = 1 / (1 + at_depth(water, z)[0]) if layered and base == 0 else 1.0
            near = (table[m, VP] * (seabed if m == 0 else 1.0), table[m, VS], table[m, DENSITY])
            far = (table[m + down, VP] * (seabed if m else 1.0), table[m + down, VS], table[m + down, DENSITY])
            amplitude *= zoeppritz(slowness, near, far, mode, legs[i + 1, MODE], turn != down)
    length, miss = (ends[1] - x) * dx + (ends[2] - z) * dz, (ends[1] - x) * dz - (ends[2] - z) * dx
    width, across = width + length * growth, across + length
    if length <= 0 or width == 0:
        return np.nan, 0.0, 0j, 0j
    step = miss * takeoff_cosine / (handedness * width)
    if not weigh:
        return miss, step, 0j, 0j
    time_s += (length + 0.5 * miss * miss * growth / width) / table[0, VP]
    if layered:
        time_s += length / table[0, VP] * slowing(water, z, ends[2], length)
        amplitude /= np.sqrt((1 + at_depth(water, ends[0])[0]) * (1 + at_depth(water, ends[2])[0]))
    fixed_loss, rising_loss = fixed_loss + length * loss[0, P, 0], rising_loss + length * loss[0, P, 1]
    amplitude *= np.exp(-fixed_loss) * np.sqrt(obliquity / (max(abs(width), MIN_TUBE_WIDTH * across) * abs(across)))
    return miss, step, complex(time_s, -rising_loss / (2 * np.pi)), amplitude


@compiled(error_model="numpy", _nrt=False)
def _trace(
    parameters: np.ndarray,
    table: np.ndarray,
    loss: np.ndarray,
    elements: np.ndarray,
    water: np.ndarray,
    legs: np.ndarray,
    counts: np.ndarray,
    mirrors: np.ndarray,
    sines: np.ndarray,
    reaim: bool,
    time_s: np.ndarray,
    amplitude: np.ndarray,
) -> None:
    """Fill times and amplitudes. `sines` holds starts (NaN for none) and receives the take-off angles found."""
    gain = np.exp(parameters[LOG_GAIN]) * complex(np.cos(parameters[PHASE]), np.sin(parameters[PHASE]))
    for path in range(len(counts)):
        source_m, array_m = mirrors[path, 0] * parameters[SOURCE_DEPTH], mirrors[path, 1] * parameters[ARRAY_DEPTH]
        level, last = mirrors[path, 0] * mirrors[path, 1] * gain, 0.0
        for c in range(len(elements)):
            ends = (source_m, -parameters[FIRST_OFFSET] - parameters[SPACING] * elements[c], array_m)
            if counts[path] == 0:
                range_m = max(np.hypot(ends[1], array_m - source_m), 0.01)
                slower = slowing(water, source_m, array_m, range_m) if water.shape[1] else 0.0
                time_s[c, path] = range_m * (1 + slower) / table[0, VP] + parameters[CLOCK]
                amplitude[c, path] = level * (np.exp(parameters[LOG_DIRECT]) / range_m)
                continue
            sine, safe, aimed, tries = sines[c, path], 0.0, not reaim, 0
            if reaim and np.isnan(sine):
                sine = last
            while not np.isnan(sine):
                miss, step, when, size = _shoot(table, loss, water, legs[path], counts[path], ends, sine, aimed)
                if aimed:
                    last, time_s[c, path], amplitude[c, path] = sine, when + parameters[CLOCK], size * level
                    break
                if np.isnan(miss):
                    sine = 0.5 * (sine + safe)
                else:
                    safe, sine = sine, min(max(sine + step, 0.5 * (sine - 1)), 0.5 * (sine + 1))
                aimed, tries = miss * miss < MAX_MISS_SQUARED_M2, tries + 1  # the next miss is about this one's square
                if tries == MAX_TRIES and not aimed:
                    sine = np.nan
            sines[c, path] = sine


class _Tracer:
    """Fixed types and layouts, so that the kernel compiles once."""

    def __init__(self, layout: Layout, paths: Paths) -> None:
        floats = (np.array(values, np.float64) for values in (layout.elements, layout.water_column))
        whole = (np.array(values, np.int64) for values in (paths.legs, paths.counts, paths.mirrors))
        self.fixed, self.loss_units = (*floats, *whole), np.array(layout.loss_units, np.int64)
        self.sines = np.full((len(layout.elements), len(paths)), np.nan)

    def fill(self, parameters: np.ndarray, sines: np.ndarray, reaim: bool, out: np.ndarray) -> np.ndarray:
        """`out` is zeros (time | amplitude, hydrophone, path)."""
        _trace(parameters, *tabulate(parameters, self.loss_units), *self.fixed, sines, reaim, out[0], out[1])
        return out

    def arrivals(self, parameters: np.ndarray) -> np.ndarray:
        return self.fill(np.array(parameters, np.float64), self.sines, True, np.zeros((2, *self.sines.shape), complex))


def trace(parameters: np.ndarray, layout: Layout, paths: Paths) -> Arrivals:
    """Every path to every hydrophone. A path that cannot get there has time and amplitude 0."""
    return Arrivals(*_Tracer(layout, paths).arrivals(parameters))


def linearise(parameters: np.ndarray, layout: Layout, paths: Paths, which: np.ndarray) -> tuple[Arrivals, Arrivals]:
    """`trace`, and its derivatives with respect to the parameters listed, as (hydrophone, path, parameter).

    They are forward differences, each ray started from its unperturbed angle so that one Newton step settles it.
    """
    tracer = _Tracer(layout, paths)
    found = tracer.arrivals(parameters)
    slopes = np.zeros((len(which), *found.shape), complex)
    for index, slope in zip(np.asarray(which).tolist(), slopes, strict=True):
        if index == CLOCK:
            slope[0] = 1
        elif index in (PHASE, LOG_GAIN, LOG_DIRECT):
            slope[1] = found[1] * (1j if index == PHASE else 1 if index == LOG_GAIN else paths.counts == 0)
        else:
            quantity = (index - RIG_SIZE) % MEDIUM_SIZE if index >= RIG_SIZE else THICKNESS
            step = 1e-6 * max(abs(parameters[index]), 0.01 if quantity == CURVATURE else 1.0)
            moved = np.array(parameters, np.float64)
            moved[index] += step
            tracer.fill(moved, tracer.sines.copy(), quantity not in (DENSITY, LOSS_P, LOSS_S), slope)
            slope[:] = (slope - found) * (((slope[0] != 0) & (found[0] != 0)) / step)
    return Arrivals(*found), Arrivals(*np.ascontiguousarray(np.moveaxis(slopes, 0, -1)))


def derivatives(parameters: np.ndarray, layout: Layout, paths: Paths, which: np.ndarray) -> Arrivals:
    return linearise(parameters, layout, paths, which)[1]
