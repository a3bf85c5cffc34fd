"""Each numba kernel beside a plain NumPy version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoacoustics.dsp import interpolation, nufft, slant
from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.envelopes import boxcar, fitted_multiple, stacked_envelopes
from geoacoustics.dsp.moments import sliding_moments
from geoacoustics.dsp.peaks import running_mean
from geoacoustics.dsp.simd.layout import ADD, CHOICE, CODES, FAR, NEAR, POWER, RUN, SEMBLANCE, SUBSTEPS, SUBTRACT, WRITE
from geoacoustics.dsp.trajectories import Trajectories
from geoacoustics.dsp.tuning import SLANT_STACK
from geoacoustics.forward.rays import Arrivals
from geoacoustics.inversion.ray_fit.information import information
from geoacoustics.inversion.ray_fit.observed import Noise, Observed
from geoacoustics.inversion.search import grid_search
from tests.geoacoustics.dsp.paths import follow, search

FRAME = Baseband.design(5000.0, 1000, 0.0, (200.0, 1000.0), np.interp(np.arange(251), [20, 30, 90, 100], [0, 1, 1, 0]))
seeds = st.integers(0, 2**32 - 1)


def complex_noise(random, *shape):
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


def arrivals(random, loss, *shape):
    return random.uniform(0, 0.2, shape) - 1j * random.uniform(0, loss, shape) / (2 * np.pi), complex_noise(
        random, *shape
    )


def phases(time_s):
    return np.exp(-2j * np.pi * FRAME.frequency_hz * (time_s[..., None] - FRAME.start_s)) * (FRAME.wavelet > 0)


@given(seeds, st.sampled_from([0, 1e-3, 2e-2]))
def test_the_nufft_and_its_adjoint(seed, loss):
    random = np.random.default_rng(seed)
    (time_s, amplitude), data = arrivals(random, loss, 3, 7), complex_noise(random, 3, FRAME.size)
    np.testing.assert_allclose(
        nufft.spectrum(FRAME, time_s, amplitude), np.einsum("ci,cif->cf", amplitude, phases(time_s)), atol=3e-3
    )
    for ours, weight in zip(nufft.correlate(FRAME, time_s, data), (1, 2 * np.pi * FRAME.frequency_hz), strict=True):
        theirs = np.einsum("cf,cif->ci", data * weight, np.conj(phases(time_s)))
        np.testing.assert_allclose(ours, theirs, atol=1e-3 * np.abs(theirs).max())


@pytest.mark.parametrize("loss", [0, 4e-3])
def test_information_is_the_jacobians_gram_matrix(loss):
    random = np.random.default_rng(1)
    time_s, amplitude = arrivals(random, loss, 2, 30)
    slopes = Arrivals(3e-4 * complex_noise(random, 2, 30, 4), complex_noise(random, 2, 30, 4))
    noise = Noise(np.ones(2), 1 + FRAME.frequency_hz**2 / 1e6)
    observed = Observed(FRAME, None, None, None, None, np.ones((1, 2), bool), noise)
    terms = (
        slopes.amplitude[..., None]
        - 2j * np.pi * FRAME.frequency_hz * (amplitude[..., None] * slopes.time_s)[..., None]
    )
    jacobian = np.einsum("cipf,cif->cpf", terms, phases(time_s)) * FRAME.wavelet
    theirs = 2 * np.einsum("cpf,f,cqf->cpq", np.conj(jacobian), observed.bin_weight, jacobian).real
    np.testing.assert_allclose(
        information(observed, Arrivals(time_s, amplitude), slopes), theirs, atol=0.02 * theirs.max()
    )


@given(seeds, st.integers(1, 5), st.integers(1, 700), st.sampled_from([0.4, 9, 150]))
def test_slope_search(seed, half, size, farthest):
    random = np.random.default_rng(seed)
    rows, shifts, carrier = complex_noise(random, 5, size), random.uniform(-farthest, farthest, (6, 5)), 2.1
    padded = np.pad(rows, ((0, 0), (400, 400)))
    halves = np.repeat(padded, 2, axis=1)
    halves[:, 1::2] = [np.convolve(row, [FAR, NEAR, NEAR, FAR])[2:-1] for row in padded]
    paths = Trajectories(shifts, carrier, half, size)
    at = 4 * np.arange(-half, paths.pairs + half) + np.rint(2 * paths.shifts).astype(int)[..., None] + 800
    read = halves[np.arange(5)[:, None], at] * np.exp(1j * carrier * paths.shifts)[..., None]
    power, energy = (
        np.lib.stride_tricks.sliding_window_view(values, 2 * half + 1, axis=-1).sum(-1)
        for values in (np.abs(read.sum(1)) ** 2, (np.abs(read) ** 2).sum(1))
    )
    found = search(paths, rows)
    chosen = found[CHOICE].astype(int), np.arange(paths.pairs)
    semblance = power / (5 * energy + 1e-30)
    np.testing.assert_allclose([found[SEMBLANCE], semblance[chosen]], [semblance.max(0)] * 2, atol=1e-4)
    np.testing.assert_allclose(found[POWER], power[chosen], rtol=1e-4, atol=1e-4)


@given(seeds, st.integers(1, 7))
def test_stack_is_band_limited_and_passes_the_dot_test(seed, run):
    random, size = np.random.default_rng(seed), FRAME.size
    rows, shifts = FRAME.filtered(complex_noise(random, 4, size), FRAME.wavelet), random.uniform(-6, 6, (3, 4))
    paths = Trajectories(shifts, FRAME.carrier, 1, size)
    choice = np.repeat(random.integers(3, size=size), run)[: paths.pairs]
    codes, ours = (choice * CODES + SUBSTEPS // 2).astype(np.int32), np.zeros(size + RUN, np.complex64)
    exact = np.array([FRAME.filtered(rows, FRAME.delay(-each / FRAME.rate_hz)).mean(0) for each in shifts])
    exact = exact[np.repeat(choice, 2)[:size], np.arange(size)]
    paths.rows[:] = rows
    for times, job in enumerate((WRITE, ADD), start=1):
        follow(paths, job, ours, codes)
        np.testing.assert_allclose(ours[12 : size - 12] / times, exact[12:-12], atol=5e-3 * np.abs(rows).max())
    other = np.pad(complex_noise(random, size), (0, RUN)).astype(np.complex64)
    follow(paths, SUBTRACT, other, codes)
    assert np.vdot(other, ours) / 2 == pytest.approx(np.vdot(rows - paths.rows, rows) / 4, abs=1e-2)


def test_noise_passes_the_significance_test_no_more_often_than_stated():
    rows = FRAME.filtered(complex_noise(np.random.default_rng(0), 10, 400, FRAME.size), FRAME.wavelet)
    shifts = np.linspace(-1, 1, 21)[:, None] * np.arange(-5, 5)
    stack = slant.adaptive_stack(rows, shifts, FRAME.carrier, FRAME.rate_hz / FRAME.bandwidth_hz, 10)
    assert 0.1 < stack.significant(slice(None))[:, 20:-20].mean() / SLANT_STACK.false_alarm < 1.2


@given(seeds, st.sampled_from([5, 17, 33]), st.sampled_from([1e-12, 1.0, 1e9]))
def test_sliding_moments(seed, length, scale):
    traces, window = scale * np.random.default_rng(seed).standard_normal((2, 300)), np.hanning(length + 2)[1:-1]
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(traces, ((0, 0), (length // 2,) * 2)), length, axis=1)
    power, frequency = np.abs(np.fft.rfft(frames * window)) ** 2, np.fft.rfftfreq(length)
    power /= power.sum(-1, keepdims=True)
    centroid = power @ frequency
    second, third, fourth = (np.sum(power * (frequency - centroid[..., None]) ** k, axis=-1) for k in (2, 3, 4))
    ours = sliding_moments(traces, window)
    for mine, theirs in zip(
        vars(ours).values(), (centroid, second**0.5, third / second**1.5, fourth / second**2 - 3), strict=True
    ):
        np.testing.assert_allclose(mine, theirs, rtol=3e-3, atol=1e-3)


@given(seeds)
def test_lookup_reads_the_analytic_signal_and_writes_wavelets(seed):
    time_s, amplitude = arrivals(np.random.default_rng(seed), 0, 2, 5)
    spectra = np.einsum("ci,cif->cf", amplitude, phases(time_s)) * FRAME.wavelet * FRAME.hann
    written = np.zeros((2, FRAME.size), np.complex64)
    interpolation.add_wavelets(FRAME, written, time_s.real, amplitude, interpolation.short_wavelet(FRAME))
    np.testing.assert_allclose(written, np.fft.ifft(spectra), atol=0.04 * np.abs(amplitude).max())
    exact = np.einsum("cf,cif->ci", spectra, np.conj(phases(time_s))) / FRAME.size
    np.testing.assert_allclose(interpolation.analytic_at(FRAME, np.fft.ifft(spectra), time_s.real), exact, atol=0.02)


@given(seeds)
def test_the_search_grids_sum(seed):
    random = np.random.default_rng(seed)
    traces, weights = (complex_noise(random, *shape).astype(np.complex64) for shape in ((3, 200), (3, 4)))
    at, moves, grid = random.uniform(40, 160, (3, 4)), random.uniform(-9, 9, (3, 4, 2)), random.uniform(-2, 2, (2, 30))
    where = at[..., None] + moves @ grid
    nearest = traces[np.arange(3)[:, None, None], np.rint(where).astype(int)]
    theirs = np.sum(weights[..., None] * nearest * np.exp(2j * np.pi * 0.11 * where), axis=(0, 1))
    ours = grid_search._gather(traces, at, moves, weights, grid, 0.11 * grid_search.PHASES, grid_search._PHASORS)
    np.testing.assert_allclose(ours, theirs, atol=0.08)


@given(st.integers(-9, 3), st.integers(0, 9), st.integers(1, 40))
def test_the_compiled_boxcar_is_the_plain_running_mean(first, length, samples):
    trace = np.random.default_rng(samples).random(samples)
    np.testing.assert_allclose(boxcar(trace, first, first + length), running_mean(trace, first, first + length))


def test_envelopes_are_stacked_along_each_samples_own_trajectory():
    random, sample = np.random.default_rng(0), np.arange(50)
    rows, shifts, choice = random.random((4, 2, 50)), random.normal(0, 3, (5, 4)), random.integers(0, 5, (2, 50))
    plain = [[np.interp(sample + shifts[choice[c], q], sample, rows[q, c]) for c in range(2)] for q in range(4)]
    np.testing.assert_allclose(stacked_envelopes(rows, shifts, choice), np.mean(plain, 0), atol=1e-3)


def test_a_multiple_that_is_a_mix_of_the_two_copies_is_fitted_whole():
    def echo(sample):
        return np.exp(-(((sample - 12) / 6) ** 2))

    sample = np.arange(300.0)
    multiple = 0.3 * echo(sample - 150) + 0.1 * echo((sample - 150) / 2)
    fitted = fitted_multiple(echo(sample - 40) + multiple, 145, 240, 40.0, 150.0, 1)
    np.testing.assert_allclose(fitted[5:], multiple[150:240], atol=0.005)
