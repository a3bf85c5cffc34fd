"""How near each kernel comes to what one core of this machine can compute, and to what it can read."""

from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np

from benchmarks import filter, moments, slant
from benchmarks.harness import Row, cpu_s, duration
from geoacoustics.demultiple import deghosting
from geoacoustics.dsp.fourier import to_bins
from geoacoustics.dsp.moments import sliding_moments
from geoacoustics.dsp.simd import imaging_kernels, kernels
from geoacoustics.dsp.simd.lanes import WIDE, load, store, zeros
from geoacoustics.dsp.simd.layout import CODES, RUN, TAPS, WRITE, aligned
from geoacoustics.dsp.trajectories import Trajectories, tabulate
from geoacoustics.dsp.turns import shift

STEPS = 100_000


@numba.njit(nogil=True)
def _multiply_and_add(values: np.ndarray) -> None:
    x, y, z, scale = load(values, 0), load(values, WIDE), load(values, 2 * WIDE), values[0]
    for _ in range(STEPS):
        x, y, z = x * scale + scale, y * scale + scale, z * scale + scale
    store(values, WIDE, x + y + z)


@numba.njit(nogil=True)
def _read(values: np.ndarray, offset: int, passes: int) -> None:
    x, y = zeros(), zeros()
    for _ in range(passes):
        for at in range(offset, len(values) - 2 * WIDE, 2 * WIDE):
            x, y = x + load(values, at), y + load(values, at + WIDE)
    store(values, 0, x + y)


def _times_s(work: Callable[[], object]) -> np.ndarray:
    work()
    return np.array([cpu_s(work) for _ in range(5)])


def _reading(count: int, offset: int, passes: int) -> np.ndarray:
    values = aligned(count)
    values[:] = 0  # so that every page is real
    return 4 * count * passes / _times_s(lambda: _read(values, offset, passes))


def rows() -> Iterator[Row]:
    values = aligned(3 * WIDE)
    flops = 6 * WIDE * STEPS / _times_s(lambda: _multiply_and_add(values))
    cached, memory = _reading(4096, 1, 1000), _reading(1 << 26, 0, 1)
    yield Row("Limit: float32 multiply and add", "", flops / 1e9, None, "one core", unit=" GFLOP/s")
    yield Row("Limit: unaligned reads of the first cache", "", cached / 1e9, None, "one core", unit=" GB/s")
    yield Row("Limit: reads of main memory", "", memory / 1e9, None, "one core", unit=" GB/s")
    limits = {"arithmetic": ("GFLOP/s", flops.max()), "the first cache": ("GB/s", cached.max())}

    def share(work: str, limit: str, amount: float, call: Callable[[], object]) -> Row:
        times_s, (unit, most) = _times_s(call), limits[limit]
        detail = f"{amount / np.median(times_s) / 1e9:.0f} {unit}, {duration(np.median(times_s))}"
        return Row(work, f"the limit of {limit}", 100 * amount / times_s / most, None, detail, unit=" %")

    compressor, raw = filter.setting()
    real, band = compressor.size, compressor.size * compressor.frame.size / compressor.frame.real_size
    transforms = len(raw) * (2.5 * real * np.log2(real) + 5 * band * np.log2(band))
    yield share("Matched filter, a ping", "arithmetic", transforms, lambda: compressor.baseband(raw))

    frame, basebands = slant.aperture()
    paths = Trajectories(slant.shifts(frame.rate_hz), frame.carrier, 1, frame.size)
    paths.rows[:] = [baseband[0] for baseband in basebands]
    search = partial(kernels().search, paths.padded, paths.whole, *paths.for_search)
    yield share("Slope search, a channel", "arithmetic", 12 * paths.shifts.size * paths.pairs, search)
    stacked, codes = np.empty(frame.size + RUN, np.complex64), np.full(paths.pairs, CODES, np.int32)
    tabulate(codes, paths.whole, *paths.for_tabulate)
    follow = partial(kernels().follow, paths.padded, paths.pad, paths.whole, codes, paths.table, stacked, WRITE)
    yield share("Band-limited sum, a channel", "the first cache", TAPS * paths.rows.nbytes, follow)

    traces, folds = moments.traces(), 9
    each = 4 * folds * folds + 15 * folds  # the folded transform, then its powers and moments
    yield share(
        "Sliding moments, window of 17",
        "arithmetic",
        each * traces.size,
        lambda: sliding_moments(traces, moments.window(17)),
    )
    yield from _imaging(share)


def _imaging(share: Callable[[str, str, float, Callable[[], object]], Row]) -> Iterator[Row]:
    """At the sizes of the sparker load."""
    random, f4 = np.random.default_rng(0), np.float32
    rows = np.ones((96, 750), np.complex64)
    yield share("Fourier transform, 96 × 750", "arithmetic", 5 * rows.size * np.log2(750), lambda: to_bins(rows, 750))
    hz, delay_s = np.arange(322, dtype=f4), random.random(96)
    yield share("Delays, 96 × 322", "arithmetic", 27 * hz.size * delay_s.size, lambda: shift(hz, delay_s))

    times_s, panels = random.random((16, 6, 3)).astype(f4), np.empty((16, 6, 322), np.complex64)
    ghosts = rows[:16, :322].copy(), hz, times_s, True, True, True, f4(0.1), panels
    yield share("Ghost filters, 16 channels", "arithmetic", 72 * panels.size, lambda: deghosting._filter(*ghosts))

    legs = [random.integers(-999, 999, (190, 2, 656), np.int16) for _ in range(100)]
    summed, first = np.zeros((96, 2, 656), f4), np.arange(100)
    second, gain = np.tile(2 * np.arange(96, dtype=np.int32), (100, 1)), np.full((100, 96), 1e-6, f4)

    def bounces() -> None:
        for b, leg in enumerate(legs):
            imaging_kernels().add_bounces(summed, legs[0], leg, b, b + 1, first, second, gain, gain, 200.0, 3.0)

    yield share("SRME's sum, a shot", "arithmetic", 20 * gain.size * 656, bounces)

    samples, image, taper = np.ones((64, 3000), f4), np.zeros((100, 1104), f4), np.ones((51, 1104), f4)
    tables, ends, kinks = aligned(200, 301, 139), np.c_[np.full(64, 130.0), np.linspace(68, 72, 64)], 0 * image
    tables[:] = 400 + 7 * np.arange(139)
    paths = samples, ends, np.ones(64, f4), tables, -50, kinks, taper, image
    yield share(
        "Kirchhoff's sum, 64 traces",
        "the first cache",
        28 * 64 * image.size,
        lambda: imaging_kernels().kirchhoff(*paths),
    )
