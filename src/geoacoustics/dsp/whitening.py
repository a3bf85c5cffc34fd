"""The inverse of a banded covariance's Cholesky factor, applied by products of small blocks.

LAPACK's banded solver takes one vector at a time, and its dense one spends most of its work on zeros.
"""

import numpy as np
from scipy import linalg

from geoacoustics.dsp.threads import spans

BLOCK = 48


class Whitener:
    """`covariance` is float32, and is overwritten. `ends` gives, for each row, a column from which it is all zero."""

    def __init__(self, covariance: np.ndarray, ends: np.ndarray) -> None:
        self._blocks, ends = [], np.maximum.accumulate(ends)
        for own in spans(len(covariance), BLOCK):
            later = slice(own.stop, max(ends[own.stop - 1], own.stop))
            root, failed = linalg.lapack.spotrf(covariance[own, own], lower=True)
            if failed:
                raise np.linalg.LinAlgError("the covariance is not positive definite")
            inverse = linalg.lapack.strtri(root, lower=True)[0]
            panel = covariance[later, own] @ inverse.T
            covariance[later, later] -= panel @ panel.T
            self._blocks.append((own, later, inverse, panel))

    def whitened(self, rows: np.ndarray) -> np.ndarray:
        """L⁻¹ along the last axis."""
        columns = _columns(rows)
        for own, later, inverse, panel in self._blocks:
            columns[own] = inverse @ columns[own]
            columns[later] -= panel @ columns[own]
        return columns.T.reshape(rows.shape)

    def adjoint(self, rows: np.ndarray) -> np.ndarray:
        """L⁻ᵀ along the last axis."""
        columns = _columns(rows)
        for own, later, inverse, panel in reversed(self._blocks):
            columns[own] = inverse.T @ (columns[own] - panel.T @ columns[later])
        return columns.T.reshape(rows.shape)


def _columns(rows: np.ndarray) -> np.ndarray:
    return np.array(rows.reshape(-1, rows.shape[-1]).T, np.float32, order="C")
