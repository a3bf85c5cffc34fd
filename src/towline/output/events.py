"""events.csv: every command, mark, gap and alarm of a live run, at its own time and place."""

import csv
import io
from contextlib import suppress
from typing import Any

from streaming.errors import BadInput
from towline.config.changes import typed_value

COLUMNS = ("utc", "line", "ping", "latitude_deg", "longitude_deg", "kind", "text")
HEADER = (",".join(COLUMNS) + "\n").encode()


def inert(text: str) -> str:
    """So that a spreadsheet takes it as text, and never as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def event_line(event: dict[str, Any]) -> bytes:
    """Always one line, so that a torn one is easily told."""
    cells = event | {"text": inert(" ".join(event["text"].replace("\0", "").splitlines()))}
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(cells[name] for name in COLUMNS)
    return text.getvalue().encode(errors="backslashreplace")


def parsed_event(line: bytes) -> dict[str, Any] | None:
    """None for the headings, and for a line that a power cut has damaged."""
    try:
        utc, number, ping, latitude, longitude, kind, text = next(csv.reader([line.decode(errors="replace")]))
        event: dict[str, Any] = {
            "utc": utc,
            "line": int(number),
            "ping": int(ping) if ping else None,
            "latitude_deg": float(latitude) if latitude else None,
            "longitude_deg": float(longitude) if longitude else None,
            "kind": kind,
            "text": text[1:] if text and inert(text[1:]) == text else text,
        }
    except (ValueError, csv.Error, StopIteration):
        return None
    if kind == "set":
        with suppress(BadInput):
            key, _, value = text.partition(" = ")
            event |= {"key": key, "value": typed_value(value)}
    return event


def command_text(kind: str, detail: dict[str, Any]) -> str:
    if kind == "set" and "key" in detail:
        return f"{detail['key']} = {_as_typed(detail.get('value'))}"
    if kind == "start_line":
        return " ".join(str(detail[key]) for key in ("line", "name") if detail.get(key))
    return str(detail.get("text") or detail.get("cause") or "")


def _as_typed(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_as_typed(each)}" for key, each in value.items()) + "}"
    return str(value).lower() if isinstance(value, bool) else repr(list(value) if isinstance(value, tuple) else value)
