"""Trapped normal modes of even fluid slabs: ψ″ + (k² − κ²)ψ = 0, with ψ and ψ′/ρ continuous and ∫ψ²/ρ dz = 1.

The phase that a solution gathers from the surface to the half-space is mπ at mode m, and by Sturm's theorem crosses
that value once. So its value at cut-off counts the modes, and each has a bracket of its own: none can be missed.
Loss, group speed and derivatives follow by first-order perturbation (Jensen and others, 2011). Their field is

    p(r, z) = Σ ψ(source)·ψ(z) · √(2πi / κr) · exp(iκr) / ρ
"""

import math
from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.model import BY_DENSITY, BY_LOSS, BY_SPEED, BY_THICKNESS, Slabs, Waveguide

DEPTH_STEP_M = 1e-3  # of the differences that give the derivatives by depth
ALL = 1 << 30
kernel = compiled(error_model="numpy")


@dataclass(frozen=True)
class Modes:
    """Arrays are (frequency, mode, …). Below its cut-off a mode has no shape, and the half-space's own speeds."""

    trapped: np.ndarray
    wavenumber: np.ndarray  # complex, per metre
    group_slowness_s_m: np.ndarray
    shapes: np.ndarray  # (…, depth)
    derivatives: np.ndarray  # (…, medium, BY_…) of the real wavenumber; BY_LOSS is of the imaginary one


def solve_modes(slabs: Slabs, frequency_hz: np.ndarray, depths_m: np.ndarray, max_modes: int = ALL) -> Modes:
    stack = slabs.thickness_m, slabs.speed_m_s, slabs.density_kg_m3
    frequency_hz, depths_m = np.array(frequency_hz, float), np.array(depths_m, float)
    count = min(_count(*stack, frequency_hz.max()), max_modes)
    shape = len(frequency_hz), count
    modes = Modes(
        np.zeros(shape, bool),
        np.zeros(shape, complex),
        np.zeros(shape),
        np.zeros((*shape, len(depths_m))),
        np.zeros((*shape, slabs.medium[-1] + 1, 4)),
    )
    _solve(*stack, slabs.loss_np_m, slabs.medium, frequency_hz, depths_m, *vars(modes).values())
    return modes


class ModalField:
    """`pressure` (frequency, recording, hydrophone) of the trapped modes alone."""

    def __init__(self, guide: Waveguide, parameters: np.ndarray, frequency_hz: np.ndarray) -> None:
        self.guide, self.parameters, self.frequency_hz = guide, parameters, frequency_hz
        depths_m = np.append(guide.depths_m(parameters)[: None if guide.vertical else 1], parameters[sb.SOURCE_DEPTH])
        slabs = guide.slabs(parameters, frequency_hz.max())
        self.modes = solve_modes(slabs, frequency_hz, np.concatenate([depths_m, depths_m + DEPTH_STEP_M]))
        self._ranges_m = guide.ranges_m(parameters)[:, : 1 if guide.vertical else None, None]
        phase = self.modes.wavenumber[:, None, None] * self._ranges_m
        self._travel = np.exp(1j * phase) * np.sqrt(2j * np.pi / phase) / parameters[sb.at(0, sb.DENSITY)]
        shapes = self.modes.shapes.transpose(0, 2, 1)[:, None]
        self._here, self._deeper = shapes[:, :, : len(depths_m)], shapes[:, :, len(depths_m) :]
        self._terms = self._travel * (self._here[:, :, :-1] * self._here[:, :, -1:])
        self.pressure = self._terms.sum(-1)

    def derivatives(self, free: np.ndarray) -> np.ndarray:
        """(…, free parameter). The seabed acts through the wavenumbers alone: from afar, that is most of it."""
        guide, by_medium = self.guide, self.modes.derivatives * np.array([1, 1, 1, 1j])
        slopes = guide.by_parameter(self.parameters, self.frequency_hz, by_medium)[..., free]
        out = 1j * self._ranges_m * (self._terms @ slopes[:, None])
        for column, index in enumerate(free.tolist()):
            if index >= guide.size:
                terms = self._terms[:, index - guide.size] * self.modes.wavenumber[:, None]
                out[:, index - guide.size, :, column] = 1j * terms.sum(-1)
            elif index in (sb.SOURCE_DEPTH, sb.ARRAY_DEPTH):
                array, source = (self._here, self._deeper) if index == sb.SOURCE_DEPTH else (self._deeper, self._here)
                moved = (self._travel * array[:, :, :-1] * source[:, :, -1:]).sum(-1)
                out[..., column] = (moved - self.pressure) / DEPTH_STEP_M
        return out


@kernel
def _cross(value: float, flux: float, square: float, thickness: float, density: float) -> tuple[float, float, float]:
    """Carry ψ and ψ′/ρ over a slab whose vertical wavenumber is √square. They come divided by exp(third result)."""
    root = math.sqrt(abs(square))
    turn, growth = root * thickness, 0.0
    if turn < 1e-8:
        even, odd = 1.0, thickness
    elif square > 0:
        even, odd = math.cos(turn), math.sin(turn) / root
    else:
        fall = -0.5 * math.expm1(-2 * turn) if turn < 0.1 else 0.5 - 0.5 * math.exp(-2 * turn)
        even, odd, growth = 1 - fall, fall / root, turn
    return even * value + odd * density * flux, even * flux - square * odd * value / density, growth


@kernel
def _phase(thickness: np.ndarray, excess: np.ndarray, density: np.ndarray, slowest: int, sine: float) -> float:
    """`excess` is k² less the half-space's. `sine` runs from 0, at the least possible speed, to 1 at cut-off."""
    span = math.sqrt(excess[slowest])
    vertical, decay = span * sine, span * math.sqrt((1 - sine) * (1 + sine))
    total, last = vertical * thickness[slowest], len(thickness) - 1
    for way in (1, -1):
        value, flux = (0.0, 1.0) if way == 1 else (1.0, decay / density[last])
        for slab in range(0 if way == 1 else last - 1, slowest, way):
            square = excess[slab] - decay * decay
            value, flux, _ = _cross(value, flux, square, thickness[slab], density[slab])
            zeros = int(math.sqrt(max(square, 0.0)) * thickness[slab] / math.pi)
            if (value < 0) != (zeros % 2 == 1):
                zeros += 1
            scale = (1 - 2 * (zeros % 2)) / (abs(value) + abs(flux) + 1e-300)
            value, flux, total = value * scale, flux * scale, total + math.pi * zeros
        if value:
            total += math.pi / 2 - math.atan(density[slowest] * flux / (vertical * abs(value)))
        elif flux < 0:
            total += math.pi
    return total


@kernel
def _count(thickness: np.ndarray, speed: np.ndarray, density: np.ndarray, frequency: float) -> int:
    excess, slowest = np.empty(len(speed)), _slowest(speed)
    _fill_excess(excess, speed, 2 * math.pi * frequency)
    if excess[slowest] <= 0:
        return 0
    return int(_phase(thickness, excess, density, slowest, 1.0) / math.pi)


@kernel
def _slowest(speed: np.ndarray) -> int:
    slowest = 0
    for slab in range(len(speed)):
        if speed[slab] < speed[slowest]:
            slowest = slab
    return slowest


@kernel
def _fill_excess(excess: np.ndarray, speed: np.ndarray, omega: float) -> None:
    for slab in range(len(speed)):
        excess[slab] = omega**2 * (1 / speed[slab] ** 2 - 1 / speed[-1] ** 2)


@kernel
def _root(
    thickness: np.ndarray, excess: np.ndarray, density: np.ndarray, slowest: int, low: float, step: float, number: int
) -> float:
    """A mode's vertical wavenumber in the slowest slab, as a share of that at cut-off. It lies above `low`, the last
    mode's, by about `step`. Inverse quadratic steps find it, with halving where they stray or stall."""
    high, target = 1.0, number * math.pi
    older, older_miss, old, old_miss = low, math.nan, low, -math.pi
    sine = min(low + step, (low + 15) / 16)
    for turn in range(200):
        miss = _phase(thickness, excess, density, slowest, sine) - target
        low, high = (sine, high) if miss < 0 else (low, sine)
        slope = (sine - old) / (miss - old_miss)
        guess = sine - miss * slope
        bend = miss * old_miss * (slope - (old - older) / (old_miss - older_miss)) / (miss - older_miss)
        if low < guess + bend < high:
            guess += bend
        if abs(miss) < 1e-12 or high - low < 1e-15:
            break
        if abs(miss) < 1e-7 and abs(bend) < 1e-12 * (1 - sine) and low < guess < high:
            return guess  # the error left is far under the bend, so it needs no check
        if not low < guess < high or (turn > 5 and turn % 2 == 0):
            guess = (low + high) / 2
        older, older_miss, old, old_miss, sine = old, old_miss, sine, miss, guess
    return sine


@kernel
def _shoot(thickness: np.ndarray, excess: np.ndarray, density: np.ndarray, decay: float, sweeps: np.ndarray) -> None:
    """Leave ψ and ψ′/ρ at the top of each slab in sweeps[0]. A sweep is unstable where the mode dies away ahead of it,
    so one comes from either end, and they are joined where both are largest."""
    last = len(thickness) - 1
    weight = density[0] * thickness[0]
    for side in range(2):
        value, flux, log = (0.0, 1 / weight, 0.0) if side == 0 else (1.0, decay / density[last], 0.0)
        for step in range(last + 1):
            top = last - step if side else step
            size = abs(value) + abs(weight * flux) + 1e-300
            value, flux, log = value / size, flux / size, log + math.log(size)
            sweeps[side, top, 0], sweeps[side, top, 1], sweeps[side, top, 2] = value, -flux if side else flux, log
            if step < last:
                slab = top - side
                value, flux, growth = _cross(value, flux, excess[slab] - decay**2, thickness[slab], density[slab])
                log += growth
    joint = 0
    for top in range(last + 1):
        if sweeps[0, top, 2] + sweeps[1, top, 2] > sweeps[0, joint, 2] + sweeps[1, joint, 2]:
            joint = top
    agree = sweeps[0, joint, 0] * sweeps[1, joint, 0] + weight**2 * sweeps[0, joint, 1] * sweeps[1, joint, 1]
    for top in range(last + 1):
        side = int(top > joint)
        scale = math.exp(sweeps[side, top, 2] - sweeps[side, joint, 2]) * (-1 if side and agree < 0 else 1)
        sweeps[0, top, 0], sweeps[0, top, 1] = scale * sweeps[side, top, 0], scale * sweeps[side, top, 1]


@kernel
def _shape(
    thickness: np.ndarray, excess: np.ndarray, density: np.ndarray, decay: float, tops: np.ndarray, z: float
) -> float:
    slab, last = 0, len(thickness) - 1
    while slab < last and z > thickness[slab]:
        z -= thickness[slab]
        slab += 1
    if slab == last:
        return tops[last, 0] * math.exp(-decay * z)
    square = excess[slab] - decay**2
    root, rest = math.sqrt(abs(square)), thickness[slab] - z
    if square > 0 or root * thickness[slab] < 1:
        value, _, growth = _cross(tops[slab, 0], tops[slab, 1], square, z, density[slab])
        return value * math.exp(growth) if growth else value
    upper = tops[slab, 0] * math.exp(-root * z) * math.expm1(-2 * root * rest)
    lower = tops[slab + 1, 0] * math.exp(-root * rest) * math.expm1(-2 * root * z)
    return (upper + lower) / math.expm1(-2 * root * thickness[slab])


@kernel
def _solve(
    thickness: np.ndarray,
    speed: np.ndarray,
    density: np.ndarray,
    loss: np.ndarray,
    medium: np.ndarray,
    frequencies: np.ndarray,
    depths: np.ndarray,
    trapped: np.ndarray,
    wavenumber: np.ndarray,
    slowness: np.ndarray,
    shapes: np.ndarray,
    derivatives: np.ndarray,
) -> None:
    last, slowest = len(speed) - 1, _slowest(speed)
    excess, sweeps = np.empty(last + 1), np.empty((2, last + 1, 3))
    tops = sweeps[0]
    for row in range(len(frequencies)):
        omega, sine = 2 * math.pi * frequencies[row], 0.0
        _fill_excess(excess, speed, omega)
        top = _phase(thickness, excess, density, slowest, 1.0)
        step = math.pi / top
        for mode in range(trapped.shape[1]):
            if top <= (mode + 1) * math.pi:
                wavenumber[row, mode], slowness[row, mode] = omega / speed[last], 1 / speed[last]
                continue
            step = _root(thickness, excess, density, slowest, sine, step, mode + 1) - sine
            sine += step
            decay = math.sqrt(excess[slowest] * max((1 - sine) * (1 + sine), 1e-30))
            real = math.sqrt((omega / speed[last]) ** 2 + decay**2)
            _shoot(thickness, excess, density, decay, sweeps)
            by, norm, damping, delay = derivatives[row, mode], 0.0, 0.0, 0.0
            for slab in range(last + 1):
                value, flux, rho, square = tops[slab, 0], tops[slab, 1], density[slab], excess[slab] - decay**2
                if slab == last:
                    energy, edges, share = 0.0, -value * flux, value**2 / (2 * decay * rho)
                else:
                    below, height = tops[slab + 1, 0], thickness[slab]
                    energy, edges = square * value**2 / rho + rho * flux**2, below * tops[slab + 1, 1] - value * flux
                    if abs(square) * height**2 > 1e-7:
                        share = (energy * height - edges) / (2 * square)
                    else:
                        share = height * (value**2 + value * below + below**2) / (3 * rho)
                weight = share * omega / speed[slab]
                norm, delay = norm + share, delay + weight / speed[slab]
                damping += weight * (loss[slab, 0] + loss[slab, 1] * frequencies[row])
                by[medium[slab], BY_THICKNESS] = energy / 2  # a medium grows at its base
                by[medium[slab], BY_SPEED] -= weight * omega / speed[slab] ** 2
                by[medium[slab], BY_DENSITY] += edges / (2 * rho)
                by[medium[slab], BY_LOSS] += weight
            for index in range(by.shape[0]):
                for quantity in range(4):
                    by[index, quantity] /= norm * real
            trapped[row, mode], slowness[row, mode] = True, delay / (norm * real)
            wavenumber[row, mode] = complex(real, damping / (norm * real))
            scale, upright = 1 / math.sqrt(norm), math.sqrt(max(excess[0] - decay**2, 0.0))
            for index in range(len(depths)):
                if upright > 0 and depths[index] <= thickness[0]:  # the usual case, without the cost of a call
                    shape = tops[0, 1] * density[0] / upright * math.sin(upright * depths[index])
                else:
                    shape = _shape(thickness, excess, density, decay, tops, depths[index])
                shapes[row, mode, index] = scale * shape
