"""Plane waves near the sea surface: the source, its ghost, the surface multiples and what each hydrophone hears.

A field is (frequency, horizontal wavenumber) on the mean surface. Time goes as exp(+iωt), and frequencies lie below the
real axis, which keeps late echoes from wrapping round.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.phasor import phasor
from sim_hardware.open_sea.rig import Positions

TYPICAL_COSINE = 0.75  # of the angle at which the waves meet the surface
EVANESCENT_FADE = 0.15  # of the water's wavenumber: plane waves fade out over this much beyond grazing
SQUARINGS = 8

Mirror = Callable[[np.ndarray], np.ndarray]


class PlaneWaves:
    """On `size` points `step_m` apart, under a surface that stays within `highest_m` of its mean."""

    def __init__(self, radians_s: np.ndarray, water_m_s: float, size: int, step_m: float, highest_m: float) -> None:
        self.step_m, self.k = step_m, 2 * np.pi * fft.fftfreq(size, step_m)
        self.total = radians_s[:, None] / water_m_s
        self.kz = -1j * np.sqrt(self.k**2 - self.total**2 + 0j)
        beyond = (np.abs(self.k) / np.abs(self.total) - 1) / EVANESCENT_FADE
        self.passed = np.cos(np.pi / 2 * np.clip(beyond, 0, 1)) ** 2 * (beyond < 1)
        # Carried back towards its source an evanescent wave would grow without bound; none comes from the ground.
        grazing = np.sqrt(np.abs(self.total.real * self.total.imag))
        self.bounded_kz = self.kz.real + 1j * np.maximum(self.kz.imag, np.minimum(-grazing, self.total.imag))
        self._kz_parts = np.array([self.bounded_kz.real, self.bounded_kz.imag], np.float32)
        # The surface's phase is taken at a few levels and interpolated, once its part at a typical angle is taken off.
        count = int(2 * (1 - TYPICAL_COSINE) * self.total[-1, 0].real * highest_m * 1.5) + 4 if highest_m else 1
        self.levels_m = highest_m * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        rest = self.bounded_kz - TYPICAL_COSINE * self.total.real
        self._at_levels = (-self.passed * np.exp(2j * rest * self.levels_m[:, None, None])).astype(np.complex64)

    def mirror(self, surface_m: np.ndarray) -> Mirror:
        """What turns an upgoing field into its reflection from a surface at these depths: −exp(2i·kz·η(x))."""
        weights = np.ones((len(self.levels_m), 1, len(surface_m)), np.float32)
        for index, level_m in enumerate(self.levels_m):
            for other_m in np.delete(self.levels_m, index):
                weights[index] *= (surface_m - other_m) / (level_m - other_m)
        typical = phasor(2 * TYPICAL_COSINE * self.total.real * surface_m)

        def reflected(upgoing: np.ndarray) -> np.ndarray:
            levels = zip(self._at_levels, weights, strict=True)
            return fft.fft(typical * sum(fft.ifft(shift * upgoing) * weight for shift, weight in levels))

        return reflected

    def radiated(self, along_m: float, depth_m: float) -> tuple[np.ndarray, np.ndarray]:
        """The upgoing and the downgoing field of a line source, as they would be on the mean surface."""
        spread = (self.passed / (2j * self.kz * self.step_m)).astype(np.complex64) * phasor(-self.k * along_m)
        turned, grown = phasor(self._kz_parts[0] * depth_m), np.exp(self._kz_parts[1] * np.float32(-depth_m))
        return spread * turned.conj() / grown, spread * turned * grown

    def heard(self, upgoing: np.ndarray, downgoing: np.ndarray, where: Positions, origin_m: float) -> np.ndarray:
        """The pressure, as (hydrophone, frequency)."""
        fields = np.array([upgoing, downgoing]) * (self.passed / len(self.k)).astype(np.float32)
        along = phasor(np.outer(where.along_m[1:] - origin_m, self.k))
        parts = (np.array([each.real, each.imag]) for each in (fields[0], fields[1], along))
        return _sum_waves(*parts, self._kz_parts, where.depth_m[1:].astype(np.float32))


@compiled(fastmath=True, error_model="numpy")
def _sum_waves(up: np.ndarray, down: np.ndarray, along: np.ndarray, kz: np.ndarray, depth_m: np.ndarray) -> np.ndarray:
    """Σ (up·exp(i·kz·z) + down·exp(−i·kz·z))·along over the wavenumbers. The first axis parts real from imaginary."""
    out, one = np.empty((len(depth_m), kz.shape[1]), np.complex64), np.float32(1)
    for row in range(kz.shape[1]):
        for hydrophone in range(len(depth_m)):
            small_m, real, imaginary = depth_m[hydrophone] / np.float32(2**SQUARINGS), np.float32(0), np.float32(0)
            for k in range(kz.shape[2]):
                # A series for a small part of the depth, squared again and again, vectorises as exp() does not.
                x, y, c, s = -kz[1, row, k] * small_m, kz[0, row, k] * small_m, one, np.float32(0)
                for term in range(7, 0, -1):
                    c, s = one + (x * c - y * s) / np.float32(term), (x * s + y * c) / np.float32(term)
                for _ in range(SQUARINGS):
                    c, s = c * c - s * s, (c + c) * s
                back = one / (c * c + s * s)
                p = up[0, row, k] * c - up[1, row, k] * s + back * (down[0, row, k] * c + down[1, row, k] * s)
                q = up[0, row, k] * s + up[1, row, k] * c + back * (down[1, row, k] * c - down[0, row, k] * s)
                real += p * along[0, hydrophone, k] - q * along[1, hydrophone, k]
                imaginary += p * along[1, hydrophone, k] + q * along[0, hydrophone, k]
            out[hydrophone, row] = complex(real, imaginary)
    return out
