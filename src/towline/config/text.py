"""Text files, as any editor or spreadsheet may have saved them."""

import io
from pathlib import Path

from streaming.errors import BadInput

MAX_BYTES = 1_000_000


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    """In the encoding that its byte-order mark names, else UTF-8, else Windows-1252. Line endings become \\n."""
    from bs4 import UnicodeDammit  # late, since the stages' processes read no files of text

    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise BadInput(f"{path}: cannot be opened ({error.strerror}). Check the path.") from None
    if len(raw) > max_bytes:
        raise BadInput(f"{path}: is over {max_bytes:,} bytes, too large for this kind of file. Check the path.")
    text = UnicodeDammit(raw, user_encodings=["utf-8", "windows-1252", "latin-1"]).unicode_markup
    return io.StringIO(text, newline=None).read()
