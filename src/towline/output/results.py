"""Reading an output folder, finished or still growing. Only the place of each line is held in memory."""

import itertools
import json
import re
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from streaming.errors import BadInput
from towline.output import folder as output
from towline.output import gathers, geometry, traces
from towline.output.columns import StoredColumns
from towline.output.events import command_text, parsed_event
from towline.output.folder import ESTIMATES, HORIZONS, SMOOTHED

VERSION = 1  # the newest estimates that can be read
Row = dict[str, Any]
_FLAGS = re.compile(rb'"flags": ?\[([^\]]*)\]')
_EVENTS = re.compile(rb'"events": ?\[\s*\{')
_DECODER = json.JSONDecoder(parse_constant=lambda _: None)
_BOM = b"\xef\xbb\xbf"


class _Lines:
    """The whole lines of a file that only grows."""

    def __init__(self, path: Path) -> None:
        self.path, self.starts, self.end = path, array("q"), 0

    def new(self) -> Iterator[tuple[int, bytes]]:
        if not self.path.exists() or self.path.stat().st_size <= self.end:
            return
        with self.path.open("rb") as lines:
            lines.seek(self.end)
            for line in lines:
                if not line.endswith(b"\n"):
                    return
                start, self.end = self.end, self.end + len(line)
                if not line.isspace():
                    yield start, line

    def read(self, indices: Sequence[int]) -> Iterator[bytes]:
        if not indices:
            return
        with self.path.open("rb") as file:
            for index in indices:
                file.seek(start := self.starts[index])
                yield file.read((self.starts[index + 1] if index + 1 < len(self.starts) else self.end) - start)


def _versioned(lines: _Lines, index: int, newest: int) -> Row:
    """A line of JSON, or nothing if it has not been written."""
    if index >= len(lines.starts):
        lines.starts.extend(start for start, _ in lines.new())
    if index >= len(lines.starts):
        return {}
    try:
        row: Row = json.loads(next(lines.read(range(index, index + 1))).removeprefix(_BOM))
        if row["version"] <= newest:
            return row
    except (ValueError, KeyError, TypeError):
        raise BadInput(f"{lines.path}: line {index + 1} is damaged. Replay the recording again.") from None
    raise BadInput(f"{lines.path}: is version {row['version']}, newer than this towline reads. Upgrade it.")


class Results:
    """Rows are counted from 0. They are the pings' numbers, unless only a range of pings was replayed."""

    def __init__(self, folder: Path, smoothed: bool = False) -> None:
        self.folder, self.smoothed, self.summary = folder, smoothed, output.read_json(folder / output.SUMMARY)
        if not (folder / ESTIMATES).exists() and not output.is_running(folder):
            raise BadInput(f"{folder}: holds no {ESTIMATES}. Name the --out folder of a run or a replay.")
        if smoothed and not (folder / SMOOTHED).exists():
            raise BadInput(f"{folder}: holds no {SMOOTHED}. Leave out --smoothed, or replay the recording.")
        self._estimates, self._horizons = (
            _Lines(folder / (SMOOTHED if smoothed else ESTIMATES)),
            _Lines(folder / HORIZONS),
        )
        self._geometry, self.columns = _Lines(folder / output.GEOMETRY), StoredColumns(folder)
        self._gathers = _Lines(folder / output.GATHERS)
        self._picked = array("q")  # the ping of each run of lines in the horizons
        self._flag_sets: dict[bytes, int] = {}
        self._flags = array("I")
        self._traces: traces.StoredHistory | traces.StoredSections | None = None
        self._log = _Lines(folder / output.EVENTS)
        self.events: list[dict[str, Any]] = []  # of events.csv; without one, the commands that ride on the pings
        self.refresh()

    def __len__(self) -> int:
        return len(self._estimates.starts)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._traces:
            self._traces.close()

    @property
    def title(self) -> str:
        path = str(self.summary.get("input", {}).get("path") or self.folder.resolve())
        return re.split(r"[\\/]", path.removesuffix("/recording").rstrip("/"))[-1].encode(errors="replace").decode()

    @property
    def traces(self) -> traces.StoredHistory | traces.StoredSections:
        """Opened on first use, which must come after the first row."""
        self._traces = self._traces or traces.open_traces(self.folder)
        return self._traces

    def refresh(self) -> None:
        """Take in what has been written since."""
        logged = self._log.path.exists()
        self.events += filter(None, (parsed_event(line) for _, line in self._log.new()))
        for start, line in self._estimates.new():
            self._estimates.starts.append(start)
            flags = found[1] if (found := _FLAGS.search(line)) else b""
            self._flags.append(self._flag_sets.setdefault(flags, len(self._flag_sets)))
            if not logged and _EVENTS.search(line):
                row = self._parse(line, len(self) - 1)
                place = {key: row.get(key) for key in ("utc", "line", "ping", "latitude_deg", "longitude_deg")}
                self.events += [each | place | {"text": command_text(each["kind"], each)} for each in row["events"]]

    def rows(self, wanted: range | None = None) -> Iterator[Row]:
        wanted = range(len(self)) if wanted is None else range(wanted.start, min(wanted.stop, len(self)), wanted.step)
        return (self._parse(line, index) for index, line in zip(wanted, self._estimates.read(wanted), strict=True))

    def row(self, index: int) -> Row:
        return next(self.rows(range(index, index + 1)))

    def geometry(self, index: int) -> Row | None:
        """The rig and the signature at this row, if they were measured."""
        row = _versioned(self._geometry, index, geometry.VERSION)
        return row if "signature" in row else None

    def gathers(self, index: int) -> Row | None:
        """The midpoint gather that was fitted for this row, if any was."""
        while (row := _versioned(self._gathers, index, gathers.VERSION)).get("as_before") and index:
            index -= 1
        return row if "observed" in row else None

    def spread(self, most: int) -> range:
        """Evenly spaced rows, so that no picture's cost grows with the line."""
        return range(0, len(self), max(1, -(-len(self) // most)))

    def flags(self, first: int, count: int) -> list[str]:
        """All that any of these rows has, so that thinning a line hides none."""
        sets = list(self._flag_sets)
        found = b",".join(sets[code] for code in sorted(set(self._flags[first : first + count])))
        return list(dict.fromkeys(re.findall(r'"([^"]*)"', found.decode(errors="replace"))))

    def picks(self, pings: list[int]) -> list[list[tuple[int, float, str]]]:
        """Horizon, time and kind of each pick on each of these pings."""
        lines, last = self._horizons, None
        if not self._picked or (pings and max(pings) >= self._picked[-1]):
            for start, line in lines.new():
                head = line.partition(b",")[0]
                if head != last and head.isdigit() and not (self._picked and self._picked[-1] == int(head)):
                    self._picked.append(int(head))
                    lines.starts.append(start)
                last = head
        if not self._picked and lines.end > 64:
            raise BadInput(f"{lines.path}: is not as towline wrote it. Was it saved from a spreadsheet? Replay again.")
        places = np.searchsorted(np.frombuffer(self._picked, np.int64), pings).tolist()
        held = [
            place < len(self._picked) and self._picked[place] == ping for ping, place in zip(pings, places, strict=True)
        ]
        texts = iter(list(lines.read(list(itertools.compress(places, held)))))
        found: list[list[tuple[int, float, str]]] = []
        for ping, has_picks in zip(pings, held, strict=True):
            cells = [line.split(b",") for line in next(texts).split()] if has_picks else []
            try:
                found.append([(int(horizon), float(time_s), kind.decode()) for _, horizon, time_s, kind in cells])
            except ValueError:
                raise BadInput(f"{lines.path}: is damaged at ping {ping}. Replay the recording again.") from None
        return found

    def _parse(self, line: bytes, index: int) -> Row:
        path = self._estimates.path
        try:
            row = _DECODER.decode(line.removeprefix(_BOM).decode())
            newer = row["version"] > VERSION
            if not newer and isinstance(row["ping"], int) and row["values"].keys() <= row["sigma"].keys():
                return {"flags": [], "events": []} | row
        except (ValueError, KeyError, TypeError, AttributeError):
            newer = False
        if newer:
            raise BadInput(f"{path}: is version {row['version']}, and this towline reads up to {VERSION}. Upgrade it.")
        raise BadInput(f"{path}: line {index + 1} is damaged. Replay the recording again.")
