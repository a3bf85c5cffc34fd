import numpy as np
import pytest
from scipy import signal

from geoacoustics.dsp.peaks import local_maxima, prominences

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("seed", range(5))
def test_prominences_are_scipys(seed):
    curve = np.random.default_rng(seed).standard_normal(300).cumsum()
    peaks = local_maxima(curve)
    np.testing.assert_allclose(prominences(curve, peaks), signal.peak_prominences(curve, peaks)[0])
