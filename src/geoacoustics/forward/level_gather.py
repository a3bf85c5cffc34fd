"""The primaries of a point source over level ground, with their ghosts, by the reflectivity method.

    d(x, ω) = W(ω) ∫ R(k, ω) exp(−2νH) G(ν, z_s) G(ν, z_r) J₀(kx) k / ν dk        (Fuchs and Müller, 1971)

    ν = √(k² − ω² / c²),    G(ν, z) = exp(νz) − exp(−νz)

H is the water's depth and W the zero-phase pulse. R holds every converted wave, head wave and internal multiple. The
sum over k is a matrix that does not depend on the ground.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import j0

from geoacoustics.dsp.passband import ramp
from geoacoustics.dsp.phasor import phasor
from geoacoustics.dsp.threads import shared
from geoacoustics.earth.profile import Profile
from geoacoustics.forward.ghosts import Surface
from geoacoustics.forward.reflectivity import LANES, Derivatives, Reflectivity

DAMPING = 2.0  # nepers in one period of the transform, which weaken what wraps round it
MARGIN_PULSES = 24  # in that period, beyond the echoes
TAPER_FRESNEL_ANGLES = (1.0, 2.5)  # beyond the widest ray, between which the sum over k is tapered
PARTS = 8  # of the frequencies, that threads may share
GATHER, BY_DEPTH, BY_LAYBACK, BY_SOURCE, BY_ARRAY, OWN_ROWS = range(6)


@dataclass(frozen=True)
class Acquisition:
    """How a gather was recorded and prepared. Depths of the rig are below the wave overhead."""

    offset_m: np.ndarray  # (class)
    water_depth_m: float
    water_m_s: float
    water_kg_m3: float
    surface: Surface
    source_depth_m: np.ndarray  # (class)
    hydrophone_depth_m: np.ndarray  # (class): the mean,
    hydrophone_scatter_m: np.ndarray  # and the rms about it
    pulse_hz: np.ndarray  # ascending, over the band
    pulse: np.ndarray  # (class, frequency): its spectrum there, in amplitude per hertz

    @property
    def ghosts_s(self) -> float:
        """How far an echo's ghosts lie on each side of the time from surface to surface."""
        return float(np.max(self.source_depth_m + self.hydrophone_depth_m)) / self.water_m_s


class LevelGather:
    """For echoes that span `duration_s`, end by `latest_s`, and leave the source at up to `max_sine` (class).

    No wave in the ground is faster than `max_m_s`.
    """

    def __init__(
        self, rig: Acquisition, duration_s: float, latest_s: float, max_sine: np.ndarray, max_m_s: float
    ) -> None:
        self.rig, speed_m_s, low_hz, high_hz = rig, rig.water_m_s, rig.pulse_hz[0], rig.pulse_hz[-1]
        self.period_s = duration_s + MARGIN_PULSES / (high_hz - low_hz) + 2 * rig.ghosts_s
        self.hz = np.arange(np.ceil(low_hz * self.period_s / 2), high_hz * self.period_s + 2) / self.period_s
        self.radians_s = 2 * np.pi * self.hz - 1j * DAMPING / self.period_s

        # Even steps in k stand for further sources on rings, which must be out of earshot.
        vertical_s = 2 * rig.water_depth_m / speed_m_s - rig.ghosts_s
        step = 2 * np.pi / (rig.offset_m.max() + max(speed_m_s * latest_s, max_m_s * (latest_s - vertical_s)))
        # A class needs no rays much wider than its own, and those are what the rings would be heard by.
        angle = np.arcsin(max_sine)
        fresnel = np.sqrt(np.cos(angle) / (self.hz[:, None] * vertical_s))  # in radians, (frequency, class)
        whole, last = (
            (2 * np.pi * self.hz[:, None] / speed_m_s * _reach(angle + n * fresnel)).astype(np.float32)
            for n in TAPER_FRESNEL_ANGLES
        )
        groups = (last.max(1) / step / LANES).astype(int) + 1
        k = step * np.arange(groups.max() * LANES)
        self._k, self._ends = k.astype(np.float32).reshape(-1, LANES), np.r_[0, np.cumsum(groups)]

        frequency, at = np.nonzero(np.arange(len(k)) < LANES * groups[:, None])
        self._nu = nu = np.sqrt(k[at] ** 2 - (self.radians_s[frequency] / speed_m_s) ** 2).astype(np.complex64)
        # The trapezoidal rule, with Euler and Maclaurin's correction for its end at 0.
        bessel = (np.where(k, k * step, step**2 / 12)[:, None] * j0(np.outer(k, rig.offset_m))).astype(np.float32)
        source, by_source = _ghost(nu[:, None], rig.source_depth_m.astype(np.float32), rig.surface.source_ghost)
        taper = ramp((last[frequency] - k[at, None].astype(np.float32)) / (last - whole)[frequency])
        array, by_array = _ghost(nu[:, None], rig.hydrophone_depth_m.astype(np.float32), rig.surface.array_ghost)
        blur = np.exp(np.minimum((nu**2).real, 0)[:, None] * (rig.hydrophone_scatter_m**2 / 2).astype(np.float32))
        rest = bessel[at] * blur * taper * (1 / nu)[:, None] * self._pulse()[frequency]
        self._kernel = rest * source * array
        self._by_depths = rest * array * (by_source - source), rest * source * (by_array - array)
        self._changes = np.array([-2 * nu, 1j * (self.radians_s[frequency] / speed_m_s - k[at])], np.complex64)

    def _pulse(self) -> np.ndarray:
        """At the damped frequencies, (frequency, class)."""
        bins = np.rint(self.hz * self.period_s).astype(int)
        lag, hz = np.fft.fftfreq(2 * bins[-1] + 2), np.arange(bins[-1] + 2) / self.period_s
        pulses = np.fft.irfft([np.interp(hz, self.rig.pulse_hz, each, 0, 0) for each in self.rig.pulse])
        return np.fft.rfft(pulses * np.exp(-DAMPING * lag) * ramp(3 - 8 * np.abs(lag))).T[bins].astype(np.complex64)

    def spectra(self, profile: Profile, deeper_m: float, derivatives: Derivatives | None = None) -> np.ndarray:
        """(class, frequency, real | imaginary, row), under water that is deeper by so much.

        The rows are the gather; its changes with the water's depth, with a layback that keeps the direct arrival's
        time, and with the logarithms of the source's and the hydrophones' depths under a signature that keeps the
        direct arrival's level; and then the `derivatives`.
        """
        rig, rows = self.rig, 1 + (derivatives.rows if derivatives else 0)
        model, classes = Reflectivity(profile, rig.water_m_s, rig.water_kg_m3, self.radians_s), len(rig.offset_m)
        water = _exp(np.float32(-2 * (rig.water_depth_m + deeper_m)) * self._nu)
        kernel = (self._kernel * water[:, None]).reshape(-1, LANES, classes)
        out = np.empty((classes, len(self.hz), 2, OWN_ROWS + rows - 1), np.float32)
        reflection, bounds = np.empty((len(kernel), 2 * LANES), np.float32), list(pairwise(self._ends))

        def fill(part: int) -> None:
            room = np.empty(rows * 2 * self._k.size, np.float32)
            for n in range(part, len(bounds), PARTS):
                first, stop = bounds[n]
                planes = room[: rows * (stop - first) * 2 * LANES].reshape(rows, stop - first, -1)
                model.at(n, self._k[: stop - first], planes, derivatives)
                reflection[first:stop] = planes[0]
                if derivatives:
                    matrix = np.concatenate([kernel[first:stop], 1j * kernel[first:stop]], 1).view(np.float32)
                    summed = matrix.reshape(-1, 2 * classes).T @ planes[1:].reshape(rows - 1, -1).T
                    out[:, n, :, OWN_ROWS:] = summed.reshape(classes, 2, -1)

        shared(fill, range(PARTS))
        own = (reflection[:, :LANES] + 1j * reflection[:, LANES:]).ravel()
        terms = (own * np.array([np.ones_like(own), *self._changes])).reshape(BY_SOURCE, -1, LANES).swapaxes(0, 1)
        by_depths = [(own * water).reshape(-1, 1, LANES) @ each.reshape(kernel.shape) for each in self._by_depths]
        summed = np.add.reduceat(np.concatenate([terms @ kernel, *by_depths], 1), self._ends[:-1])
        out[..., :OWN_ROWS] = np.stack([summed.real, summed.imag]).transpose(3, 1, 0, 2)
        return out

    def synthesis(self, time_s: np.ndarray) -> np.ndarray:
        """The matrix (…, time, frequency) whose product with a spectrum has the trace as its real part."""
        gain = 2 / self.period_s * np.exp(DAMPING / self.period_s * time_s)
        return phasor(2 * np.pi * (np.multiply.outer(time_s, self.hz) % 1)) * gain.astype(np.float32)[..., None]


def _reach(angle: np.ndarray) -> np.ndarray:
    """The sine, carried on past grazing into the waves that die away."""
    return np.sin(np.minimum(angle, np.pi / 2)) + np.maximum(angle - np.pi / 2, 0) ** 2 / 2


def _exp(z: np.ndarray) -> np.ndarray:
    return phasor(z.imag) * np.exp(z.real)


def _ghost(nu: np.ndarray, depth_m: np.ndarray | np.float32, ghost: bool) -> tuple[np.ndarray, np.ndarray]:
    """G, and its derivative by the logarithm of the depth. With no ghost, the level does not depend on the depth."""
    early = _exp(nu * depth_m)
    late = ghost / early
    return early - late, nu * depth_m * (early + late) + (not ghost) * early
