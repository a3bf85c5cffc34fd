"""Reading SEG-2 (Pullan, 1990, Geophysics 55, 1260) through ObsPy. A file is one shot."""

import io
import math
import struct
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from daq.formats import segy_headers as segy
from daq.formats.trace_file import MAX_SAMPLES, Corrections, TraceInfo, cards
from daq.nmea import position_in
from streaming.errors import BadInput

SUFFIXES = (".seg2", ".sg2", ".dat")
ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
BLOCK, TRACE_MARK = 32, 0x4422
FORMATS = {1: ("int16", 2), 2: ("int32", 4), 3: ("float20", 2.5), 4: ("ieee32", 4), 5: ("ieee64", 8)}
UNITS_M = {"FEET": segy.FOOT_M, "INCHES": segy.FOOT_M / 12, "CENTIMETERS": 0.01}
IDENTIFICATION = {"DEAD": segy.DEAD, "TEST_DATA": segy.OTHER, "UPHOLE": 5}
MAX_BYTES = 200_000_000
# ObsPy refuses a file whose date has no month's name, so the key is hidden from it under one of the same length.
DATE, HIDDEN_DATE = "ACQUISITION_DATE", "ACQUISITION_DAY_"


def recognises(head: bytes, path: Path) -> bool:
    return head[:2] in ORDERS and 0 in head[2:4]


class Seg2File:
    """The blocks are checked first, since ObsPy reads a trace that is cut off without a word."""

    name, records_are_shots = "SEG-2", True

    def __init__(self, path: Path, _: Corrections | None = None) -> None:
        self.path, size = path, path.stat().st_size
        self.warnings: list[str] = []
        if size > MAX_BYTES:
            raise self._refusal(f"one shot may have {MAX_BYTES:,} bytes, and it has {size:,}")
        with path.open("rb") as file:
            try:
                self._check_blocks(file, size)
            except struct.error:
                raise self._refusal("it is cut off") from None

    @property
    def text(self) -> str:
        strings = self._stream.stats.seg2.items()
        return cards([f"{key.replace(HIDDEN_DATE, DATE)} {value}" for key, value in strings if isinstance(value, str)])

    def info(self, index: int) -> TraceInfo:
        strings = self._stream[index].stats.seg2
        raw = np.zeros(segy.TRACE_HEADER_BYTES, np.uint8)
        header = raw.view(segy.TRACE)
        header["line_sequence"] = header["file_sequence"] = header["channel"] = index + 1
        header["record"] = _numbers(strings, "SHOT_SEQUENCE_NUMBER")[0]
        header["identification"] = IDENTIFICATION.get(str(strings.get("TRACE_TYPE")).upper(), segy.SEISMIC)
        for name, value in self._time.items():
            header[name] = value
        unit_m = UNITS_M.get(str(strings.get("UNITS")).upper(), 1.0)
        source_m, receiver_m = (unit_m * _numbers(strings, f"{end}_LOCATION")[:2] for end in ("SOURCE", "RECEIVER"))
        header["offset"] = round(offset_m := float(np.hypot(*(receiver_m - source_m))))
        if self._position_deg:
            segy.set_source_position(header, np.array(self._position_deg))
        else:
            header["coordinate_scalar"], header["coordinate_units"] = -100, segy.LENGTH
            header["source_x"], header["source_y"] = np.rint(100 * source_m)
        interval_us = round(1e6 * max(float(_numbers(strings, "SAMPLE_INTERVAL")[0]), 0), 6)
        scale = (_numbers(strings, "DESCALING_FACTOR")[0] or 1.0) / max(_numbers(strings, "STACK")[0], 1)
        return TraceInfo(raw, interval_us, float(_numbers(strings, "DELAY")[0]), float(scale), offset_m=offset_m)

    def trace(self, index: int) -> np.ndarray:
        samples = self._stream[index].data
        return samples.astype(samples.dtype.newbyteorder("="))

    def facts(self) -> dict[str, Any]:
        return {"byte_order": "little" if self._order == "<" else "big", "sample_format": self._format}

    def close(self) -> None:
        vars(self).pop("_stream", None)

    def _refusal(self, reason: str) -> BadInput:
        return BadInput(f"{self.path}: cannot be read as SEG-2: {reason}. Copy it again, or export SEG-Y.")

    def _check_blocks(self, file: io.BufferedReader, size: int) -> None:
        head = file.read(BLOCK)
        self._order, self.samples = ORDERS[head[:2]], 0
        (self.traces,) = struct.unpack_from(self._order + "H", head, 6)
        starts = struct.unpack(f"{self._order}{self.traces}I", file.read(4 * self.traces))
        if not starts:
            raise self._refusal("it holds no traces")
        held = 0.0
        for start in starts:
            file.seek(start)
            mark, block_bytes, _, samples, code = struct.unpack(self._order + "HHIIB", file.read(13))
            if mark != TRACE_MARK or code not in FORMATS or block_bytes < BLOCK or not 0 < samples <= MAX_SAMPLES:
                raise self._refusal(f"no trace of 1 to {MAX_SAMPLES:,} samples begins at byte {start + 1}")
            self._format, width = FORMATS[code]
            self.samples, held = max(self.samples, samples), held + block_bytes + samples * width
            if max(start + block_bytes + samples * width, held) > size:
                raise self._refusal("it is cut off")

    @cached_property
    def _stream(self) -> Any:
        import obspy

        raw = self.path.read_bytes()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that it leaves the delay and the makers' own keys to us
                return obspy.read(io.BytesIO(raw.replace(DATE.encode(), HIDDEN_DATE.encode())), "SEG2")
        except Exception as error:  # it has no one class for a damaged header
            raise self._refusal(f"its header's strings are damaged ({type(error).__name__}: {error})") from None

    @cached_property
    def _time(self) -> dict[str, int]:
        """SEG-Y's fields for it. The standard puts the day first."""
        from dateutil import parser  # type: ignore[import-untyped]

        strings = self._stream.stats.seg2
        try:
            day = strings[HIDDEN_DATE]
            time = parser.parse(f"{day} {strings['ACQUISITION_TIME']}", dayfirst=not day[:4].isdigit(), ignoretz=True)
        except (KeyError, ValueError, OverflowError):
            return {}
        named = {name: getattr(time, name) for name in ("year", "hour", "minute", "second")}
        return named | {"day": time.timetuple().tm_yday}

    @cached_property
    def _position_deg(self) -> tuple[float, float] | None:
        return position_in(" ".join(map(str, self._stream[0].stats.seg2.values())))


def _numbers(strings: Any, key: str) -> np.ndarray:
    """The first two after a key, with 0 for what is missing or is no number that a header could mean."""
    try:
        values = [float(word) for word in str(strings.get(key, "")).split()[:2]]
    except ValueError:
        values = []
    return np.array([value if math.isfinite(value) and abs(value) < 2e7 else 0.0 for value in (*values, 0, 0)][:2])
