"""The covariance of what a level model cannot predict in a midpoint gather.

    C = D + U Uᵀ

D is diagonal: it follows the local power of the residual and of the echoes, since a model's error scales with the echo.
U is what subtraction leaves of the multiples: any waveform along their moveout, under their envelope. Without it, the
fit would take that rest for the echoes of a slow ground.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, sparse

from geoacoustics.imaging.midpoints import MidpointGather


@dataclass(frozen=True)
class ErrorSettings:
    smoothing: tuple[float, float] = (1.0, 6.0)  # classes and samples, as sigmas, over which a power is taken
    shared: float = 3.0  # samples that have one error between them: the band is oversampled, and classes err alike
    echo_share: float = 0.05  # of an echo's amplitude, within which no model is trusted
    multiple_share: float = 0.3  # of the multiples' amplitude, which their prediction may leave
    multiple_white: float = 0.05
    multiple_spans: int = 4  # of offset, over each of which that rest keeps its shape


SETTINGS = ErrorSettings()
TAPS = 6


class Errors:
    """Of the samples that are `used`. Arrays are (class, sample), and `multiple_m_s` is the multiples' rms speed."""

    def __init__(
        self,
        gather: MidpointGather,
        used: np.ndarray,
        residual: np.ndarray,
        multiples: np.ndarray,
        multiple_m_s: np.ndarray,
        echo_share: float = SETTINGS.echo_share,
    ) -> None:
        self.used, self._fold = used, ndimage.gaussian_filter(used * 1.0, SETTINGS.smoothing)[used]
        multiple_power = self._power(multiples[used])
        floor = echo_share**2 * self._power((gather.samples - multiples)[used]) + SETTINGS.multiple_white**2 * multiple_power
        self._shapes = _along_multiples(gather, used, multiple_m_s, SETTINGS.multiple_share * np.sqrt(multiple_power))
        left = residual[used]
        for _ in range(2):
            self.variance = SETTINGS.shared * (self._power(left) + floor) + 1e-9 * floor.max() + 1e-60
            self._weight = self.variance**-0.5
            self._weighted = (self._shapes * self._weight[:, None]).tocsr().astype(np.float32)
            self._factor = _banded_factor(self._weighted)
            left = residual[used] - self.coherent(residual[used])

    def _power(self, values: np.ndarray) -> np.ndarray:
        squares = np.zeros(self.used.shape)
        squares[self.used] = values**2
        return ndimage.gaussian_filter(squares, SETTINGS.smoothing)[self.used] / self._fold

    def coherent(self, residual: np.ndarray) -> np.ndarray:
        """The part of a residual that is likely the multiples'."""
        return self._shapes @ linalg.cho_solve_banded((self._factor, True), self._weighted.T @ (residual * self._weight))

    def products(self, columns: np.ndarray) -> np.ndarray:
        """Aᵀ C⁻¹ A, of A (used sample, column), by Woodbury's identity."""
        white = columns * self._weight[:, None].astype(columns.dtype)
        along = linalg.lapack.dtbtrs(self._factor, self._weighted.T @ white, uplo="L")[0].astype(columns.dtype)
        return (white.T @ white - along.T @ along).astype(float)

    def chi_square(self, residual: np.ndarray) -> float:
        return float(self.products(residual[:, None])[0, 0])


def _along_multiples(gather: MidpointGather, used: np.ndarray, speed_m_s: np.ndarray, size: np.ndarray) -> sparse.coo_array:
    """U (used sample, time at zero offset and span of offset)."""
    own, spans, step_s = np.nonzero(used)[0], SETTINGS.multiple_spans, gather.time_s[0, 1] - gather.time_s[0, 0]
    vertical_s = np.sqrt(np.maximum(gather.time_s**2 - (gather.rig.offset_m[:, None] / speed_m_s) ** 2, 0))[used]
    at, across = (vertical_s - vertical_s.min()) / step_s + TAPS // 2, own / max(len(used) - 1, 1) * (spans - 1.001)
    times, sides = at.astype(int)[:, None] + np.arange(1 - TAPS // 2, 1 + TAPS // 2), across.astype(int)[:, None] + [0, 1]
    by_time = np.sinc(times - at[:, None]) * np.sinc((times - at[:, None]) / (TAPS // 2))
    by_offset = np.cos(np.pi / 2 * (sides - across[:, None]))
    values = size[:, None, None] * by_time[:, :, None] * by_offset[:, None]
    columns = times[:, :, None] * spans + sides[:, None]
    return sparse.coo_array((values.ravel(), (np.repeat(np.arange(len(own)), 2 * TAPS), columns.ravel())))


def _banded_factor(weighted: sparse.csr_array) -> np.ndarray:
    """Cholesky's, of I + UᵀU."""
    normal = sparse.tril(weighted.T @ weighted, format="coo")
    bands = np.zeros((TAPS * SETTINGS.multiple_spans, normal.shape[0]))
    bands[normal.row - normal.col, normal.col] = normal.data
    bands[0] = 1.00001 * bands[0] + 1
    return linalg.cholesky_banded(bands, lower=True)
