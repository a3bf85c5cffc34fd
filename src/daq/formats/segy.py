"""Reading SEG-Y and Seismic Unix as they are really written: the file's size and rhythm outrank its headers."""

import itertools
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daq.formats.samples import from_24_bits, from_ibm
from daq.formats.segy_headers import (
    BINARY,
    FILE_HEADER_BYTES,
    FOOT_M,
    SWAP,
    TEXT_BYTES,
    TRACE,
    TRACE_HEADER_BYTES,
    UNITS,
    delay_s,
)
from daq.formats.trace_file import MAX_SAMPLES, Corrections, TraceInfo
from streaming.errors import BadInput

IBM, IEEE = 1, 5
FORMATS = {
    IBM: "u4",
    2: "i4",
    3: "i2",
    IEEE: "f4",
    6: "f8",
    7: "i3",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    15: "u3",
    16: "u1",
}
CODES = {"ibm32": IBM, "int32": 2, "int16": 3, "ieee32": IEEE, "ieee64": 6, "int24": 7, "int8": 8, "int64": 9}
CODES |= {"uint32": 10, "uint16": 11, "uint64": 12, "uint24": 15, "uint8": 16}
ORDERS = {"big": ">", "little": "<"}
SUFFIXES = (".sgy", ".segy", ".seg", ".su")
MAX_WEIGHTING = 48  # halvings; more than any converter has bits, so a larger number is a maker's own
MAX_TEXT_HEADERS = 1000
MAX_SOUGHT_SAMPLES = 65_535  # samples, when no header has the length right


@dataclass(frozen=True)
class _Layout:
    start: int
    header_bytes: int
    samples: int


class SegyFile:
    """Traces by index, read when asked for. Headers come back big-endian, whatever the file's byte order."""

    records_are_shots = False

    def __init__(self, path: Path, told: Corrections | None = None) -> None:
        self.path, self.size, self.told = path, path.stat().st_size, told or Corrections()
        self.warnings: list[str] = []
        self._file = path.open("rb")
        self._auxiliary_traces = 0
        self._starts: np.ndarray | None = None  # only if the traces differ in length
        try:
            self._open()
        except BadInput:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> "SegyFile":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def header(self, index: int) -> np.void:
        return self.header_bytes(index).view(TRACE)[0]

    def header_bytes(self, index: int) -> np.ndarray:
        """With the user's corrections in it, so that they carry over to what is written."""
        raw, told = self._bytes_at(self._start(index)).copy(), self.told
        if told.coordinate_scalar is not None:
            raw.view(TRACE)["coordinate_scalar"] = told.coordinate_scalar
        if told.coordinate_units:
            raw.view(TRACE)["coordinate_units"] = UNITS[told.coordinate_units]
        return raw

    def interval_us(self, header: np.void) -> float:
        """The trace's own if it has one, unless that is only the file's exact interval, rounded."""
        own = float(header["interval_us"])
        return own if own and abs(own - self._interval_us) >= 1 else self._interval_us

    def info(self, index: int) -> TraceInfo:
        raw = self.header_bytes(index)
        header = raw.view(TRACE)[0]
        # The weighting factor is the worth of the least significant bit, so it says nothing of floats.
        weighted = self.format not in (IBM, IEEE, CODES["ieee64"]) and abs(int(header["weighting"])) <= MAX_WEIGHTING
        scale = 2.0 ** -int(header["weighting"]) if weighted else 1.0
        return TraceInfo(raw, self.interval_us(header), delay_s(header), scale, self.unit_m)

    def facts(self) -> dict[str, Any]:
        return {
            "revision": self.revision if self.text else None,
            "byte_order": next(name for name, order in ORDERS.items() if order == self.byte_order),
            "sample_format": next(name for name, code in CODES.items() if code == self.format),
            "text_encoding": self.text_code or None,
            "auxiliary_traces": self._auxiliary_traces or None,
        }

    def trace(self, index: int) -> np.ndarray:
        start = self._start(index) + self._layout.header_bytes
        count = self.samples if self._starts is None else (self._start(index + 1) - start) // self._width
        return self._decode(self._read(start, count * self._width).ljust(count * self._width, b"\0"))

    def _start(self, index: int) -> int:
        return (
            self._layout.start + index * self._stride(self._layout)
            if self._starts is None
            else int(self._starts[index])
        )

    def _stride(self, layout: _Layout) -> int:
        return layout.header_bytes + layout.samples * self._width

    def _read(self, start: int, count: int) -> bytes:
        self._file.seek(start)
        return self._file.read(count)

    def _bytes_at(self, start: int) -> np.ndarray:
        raw = np.frombuffer(self._read(start, TRACE_HEADER_BYTES).ljust(TRACE_HEADER_BYTES, b"\0"), np.uint8)
        return raw[SWAP] if self.byte_order == "<" else raw

    def _header_at(self, start: int) -> np.void:
        return self._bytes_at(start).view(TRACE)[0]

    def _decode(self, raw: bytes) -> np.ndarray:
        code = FORMATS[self.format]
        if code[1] == "3":
            return from_24_bits(raw, self.byte_order, signed=code[0] == "i")
        values = np.frombuffer(raw, self.byte_order + code).astype(code)
        return from_ibm(values) if self.format == IBM else values

    def _open(self) -> None:
        head, told = self._read(0, FILE_HEADER_BYTES).ljust(FILE_HEADER_BYTES, b"\0"), self.told
        self._orders = ORDERS[told.byte_order] if told.byte_order else "><"
        readings = {
            order: np.frombuffer(head[TEXT_BYTES:], BINARY if order == ">" else BINARY.newbyteorder())[0]
            for order in self._orders
        }
        orders = [order for order, binary in readings.items() if binary["format"] in FORMATS]
        self.unit_m, self.text, self.text_code, self.revision, self._interval_us = 1.0, "", "", 0, 0.0
        if (self.path.suffix.lower() == ".su" or not orders) and self._open_seismic_unix():
            return
        if not orders and not told.sample_format:
            raise BadInput(
                f"{self.path}: not a SEG-Y, SEG-D, SEG-2, Seismic Unix or audio file that can be read. In SEG-Y, "
                f"bytes 3225-3226 give the sample format, one of {sorted(FORMATS)}; here they hold "
                f"{readings[self._orders[0]]['format']}. If only that is wrong, set sample_format under [input]."
            )
        self.name, (self.text, self.text_code) = "SEG-Y", _text(head[:TEXT_BYTES])
        self.revision = (
            max(head[3500:3502]) if 0 in head[3500:3502] and max(head[3500:3502]) <= 2 else 2 * (head[3500] == 2)
        )
        # With no format code to tell it, the order is that in which the length and interval are the smaller.
        orders = orders[:1] or sorted(
            readings, key=lambda o: int(readings[o]["samples"]) * int(readings[o]["interval_us"])
        )
        if not any(self._open_segy(order, readings[order]) for order in orders):
            binary, first = readings[self.byte_order], self._header_at(FILE_HEADER_BYTES)
            stated = binary["long_samples"] if self.revision == 2 and binary["long_samples"] else binary["samples"]
            raise BadInput(
                f"{self.path}: holds no whole trace{f' of {told.samples} samples' * bool(told.samples)}. The file "
                f"header says {stated:,} samples a trace, the first trace says {first['samples']:,}, and "
                f"{max(self.size - FILE_HEADER_BYTES, 0):,} bytes follow the file header. A trace may have 1 to "
                f"{MAX_SAMPLES:,} samples. Copy the file again, or set samples and sample_format under [input]."
            )

    def _open_segy(self, order: str, binary: np.void) -> bool:
        self.byte_order, self.format = order, CODES.get(self.told.sample_format or "", int(binary["format"]))
        self._width = int(FORMATS[self.format][1])
        self.unit_m = FOOT_M if binary["measurement_system"] == 2 else 1.0
        self._auxiliary_traces = int(binary["auxiliary_traces"])
        exact_us = float(binary["exact_interval_us"]) if self.revision == 2 else 0.0
        agrees = binary["interval_us"] == 0 or abs(exact_us - binary["interval_us"]) < 1
        self._interval_us = exact_us if 1e-3 < exact_us < 1e7 and agrees else float(binary["interval_us"])
        trailers = int(binary["trailers"]) if self.revision == 2 else 0
        if 0 < trailers <= min(MAX_TEXT_HEADERS, (self.size - FILE_HEADER_BYTES - 1) // TEXT_BYTES):
            after = _text(self._read(self.size - trailers * TEXT_BYTES, TEXT_BYTES))[0]
            self.size -= trailers * TEXT_BYTES * after.lstrip().startswith("((")  # as every stanza begins
        return self._choose(list(self._layouts(binary)))

    def _open_seismic_unix(self) -> bool:
        self.format, self.name, self._width = IEEE, "Seismic Unix", 4
        best = None
        for order in self._orders:
            self.byte_order = order
            first = self._header_at(0)
            layout = _Layout(0, TRACE_HEADER_BYTES, self.told.samples or int(first["samples"]))
            whole, repeats = self.size % self._stride(layout) == 0, self._repeats(layout)
            timed = first["interval_us"] or self.path.suffix.lower() == ".su"
            if layout.samples and timed and repeats and (whole or self.size >= 2 * self._stride(layout)):
                # A count such as 0x0404 reads the same either way round; then the samples must decide.
                values = np.abs(self._decode(self._read(TRACE_HEADER_BYTES, 4 * layout.samples)))
                sane = np.mean((values == 0) | ((values > 1e-20) & (values < 1e20)))
                if sane > 0.9 and (best is None or (whole, sane) > best[0]):
                    best = (whole, sane), self.byte_order, layout
        if best:
            self.byte_order = best[1]
        return bool(best and self._choose([best[2]]))

    def _layouts(self, binary: np.void) -> Iterator[_Layout]:
        """Every reading of the headers, the most official first."""
        texts = [int(binary["text_headers"]), 0]
        if texts[0] == -1:
            pages = (
                _text(self._read(FILE_HEADER_BYTES + i * TEXT_BYTES, TEXT_BYTES))[0] for i in range(MAX_TEXT_HEADERS)
            )
            texts[0] = next((i + 1 for i, page in enumerate(pages) if "ENDTEXT" in page.upper()), 0)
        extras = (
            [int(binary[name]) for name in ("extra_trace_headers", "long_extra_trace_headers")]
            if self.revision == 2
            else []
        )
        starts = [FILE_HEADER_BYTES + count * TEXT_BYTES for count in texts if 0 <= count <= MAX_TEXT_HEADERS]
        starts = [int(binary["first_trace_byte"])] * (self.revision == 2) + starts
        for start, extra in itertools.product(dict.fromkeys(starts), dict.fromkeys([*filter(None, extras), 0])):
            if 0 <= extra <= 100 and FILE_HEADER_BYTES <= start < self.size:
                long = int(binary["long_samples"]) if self.revision == 2 else 0
                stated = [long, int(binary["samples"]), int(self._header_at(start)["samples"])]
                for samples in dict.fromkeys([self.told.samples] if self.told.samples else stated):
                    if 0 < samples <= MAX_SAMPLES:
                        yield _Layout(start, TRACE_HEADER_BYTES * (1 + extra), samples)

    def _probes(self, layout: _Layout) -> list[np.void]:
        count = self._room(layout)
        probes = np.unique(np.r_[np.arange(min(count, 4)), np.linspace(0, max(count - 1, 0), 24).astype(int)])
        return [self._header_at(layout.start + int(i) * self._stride(layout)) for i in probes[:count]]

    def _repeats(self, layout: _Layout) -> bool:
        """Whether headers are where this layout expects them: they all state one length, right or wrong."""
        headers = self._probes(layout)
        if len({int(header["samples"]) for header in headers}) != 1:
            return False
        # Where that length is 0, silence in the samples would pass for a header, but it would lack the interval.
        return bool(headers[0]["samples"]) or len({bool(header["interval_us"]) for header in headers}) == 1

    def _sought(self, start: int) -> list[_Layout]:
        """The length at which the first trace header's own length and interval come round again, if there is one."""
        raw = self._read(start, 2 * TRACE_HEADER_BYTES + MAX_SOUGHT_SAMPLES * self._width)
        mark, at = raw[114:118], TRACE_HEADER_BYTES + 114
        for _ in range(100 * any(mark)):
            if (at := raw.find(mark, at + 1)) < 0:
                break
            samples, odd = divmod(at - 114 - TRACE_HEADER_BYTES, self._width)
            layout = _Layout(start, TRACE_HEADER_BYTES, samples)
            if not odd and self._repeats(layout) and len({int(h["interval_us"]) for h in self._probes(layout)}) == 1:
                return [layout]
        return []

    def _choose(self, layouts: list[_Layout]) -> bool:
        def fills(layout: _Layout) -> bool:
            return (self.size - layout.start) % self._stride(layout) == 0

        regular = [layout for layout in layouts if self.told.samples or self._repeats(layout)]
        regular = [layout for layout in regular if self._room(layout)]
        # A lone trace repeats nothing, so it proves its layout only by filling the file.
        proven = [*filter(fills, regular), *(layout for layout in regular if self._room(layout) > 1)]
        if proven or self.told.samples or not any(self._walk(layout) for layout in layouts[:3]):
            padded = [layout for layout in layouts if not proven and self._leading(layout) > 1]
            first_byte = layouts[0].start if layouts else FILE_HEADER_BYTES
            sought = [] if proven or padded or self.told.samples else self._sought(first_byte)
            if not (likely := [*proven, *padded, *sought, *filter(fills, layouts), *regular]):
                return False
            self._layout, self.samples = likely[0], likely[0].samples
            ends_early = padded or (self.told.samples and self._leading(self._layout) > 1)
            self.traces = self._leading(self._layout) if ends_early else self._room(self._layout)
            if sought:
                self.warnings.append(
                    f"{self.path.name}: no header has the traces' length; by their spacing it is {self.samples} "
                    "samples. If that is wrong, so is the sample format: set sample_format under [input]."
                )
        if spare := self.size - self._start(self.traces):
            what = "padding" if self._is_padding(self.size - spare) else "not a whole trace"
            self.warnings.append(f"{self.path.name}: the last {spare} bytes are {what}, and were not read.")
        return True

    def _room(self, layout: _Layout) -> int:
        return (self.size - layout.start) // self._stride(layout)

    def _leading(self, layout: _Layout) -> int:
        """How many traces there are before the headers cease, as they do where a recorder has padded its file."""
        first = self._header_at(layout.start)

        def has_ceased(index: int) -> bool:
            header = self._header_at(layout.start + index * self._stride(layout))
            return header["samples"] != first["samples"] or bool(header["interval_us"]) != bool(first["interval_us"])

        room = self._room(layout)
        if room and not has_ceased(room - 1):
            return room if self.told.samples or not (has_ceased(1) or has_ceased(room - 2)) else 0
        count = bisect_left(range(room), True, key=has_ceased)
        return 0 if any(map(has_ceased, range(min(count, 4)))) else count

    def _is_padding(self, start: int) -> bool:
        """One byte over and over, at both ends of what is left."""
        ends = self._read(start, TEXT_BYTES) + self._read(max(start, self.size - TEXT_BYTES), TEXT_BYTES)
        return len(set(ends)) == 1

    def _walk(self, layout: _Layout) -> bool:
        """Take each trace at the length that it states. True if that leads to the end of the file, or to padding."""
        starts, lengths = [layout.start], []
        interval_us = self._header_at(layout.start)["interval_us"]
        while starts[-1] + layout.header_bytes <= self.size:
            header = self._header_at(starts[-1])
            end = starts[-1] + layout.header_bytes + int(header["samples"]) * self._width
            if header["samples"] == header["interval_us"] and self._is_padding(starts[-1]):
                break
            if not header["samples"] or (end > self.size and header["interval_us"] != interval_us):
                return False
            if end > self.size:
                break
            starts.append(end)
            lengths.append(int(header["samples"]))
        if len(set(lengths)) < 2:
            return False
        self._layout, self._starts, self.samples, self.traces = layout, np.array(starts), max(lengths), len(lengths)
        return True


def _text(raw: bytes) -> tuple[str, str]:
    """And its code: EBCDIC or ASCII, whichever gives more letters and spaces."""
    readings = ((raw.decode("cp037"), "EBCDIC"), (raw.decode("latin-1"), "ASCII"))
    text, code = max(readings, key=lambda pair: sum(c == " " or (c.isascii() and c.isalnum()) for c in pair[0]))
    return "".join(c if c.isprintable() and c.isascii() else " " for c in text), code
