"""The slant stack's kernels, one call at a time."""

from geoacoustics.dsp.simd import kernels
from geoacoustics.dsp.trajectories import tabulate


def search(paths, rows):
    paths.rows[:] = rows
    kernels().search(paths.padded, paths.whole, *paths.for_search)
    return paths.found[:, : paths.pairs]


def follow(paths, job, stacked, codes):
    tabulate(codes, paths.whole, *paths.for_tabulate)
    kernels().follow(paths.padded, paths.pad, paths.whole, codes, paths.table, stacked, job)
