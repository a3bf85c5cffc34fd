"""Writing files that others read meanwhile."""

import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

REPLACING_S = 2.0  # Windows replaces no file while another program has it open


def replace_text(path: Path, text: str, private: bool = False) -> None:
    replace_bytes(path, [text.encode(errors="backslashreplace")], private)


def replace_bytes(path: Path, parts: Iterable[Any], private: bool = False) -> None:
    """So that a reader never sees half a file, even after a power cut."""
    scratch = path.with_name(f".{path.name}.part")
    try:
        scratch.touch(0o600 if private else 0o666)
        with scratch.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        put_in_place(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def put_in_place(scratch: Path, path: Path) -> None:
    deadline_s = time.monotonic() + REPLACING_S
    while True:
        try:
            scratch.replace(path)
            return
        except PermissionError:
            if time.monotonic() > deadline_s:
                raise
            time.sleep(0.02)


def write_all(file: IO[bytes], content: bytes) -> None:
    """An unbuffered write may take only a part, as it does just before a disk is full."""
    rest = memoryview(content)
    while rest:
        rest = rest[file.write(rest) :]
