"""NMEA 0183 sentences to position fixes."""

import re
from datetime import UTC, date, datetime
from typing import Any

import pynmea2

KNOT_M_S = 1852 / 3600
DAY_S = 86_400
FRESH_FIXES = 3  # a speed or heading that has not been repeated for this many fixes is no longer passed on


def position_in(text: str) -> tuple[float, float] | None:
    """Latitude and longitude from the first fix in a header, where a seismograph has copied its navigation input."""
    for sentence in re.findall(r"\$[A-Z]{2}(?:GGA|RMC|GLL),[\w,.+-]*(?:\*\w\w)?", text):
        if fix := NmeaReader().read(sentence):
            return fix["latitude_deg"], fix["longitude_deg"]
    return None


class NmeaReader:
    """Takes lines as they come: with a logger's time in front, other talkers between, and damaged ones among them."""

    def __init__(self) -> None:
        self.damaged = 0
        self._motion: dict[str, tuple[float, int]] = {}
        self._fixes, self._days = 0, 0
        self._midnight_s: float | None = None
        self._last_s: float | None = None

    def read(self, line: str) -> dict[str, Any] | None:
        """A fix, for the first sentence that gives each moment's position. `clock_s` runs on through midnight."""
        start = line.find("$")
        if start >= 0 and (separator := line[start + 6 : start + 7]) in (";", "\t", "|"):  # as a spreadsheet saves it
            line = line.replace(",", ".").replace(separator, ",")
        if start < 0 or line[start + 3 : start + 7] not in ("GGA,", "RMC,", "GLL,", "VTG,", "HDT,", "ZDA,"):
            return None
        end = line.find("*", start)
        try:
            return self._take(pynmea2.parse(line[start : end + 3] if end > 0 else line[start:].strip()))
        except (ValueError, TypeError, AttributeError):
            self.damaged += 1
            return None

    def _take(self, sentence: Any) -> dict[str, Any] | None:
        kind, fields = sentence.sentence_type, sentence.data
        if kind == "HDT":
            self._note("heading_deg", fields[0])
        elif kind == "VTG" and fields[8:9] != ["N"]:
            self._note("course_deg", fields[0])
            self._note("speed_m_s", sentence.spd_over_grnd_kts, KNOT_M_S)
            if sentence.spd_over_grnd_kts is None:
                self._note("speed_m_s", sentence.spd_over_grnd_kmph, 1 / 3.6)
        elif kind == "ZDA" and sentence.year and sentence.timestamp:
            self._date(sentence.datestamp, sentence.timestamp)
        if kind not in ("GGA", "RMC", "GLL") or not (sentence.lat and sentence.lon):
            return None
        # Quality 6 is the receiver's own dead reckoning, and mode N no fix at all.
        if (
            (sentence.gps_qual in (0, 6, None))
            if kind == "GGA"
            else (getattr(sentence, "status", "") == "V" or fields[-1] == "N")
        ):
            return None
        latitude_deg, longitude_deg = sentence.latitude, sentence.longitude
        if (
            sentence.lat_dir not in ("N", "S")
            or sentence.lon_dir not in ("E", "W")
            or abs(latitude_deg) > 90
            or abs(longitude_deg) > 180
        ):
            raise ValueError("not a position")
        if kind == "RMC":
            self._note("course_deg", sentence.true_course)
            self._note("speed_m_s", sentence.spd_over_grnd, KNOT_M_S)
            if isinstance(sentence.datestamp, date) and sentence.timestamp:
                self._date(sentence.datestamp, sentence.timestamp)
        clock_s = self._clock_s(sentence.timestamp) if sentence.timestamp else None
        if clock_s is not None and self._last_s is not None and -10 < clock_s - self._last_s <= 0:
            return None
        self._fixes, self._last_s = self._fixes + 1, clock_s
        self._days = self._days if clock_s is None else int(clock_s // DAY_S)
        fresh = {name: value for name, (value, fix) in self._motion.items() if self._fixes - fix <= FRESH_FIXES}
        return {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "clock_s": clock_s, **fresh}

    def utc_of_clock_zero_s(self) -> float | None:
        return self._midnight_s

    def _clock_s(self, time: Any) -> float:
        clock_s = self._days * DAY_S + time.hour * 3600 + time.minute * 60 + time.second + time.microsecond / 1e6
        return clock_s if self._last_s is None else clock_s + DAY_S * round((self._last_s - clock_s) / DAY_S)

    def _date(self, day: date, time: Any) -> None:
        self._midnight_s = datetime.combine(day, time, UTC).timestamp() - self._clock_s(time)

    def _note(self, name: str, written: Any, scale: float = 1.0) -> None:
        if written not in (None, "") and 0 <= float(written) <= 360:
            self._motion[name] = float(written) * scale, self._fixes
