"""The dips of an image's reflectors, and the strata that follow from them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from geoacoustics.dsp.compiling import compiled


@dataclass(frozen=True)
class DipSettings:
    """Smoothing lengths are sigmas: along the line in columns, and down in periods."""

    local: tuple[float, float] = (1.5, 0.6)
    broad: tuple[float, float] = (4.0, 3.0)  # from which a quiet zone takes its dip,
    broad_weight: float = 0.3  # with this weight
    level_weight: float = 0.02  # of a dip that follows the seabed, against a perfectly coherent reflector's


SETTINGS = DipSettings()


@dataclass(frozen=True)
class Strata:
    """Times are two-way, vertical, and counted from the seabed."""

    x_m: np.ndarray  # the image's columns, evenly spaced
    step_s: float
    dip_s: np.ndarray  # (x − 1, time): how much later each stratum is in the next column

    def through(self, x_m: float, time_s: np.ndarray, at_x_m: np.ndarray) -> np.ndarray:
        """The times (at, stratum) of the strata that have these at `x_m`. Beyond the image they follow the seabed."""
        columns = np.arange(len(self.x_m))
        start, wanted = (np.interp(each, self.x_m, columns) for each in (x_m, at_x_m))
        return _followed(self.dip_s / self.step_s, start, time_s / self.step_s, wanted) * self.step_s


def strata_of(image: np.ndarray, x_m: np.ndarray, step_s: float, period_s: float) -> Strata:
    """From an image (x, time), by the change in its instantaneous phase from column to column (Barnes, 1996).

    dip = −arg⟨a(x + 1) conj a(x)⟩ / ω,    a the analytic signal and ω its local frequency
    """
    if len(image) < 2:
        return Strata(x_m, step_s, np.zeros((0, image.shape[1])))
    size = fft.next_fast_len(image.shape[1] + 32)
    analytic = fft.ifft(fft.rfft(image.astype(np.float32), size), size)[:, : image.shape[1]]

    def smooth(values: np.ndarray, lengths: tuple[float, float] = SETTINGS.local) -> np.ndarray:
        return ndimage.gaussian_filter(values, (lengths[0], lengths[1] * period_s / step_s), truncate=2.5)

    cross, power = smooth(analytic[1:] * np.conj(analytic[:-1])), smooth(np.abs(analytic) ** 2)
    turn = np.angle(smooth(np.roll(analytic, -1, 1) * np.conj(analytic))[1:]).clip(np.pi * step_s / period_s)
    power = (power[1:] + power[:-1]) / 2 + np.float32(1e-30)
    weight = power * (np.abs(cross) / power) ** 8
    dip = -np.angle(cross) / turn
    total, weights = (each + SETTINGS.broad_weight * smooth(each, SETTINGS.broad) for each in (weight * dip, weight))
    seabed = np.minimum(np.arange(image.shape[1]) * step_s / period_s, 1)
    return Strata(
        x_m, step_s, step_s * seabed * total / (weights + SETTINGS.level_weight * smooth(power, SETTINGS.broad))
    )


@compiled(fastmath=True)
def _followed(dip: np.ndarray, start: float, samples: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """In columns and samples. `wanted` ascends. Strata may thin out, but they do not cross."""
    out, now, last = np.empty((len(wanted), len(samples))), np.empty(len(samples)), dip.shape[1] - 1.001
    for way in (1, -1):
        column = start
        for j in range(len(samples)):
            now[j] = samples[j]
        for turn in range(len(wanted)):
            n = turn if way > 0 else len(wanted) - 1 - turn
            if way * (wanted[n] - start) < 0:
                continue
            while way * (wanted[n] - column) > 1e-6:
                gap = int(np.floor(column + 1e-9 * way))
                run = min(wanted[n], gap + 1.0) - column if way > 0 else max(wanted[n], float(gap)) - column
                for j in range(len(samples)):
                    at = now[j]
                    for share in (0.5, 1.0):  # the midpoint rule
                        at = min(max(at, 0.0), last)
                        i = int(at)
                        at = now[j] + share * run * (dip[gap, i] + (at - i) * (dip[gap, i + 1] - dip[gap, i]))
                    now[j] = max(at, now[j - 1] + 0.02 * (samples[j] - samples[j - 1])) if j else at
                column += run
            for j in range(len(samples)):
                out[n, j] = now[j]
    return out
