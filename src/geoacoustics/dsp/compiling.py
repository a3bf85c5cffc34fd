"""Compiled kernels, cached apart for each release.

Numba renews a kernel only when its own file changes. It would go on using one whose callees or constants, in other
files, had been changed by an upgrade.

To compile quickly, a kernel assigns no array to a slice, and passes no literal to another.
"""

import os
import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
import platformdirs
from numba.core import caching, cgutils, event
from numba.core.runtime import rtsys
from numba.extending import intrinsic, is_jitted

from geoacoustics.release import Compiling, fingerprint

PACKAGES = ("geoacoustics",)  # a kernel elsewhere calls only these, and its own file
KNOWN_NUMBA = (0, 60) <= numba.version_info.short <= (0, 68)  # whose cache `_LightCache` has been tried on


@cache
def cache_folder() -> str:
    """Beside the package if that can be written in. TOWLINE_KERNELS names one to keep while the source is edited."""
    if kept := os.environ.get("TOWLINE_KERNELS"):
        return kept
    package, name = Path(__file__).parents[1], f"kernels-{fingerprint(PACKAGES)}"
    if numba.config.CACHE_DIR or not os.access(package, os.W_OK):
        return str(Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("towline")) / name)
    for other in (package / "__pycache__").glob("kernels-*"):
        if other.name != name:
            shutil.rmtree(other, ignore_errors=True)
    return str(package / "__pycache__" / name)


class _LightCache(caching.FunctionCache):
    """Numba's own first loads its whole compiler, which a cached kernel does not need: 0.4 s and 18 MB a process."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def compiled(nogil: bool = True, **options: Any) -> Callable[[Any], Any]:
    """As `numba.njit` with a cache. A user's own kernels stay where they are.

    One that takes only microseconds should keep the interpreter's lock, which takes longer to get back.
    """

    def decorate(function: Any) -> Any:
        folder, users = cache_folder(), numba.config.CACHE_DIR
        numba.config.CACHE_DIR = folder
        try:
            kernel = numba.njit(cache=not KNOWN_NUMBA, nogil=nogil, no_cfunc_wrapper=True, **options)(function)
            if KNOWN_NUMBA:
                kernel._cache = _LightCache(function)
            return kernel
        finally:
            numba.config.CACHE_DIR = users

    return decorate


def inner(**options: Any) -> Callable[[Any], Any]:
    """For a function that only kernels call. It is cached within them, and needs no wrapper for Python."""
    return numba.njit(**{"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True} | options)


def with_kernels(function: Any) -> Callable[[ModuleType], Any]:
    """For a kernel that calls plain ones: it is compiled, and cached apart, with their twins from the module given."""

    @cache
    def calling(module: ModuleType) -> Any:
        twins = {name: each for name, each in vars(module).items() if is_jitted(each) and name[0] != "_"}
        copy = FunctionType(function.__code__, function.__globals__ | twins)
        copy.__qualname__ += "_" + module.__name__.rpartition(".")[2]
        return compiled()(copy)

    return calling


@intrinsic
def copy_samples(_: Any, source: Any, target: Any, count: Any) -> Any:
    """So many complex64 from one address to another."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start, end = (builder.inttoptr(each, cgutils.voidptr_t) for each in arguments[:2])
        cgutils.raw_memcpy(builder, end, start, arguments[2], 8)

    return numba.none(numba.uintp, numba.uintp, numba.intp), build


class _Counter(event.Listener):
    def on_start(self, _: event.Event) -> None:
        Compiling.depth += 1

    def on_end(self, _: event.Event) -> None:
        Compiling.depth -= 1
        Compiling.done += not Compiling.depth


event.register("numba:compile", _Counter())


@inner(fastmath={"contract"})
def times(one: complex, other: complex) -> complex:
    """Numba's own product also looks after infinities, which is slow to compile and does not vectorise."""
    return complex(one.real * other.real - one.imag * other.imag, one.real * other.imag + one.imag * other.real)
