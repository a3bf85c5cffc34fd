"""Reading audio files through libsndfile: WAV, RF64, FLAC and the rest, alone or as a folder of consecutive files."""

import io
import os
import re
from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from daq.formats.file_times import time_in_name_s
from daq.formats.growth import GrowingFiles, Growth
from daq.formats.registry import files_in, natural_key
from streaming.errors import BadInput

SUFFIXES = {".wav", ".wave", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".caf"}
MAGIC = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"fLaC", b"FORM", b"caff")
MAX_RATE_HZ, MAX_CHANNELS = 10_000_000, 1024
HEADER_BYTES = 1 << 16
WIDTHS = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
MAX_VALUES_A_BYTE = 10_000  # FLAC packs even pure silence less tightly
# Names have whole seconds, from a clock that is not the converter's. A smaller misfit is no pause.
NAME_STEP_S, CLOCK_DRIFT = 2.0, 300e-6
MAX_PAUSE_S = 86_400


def native_name(path: Path) -> str | bytes:
    """As libsndfile needs it, so that a name that is not UTF-8 opens too."""
    return str(path) if os.name == "nt" else os.fsencode(path)


def is_audio(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in MAGIC or path.suffix.lower() in SUFFIXES


def in_natural_order(folder: Path) -> list[Path]:
    return files_in(folder, SUFFIXES)


@dataclass(frozen=True)
class Pause:
    """So many `samples` were not recorded before the one that is read as number `sample`."""

    sample: int
    samples: int
    text: str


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


class AudioFiles(GrowingFiles):
    """Consecutive files as one stream of (channel, sample) at full scale 1.

    With a `growth` to watch, `samples` counts those written so far, and `has` waits for more by raising NotYet.
    """

    def __init__(self, path: Path, growth: Growth | None = None) -> None:
        self.path, self.growth = path, growth
        self.paths: list[Path] = []
        self.pauses: list[Pause] = []
        self.warnings: list[str] = []
        self.samples, self.rate_hz, self.channels, self.name, self.encoding = 0, 0.0, 0, "", ""
        self._ends: list[int] = []
        self._finished = 0  # the files that will not grow
        self._open: tuple[int, soundfile.SoundFile] | None = None
        self._unclosed: _Unclosed | None = None
        if not self.has(0):
            raise BadInput(f"{path}: holds no samples. Check that the recorder closed it and that it was copied whole.")

    def read(self, start: int, count: int, dtype: str = "float32") -> np.ndarray:
        parts = [np.zeros((0, self.channels), dtype)]
        while count > 0 and start < self.samples:
            index = bisect_right(self._ends, start)
            file, wanted = self._file(index), min(count, self._ends[index] - start)
            try:
                file.seek(start - (self._ends[index - 1] if index else 0))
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

    def _count(self) -> int:
        return self.samples

    def _take_files(self) -> None:
        ended = not self.growth or self.growth.has_ended()  # asked first, so that nothing written before it is missed
        listed = in_natural_order(self.path) if self.path.is_dir() else [self.path]
        done = self.paths[: self._finished]
        waiting = [path for path in listed if natural_key(path) > natural_key(done[-1])] if done else listed
        self.close()
        for path in waiting:
            finished = ended or bool(self.growth and path is not waiting[-1] and self.growth.is_at_rest(path))
            self.paths[self._finished :] = [path]
            try:
                self._take(self._finished, finished)
            except BadInput:
                if finished:
                    raise
            if not finished:
                break
            self._finished += 1
        if self.growth:
            self.growth.watch(waiting)
        self._ended = ended

    def _take(self, index: int, finished: bool) -> None:
        file = self._file(index)
        if not index:
            self.rate_hz, self.channels = float(file.samplerate), int(file.channels)
            self.name, self.encoding = str(file.format).replace("WAVEX", "WAV"), str(file.subtype_info)
        frames = self._check(index)
        if index == len(self._ends) > 0:
            self._find_pause(index)
        if finished:
            self._warn(index)
        elif file.subtype not in WIDTHS or file.format == "FLAC":
            frames = 0  # a packed file can be read only when it is whole
        self._ends[index:] = [(self._ends[index - 1] if index else 0) + frames]
        self.samples = self._ends[-1]

    def _find_pause(self, index: int) -> None:
        (before, path), start = self.paths[index - 1 : index + 1], self._ends[index - 1]
        before_s, own_s = time_in_name_s(before), time_in_name_s(path)
        if before_s is None or own_s is None or before_s == own_s:  # some recorders name all by the session's start
            return
        lasted_s = (start - (self._ends[index - 2] if index > 1 else 0)) / self.rate_hz
        pause_s = own_s - before_s - lasted_s
        if pause_s > MAX_PAUSE_S:
            raise BadInput(f"{path}: by its name it began over a day after {before.name}. Keep one line to a folder.")
        if abs(pause_s) > NAME_STEP_S + CLOCK_DRIFT * lasted_s:
            said = f"By its name, {path.name} began {abs(pause_s):.1f} s "
            said += f"after {before.name} ended: a gap." if pause_s > 0 else f"before {before.name} ended. Check both."
            self.pauses.append(Pause(start, round(max(pause_s, 0) * self.rate_hz), said))

    def _file(self, index: int) -> soundfile.SoundFile:
        if self._open is None or self._open[0] != index:
            self.close()
            try:
                self._open = index, soundfile.SoundFile(native_name(self.paths[index]))
                if not self._open[1].frames:
                    self._unclosed = _Unclosed(self.paths[index])
                    if self._unclosed.size_byte > 4:
                        self._open[1].close()
                        self._open = index, soundfile.SoundFile(self._unclosed)
            except soundfile.LibsndfileError as error:
                text = (
                    f"{self.paths[index]}: cannot be read as audio ({error.error_string.rstrip('.')}). It may have 1 "
                    f"to {MAX_CHANNELS:,} channels, at up to {MAX_RATE_HZ:,} Hz. Copy or export it again."
                )
                raise BadInput(text) from None
        return self._open[1]

    def _check(self, index: int) -> int:
        file = self._file(index)
        if file.samplerate > MAX_RATE_HZ:
            raise BadInput(
                f"{self.paths[index]}: its header says {file.samplerate:,} Hz; the limit is {MAX_RATE_HZ:,}. Export "
                "it again."
            )
        if (file.samplerate, file.channels) != (self.rate_hz, self.channels):
            raise BadInput(
                f"{self.paths[index]}: has {file.channels} channels at {file.samplerate} Hz, but {self.paths[0].name} "
                f"has {self.channels} at {self.rate_hz:g} Hz. Keep one recording to a folder."
            )
        if file.frames * file.channels > MAX_VALUES_A_BYTE * (size := self.paths[index].stat().st_size):
            raise BadInput(
                f"{self.paths[index]}: its header says {file.frames:,} samples, or gives no length, in {size:,} bytes. "
                f"The limit is {MAX_VALUES_A_BYTE:,} values a byte. Encode it again from the original."
            )
        return int(file.frames)

    def _warn(self, index: int) -> None:
        file, size = self._file(index), self.paths[index].stat().st_size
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
