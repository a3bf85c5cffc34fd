"""The plain kernels give what the vector kernels give, and take over when those cannot be built."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoacoustics.dsp import interpolation, simd, slant
from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.moments import sliding_moments
from geoacoustics.dsp.simd import plain_kernels, vector_kernels
from geoacoustics.dsp.simd.layout import ADD, CHOICE, CODES, FRACTION, POWER, RUN, SEMBLANCE, SUBTRACT, WRITE
from geoacoustics.dsp.trajectories import Trajectories
from tests.geoacoustics.dsp.paths import follow, search

FRAME = Baseband.design(5000.0, 1000, 0.0, (200.0, 1000.0), np.ones(9))
seeds = st.integers(0, 2**32 - 1)


def noise(seed, *shape):
    return (np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]).astype(np.complex64)


def on_both_paths(work):
    results = []
    for setting, module in (("1", vector_kernels), ("0", plain_kernels)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv(simd.SWITCH, setting)
            simd.kernels.cache_clear()
            assert simd.kernels() is module
            results.append(work())
        simd.kernels.cache_clear()
    return results


@given(seeds)
def test_interpolation(seed):
    traces, time_s = noise(seed, 3, FRAME.size), np.random.default_rng(seed).uniform(-0.1, 0.3, (3, 50))
    np.testing.assert_allclose(*on_both_paths(lambda: interpolation.analytic_at(FRAME, traces, time_s)), atol=1e-5)
    moveout = np.array([2, 0]), FRAME.time_s, time_s[:2, 0] / 50, time_s[:2, 1] / 5
    np.testing.assert_allclose(
        *on_both_paths(lambda: interpolation.without_moveout(FRAME, traces, *moveout)), atol=1e-5
    )


@given(seeds, st.sampled_from([5, 17]))
def test_moments(seed, length):
    traces, window = noise(seed, 3, 150).real * [[1], [0], [1e9]], np.hanning(length + 2)[1:-1]
    vector, plain = on_both_paths(lambda: [*vars(sliding_moments(traces, window)).values()])
    np.testing.assert_allclose(vector, plain, rtol=1e-3, atol=1e-4)


@given(seeds, st.integers(1, 5), st.integers(1, 700), st.sampled_from([0.4, 9, 150]))
def test_search(seed, half, size, farthest):
    shifts = np.random.default_rng(seed).uniform(-farthest, farthest, (6, 5))
    vector, plain = on_both_paths(lambda: search(Trajectories(shifts, 2.1, half, size), noise(seed, 5, size)))
    np.testing.assert_allclose(vector[SEMBLANCE], plain[SEMBLANCE], atol=1e-5)
    same = vector[CHOICE] == plain[CHOICE]
    assert np.all(same | (vector[SEMBLANCE] < 0.2001)), "only candidates that read one row each may tie"
    np.testing.assert_allclose(vector[POWER, same], plain[POWER, same], rtol=1e-4, atol=1e-6)
    peaked = same & (vector[SEMBLANCE] > 0.25) & (vector[CHOICE] < len(shifts) - 1)  # the last has no next one
    np.testing.assert_allclose(vector[FRACTION, peaked], plain[FRACTION, peaked], rtol=1e-2, atol=1e-2)


@given(seeds, st.sampled_from([WRITE, ADD, SUBTRACT]))
def test_follow(seed, job):
    def followed():
        random = np.random.default_rng(seed)
        paths, stacked = Trajectories(random.uniform(-6, 6, (3, 4)), 2.1, 1, 120), noise(seed, 120 + RUN)
        codes = random.integers(0 if job == WRITE else -5, 3 * CODES, 20).repeat(3).astype(np.int32)
        paths.rows[:] = noise(seed + 1, 4, 120)
        follow(paths, job, stacked, codes)
        return np.vstack([stacked[:120], paths.rows])

    np.testing.assert_allclose(*on_both_paths(followed), atol=1e-5)


def test_a_stack_of_crossing_events():
    ping = np.arange(-4, 5)
    echoes = sum(FRAME.delay(0.1 - FRAME.start_s + slope_s * ping) for slope_s in (4e-4, -5e-4))
    rows = (np.fft.ifft(echoes * FRAME.wavelet) + 0.02 * noise(0, 9, FRAME.size))[:, None]
    settings = np.linspace(-1, 1, 21)[:, None] * ping, FRAME.carrier, 2.0, 10, np.array([0.03])
    np.testing.assert_allclose(*on_both_paths(lambda: slant.adaptive_stack(rows, *settings).traces), atol=1e-5)


def test_the_plain_kernels_take_over_with_a_warning(monkeypatch):
    monkeypatch.delenv(simd.SWITCH, raising=False)
    monkeypatch.setattr(vector_kernels, "_every_operation", lambda values: 0j)
    with pytest.warns(UserWarning, match="cannot build the vector kernels"):
        assert simd.kernels.__wrapped__() is plain_kernels
