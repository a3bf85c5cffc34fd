"""The output folder of a command that writes a few files."""

from collections.abc import Sequence
from pathlib import Path

from streaming.errors import BadInput


def make_room(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Refuse to replace any of these files unasked."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"{folder}: cannot be used for the output ({error.strerror}). Choose another --out.") from None
    if not overwrite and (there := [name for name in names if (folder / name).exists()]):
        raise BadInput(f"{folder}: already holds {there[0]}. Choose another --out, or add --overwrite to replace it.")
