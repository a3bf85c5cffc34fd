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
