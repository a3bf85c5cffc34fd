"""Commented survey presets. `towline init NAME` copies one."""

from pathlib import Path

NAMES = ("demo", "case-a", "case-b", "case-c")


def preset(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.toml")
