"""Writing files that others read meanwhile."""

from pathlib import Path
from typing import IO


def replace_text(path: Path, text: str, private: bool = False) -> None:
    """So that a reader never sees half a file."""
    scratch = path.with_name(f".{path.name}.part")
    scratch.touch(0o600 if private else 0o666)
    scratch.write_text(text, encoding="utf-8")
    scratch.replace(path)


def write_all(file: IO[bytes], content: bytes) -> None:
    """An unbuffered write may take only a part, as it does just before a disk is full."""
    rest = memoryview(content)
    while rest:
        rest = rest[file.write(rest) :]
