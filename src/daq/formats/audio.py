"""Reading audio files through libsndfile: WAV, RF64, FLAC and the rest, alone or as a folder of consecutive files."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from streaming.errors import BadInput

SUFFIXES = {".wav", ".wave", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".caf"}
MAGIC = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"fLaC", b"FORM", b"caff")
MOST_RATE_HZ, MOST_CHANNELS = 10_000_000, 1024
HEADER_BYTES = 1 << 16
WIDTHS = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
MOST_VALUES_A_BYTE = 10_000  # FLAC packs even pure silence less tightly


def is_audio(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in MAGIC or path.suffix.lower() in SUFFIXES


def in_natural_order(folder: Path) -> list[Path]:
    """The folder's audio files by name, with line2 before line10."""
    files = [path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and not path.name.startswith(".")]
    return sorted(files, key=lambda path: [int(s) if s.isdigit() else s.lower() for s in re.split(r"(\d+)", path.name)])


class _Unclosed(io.FileIO):
    """A WAV file whose header still says that it is empty, shown as saying that it runs to its end."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        start = self.read(HEADER_BYTES)
        self.size_byte = start.find(b"data\0\0\0\0") + 4 if start[:4] in (b"RIFF", b"RIFX") else 0
        self.seek(0)

    def readinto(self, buffer: Any) -> int:
        first, count = self.tell(), super().readinto(buffer) or 0
        for byte in range(max(self.size_byte, first), min(self.size_byte + 4, first + count)):
            buffer[byte - first : byte - first + 1] = b"\xff"
        return count


class AudioFiles:
    """Consecutive files as one stream of (channel, sample) at full scale 1."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self.warnings: list[str] = []
        self._open: tuple[int, soundfile.SoundFile] | None = None
        self._unclosed: _Unclosed | None = None
        first = self._file(0)
        self.rate_hz, self.channels = float(first.samplerate), int(first.channels)
        self.name, self.encoding = str(first.format).replace("WAVEX", "WAV"), str(first.subtype_info)
        if self.rate_hz > MOST_RATE_HZ:
            raise BadInput(
                f"{paths[0]}: its header says {self.rate_hz:,.0f} Hz; the limit is {MOST_RATE_HZ:,}. Export it again."
            )
        self._ends = np.cumsum([self._check(index) for index in range(len(paths))])
        self.samples = int(self._ends[-1])
        if not self.samples:
            raise BadInput(
                f"{paths[0]}: holds no samples. Check that the recorder closed it and that it was copied whole."
            )

    def read(self, start: int, count: int, dtype: str = "float32") -> np.ndarray:
        parts = [np.zeros((0, self.channels), dtype)]
        while count > 0 and start < self.samples:
            index = int(np.searchsorted(self._ends, start, "right"))
            file, wanted = self._file(index), int(min(count, self._ends[index] - start))
            try:
                file.seek(start - int(self._ends[index]) + file.frames)
                parts.append(file.read(wanted, dtype, always_2d=True))
            except soundfile.SoundFileError as error:
                raise BadInput(
                    f"{self.paths[index]}: damaged near {start / self.rate_hz:.1f} s ({error}). Copy it again."
                ) from None
            if len(parts[-1]) < wanted:
                raise BadInput(f"{self.paths[index]}: ends early, near {start / self.rate_hz:.1f} s. Copy it again.")
            start, count = start + wanted, count - wanted
        return np.ascontiguousarray(np.concatenate(parts).T)

    def close(self) -> None:
        if self._open:
            self._open[1].close()
        if self._unclosed:
            self._unclosed.close()
        self._open = self._unclosed = None

    def _file(self, index: int) -> soundfile.SoundFile:
        if self._open is None or self._open[0] != index:
            self.close()
            try:
                self._open = index, soundfile.SoundFile(self.paths[index])
                if not self._open[1].frames:
                    self._unclosed = _Unclosed(self.paths[index])
                    if self._unclosed.size_byte > 4:
                        self._open[1].close()
                        self._open = index, soundfile.SoundFile(self._unclosed)
            except soundfile.LibsndfileError as error:
                text = (
                    f"{self.paths[index]}: cannot be read as audio ({error.error_string.rstrip('.')}). It may have 1 "
                    f"to {MOST_CHANNELS:,} channels, at up to {MOST_RATE_HZ:,} Hz. Copy or export it again."
                )
                raise BadInput(text) from None
        return self._open[1]

    def _check(self, index: int) -> int:
        file = self._file(index)
        if (file.samplerate, file.channels) != (self.rate_hz, self.channels):
            raise BadInput(
                f"{self.paths[index]}: has {file.channels} channels at {file.samplerate} Hz, but {self.paths[0].name} "
                f"has {self.channels} at {self.rate_hz:g} Hz. Keep one recording to a folder."
            )
        if file.frames * file.channels > MOST_VALUES_A_BYTE * (size := self.paths[index].stat().st_size):
            raise BadInput(
                f"{self.paths[index]}: its header says {file.frames:,} samples, or gives no length, in {size:,} bytes. "
                f"The limit is {MOST_VALUES_A_BYTE:,} values a byte. Encode it again from the original."
            )
        stored_bytes = file.frames * file.channels * WIDTHS.get(file.subtype, 0)
        if self._unclosed:
            self.warnings.append(f"{self.paths[index].name}: was not closed; all its {file.frames} samples were read.")
        elif file.format.startswith("WAV") and stored_bytes and size > 1.05 * stored_bytes + 16 * HEADER_BYTES:
            self.warnings.append(
                f"{self.paths[index].name}: its header accounts for only {stored_bytes:,} of its {size:,} bytes, and "
                "the rest was not read. If it passed 4 GB or was not closed, repair its header or make it RF64."
            )
        elif re.search(r"data\s*:\s*\d+ \(should be", file.extra_info):
            self.warnings.append(
                f"{self.paths[index].name}: is shorter than its header says; {file.frames} samples were read."
            )
        return int(file.frames)
