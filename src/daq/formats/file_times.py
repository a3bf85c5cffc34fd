"""The time at which a file began, as recorders put it in the name."""

import re
from datetime import UTC, datetime
from pathlib import Path

_CLOCK = r"[-_T. ]?(\d\d)[-_.h]?(\d\d)[-_.m]?(\d\d)"
PATTERNS = (
    re.compile(rf"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d){_CLOCK}"),  # 20240501_121000, 2024-05-01T12-10-00
    re.compile(rf"(?<!\d)(\d\d)(\d\d)(\d\d){_CLOCK}(?!\d)"),  # 240501121000
)


def time_in_name_s(path: Path) -> float | None:
    """In whole seconds, and in whatever zone the recorder keeps."""
    for pattern in PATTERNS:
        for found in pattern.finditer(path.stem):
            year, month, day, hour, minute, second = map(int, found.groups())
            try:
                return datetime(year + 2000 * (year < 100), month, day, hour, minute, second, tzinfo=UTC).timestamp()
            except ValueError:
                continue
    return None
