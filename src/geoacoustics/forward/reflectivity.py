"""The plane-wave reflection coefficient of a stack of elastic, lossy cells under water, and its derivatives.

In a cell, the P and SV potentials φ and ψ each obey f″ = ν² f, with ν² = k² − (ω / v)². Two solutions die away in the
half-space. Their 2 × 2 minors are carried up through the stack (Dunkin, 1965), which is stable however thick a cell is:

    y = (φ∧ψ, φ∧ψ′, φ′∧ψ, φ′∧ψ′, φ∧φ′)    within a cell, where each potential turns by its own ν h
    x = (U∧W, A∧W, A∧B, U∧A, W∧B)          at a boundary, with displacements U, W, and A = ρφ, B = ρψ

Across a boundary A gains δ·U and B loses δ·W, where δ is the step in 2μk / ω². In the water,

    R = (ν x₃ + x₅) / (ν x₃ − x₅)          with densities as ratios to the water's

The recursion is linear, so its transpose carries ∂R/∂y back down, and one more pass gives every derivative.
Time goes as exp(+iωt), and frequencies lie below the real axis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geoacoustics.dsp.compiling import compiled, inner
from geoacoustics.dsp.phasor import phasor
from geoacoustics.dsp.turns import cos_sin
from geoacoustics.earth.profile import Profile

LANES = 16  # wavenumbers that are worked on together
KEPT = 9  # complex values that the way up keeps of each cell: y at its top, and ν and exp(−νh) of both waves
ONE, HALF = np.float32(1), np.float32(0.5)
Minors = tuple[complex, complex, complex, complex, complex]


@dataclass(frozen=True)
class Derivatives:
    """Which derivatives are wanted. Arrays are (cell). Each cell keeps its vertical time while its speed changes.

    The rows are by each cell's ln impedance, by each cell's ln vP at a fixed impedance, by a measure of loss at each
    knot, and by a measure of shear at each knot. Those two measures are linear between the knots.
    """

    knot: np.ndarray  # fractional: where each cell lies among the knots
    shear_by_speed: np.ndarray  # ∂ ln vS / ∂ ln vP, where vS follows vP
    loss_by_measure: np.ndarray  # ∂(1 / Q) / ∂(the measure of loss)
    shear_by_measure: np.ndarray  # ∂ ln vS / ∂(the measure of shear)

    @cached_property
    def table(self) -> np.ndarray:
        return np.stack([self.knot, self.shear_by_speed, self.loss_by_measure, self.shear_by_measure], 1, dtype="f4")

    @property
    def rows(self) -> int:
        return 2 * len(self.knot) + 2 * max(int(np.ceil(self.knot[-1])) + 1, 2)


class Reflectivity:
    """Of one profile, at these complex angular frequencies."""

    def __init__(self, profile: Profile, water_m_s: float, water_kg_m3: float, radians_s: np.ndarray) -> None:
        log_frequency = np.log(1j * radians_s / (2 * np.pi * profile.reference_hz))[:, None]
        p, s = (
            _squared_wavenumber(radians_s[:, None], log_frequency, *each)
            for each in ((profile.vp_m_s, profile.inverse_q), (profile.vs_m_s, profile.shear_inverse_q))
        )
        density, loss = profile.density_kg_m3 / water_kg_m3, profile.inverse_q
        by_loss = (np.tan(np.arctan(loss) / 2) / 2 - log_frequency / np.pi) / (1 + loss**2)
        self._cells = np.stack([p, s, 2 * density / s, by_loss], -1).astype(np.complex64)
        self._density, self._thickness_m = density.astype(np.float32), profile.thickness_m.astype(np.float32)
        self._thickness_m[-1] = 0
        self._water = ((radians_s / water_m_s) ** 2).astype(np.complex64)

    def at(self, frequency: int, k: np.ndarray, out: np.ndarray, derivatives: Derivatives | None = None) -> None:
        """Put R and then its derivatives in `out`, (row, group, real | imaginary × LANES), in single precision.

        `k` is the horizontal wavenumber in radians a metre, (group, LANES).
        """
        table = derivatives.table if derivatives else np.zeros((0, 4), np.float32)
        kept = np.empty((len(self._density), 2 * KEPT * LANES), np.float32)
        _sweep(k, self._water[frequency], self._cells[frequency], self._density, self._thickness_m, kept, table, out)


def reflection_coefficients(
    profile: Profile,
    water_m_s: float,
    water_kg_m3: float,
    radians_s: np.ndarray,
    k: np.ndarray,
    derivatives: Derivatives | None = None,
) -> np.ndarray:
    """R and then its derivatives, as complex (row, frequency, wavenumber)."""
    model, lanes = Reflectivity(profile, water_m_s, water_kg_m3, radians_s), in_lanes(k)
    planes = np.empty((len(radians_s), 1 + (derivatives.rows if derivatives else 0), len(lanes), 2 * LANES), np.float32)
    for n, out in enumerate(planes):
        model.at(n, lanes, out, derivatives)
    return (planes[..., :LANES] + 1j * planes[..., LANES:]).reshape(*planes.shape[:2], -1)[..., : len(k)].swapaxes(0, 1)


def in_lanes(k: np.ndarray) -> np.ndarray:
    return np.pad(k, (0, -len(k) % LANES), "edge").astype(np.float32).reshape(-1, LANES)


def _squared_wavenumber(
    radians_s: np.ndarray, log_frequency: np.ndarray, speed_m_s: np.ndarray, inverse_q: np.ndarray
) -> np.ndarray:
    """Under Kjartansson's (1979) constant Q, v(ω) = v cos(πγ / 2) (iω / ω₀)^γ with γ = arctan(1 / Q) / π."""
    angle = np.arctan(inverse_q)
    power = (-2 * angle / np.pi).astype(np.float32) * log_frequency.astype(np.complex64)
    size = np.exp(power.real) / ((speed_m_s * np.cos(angle / 2)) ** 2).astype(np.float32)
    return phasor(power.imag) * size * (radians_s**2).astype(np.complex64)


@inner(fastmath=True, error_model="numpy", _nrt=False)
def _get(row: np.ndarray, slot: int, i: int) -> complex:
    return complex(row[2 * slot * LANES + i], row[(2 * slot + 1) * LANES + i])


@inner(fastmath=True, error_model="numpy", _nrt=False)
def _put(row: np.ndarray, slot: int, i: int, value: complex) -> None:
    row[2 * slot * LANES + i], row[(2 * slot + 1) * LANES + i] = value.real, value.imag


@inner(fastmath=True, error_model="numpy")
def _over(z: complex) -> Any:
    return z.conjugate() * (ONE / (z.real * z.real + z.imag * z.imag))


@inner(fastmath=True, error_model="numpy")
def _root(z: complex) -> complex:
    """Of a value above the real axis."""
    large = np.sqrt((np.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)) * HALF)
    small = abs(z.imag) * HALF / large
    return complex(large if z.real > 0 else small, small if z.real > 0 else large)


@inner(fastmath={"contract"}, error_model="numpy")
def _decayed(z: complex) -> complex:
    """exp(−z) by polynomials, which vectorise. It stops falling at e⁻¹⁵, since denormal numbers are slow."""
    octaves = max(z.real * np.float32(-1 / np.log(2)), np.float32(-22))
    whole = np.rint(octaves)
    x, size = (octaves - whole) * np.float32(np.log(2)), np.float32(1 / 720)
    size = ((((size * x + np.float32(1 / 120)) * x + np.float32(1 / 24)) * x + np.float32(1 / 6)) * x + HALF) * x
    size = ((size + ONE) * x + ONE) * np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    cos, sin = cos_sin(z.imag * np.float32(0.5 / np.pi))
    return complex(size * cos, -size * sin)


@inner(fastmath=True, error_model="numpy")
def _at_boundary(y: Minors, k: float, density: float) -> Minors:
    turned = y[4] - k * y[0]
    return k * (y[4] + turned) + y[3], density * turned, density * density * y[0], density * y[1], density * y[2]


@inner(fastmath=True, error_model="numpy")
def _in_cell(x: Minors, k: float, density: float) -> Any:
    light = ONE / density
    first, turned = x[2] * (light * light), x[1] * light
    last = turned + k * first
    return first, x[3] * light, x[4] * light, x[0] - k * (last + turned), last


@inner(fastmath=True, error_model="numpy")
def _across(x: Minors, step: complex) -> Minors:
    second = x[1] + step * x[0]
    return x[0], second, x[2] - step * (x[1] + second), x[3], x[4]


@inner(fastmath=True, error_model="numpy")
def _turned(value: complex, slope: complex, nu: complex, over_nu: complex, lost: complex) -> tuple[complex, complex]:
    """A potential and its slope at a cell's top, times exp(−νh): the wave that goes up loses 1 − exp(−2νh)."""
    up = lost * (value + slope * over_nu)
    return value - up, slope - nu * up


@inner(fastmath=True, error_model="numpy")
def _through(y: Minors, p: complex, s: complex, ep: complex, es: complex, transposed: bool) -> Minors:
    lost_p, lost_s, over_p, over_s = HALF * (ONE - ep * ep), HALF * (ONE - es * es), _over(p), _over(s)
    if transposed:
        p, over_p, s, over_s = over_p, p, over_s, s
    a, c = _turned(y[0], y[2], p, over_p, lost_p)
    b, d = _turned(y[1], y[3], p, over_p, lost_p)
    a, b = _turned(a, b, s, over_s, lost_s)
    c, d = _turned(c, d, s, over_s, lost_s)
    return a, b, c, d, y[4] * (ep * es)


@inner(fastmath=True, error_model="numpy", _nrt=False)
def _minors(row: np.ndarray, i: int) -> Minors:
    return _get(row, 0, i), _get(row, 1, i), _get(row, 2, i), _get(row, 3, i), _get(row, 4, i)


@inner(fastmath=True, error_model="numpy", _nrt=False)
def _put_minors(row: np.ndarray, i: int, y: Minors) -> None:
    _put(row, 0, i, y[0])
    _put(row, 1, i, y[1])
    _put(row, 2, i, y[2])
    _put(row, 3, i, y[3])
    _put(row, 4, i, y[4])


@inner(fastmath=True, error_model="numpy", _nrt=False, forceinline=False)
def _cell_up(k: np.ndarray, below: np.ndarray, step: complex, under: float, own: float, row: np.ndarray) -> None:
    for i in range(LANES):
        _put_minors(row, i, _in_cell(_across(_at_boundary(_minors(below, i), k[i], under), k[i] * step), k[i], own))
    for i in range(LANES):
        y = _minors(row, i)
        _put_minors(row, i, _through(y, _get(row, 5, i), _get(row, 6, i), _get(row, 7, i), _get(row, 8, i), False))


@inner(fastmath=True, error_model="numpy", _nrt=False, forceinline=False)
def _way_up(k: np.ndarray, cells: np.ndarray, density: np.ndarray, thickness_m: np.ndarray, kept: np.ndarray) -> None:
    last = len(cells) - 1
    for n in range(last + 1):
        row, p2, s2, height_m = kept[n], cells[n, 0], cells[n, 1], thickness_m[n]
        for i in range(LANES):
            p, s = _root(k[i] * k[i] - p2), _root(k[i] * k[i] - s2)
            _put(row, 5, i, p)
            _put(row, 6, i, s)
            _put(row, 7, i, _decayed(p * height_m))
            _put(row, 8, i, _decayed(s * height_m))
    row = kept[last]
    for i in range(LANES):
        p, s = _get(row, 5, i), _get(row, 6, i)
        _put_minors(row, i, (np.complex64(1), -s, -p, p * s, np.complex64(0)))
    for n in range(last - 1, -1, -1):
        _cell_up(k, kept[n + 1], cells[n, 2] - cells[n + 1, 2], density[n + 1], density[n], kept[n])


@inner(fastmath=True, error_model="numpy")
def _balances(by: Minors, y: Minors) -> tuple[complex, complex]:
    """What ∂R/∂ln ν gains from the bottom of a cell to its top, for P and for SV, is half the change in these."""
    outer, cross = by[0] * y[0] - by[3] * y[3], by[1] * y[1] - by[2] * y[2]
    return outer + cross, outer - cross


@inner(fastmath=True, error_model="numpy", _nrt=False, forceinline=False)
def _boundary_down(
    k: np.ndarray, row: np.ndarray, step: complex, above: float, own: float, carried: np.ndarray
) -> None:
    """Slots 0 to 4 of `carried` hold ∂R/∂y. Take them from the bottom of the cell above to the top of this one.

    Slots 5 to 8 sum the cell above's derivatives by ln ρ, by 2μk / ω², and by ln ν of both waves at a fixed ν h. They
    are finished and moved to slots 9 to 12, and this cell's are begun.
    """
    light = ONE / above
    for i in range(LANES):
        by, y, delta = _minors(carried, i), _minors(row, i), k[i] * step
        x = _at_boundary(y, k[i], own)
        upper = _across(x, delta)
        p, s = _balances(by, _in_cell(upper, k[i], above))
        last = by[4] - k[i] * by[3]
        first, second, third = by[3], (last - k[i] * by[3]) * light, (by[0] + k[i] * last) * (light * light)
        shear = second * upper[0] - (third + third) * upper[1]
        _put(carried, 9, i, _get(carried, 5, i) - third * upper[2] + first * upper[0])
        _put(carried, 10, i, _get(carried, 6, i) + shear)
        _put(carried, 11, i, HALF * (p - _get(carried, 7, i)))
        _put(carried, 12, i, HALF * (s - _get(carried, 8, i)))
        middle = second - delta * third
        first, second = first + delta * middle, middle - delta * third
        turned, ratio = k[i] * first + own * second, own * light
        by = own * own * third - k[i] * turned, ratio * by[1], ratio * by[2], first, turned + k[i] * first
        p, s = _balances(by, y)
        _put_minors(carried, i, by)
        _put(carried, 5, i, third * x[2] - first * x[0])
        _put(carried, 6, i, -shear)
        _put(carried, 7, i, p)
        _put(carried, 8, i, s)


@inner(fastmath=True, error_model="numpy", _nrt=False, forceinline=False)
def _cell_down(row: np.ndarray, height_m: float, carried: np.ndarray) -> None:
    """Take ∂R/∂y to the cell's bottom. Slots 13 and 14 get the derivatives by ln h through each wave's phase."""
    for i in range(LANES):
        by, y, p, s = _minors(carried, i), _minors(row, i), _get(row, 5, i), _get(row, 6, i)
        _put(carried, 13, i, -height_m * (by[0] * y[2] + by[1] * y[3] + p * p * (by[2] * y[0] + by[3] * y[1])))
        _put(carried, 14, i, -height_m * (by[0] * y[1] + by[2] * y[3] + s * s * (by[1] * y[0] + by[3] * y[2])))
        _put_minors(carried, i, _through(by, p, s, _get(row, 7, i), _get(row, 8, i), True))


@inner(fastmath=True, error_model="numpy", _nrt=False, forceinline=False)
def _chain_rule(k: np.ndarray, cell: np.ndarray, exponent: float, carried: np.ndarray) -> None:
    """From slots 9 to 14 to a cell's four derivatives, in slots 9 to 12."""
    p2, s2, rigidity, by_loss = cell[0], cell[1], cell[2], cell[3]
    for i in range(LANES):
        phase_p, phase_s = _get(carried, 13, i), _get(carried, 14, i)
        by_rigidity = _get(carried, 10, i) * (k[i] * rigidity)
        by_density = _get(carried, 9, i) + by_rigidity
        by_vp = (_get(carried, 11, i) + phase_p) * p2 * _over(k[i] * k[i] - p2)
        by_vs = (_get(carried, 12, i) + phase_s) * s2 * _over(k[i] * k[i] - s2) + by_rigidity + by_rigidity
        _put(carried, 9, i, by_density)
        _put(carried, 10, i, by_vp + phase_p + phase_s - by_density + exponent * by_vs)
        _put(carried, 11, i, -by_vp * by_loss)
        _put(carried, 12, i, by_vs)


@compiled(fastmath=True, error_model="numpy")
def _sweep(
    groups: np.ndarray,
    water: complex,
    cells: np.ndarray,
    density: np.ndarray,
    thickness_m: np.ndarray,
    kept: np.ndarray,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    """`cells` holds (ω / vP)², (ω / vS)², 2μ / ω² and ∂ ln(ω / vP) / ∂(1 / Q)."""
    count, width, carried = len(cells), 2 * LANES, np.zeros(2 * 15 * LANES, np.float32)
    knots, zero = (len(out) - 1) // 2 - count, np.complex64(0)
    for g in range(len(groups)):
        k, top, reflection = groups[g], kept[0], out[0, g]
        _way_up(k, cells, density, thickness_m, kept)
        for i in range(LANES):
            x = _across(_at_boundary(_minors(top, i), k[i], density[0]), -k[i] * cells[0, 2])
            nu = _root(k[i] * k[i] - water)
            share = _over(nu * x[2] - x[4])
            _put(reflection, 0, i, (nu * x[2] + x[4]) * share)
            scale = (nu * share) * (share + share)
            _put_minors(carried, i, (-scale * x[4], zero, scale * x[2], zero, zero))
        if not len(wanted):
            continue
        for n in range(1 + 2 * count, len(out)):
            for i in range(width):
                out[n, g, i] = 0
        _boundary_down(k, top, -cells[0, 2], ONE, density[0], carried)
        for n in range(count):
            _cell_down(kept[n], thickness_m[n], carried)
            if n < count - 1:
                _boundary_down(k, kept[n + 1], cells[n, 2] - cells[n + 1, 2], density[n], density[n + 1], carried)
            else:  # the half-space has no bottom
                for i in range(2 * width):
                    carried[9 * width + i] = carried[5 * width + i]
                    carried[11 * width + i] = -HALF * carried[7 * width + i]
            _chain_rule(k, cells[n], wanted[n, 1], carried)
            knot = min(int(wanted[n, 0]), knots - 2)
            share, loss, shear = wanted[n, 0] - np.float32(knot), 1 + 2 * count + knot, 1 + 2 * count + knots + knot
            for i in range(width):
                out[1 + n, g, i] = carried[9 * width + i]
            for i in range(width):
                out[1 + count + n, g, i] = carried[10 * width + i]
            for side in range(2):
                weight = share if side else ONE - share
                by_loss, by_shear = weight * wanted[n, 2], weight * wanted[n, 3]
                for i in range(width):
                    out[loss + side, g, i] += by_loss * carried[11 * width + i]
                for i in range(width):
                    out[shear + side, g, i] += by_shear * carried[12 * width + i]
