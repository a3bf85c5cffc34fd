"""Reading demultiplexed SEG-D, revisions 1 to 3 (SEG Field Tape Standards). Offsets here count bytes from 0."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.formats import samples as decode
from daq.formats import segy_headers as segy
from daq.formats.trace_file import MAX_SAMPLES, Corrections, TraceInfo
from daq.nmea import position_in
from streaming.errors import BadInput

SUFFIXES = (".segd", ".sgd")
BLOCK, LABEL_BYTES, TRACE_HEADER_BYTES = 32, 128, 20
MAX_NAVIGATION_BYTES = 1 << 16  # of the external header, searched for a fix
# The standard's channel types as SEG-Y's trace identification codes. Any other is auxiliary too.
IDENTIFICATION = {0: segy.DUMMY, 1: segy.SEISMIC, 2: 4, 3: 5, 4: 8, 5: 7, 8: 9, 9: 9}


def _plain(code: str) -> Callable[[bytes], np.ndarray]:
    return lambda raw: np.frombuffer(raw, code).astype(code[1:])


# Bytes a sample, and the decoder.
FORMATS: dict[str, tuple[float, Callable[[bytes], np.ndarray]]] = {
    "8015": (2.5, decode.from_20_bits),
    "8022": (1, lambda raw: decode.from_quaternary(raw, 1)),
    "8024": (2, lambda raw: decode.from_quaternary(raw, 2)),
    "8036": (3, lambda raw: decode.from_24_bits(raw, ">")),
    "8038": (4, _plain(">i4")),
    "8042": (1, lambda raw: decode.from_hexadecimal(raw, 1)),
    "8044": (2, lambda raw: decode.from_hexadecimal(raw, 2)),
    "8048": (4, lambda raw: decode.from_ibm(np.frombuffer(raw, ">u4"))),
    "8058": (4, _plain(">f4")),
    "8080": (8, _plain(">f8")),
    "9036": (3, lambda raw: decode.from_24_bits(raw, "<")),
    "9038": (4, _plain("<i4")),
    "9058": (4, _plain("<f4")),
    "9080": (8, _plain("<f8")),
}
MULTIPLEXED = ("0015", "0022", "0024", "0036", "0038", "0042", "0044", "0048", "0058")


def recognises(head: bytes, path: Path) -> bool:
    """By its format code and a time of day in decimal digits. SEG-Y's text can pass for neither."""
    block = head[_label_bytes(head) :][:BLOCK]
    timed = len(block) == BLOCK and block[12:16].hex().isdigit() and block[13] < 0x24 and block[22] > 0
    code = block[2:4].hex()
    return (timed and code in FORMATS) or (code in (*FORMATS, *MULTIPLEXED) and path.suffix.lower() in SUFFIXES)


def _label_bytes(head: bytes) -> int:
    return LABEL_BYTES if head[4:6] == b"SD" and head[7:8] == b"." else 0


@dataclass(frozen=True)
class _ChannelSet:
    """Traces of one kind and length, one after another."""

    channels: int
    identification: int
    interval_us: float
    delay_s: float
    scale: float
    samples: int
    format: str = ""
    start: int = 0
    header_bytes: int = 0
    record_header: bytes = b""  # in SEG-Y's form

    @property
    def sample_bytes(self) -> int:
        return -(-self.samples // 4) * 10 if self.format == "8015" else self.samples * int(FORMATS[self.format][0])

    @property
    def stride(self) -> int:
        return self.header_bytes + self.sample_bytes


class _Unreadable(Exception):
    """Why a record cannot be followed."""


class SegdFile:
    """One record, which is one shot, or several in a row. A record that is cut off is left out."""

    name, text, records_are_shots = "SEG-D", "", True

    def __init__(self, path: Path, _: Corrections | None = None) -> None:
        self.path, self.size, self.revision = path, path.stat().st_size, 0
        self.warnings: list[str] = []
        self._file = path.open("rb")
        self._sets: list[_ChannelSet] = []
        self._firsts, self._channels_before = [0], [0]  # of each set: in the file, and in its record
        start = _label_bytes(self._file.read(BLOCK))
        try:
            while start < self.size:
                start = self._add_record(start)
        except _Unreadable as reason:
            if not self._sets:
                self.close()
                raise BadInput(f"{path}: cannot be read as SEG-D: {reason}. Copy it again, or export SEG-Y.") from None
            self.warnings.append(f"{path.name}: the last {self.size - start} bytes were not read: {reason}.")
        if not self._sets:
            self.close()
            raise BadInput(f"{path}: holds a SEG-D label and no record. Copy it again.")
        self.traces, self.samples = self._firsts[-1], max(each.samples for each in self._sets)

    def info(self, index: int) -> TraceInfo:
        at = bisect_right(self._firsts, index) - 1
        found, within = self._sets[at], index - self._firsts[at]
        raw = np.frombuffer(found.record_header, np.uint8).copy()
        header = raw.view(segy.TRACE)
        header["line_sequence"] = header["file_sequence"] = index + 1
        header["channel"] = self._channels_before[at] + within + 1
        zeroed = self._read(found.start + within * found.stride + 11, 1) == b"\x02"  # the trace edit code
        header["identification"] = segy.DEAD if zeroed and found.identification == 1 else found.identification
        return TraceInfo(raw, found.interval_us, found.delay_s, found.scale)

    def trace(self, index: int) -> np.ndarray:
        at = bisect_right(self._firsts, index) - 1
        found = self._sets[at]
        start = found.start + (index - self._firsts[at]) * found.stride + found.header_bytes
        raw = self._read(start, found.sample_bytes)
        blank = found.format[1:] == "058" and not raw.strip(b"\xff")  # as Sercel fills a channel that it did not record
        return FORMATS[found.format][1](bytes(len(raw)) if blank else raw)[: found.samples]

    def facts(self) -> dict[str, Any]:
        return {"revision": self.revision, "sample_format": self._sets[0].format}

    def close(self) -> None:
        self._file.close()

    def _read(self, start: int, count: int) -> bytes:
        if start + count > self.size:
            raise _Unreadable("its record is cut off")
        self._file.seek(start)
        return self._file.read(count)

    def _add_record(self, start: int) -> int:
        """Returns where the next one begins."""
        first = self._read(start, BLOCK)
        if (code := first[2:4].hex()) not in FORMATS:
            raise _Unreadable(
                f"format {code} is multiplexed" if code in MULTIPLEXED else f"format {code} is not in the standard"
            )
        second = self._read(start + BLOCK, BLOCK) if first[11] >> 4 else bytes(BLOCK)
        self.revision = second[10]
        third_revision = self.revision >= 3

        def count(byte: int, early: slice, late: slice) -> int:
            """Two decimal digits in the first block, or else a binary number in the second."""
            extended = second[late if third_revision else early]
            return int.from_bytes(extended) if first[byte] == 0xFF else _decimal(first[byte : byte + 1])

        blocks = int.from_bytes(second[22:24]) if third_revision and first[11] >> 4 == 15 else first[11] >> 4
        at, size, sets = start + BLOCK * (1 + blocks), BLOCK * (3 if third_revision else 1), []
        for _ in range(_decimal(first[27:28])):
            for _ in range(count(28, slice(3, 5), slice(3, 5))):
                described = self._read(at, size)
                sets.append(_late_set(described) if third_revision else _early_set(described, first[22]))
                at += size
            at += BLOCK * count(29, slice(0), slice(8, 10))
        at += BLOCK * count(30, slice(5, 7), slice(5, 8))
        external_bytes = BLOCK * count(31, slice(7, 9), slice(27, 30))
        header = _record_header(first, second, self._read(at, min(external_bytes, MAX_NAVIGATION_BYTES)))
        at += external_bytes
        trailer_bytes = BLOCK * int.from_bytes(second[12 : 16 if third_revision else 14])
        placed = []
        for each in (each for each in sets if each.channels):
            placed.append(self._measured(replace(each, format=code, start=at, record_header=header), trailer_bytes))
            at += placed[-1].channels * placed[-1].stride
        if at > self.size or not placed:
            raise _Unreadable("its record is cut off" if placed else "its record has no channels")
        self._channels_before[-1] = 0
        for each in placed:
            self._sets.append(each)
            self._firsts.append(self._firsts[-1] + each.channels)
            self._channels_before.append(self._channels_before[-1] + each.channels)
        return at + trailer_bytes

    def _measured(self, described: _ChannelSet, trailer_bytes: int) -> _ChannelSet:
        """With the length that its traces really have: makers differ on whether the end time has a sample."""
        header = self._read(described.start, TRACE_HEADER_BYTES)
        extension = self._read(described.start + TRACE_HEADER_BYTES, BLOCK) if header[9] else b""
        stated = int.from_bytes(extension[24:28] if self.revision >= 3 else extension[7:10])
        for samples in filter(None, (stated, described.samples + 1, described.samples)):
            trial = replace(described, samples=samples, header_bytes=TRACE_HEADER_BYTES + BLOCK * header[9])
            end = trial.start + trial.channels * trial.stride
            if not 0 < samples <= MAX_SAMPLES or end > self.size:
                continue
            last = self._read(end - trial.stride, TRACE_HEADER_BYTES)
            after = self._read(end, min(4, self.size - end))
            ends_well = after[:2] == header[:2] or after[2:4].hex() in FORMATS or end + trailer_bytes == self.size
            # A set's traces share their file, scan type and set numbers. One alone proves nothing by that.
            if last[:4] == header[:4] and (trial.channels > 1 or samples == stated or ends_well):
                return trial
        raise _Unreadable(
            f"its record is cut off, or its {described.channels} traces of {stated or described.samples:,} samples "
            f"(the limit is {MAX_SAMPLES:,}) are not where its header puts them"
        )


def _decimal(packed: bytes) -> int:
    if not packed.hex().isdigit():
        raise _Unreadable(f"its header has {packed.hex()} where decimal digits belong")
    return int(packed.hex())


def _early_set(block: bytes, base_interval: int) -> _ChannelSet:
    """Before revision 3 times are in 2 ms, the base interval is in ms/16, and the descaling is a power of 2."""
    start_ms, end_ms = 2 * int.from_bytes(block[2:4]), 2 * int.from_bytes(block[4:6])
    interval_us = 62.5 * base_interval / 2 ** (block[11] >> 4)
    if not interval_us:
        raise _Unreadable("its base scan interval is 0")
    power = ((block[7] & 0x7F) / 4 + block[6] / 1024) * (-1 if block[7] & 0x80 else 1)
    samples = round(1000 * (end_ms - start_ms) / interval_us)
    identification = IDENTIFICATION.get(block[10] >> 4, segy.OTHER)
    return _ChannelSet(_decimal(block[8:10]), identification, interval_us, start_ms / 1000, 2**power, samples)


def _late_set(block: bytes) -> _ChannelSet:
    scale = float(np.frombuffer(block[16:20], ">f4")[0])
    return _ChannelSet(
        channels=int.from_bytes(block[20:23]),
        identification=segy.OTHER if block[3] == 0x11 else IDENTIFICATION.get(block[3] >> 4, segy.OTHER),
        interval_us=int.from_bytes(block[23:26]),
        delay_s=int.from_bytes(block[4:8], signed=True) / 1e6,
        scale=scale if 1e-20 < abs(scale) < 1e20 else 1.0,
        samples=int.from_bytes(block[12:16]),
    )


def _record_header(first: bytes, second: bytes, external: bytes) -> bytes:
    raw = np.zeros(segy.TRACE_HEADER_BYTES, np.uint8)
    header = raw.view(segy.TRACE)
    header["record"] = int.from_bytes(second[:3]) if first[:2] == b"\xff\xff" else _decimal(first[:2])
    digits = first[10:16].hex()
    if (digits[:2] + digits[3:]).isdigit():
        header["year"], header["day"] = int(digits[:2]) + (2000 if digits[:2] < "70" else 1900), int(digits[3:6])
        header["hour"], header["minute"], header["second"] = (int(digits[i : i + 2]) for i in (6, 8, 10))
    if position_deg := position_in(external.decode("latin-1")):
        segy.set_source_position(header, np.array(position_deg))
    return raw.tobytes()
