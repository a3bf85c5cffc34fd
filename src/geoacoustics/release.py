"""Telling one release from another, by its source."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def fingerprint(packages: tuple[str, ...]) -> str:
    digest, root = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(path for package in packages for path in (root / package).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class Compiling:
    """The kernels that this process has had to compile, for want of this release's cache. It needs no numba."""

    depth = done = 0

    @classmethod
    def progress(cls) -> tuple[bool, int]:
        """Whether one is being compiled now, and how many have been."""
        return cls.depth > 0, cls.done
