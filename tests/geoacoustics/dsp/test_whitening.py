"""The whitener against LAPACK's dense factor."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from geoacoustics.dsp.whitening import Whitener


@given(st.integers(0, 2**32 - 1), st.integers(1, 220), st.integers(1, 120))
def test_it_solves_as_the_dense_factor_does(seed, size, widest):
    random, covariance, ends = np.random.default_rng(seed), np.eye(size), np.arange(size) + 1
    for first in random.integers(0, size, 30):
        heard = slice(first, min(first + random.integers(1, widest + 1), size))
        echo = random.standard_normal(heard.stop - first)
        covariance[heard, heard] += np.outer(echo, echo)
        ends[heard] = np.maximum(ends[heard], heard.stop)
    rows = random.standard_normal((2, 3, size)).astype(np.float32)
    inverse = np.linalg.inv(linalg.cholesky(covariance, lower=True))
    whitener, given_rows = Whitener(covariance.astype(np.float32), ends), rows.copy()
    np.testing.assert_allclose(whitener.whitened(rows), given_rows @ inverse.T, atol=1e-4)
    np.testing.assert_allclose(whitener.adjoint(rows), given_rows @ inverse, atol=1e-4)


def test_a_matrix_that_is_no_covariance_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        Whitener(-np.eye(3, dtype=np.float32), np.arange(1, 4))
