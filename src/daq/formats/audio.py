"""Reading audio files through libsndfile: WAV, RF64, FLAC and the rest, alone or as a folder of consecutive files."""

import re
from pathlib import Path

import numpy as np
import soundfile

from streaming.errors import BadInput

SUFFIXES = {".wav", ".wave", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".caf"}
MAGIC = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"fLaC", b"FORM", b"caff")
MOST_RATE_HZ, MOST_CHANNELS = 10_000_000, 1024
MOST_VALUES_A_BYTE = 10_000  # FLAC packs even pure silence less tightly


def is_audio(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in MAGIC or path.suffix.lower() in SUFFIXES


def in_natural_order(folder: Path) -> list[Path]:
    """The folder's audio files by name, with line2 before line10."""
    files = [path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and not path.name.startswith(".")]
    return sorted(files, key=lambda path: [int(s) if s.isdigit() else s.lower() for s in re.split(r"(\d+)", path.name)])


class AudioFiles:
    """Consecutive files as one stream of (channel, sample) at full scale 1."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self.warnings: list[str] = []
        self._open: tuple[int, soundfile.SoundFile] | None = None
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
        self._open = None

    def _file(self, index: int) -> soundfile.SoundFile:
        if self._open is None or self._open[0] != index:
            self.close()
            try:
                self._open = index, soundfile.SoundFile(self.paths[index])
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
        if re.search(r"data\s*:\s*\d+ \(should be", file.extra_info):
            self.warnings.append(
                f"{self.paths[index].name}: is shorter than its header says; {file.frames} samples were read."
            )
        return int(file.frames)
