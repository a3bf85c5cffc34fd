"""A motion sensor's heave, from TSS1 and PASHR sentences."""

import re

import pynmea2

# ":XXAAAA MHHHHQMRRRR MPPPP": accelerations, heave in centimetres, status, roll and pitch. Each M is " " or "-".
TSS1 = re.compile(r":[0-9A-Fa-f]{6} ([ +-]\d{4})([A-Za-z?])[ +-]\d{4} [ +-]\d{4}")
SETTLED = "UGHF"  # the status is in lower case while the sensor's heave filter settles
PASHR_HEAVE_FIELD = 6  # after the time, the heading and its "T", the roll and the pitch
MAX_HEAVE_M = 99.99  # that either sentence can hold


def read_heave_m(line: str) -> float | None:
    """As the sensor signs it. None for any other sentence, a damaged one, or a sensor that has not settled."""
    if found := TSS1.search(line):
        return int(found[1]) / 100 if found[2] in SETTLED else None
    if not (found := re.search(r"\$PASHR,[\d.]*,[^*]*(\*\w\w)?", line)):  # other PASHR sentences begin with a word
        return None
    try:
        pynmea2.parse(found[0].strip())  # for its checksum
        fields = found[0].split(",")
        heave_m = float(fields[PASHR_HEAVE_FIELD])
    except (ValueError, IndexError):
        return None
    return heave_m if abs(heave_m) <= MAX_HEAVE_M and len(fields) > PASHR_HEAVE_FIELD + 1 else None


def time_of_day_s(line: str) -> float | None:
    """Of a PASHR sentence that has one."""
    found = re.search(r"\$PASHR,(\d\d)(\d\d)(\d\d(?:\.\d+)?),", line)
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]) if found else None
