"""Tables as people and spreadsheets save them. What could be read in two ways is refused, never guessed."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path

from streaming.errors import BadInput
from towline.config.text import read_text

MAX_BYTES, MAX_TITLE_LINES = 50_000_000, 40
SEPARATORS = ("\t", ";", ",", "|", " ")
_END = "\x03"  # put after the last line, where only an open quote can take it in
BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--"}
_DECIMAL_COMMA = re.compile(r"[+-]?(0,\d+|\d{4,},\d+|\d+,(\d{1,2}|\d{4,}))")
_UNIT = re.compile(r"[\[(]?(m|s|m/s|kg/m3|g/cm3|g/cc|deg|utc|gmt|hh:mm(:ss)?|(yyyy|dd|mm)[ymdhst:/. -]+|-|)[\])]?")
_SUMMARY = re.compile(r"(totals?|sum|mean|average):?")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})(?=$|[ T,])")


@dataclass(frozen=True)
class Table:
    """`cells` has the columns that were asked for and found, and `lines` each row's line in the file."""

    path: Path
    cells: dict[str, list[str]]
    lines: list[int]
    separator: str

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """As a semicolon between the cells says, or a comma in some number that cannot part thousands."""
        cells = (cell for column in self.cells.values() for cell in column)
        return self.separator == ";" or any(_DECIMAL_COMMA.fullmatch(cell) for cell in cells)

    def numbers(self, column: str, least: float, most: float) -> list[float | None]:
        """None for a blank, and all through for a column that is not there."""
        texts = [
            re.sub(r"[\s']", "", text).replace("−", "-") for text in self.cells.get(column, [""] * len(self.lines))
        ]
        found: list[float | None] = []
        for row, text in enumerate(texts):
            if text.lower() in BLANKS:
                found.append(None)
                continue
            # Whether a mark is decimal or parts thousands is settled by which reading lies in the column's range.
            readings = [value for value in _readings(text) if least <= value <= most]
            if len(readings) > 1 and "," in text and (self.separator == "," or not self._has_decimal_commas):
                raise self.fault(row, column, "could be read in two ways. Write it with a decimal point and no commas")
            if not readings:
                raise self.fault(row, column, f"is not a number from {least:g} to {most:g}. Check it, and its unit")
            found.append(readings[0])
        return found

    def times_s(self, column: str, dates: str | None = None, zones: str | None = None) -> list[float]:
        """Seconds since 1970. A time that names no zone is UTC. The date and the zone may have columns of their own."""
        from dateutil import parser  # type: ignore[import-untyped]

        texts = [re.sub(r"(^|\s)(\d{1,2})\.(\d\d)$", r"\1\2:\3", text) for text in self.cells[column]]
        texts = [f"{day} {time}" for day, time in zip(self.cells[dates], texts, strict=True)] if dates else texts
        day_first, found = self._day_first(texts, dates or column), []
        for row, written in enumerate(texts):
            text, midnights = re.subn(r"(?<=[ T])24:00(?!:[1-9]|:0[1-9])", "00:00", written)
            try:
                time = datetime.fromisoformat(text)
            except ValueError:
                text = re.sub(r"\s*(UTC|GMT)\s*(?=[+-]\d)", " ", text)  # which dateutil would take the other way round
                rules = {"dayfirst": day_first and not re.match(r"\d{4}", text), "tzinfos": _known_zone}
                try:
                    # What the text leaves out comes from the default, so two of them show whether anything does.
                    time, again = (parser.parse(text, default=datetime(n, n, n, n), **rules) for n in (1, 3))
                    if (time.date(), time.hour) != (again.date(), again.hour):
                        raise ValueError(text)
                except (ValueError, OverflowError):
                    raise self.fault(row, column, "is no date and time. Write it as 2024-05-01T12:00:00Z") from None
            time += timedelta(days=midnights)
            if not time.tzinfo:
                time = time.replace(tzinfo=UTC) - timedelta(seconds=self._zone_s(row, zones) if zones else 0)
            found.append(time.timestamp())
        return found

    def _zone_s(self, row: int, column: str) -> int:
        """How far ahead of UTC it is. A blank cell repeats the one above."""
        text = next((cell for cell in self.cells[column][row::-1] if cell), "UTC").upper().replace("−", "-")
        zone = re.fullmatch(r"(?:UTC|GMT|UT|Z)?\s*(?:([+-])\s*(0?\d|1[0-4])(?::?([0-5]\d))?|0)?", text)
        if not zone:
            raise self.fault(row, column, "is no zone that has one meaning. Write it as UTC+2")
        return (-1 if zone[1] == "-" else 1) * (3600 * int(zone[2] or 0) + 60 * int(zone[3] or 0))

    def fault(self, row: int, column: str, problem: str) -> BadInput:
        return BadInput(f"{self.path}, line {self.lines[row]}: {column} = {self.cells[column][row][:40]!r} {problem}.")

    def _day_first(self, texts: list[str], column: str) -> bool:
        dates = {row: found for row, text in enumerate(texts) if (found := _NUMERIC_DATE.match(text))}
        dates = {row: found for row, found in dates.items() if len(found[1]) < 3}
        if any(int(found[1]) > 12 or found[2] == "." for found in dates.values()):
            return True
        unsure = [row for row, found in dates.items() if int(found[1]) != int(found[3])]
        if unsure and not any(int(found[3]) > 12 for found in dates.values()):
            raise self.fault(unsure[0], column, "could have the day or the month first. Write it as 2024-05-01")
        return False


def read_table(
    path: Path, columns: Mapping[str, Sequence[str]], needed: Sequence[Sequence[str]], example: str
) -> Table:
    """`columns` gives the other headings that each may have. One of each group in `needed` must be there."""
    names = {_plain(heading): name for name, others in columns.items() for heading in (*others, name)}
    lines = read_text(path, MAX_BYTES).split("\n")
    for start, line in enumerate(lines[:MAX_TITLE_LINES]):
        for separator in SEPARATORS:
            headings = _split(line.lstrip("#% "), separator)
            places = [(names[_plain(cell)], place) for place, cell in enumerate(headings) if _plain(cell) in names]
            if not all(any(name in dict(places) for name in group) for group in needed):
                continue
            if twice := [name for name, place in places if dict(places)[name] != place]:
                raise BadInput(f"{path}, line {start + 1}: two columns could be {twice[0]}. Keep one.")
            return _body(path, lines, start, headings, dict(places), separator)
    wanted = ", and ".join(" or ".join(group) for group in needed)
    raise BadInput(f"{path}: has no line of headings with {wanted}. It should begin like this: {example}")


def _body(
    path: Path, lines: list[str], start: int, headings: list[str], places: dict[str, int], separator: str
) -> Table:
    body = [re.sub(r"\s+", " ", line.strip()) if separator == " " else line for line in lines[start + 1 :]]
    reader = csv.reader((line + "\n" for line in [*body, _END]), delimiter=separator, skipinitialspace=True)
    table, line = Table(path, {name: [] for name in places}, [], separator), start + 1
    try:
        for row in reader:
            cells, began, line = [cell.strip() for cell in row], line + 1, start + 1 + reader.line_num
            if cells != [_END] and any(_swallows_rows(cell, separator, len(headings)) for cell in row):
                raise BadInput(
                    f"{path}, line {began}: has a quote that is left open, and hides the rows after it. Close it."
                )
            if cells in ([_END], headings) or not _is_data(cells, places):
                continue
            if any(cells[len(headings) :]):
                raise BadInput(
                    f"{path}, line {line}: has {len(cells)} cells under {len(headings)} headings. Put a cell that "
                    f"holds {separator!r} in quotes, and write numbers with a decimal point."
                )
            table.lines.append(line)
            for name, place in places.items():
                table.cells[name].append(cells[place] if place < len(cells) else "")
    except csv.Error as error:
        raise BadInput(f"{path}, line {start + 1 + reader.line_num}: {error}. Is a quote left open?") from None
    if not table.lines:
        raise BadInput(f"{path}: has headings and no rows. Check that it was saved whole.")
    return table


def _swallows_rows(cell: str, separator: str, columns: int) -> bool:
    """A description may run over several lines, but not to the end of the file or over a whole row of cells."""
    later = cell.split("\n")[1:]
    whole = (line.count(separator) >= max(columns - 1, 1) and len(re.findall(r"\d+", line)) > 1 for line in later)
    return _END in later or any(whole)


def _is_data(cells: list[str], places: dict[str, int]) -> bool:
    """And not a blank, a row of units, a total or a comment. `#1` is a name, if the row is as wide as the others."""
    plain = [cell.lower().replace("³", "3").replace("°", "deg") for cell in cells]
    if all(_UNIT.fullmatch(cell) for cell in plain) or _SUMMARY.fullmatch(next(filter(None, plain))):
        return False
    named = places.get("core") == 0 and re.fullmatch(r"#\s?\d\w*", cells[0]) and sum(map(bool, cells)) > 2
    return not cells[0].startswith("#") or bool(named)


def _split(line: str, separator: str) -> list[str]:
    line = re.sub(r"\s+", " ", line.strip()) if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])]


def _plain(heading: str) -> str:
    """So that `Density (kg/m³)` is `density_kg_m3`."""
    return re.sub(r"[^a-z0-9]", "", heading.lower().replace("³", "3").replace("°", "deg"))


def _readings(text: str) -> list[float]:
    """With its last mark as the decimal one, and with its marks between thousands."""
    spellings = [re.sub(r"[.,](?=\d{3}[.,])", "", text).replace(",", ".")] * (text.count(".") < 2 or "," in text)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", text) or re.fullmatch(r"[+-]?[1-9]\d{0,2}(\.\d{3}){2,}", text):
        spellings = [*spellings[: text.count(",") == 1], re.sub("[.,]", "", text)]
    try:
        return [value for value in map(float, spellings) if math.isfinite(value) and "_" not in text]
    except ValueError:
        return []


def _known_zone(name: str | None, offset_s: int | None) -> int | None:
    if name and offset_s is None:
        raise ValueError(name)  # such as CET or EST, which would else pass for UTC
    return offset_s
