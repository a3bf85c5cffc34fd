"""Reading SEG-Y and Seismic Unix as they are really written: the file's size and rhythm outrank its headers."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq.formats.segy_headers import BINARY, FILE_HEADER_BYTES, FOOT_M, SWAP, TEXT_BYTES, TRACE, TRACE_HEADER_BYTES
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
MOST_SAMPLES = 4_000_000  # in one trace
MOST_TEXT_HEADERS = 1000


@dataclass(frozen=True)
class _Layout:
    start: int
    header_bytes: int
    samples: int


class SegyFile:
    """Traces by index, read when asked for. Headers come back big-endian, whatever the file's byte order."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, path.stat().st_size
        self.warnings: list[str] = []
        self._file = path.open("rb")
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
        return self._header_at(self._start(index))

    def header_bytes(self, index: int) -> np.ndarray:
        return self._bytes_at(self._start(index))

    def interval_us(self, header: np.void) -> float:
        """The trace's own if it has one, unless that is only the file's exact interval, rounded."""
        own = float(header["interval_us"])
        return own if own and abs(own - self._interval_us) >= 1 else self._interval_us

    def trace(self, index: int) -> np.ndarray:
        """The samples as stored, with zeros after a trace that is shorter than the longest."""
        start = self._start(index) + self._layout.header_bytes
        count = self.samples if self._starts is None else (self._start(index + 1) - start) // self._width
        return np.pad(self._decode(self._read(start, count * self._width)), (0, self.samples - count))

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
            wide = np.zeros((len(raw) // 3, 4), np.uint8)
            wide[:, :3] = np.frombuffer(raw, np.uint8).reshape(-1, 3)[:, :: 1 if self.byte_order == ">" else -1]
            return wide.view(f">{code[0]}4")[:, 0] >> 8
        values = np.frombuffer(raw, self.byte_order + code).astype(code)
        if self.format != IBM:
            return values
        # By the formula, so that unnormalised numbers are right too.
        size = np.ldexp((values & 0xFFFFFF).astype(np.float64), 4 * ((values >> 24 & 0x7F).astype(np.int32) - 70))
        return np.where(values >> 31, -size, size)

    def _open(self) -> None:
        head = self._read(0, FILE_HEADER_BYTES).ljust(FILE_HEADER_BYTES, b"\0")
        readings = {
            order: np.frombuffer(head[TEXT_BYTES:], form)[0]
            for order, form in ((">", BINARY), ("<", BINARY.newbyteorder()))
        }
        orders = [order for order, binary in readings.items() if binary["format"] in FORMATS]
        self.unit_m, self.text, self.revision, self._interval_us = 1.0, "", 0, 0.0
        if self.path.suffix.lower() == ".su" or not orders:
            if self._open_seismic_unix():
                return
            if not orders:
                raise BadInput(
                    f"{self.path}: not a SEG-Y, Seismic Unix or audio file that can be read. In SEG-Y, bytes 3225-3226 "
                    f"give the sample format, one of {sorted(FORMATS)}; here they hold {readings['>']['format']}."
                )
        binary, self.byte_order = readings[orders[0]], orders[0]
        self.format, self.name = int(binary["format"]), "SEG-Y"
        self._width = int(FORMATS[self.format][1])
        self.unit_m = FOOT_M if binary["measurement_system"] == 2 else 1.0
        self.text = _text(head[:TEXT_BYTES])
        self.revision = (
            max(head[3500:3502]) if 0 in head[3500:3502] and max(head[3500:3502]) <= 2 else 2 * (head[3500] == 2)
        )
        exact_us = float(binary["exact_interval_us"]) if self.revision == 2 else 0.0
        agrees = binary["interval_us"] == 0 or abs(exact_us - binary["interval_us"]) < 1
        self._interval_us = exact_us if 1e-3 < exact_us < 1e7 and agrees else float(binary["interval_us"])
        if not self._choose(list(self._layouts(binary))):
            first = self._header_at(FILE_HEADER_BYTES)
            raise BadInput(
                f"{self.path}: holds no whole trace. The file header says {binary['samples']} samples a trace (bytes "
                f"3221-3222), the first trace says {first['samples']}, and {max(self.size - FILE_HEADER_BYTES, 0)} "
                f"bytes follow the file header. A trace may have 1 to {MOST_SAMPLES:,} samples. Copy or export the "
                "file again."
            )

    def _open_seismic_unix(self) -> bool:
        self.format, self.name, self._width = IEEE, "Seismic Unix", 4
        best = None
        for self.byte_order in "><":
            first = self._header_at(0)
            layout = _Layout(0, TRACE_HEADER_BYTES, int(first["samples"]))
            whole, repeats = self.size % self._stride(layout) == 0, self._repeats(layout)
            if layout.samples and first["interval_us"] and repeats and (whole or self.size >= 2 * self._stride(layout)):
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
                _text(self._read(FILE_HEADER_BYTES + i * TEXT_BYTES, TEXT_BYTES)) for i in range(MOST_TEXT_HEADERS)
            )
            texts[0] = next((i + 1 for i, page in enumerate(pages) if "ENDTEXT" in page.upper()), 0)
        extras = (
            [int(binary[name]) for name in ("extra_trace_headers", "long_extra_trace_headers")]
            if self.revision == 2
            else []
        )
        for count, extra in itertools.product(dict.fromkeys(texts), dict.fromkeys([*filter(None, extras), 0])):
            start = FILE_HEADER_BYTES + count * TEXT_BYTES
            if 0 <= count <= MOST_TEXT_HEADERS and 0 <= extra <= 100 and start < self.size:
                long = int(binary["long_samples"]) if self.revision == 2 else 0
                for samples in dict.fromkeys([long, int(binary["samples"]), int(self._header_at(start)["samples"])]):
                    if 0 < samples <= MOST_SAMPLES:
                        yield _Layout(start, TRACE_HEADER_BYTES * (1 + extra), samples)

    def _repeats(self, layout: _Layout) -> bool:
        """Whether headers are where this layout expects them: they all state one length, right or wrong."""
        count = (self.size - layout.start) // self._stride(layout)
        probes = np.unique(np.r_[np.arange(min(count, 4)), np.linspace(0, max(count - 1, 0), 24).astype(int)])
        headers = [self._header_at(layout.start + int(i) * self._stride(layout)) for i in probes]
        return count > 0 and len({int(header["samples"]) for header in headers}) == 1

    def _choose(self, layouts: list[_Layout]) -> bool:
        regular = [layout for layout in layouts if self._repeats(layout)]
        whole = [layout for layout in regular if (self.size - layout.start) % self._stride(layout) == 0]
        # A lone trace repeats nothing, so it proves its layout only by filling the file.
        several = [layout for layout in regular if self.size - layout.start >= 2 * self._stride(layout)]
        fitting = [layout for layout in layouts if (self.size - layout.start) % self._stride(layout) == 0]
        if whole or several or not any(self._walk(layout) for layout in layouts[:3]):
            if not (whole or several or fitting or regular):
                return False
            self._layout = (whole or several or fitting or regular)[0]
            self.samples, self.traces = (
                self._layout.samples,
                (self.size - self._layout.start) // self._stride(self._layout),
            )
        if spare := self.size - self._start(self.traces):
            self.warnings.append(f"{self.path.name}: the last {spare} bytes are not a whole trace, and were not read.")
        return True

    def _walk(self, layout: _Layout) -> bool:
        """Take each trace at the length that it states. True if that leads to the end of the file."""
        starts, lengths = [layout.start], []
        interval_us = self._header_at(layout.start)["interval_us"]
        while starts[-1] + layout.header_bytes <= self.size:
            header = self._header_at(starts[-1])
            end = starts[-1] + layout.header_bytes + int(header["samples"]) * self._width
            if not header["samples"] or (end > self.size and header["interval_us"] != interval_us):
                return False
            if end > self.size:
                break
            starts.append(end)
            lengths.append(int(header["samples"]))
        if len(set(lengths)) < 2:
            return False
        self._layout, self._starts, self.samples, self.traces = layout, np.array(starts), max(lengths), len(lengths)
        self.warnings.append(
            f"{self.path.name}: traces have {min(lengths)} to {max(lengths)} samples; the short are padded."
        )
        return True


def _text(raw: bytes) -> str:
    """EBCDIC or ASCII, whichever gives more letters and spaces."""
    readings = (raw.decode("cp037"), raw.decode("latin-1"))
    text = max(readings, key=lambda text: sum(c == " " or (c.isascii() and c.isalnum()) for c in text))
    return "".join(c if c.isprintable() and c.isascii() else " " for c in text)
