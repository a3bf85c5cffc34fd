"""Our transforms beside the sums that define them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from geoacoustics.dsp import fourier

sizes = st.sampled_from([8, 14, 16, 30, 45, 64, 75, 90, 120, 250, 360, 750])
rows = st.sampled_from([(1,), (16,), (19,), (4, 6)])
seeds = st.integers(0, 2**32 - 1)


def noise(random, *shape):
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


def turns(size, first_bin, bins, samples):
    return np.exp(2j * np.pi * np.outer(first_bin + np.arange(bins), np.arange(samples)) / size)


def assert_same(ours, exact):
    assert ours.dtype in (np.float32, np.complex64)
    np.testing.assert_allclose(ours, exact, atol=3e-6 * np.abs(exact).max())


@given(seeds, sizes, rows, st.booleans())
def test_traces_to_a_run_of_bins(seed, size, shape, real):
    random = np.random.default_rng(seed)
    samples, bins, first = (int(each) for each in random.integers([3, 3, -size], size + 1))
    traces, gain = noise(random, *shape, samples), noise(random, bins)
    traces = traces.real if real else traces
    assert_same(
        fourier.to_bins(traces, size, first, bins, gain), gain * (traces @ turns(size, first, bins, samples).conj().T)
    )
    assert_same(fourier.to_bins(traces, size), np.fft.fft(traces, size))


@given(seeds, sizes, rows)
def test_a_run_of_bins_to_traces(seed, size, shape):
    random = np.random.default_rng(seed)
    samples, bins, first = (int(each) for each in random.integers([3, 3, -size], size + 1))
    spectra, gain, window = noise(random, *shape, bins), noise(random, bins), noise(random, samples)
    exact = window * ((gain * spectra) @ turns(size, first, bins, samples))
    assert_same(fourier.to_samples(spectra, size, first, samples, gain, window), exact)


@given(seeds, sizes, rows)
def test_a_run_of_bins_to_real_traces(seed, size, shape):
    random = np.random.default_rng(seed)
    first = int(random.integers(1, size // 4))
    bins = int(random.integers(1, (size + 1) // 2 - first + 1))
    spectra, gain = noise(random, *shape, bins), noise(random, bins)
    exact = 2 * ((gain * spectra) @ turns(size, first, bins, size)).real
    assert_same(fourier.to_real_samples(spectra, size, first, gain), exact)
