"""NMEA 0183 sentences to position fixes."""

import re
from datetime import UTC, date, datetime, time
from typing import Any

import pynmea2

from daq.receivers import Receiver, Receivers

KNOT_M_S = 1852 / 3600
DAY_S = 86_400
FRESH_FIXES = 3  # a speed or heading that has not been repeated for this many fixes is no longer passed on
REPEAT_S = 10  # a time up to this much before the last fix's is a late sentence about a moment already known
MAX_STEP_BACK_S = 600  # a time of day that is earlier by more than this is on the next day
SAME_SPELL_S = 60  # a date also holds for the undated fixes this close before it

# GGA's quality indicator (9 is a common extension), and the mode indicator of RMC, GLL and VTG.
GGA_QUALITIES = {
    1: "autonomous",
    2: "differential",
    3: "precise",
    4: "rtk_fixed",
    5: "rtk_float",
    6: "estimated",
    7: "manual",
    8: "simulated",
    9: "differential",
}
MODES = {mode: GGA_QUALITIES[number] for number, mode in enumerate("ADPRFEMS", 1)}
MODE_FIELDS = {"RMC": 11, "GLL": 6, "VTG": 8}  # not the last: since version 4.1 a navigational status follows in RMC
UNMEASURED = ("estimated", "manual", "simulated")  # no satellite gave these


def position_in(text: str) -> tuple[float, float] | None:
    """Latitude and longitude from the first fix in a header, where a seismograph has copied its navigation input."""
    for sentence in re.findall(r"\$[A-Z]{2}(?:GGA|RMC|GLL),[\w,.+-]*(?:\*\w\w)?", text):
        if (fix := NmeaReader().read(sentence)) and fix["quality"] not in UNMEASURED:
            return fix["latitude_deg"], fix["longitude_deg"]
    return None


class NmeaReader:
    """Takes lines as they come: with a logger's time in front, other talkers between, and damaged ones among them."""

    def __init__(self, receivers: Receivers | None = None) -> None:
        self.damaged, self.receivers = 0, receivers or Receivers()
        self._held: dict[str, tuple[Any, int]] = {}  # speed, course, heading and quality, with the fix they came at
        self._fixes = 0
        self._midnight_s: float | None = None
        self._now_s: float | None = None
        self._last: dict[str, Any] = {"clock_s": None}
        self._undated: list[dict[str, Any]] = []

    def read(self, line: str, sender: str = "") -> dict[str, Any] | None:
        """A fix, for the first sentence that gives each moment's position. `clock_s` runs on through midnight."""
        start = line.find("$")
        if start >= 0 and (separator := line[start + 6 : start + 7]) in (";", "\t", "|"):  # as a spreadsheet saves it
            line = line.replace(",", ".").replace(separator, ",")
        if start < 0 or line[start + 3 : start + 7] not in ("GGA,", "RMC,", "GLL,", "VTG,", "HDT,", "ZDA,"):
            return None
        end = line.find("*", start)
        try:
            sentence = pynmea2.parse(line[start : end + 3] if end > 0 else line[start:].strip())
            return self._take(sentence, Receiver(sentence.talker, sender))
        except (ValueError, TypeError, AttributeError):
            self.damaged += 1
            return None

    def utc_of_clock_zero_s(self) -> float | None:
        return self._midnight_s

    def utc_s(self, clock_s: float, near_s: float) -> float:
        """Of a fix. Where no sentence has given a date, it is on the day that brings it nearest to `near_s`."""
        if self._midnight_s is not None:
            return self._midnight_s + clock_s
        return clock_s + DAY_S * round((near_s - clock_s) / DAY_S)

    def _take(self, sentence: Any, receiver: Receiver) -> dict[str, Any] | None:
        kind = sentence.sentence_type
        if kind in ("GGA", "RMC", "GLL"):
            return self._position(sentence, receiver)
        if kind == "HDT":
            self._hold("heading_deg", sentence.data[0])
        elif receiver in self.receivers.rivals:
            return None
        elif kind == "VTG" and _mode(sentence) != "N":
            self._hold("course_deg", sentence.data[0])
            self._hold("speed_m_s", sentence.spd_over_grnd_kts, KNOT_M_S)
            if sentence.spd_over_grnd_kts is None:
                self._hold("speed_m_s", sentence.spd_over_grnd_kmph, 1 / 3.6)
        elif kind == "ZDA" and sentence.year and sentence.timestamp:
            self._date(sentence.datestamp, sentence.timestamp)
        return None

    def _position(self, sentence: Any, receiver: Receiver) -> dict[str, Any] | None:
        kind, stamp = sentence.sentence_type, sentence.timestamp
        if not (sentence.lat and sentence.lon and (quality := self._quality(sentence))):
            return None
        position_deg = sentence.latitude, sentence.longitude
        sides_known = sentence.lat_dir in ("N", "S") and sentence.lon_dir in ("E", "W")
        if not sides_known or abs(position_deg[0]) > 90 or abs(position_deg[1]) > 180:
            raise ValueError("not a position")
        followed = self.receivers.follows(receiver, kind, stamp and _since_midnight_s(stamp), position_deg)
        if receiver in self.receivers.rivals:
            return None
        if kind == "GGA":
            self._held["quality"] = quality, self._fixes
        elif kind == "RMC":
            self._hold("course_deg", sentence.true_course)
            self._hold("speed_m_s", sentence.spd_over_grnd, KNOT_M_S)
            if isinstance(sentence.datestamp, date) and stamp:
                self._date(sentence.datestamp, stamp)
        if not followed:
            return None
        clock_s, last_s = self._clock_s(stamp) if stamp else None, self._last["clock_s"]
        if clock_s is not None and last_s is not None and -REPEAT_S < clock_s - last_s <= 0:
            if clock_s == last_s and quality in UNMEASURED:  # which an older kind of sentence could not say
                self._last["quality"] = quality
            return None
        self._fixes += 1
        place = {"latitude_deg": position_deg[0], "longitude_deg": position_deg[1], "clock_s": clock_s}
        self._last = {**place, **self._fresh(), "quality": quality}
        if clock_s is not None and kind != "RMC":
            self._undated = [*(fix for fix in self._undated if 0 < clock_s - fix["clock_s"] < SAME_SPELL_S), self._last]
        return self._last

    def _quality(self, sentence: Any) -> str | None:
        """None if there is no fix. GGA's word is taken where RMC and GLL cannot be as exact."""
        if sentence.sentence_type == "GGA":
            return GGA_QUALITIES.get(sentence.gps_qual)
        mode = _mode(sentence)
        if MODES.get(mode) in UNMEASURED:  # their status is void, by the standard
            return MODES[mode]
        if mode == "N" or getattr(sentence, "status", "") == "V":
            return None
        return MODES[mode] if mode in ("P", "R", "F") else self._fresh().get("quality") or MODES.get(mode, "autonomous")

    def _fresh(self) -> dict[str, Any]:
        return {name: value for name, (value, fix) in self._held.items() if self._fixes - fix <= FRESH_FIXES}

    def _clock_s(self, stamp: time) -> float:
        clock_s = _since_midnight_s(stamp)
        if self._now_s is not None:
            clock_s -= DAY_S * ((clock_s - self._now_s + MAX_STEP_BACK_S) // DAY_S)
        self._now_s = clock_s
        return clock_s

    def _date(self, day: date, stamp: time) -> None:
        """After a pause of a day or more, only a date shows how many have passed."""
        before_s, clock_s = self._now_s, self._clock_s(stamp)
        midnight_s = round(datetime.combine(day, stamp, UTC).timestamp() - clock_s)
        if before_s is not None and clock_s - before_s < SAME_SPELL_S and midnight_s + DAY_S == self._midnight_s:
            return  # the time has passed midnight, and the date has yet to
        self._midnight_s = midnight_s if self._midnight_s is None else self._midnight_s
        self._now_s = clock_s + midnight_s - self._midnight_s
        for fix in self._undated:
            if abs(clock_s - fix["clock_s"]) < SAME_SPELL_S:
                fix["clock_s"] += midnight_s - self._midnight_s
        self._undated = []

    def _hold(self, name: str, written: Any, scale: float = 1.0) -> None:
        if written not in (None, "") and 0 <= float(written) <= 360:
            self._held[name] = float(written) * scale, self._fixes


def _mode(sentence: Any) -> str:
    return "".join(sentence.data[MODE_FIELDS[sentence.sentence_type] :][:1])


def _since_midnight_s(stamp: time) -> float:
    return stamp.hour * 3600 + stamp.minute * 60 + stamp.second + stamp.microsecond / 1e6
