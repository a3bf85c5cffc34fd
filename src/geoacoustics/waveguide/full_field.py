"""The whole field, leaky modes and head waves included, by wavenumber integration: p = 2 ∫ g(κ) J₀(κr) κ dκ.

In the water g = u(upper depth) v(lower depth) / v(0), where u leaves the surface with u′ = 1, and v meets the seabed's
admittance Y = −v′/ρv. A change in the seabed gives δg = −ρ u(source) u(hydrophone) δY / v(0)², with v = 1 at the
seabed. That is the Born kernel: its double poles are the modes' changes of wavenumber, its single poles those of shape.
"""

import cmath
import functools
import math

import numpy as np
from scipy.special import jv

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.model import BY_DENSITY, BY_LOSS, BY_SPEED, BY_THICKNESS, Slabs, Waveguide
from geoacoustics.waveguide.modes import kernel

PERIOD = 3.0  # sampling κ repeats the source at this many times the greatest range,
WRAP_NEPER = 10.0  # and the path below the real axis weakens the repeats by this much
TAIL_RADIANS = 60.0  # of J₀ at the least range, over which the integrand fades out beyond the last pole
STEP = 1e-4  # in metres or m/s, of the few derivatives that are taken by differences


def samples_needed(frequency_hz: np.ndarray, range_m: float) -> float:
    """About how many values of g one field records."""
    return float(np.sum(frequency_hz)) / 1450 * PERIOD * range_m


class FullField:
    """`pressure` (frequency, recording, hydrophone), with source and hydrophones in the water."""

    def __init__(self, guide: Waveguide, parameters: np.ndarray, frequency_hz: np.ndarray) -> None:
        self.guide, self.parameters, self.frequency_hz = guide, parameters, np.array(frequency_hz, float)
        self.pressure = self._integrate(parameters, slopes=False)[0]

    def derivatives(self, free: np.ndarray) -> np.ndarray:
        """(…, free parameter)"""
        by_medium = self._integrate(self.parameters, slopes=True)[1]
        out = self.guide.by_parameter(self.parameters, self.frequency_hz, by_medium)[..., free]
        for column, index in enumerate(free.tolist()):
            if index < sb.RIG_SIZE or index >= self.guide.size or index == sb.at(0, sb.VP):
                moved = self.parameters + STEP * (np.arange(len(self.parameters)) == index)
                out[..., column] = (self._integrate(moved, slopes=False)[0] - self.pressure) / STEP
        return out

    def _integrate(self, parameters: np.ndarray, slopes: bool) -> tuple[np.ndarray, np.ndarray]:
        guide, frequency_hz = self.guide, self.frequency_hz
        # The path is that of the unmoved parameters, so that differences see no change of it.
        usual_m, slowest_m_s = guide.ranges_m(self.parameters), guide.slowest_m_s(self.parameters)
        ranges_m, tail = guide.ranges_m(parameters), TAIL_RADIANS / usual_m.min()
        distinct_m, which = np.unique(ranges_m, return_inverse=True)
        reach = 2 * np.pi * frequency_hz.max() / slowest_m_s + tail
        path, weights = _path(tuple(distinct_m), 100 * math.ceil(usual_m.max() / 100), math.ceil(20 * reach) / 20)
        depths_m = np.append(guide.depths_m(parameters), parameters[sb.SOURCE_DEPTH])
        slabs, nodes = _cut(guide.slabs(parameters, frequency_hz.max()), depths_m)
        pressure = np.zeros((len(frequency_hz), ranges_m.size), complex)
        by_medium = np.zeros((*pressure.shape, len(guide.loss_units) * slopes, 4), complex)
        stack = slabs.thickness_m, slabs.speed_m_s, slabs.density_kg_m3, slabs.loss_np_m, int(np.sum(slabs.medium == 0))
        sensors = np.column_stack([np.tile(nodes[:-1], len(ranges_m)), which.ravel()])
        _sum(*stack, frequency_hz, path, weights, slowest_m_s, tail, nodes[-1], sensors, pressure, by_medium)
        shape = len(frequency_hz), *ranges_m.shape
        return pressure.reshape(shape), by_medium.reshape(*shape, *by_medium.shape[2:])


@functools.lru_cache(8)
def _path(ranges_m: tuple[float, ...], farthest_m: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """κ, and 2 J₀ κ dκ as (κ, range). It leaves 0 slowly, so that the trapezoid rule has no error at that end."""
    step, offset = 2 * np.pi / (PERIOD * farthest_m), WRAP_NEPER / (PERIOD * farthest_m)
    even = step * np.arange(1, reach / step + 6)
    ease = np.tanh(even / (4 * step))
    real = even - 4 * step * ease
    dive = np.tanh(real / (2 * offset))
    path, slope = real - 1j * offset * dive, ease**2 * (1 - 0.5j * (1 - dive**2))
    return path, (2 * step * slope * path)[:, None] * jv(0, path[:, None] * np.array(ranges_m))


def _cut(slabs: Slabs, depths_m: np.ndarray) -> tuple[Slabs, np.ndarray]:
    """The same slabs with a boundary at each depth, and which boundary that is."""
    water = int(np.sum(slabs.medium == 0))
    bases_m = np.cumsum(slabs.thickness_m[:water])
    depths_m = np.clip(depths_m, 0, bases_m[-1])
    edges_m = np.unique(np.concatenate([[0], bases_m, depths_m]))
    parent = np.concatenate([np.searchsorted(bases_m, edges_m[1:]), np.arange(water, len(slabs.medium))])
    thickness_m = np.concatenate([np.diff(edges_m), slabs.thickness_m[water:]])
    kept = (each[parent] for each in (slabs.speed_m_s, slabs.density_kg_m3, slabs.loss_np_m, slabs.medium))
    return Slabs(thickness_m, *kept), np.searchsorted(edges_m, depths_m)


@kernel
def _root(square: complex) -> complex:
    """The principal square root, without the library's care for overflow, which costs more than the root."""
    large = math.sqrt(0.5 * (math.sqrt(square.real**2 + square.imag**2) + abs(square.real)))
    small = 0.5 * square.imag / large
    return complex(large, small) if square.real >= 0 else complex(abs(small), math.copysign(large, square.imag))


@kernel
def _inverse(value: complex) -> complex:
    return value.conjugate() * (1 / (value.real**2 + value.imag**2))


@kernel
def _admittance(
    thickness: np.ndarray, k: np.ndarray, speed: np.ndarray, density: np.ndarray, square: complex, by: np.ndarray
) -> complex:
    """Y at the top of the media given, for κ² = `square`. If `by` has rows, it takes the derivatives of Y."""
    admittance, last = 0j, len(k) - 1
    for index in range(last, -1, -1):
        decay = _root(square - k[index] * k[index])
        own, below = decay * (1 / density[index]), admittance
        if index == last:
            admittance, by_own, by_turn, by_below = own, 1 + 0j, 0j, 0j
        else:
            fall = cmath.exp(-2 * thickness[index] * decay)
            tanh = (1 - fall) * _inverse(1 + fall)
            divisor = _inverse(own + below * tanh)
            ratio = (below + own * tanh) * divisor
            admittance, common = own * ratio, own * (1 - tanh * tanh) * divisor * divisor
            by_own, by_turn, by_below = ratio - below * common, (own * own - below * below) * common, own * common
        if len(by):
            by_k = -k[index] * _inverse(decay) * (by_own * (1 / density[index]) + by_turn * thickness[index])
            by[index, BY_THICKNESS], by[index, BY_DENSITY] = by_turn * decay, by_own * own * (-1 / density[index])
            by[index, BY_SPEED], by[index, BY_LOSS] = by_k * (-k[index].real / speed[index]), 1j * by_k
            by[index, 4] = by_below
    chain = 1 + 0j
    for index in range(len(by)):
        for quantity in range(4):
            by[index, quantity] *= chain
        chain *= by[index, 4]
    return admittance


@kernel
def _sum(
    thickness: np.ndarray,
    speed: np.ndarray,
    density: np.ndarray,
    loss: np.ndarray,
    water: int,
    frequencies: np.ndarray,
    path: np.ndarray,
    weights: np.ndarray,
    slowest: float,
    tail: float,
    source: int,
    sensors: np.ndarray,
    pressure: np.ndarray,
    derivatives: np.ndarray,
) -> None:
    """The first `water` slabs are water. A sensor is (its boundary, its column of `weights`)."""
    k, u, v = np.empty(len(speed), np.complex128), np.zeros(water + 1, np.complex128), np.ones(water + 1, np.complex128)
    steps, by = np.empty((water, 3), np.complex128), np.empty((max(derivatives.shape[2] - 1, 0), 5), np.complex128)
    seabed, rho = (thickness[water:], k[water:], speed[water:], density[water:]), density[0]
    for row in range(len(frequencies)):
        omega = 2 * math.pi * frequencies[row]
        for slab in range(len(speed)):
            k[slab] = complex(omega / speed[slab], loss[slab, 0] + loss[slab, 1] * frequencies[row])
        for point in range(len(path)):
            square, beyond = path[point] * path[point], (path[point].real - omega / slowest) / tail
            if beyond >= 1:
                break
            fade = 0.5 * math.erfc(8 * beyond - 4) if beyond > 0 else 1.0
            slope, decay, even, odd = 1 + 0j, 0j, 0j, 0j
            for slab in range(water):
                fresh = slab == 0 or speed[slab] != speed[slab - 1]
                if fresh:
                    decay = _root(square - k[slab] * k[slab])
                if fresh or abs(thickness[slab] - thickness[slab - 1]) > 1e-11:
                    rise = cmath.exp(decay * thickness[slab])
                    even, odd = 0.5 * (rise + _inverse(rise)), 0.5 * (rise - _inverse(rise))
                steps[slab, 0], steps[slab, 1], steps[slab, 2] = even, odd * _inverse(decay), odd * decay
                u[slab + 1], slope = even * u[slab] + steps[slab, 1] * slope, steps[slab, 2] * u[slab] + even * slope
            admittance = _admittance(*seabed, square, by)
            slope = rho * admittance
            for slab in range(water - 1, -1, -1):
                v[slab] = steps[slab, 0] * v[slab + 1] + steps[slab, 1] * slope
                slope = steps[slab, 2] * v[slab + 1] + steps[slab, 0] * slope
            inverse = _inverse(v[0])
            for sensor in range(len(sensors)):
                node, weight = sensors[sensor, 0], fade * weights[point, sensors[sensor, 1]]
                pressure[row, sensor] += u[min(node, source)] * inverse * v[max(node, source)] * weight
                if len(by):
                    born = -rho * (u[source] * inverse) * (u[node] * inverse) * weight
                    deepened = decay * decay * (1 / rho) - rho * admittance * admittance
                    derivatives[row, sensor, 0, BY_THICKNESS] += born * deepened
                    for index in range(len(by)):
                        for quantity in range(4):
                            derivatives[row, sensor, index + 1, quantity] += born * by[index, quantity]
