"""Commented presets: towed surveys, and a case for each long-range method. `towline init NAME` copies one."""

from pathlib import Path

_FOLDER = Path(__file__).parent
NAMES = tuple(sorted(path.stem for path in _FOLDER.glob("*.toml")))
CASES = tuple(sorted(path.stem for path in _FOLDER.glob("cases/*.toml")))


def preset(name: str) -> Path:
    return _FOLDER / ("cases" if name in CASES else "") / f"{name}.toml"
