"""Compile, or load from the cache, the kernels that each stage uses, so that none is compiled while samples arrive."""

import numpy as np

from geoacoustics.baseband import Baseband


def _frame() -> Baseband:
    return Baseband.design(1000.0, 200, 0.0, (100.0, 300.0), np.ones(9))


def stacks() -> None:
    from geoacoustics import lookup, slant

    rows = np.ones((4, 1, _frame().size), np.complex64)
    slant.adaptive_stack(rows, np.zeros((2, 4)), 1.0, 2.0, 0, noise=np.ones(1))
    lookup.analytic_at(_frame(), rows[0], np.zeros((1, 1)))


def suppression() -> None:
    from geoacoustics import lookup, moments, spikes

    stacks()
    frame, one = _frame(), np.full((1, 1), 0.1)
    lookup.add_wavelets(
        frame, spikes.echoes(frame, one, one).astype(np.complex64), one, one, lookup.short_wavelet(frame)
    )
    moments.sliding_moments(np.ones((1, 16)), np.hanning(5))


def inversion() -> None:
    from processors.inversion.compiling import compile_kernels

    compile_kernels()
