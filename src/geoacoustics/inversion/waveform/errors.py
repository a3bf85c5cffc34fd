"""The covariance of what a level model cannot predict in a midpoint gather.

    C = D + U Uᵀ

D is diagonal. It follows the local power of the echoes, since a model's error scales with them, and of that part of the
residual which has no primary's moveout. U is what subtraction leaves of the multiples: any waveform along their
moveout, under their envelope. Without it, the fit would take that rest for the echoes of a slow ground.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, sparse

from geoacoustics.imaging.midpoints import MidpointGather


@dataclass(frozen=True)
class ErrorSettings:
    smoothing: tuple[float, float] = (1.0, 6.0)  # classes and samples, as sigmas, over which a power is taken
    shared: float = 5.0  # samples that have one error between them: the band is oversampled, and classes err alike
    echo_share: float = 0.06  # of an echo's amplitude, within which no model is trusted
    noise_shared: float = 2.0  # the same for ambient noise, which only the first applies to
    multiple_share: float = 0.25  # of the multiples' amplitude, which their prediction may leave
    change_share: float = 0.3  # of what migration adds to the mean, by which it may err
    spans: int = 4  # of offset, over each of which an event keeps its shape


SETTINGS = ErrorSettings()
TAPS = 6


class _Events:
    """Any waveform along a moveout. Arrays are (used sample): its place in that waveform in samples, its share of the
    way to the furthest class, and the waveform's rms there."""

    def __init__(self, at: np.ndarray, far: np.ndarray, size: np.ndarray) -> None:
        at, far = (at - at.min() + TAPS // 2)[:, None], far[:, None] * (SETTINGS.spans - 1.001)
        times, sides = at.astype(int) + np.arange(1 - TAPS // 2, 1 + TAPS // 2), far.astype(int) + np.arange(2)
        lags = (times - at).astype(np.float32)
        by_time = np.sinc(lags) * np.sinc(lags / (TAPS // 2)) * size[:, None].astype(np.float32)
        values = by_time[:, :, None] * np.cos(np.pi / 2 * (sides - far)).astype(np.float32)[:, None]
        columns = times[:, :, None] * SETTINGS.spans + sides[:, None]
        self._shapes = sparse.csr_array((values.ravel(), columns.ravel(), 2 * TAPS * np.arange(len(at) + 1)))

    def weigh(self, weight: np.ndarray) -> None:
        """By one over each sample's own sigma."""
        self._weight, self._white = weight, self._shapes.copy()
        self._white.data *= weight.repeat(2 * TAPS)
        normal = sparse.tril(self._white.T @ self._white, format="coo")
        bands = np.zeros((TAPS * SETTINGS.spans, normal.shape[0]))
        bands[normal.row - normal.col, normal.col] = normal.data
        bands[0] = 1.00001 * bands[0] + 1
        self._factor = linalg.cholesky_banded(bands, lower=True, check_finite=False)

    def likeliest(self, values: np.ndarray) -> np.ndarray:
        return self._shapes @ linalg.cho_solve_banded((self._factor, True), self._white.T @ (values * self._weight))

    def along(self, white: np.ndarray) -> np.ndarray:
        """L⁻¹ Uᵀ A of whitened columns A, where L Lᵀ = I + UᵀU."""
        return linalg.lapack.dtbtrs(self._factor, self._white.T @ white, uplo="L")[0].astype(white.dtype)


class Errors:
    """Of the samples that are `used`. Arrays are (class, sample), and `multiple_m_s` is the multiples' rms speed.

    The share `multiple_noise` of the multiples' amplitude is taken as noise.
    """

    def __init__(
        self,
        gather: MidpointGather,
        used: np.ndarray,
        residual: np.ndarray,
        multiples: np.ndarray,
        multiple_m_s: np.ndarray,
        multiple_noise: float,
    ) -> None:
        self.used, self._fold = used, ndimage.gaussian_filter(used * 1.0, SETTINGS.smoothing)[used]
        far, step_s = np.nonzero(used)[0] / max(len(used) - 1, 1), gather.time_s[0, 1] - gather.time_s[0, 0]
        echoes, multiple_power = (gather.samples - multiples)[used], self._power(multiples[used])
        share = np.hypot(SETTINGS.echo_share, gather.unseen[used])
        floor = self._power(share * echoes) + multiple_noise**2 * multiple_power
        floor += self._power(SETTINGS.change_share * gather.change[used])
        floor += 1e-9 * floor.max() + 1e-60
        vertical_s = np.sqrt(np.maximum(gather.time_s**2 - (gather.rig.offset_m[:, None] / multiple_m_s) ** 2, 0))
        self._multiples = _Events(vertical_s[used] / step_s, far, SETTINGS.multiple_share * np.sqrt(multiple_power))
        left, size = residual[used], np.sqrt(self._power(residual[used]) + floor)
        primaries = _Events(gather.vertical_s[used] / step_s, far, 2 * size)
        for events in (self._multiples, primaries):
            events.weigh(2 / size)
            left = left - events.likeliest(left)
        power = self._power(left)
        noise = np.minimum((gather.noise[:, None] * used)[used] ** 2, power)
        self.variance = SETTINGS.shared * (power + floor) - (SETTINGS.shared - SETTINGS.noise_shared) * noise
        self._weight = self.variance**-0.5
        self._multiples.weigh(self._weight)

    def _power(self, values: np.ndarray) -> np.ndarray:
        squares = np.zeros(self.used.shape)
        squares[self.used] = values**2
        return ndimage.gaussian_filter(squares, SETTINGS.smoothing)[self.used] / self._fold

    def multiples_in(self, residual: np.ndarray) -> np.ndarray:
        return self._multiples.likeliest(residual)

    def products(self, *columns: np.ndarray) -> np.ndarray:
        """Aᵀ C⁻¹ A, of A (used sample, column), by Woodbury's identity."""
        white = np.column_stack([each.astype(np.float32, copy=False) for each in columns])
        white *= self._weight[:, None].astype(np.float32)
        along = self._multiples.along(white)
        return (white.T @ white - along.T @ along).astype(float)

    def chi_square(self, residual: np.ndarray) -> float:
        return float(self.products(residual)[0, 0])
