"""The one door to the hand-vectorised kernels.

The `vector_` modules are written with `lanes`, which rests on numba's and llvmlite's internals. The `plain_` ones have
the same functions in ordinary numba, and give the same results to float32 rounding: read them first.
"""

import os
import warnings
from collections.abc import Callable
from functools import cache
from importlib import import_module
from types import ModuleType

SWITCH = "TOWLINE_SIMD"  # set it to 0 for the plain kernels


@cache
def kernels() -> ModuleType:
    """The vector kernels, unless they are switched off or this release of numba cannot build them."""
    if os.environ.get(SWITCH) != "0":
        try:
            from geoacoustics.dsp.simd import vector_kernels

            vector_kernels.check_lanes()
            return vector_kernels
        except Exception as error:  # a change of internals can raise anything
            warnings.warn(f"This numba cannot build the vector kernels, so slower ones run: {error!r}", stacklevel=2)
    from geoacoustics.dsp.simd import plain_kernels

    return plain_kernels


def vector_transform() -> Callable[..., None] | None:
    """None with the plain kernels: its plain twin is SciPy's transform."""
    if not _vectorised():
        return None
    from geoacoustics.dsp.simd.vector_fft import transform

    return transform


def imaging_kernels() -> ModuleType:
    return import_module(f"{__name__}.{'vector' if _vectorised() else 'plain'}_imaging")


def _vectorised() -> bool:
    return kernels().__name__.endswith("vector_kernels")
