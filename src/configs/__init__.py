"""Commented survey presets. `towline init NAME` copies one."""

from pathlib import Path

NAMES = tuple(sorted(path.stem for path in Path(__file__).parent.glob("*.toml")))


def preset(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.toml")
