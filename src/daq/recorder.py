"""The recorder: blocks to disk as they come, depending on no processor."""

import contextlib
import json
import os
import shutil
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from daq.recording import EVENTS, MANIFEST, VERSION, WAV_HEADER_BYTES, Manifest
from streaming.errors import Failure
from streaming.files import write_all
from streaming.messages import Block, Event, Message
from streaming.stage import Stage

MAX_FILE_BYTES = 2_000_000_000  # many tools read a WAV's sizes as signed
SYNC_S = 1.0


class Recorder(Stage):
    """Its only state is the folder: after a restart it skips what is already there."""

    def __init__(self, folder: Path, file_s: float, warn_s: float) -> None:
        self.folder, self.file_s, self.warn_s = folder, file_s, warn_s
        self.manifest = Manifest.load(folder) if (folder / MANIFEST).exists() else None
        self.samples = self.manifest.length(folder) if self.manifest else 0
        self.status: dict[str, Any] = {}
        self._wav: tuple[int, IO[bytes]] | None = None
        self._synced_s, self._gaps, self._writing = 0.0, 0, threading.Lock()
        with self._reporting():
            folder.mkdir(parents=True, exist_ok=True)
            self._events = (folder / EVENTS).open("a+b", buffering=0)
            self._drop_events_from(self.samples)

    def process(self, block: Block) -> Iterator[Message]:
        with self._writing, self._reporting():
            self._record(block)
        yield from ()

    def finish(self) -> Iterator[Message]:
        with self._writing:
            self._seal()
        yield from ()

    def abandon(self) -> None:
        self._writing.acquire()  # for good, so that no block is begun after this
        self._seal()

    def _seal(self) -> None:
        with self._reporting():
            self._sync()
            if self.manifest:
                replace(self.manifest, closed=True).save(self.folder)

    def close(self) -> None:
        self._events.close()
        if self._wav:
            self._wav[1].close()

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            kept_s = self.samples / self.manifest.rate_hz if self.manifest else 0
            raise Failure(
                f"{self.folder}: cannot record ({error.strerror}). The first {kept_s:.0f} s are intact. Free space or "
                "use another disk."
            ) from None

    def _record(self, block: Block) -> None:
        channels = len(block.samples)
        if self.manifest is None:
            file_samples = max(1, min(round(self.file_s * block.rate_hz), MAX_FILE_BYTES // (4 * channels)))
            self.manifest = Manifest(block.stream, block.rate_hz, channels, block.utc_s, file_samples)
            self.manifest.save(self.folder)
        events = [event for event in block.events if event.sample >= self.samples]
        if block.first_sample > self.samples:
            events.insert(
                0, Event(self.samples, "gap", {"samples": block.first_sample - self.samples, "cause": "not delivered"})
            )
        self._gaps += sum(event.kind == "gap" for event in events)
        # Events first: whoever reads a sample must already be able to read what rides on it.
        lines = [
            json.dumps({"version": VERSION, "sample": e.sample, "kind": e.kind, "detail": e.detail}) + "\n"
            for e in events
        ]
        write_all(self._events, "".join(lines).encode())
        while block.first_sample > self.samples:
            self._append(np.zeros((min(block.first_sample - self.samples, 1 << 16), channels), "<f4"))
        self._append(np.ascontiguousarray(block.samples.T[self.samples - block.first_sample :], "<f4"))
        if time.monotonic() - self._synced_s > SYNC_S:
            self._sync()
            left_s = shutil.disk_usage(self.folder).free / (4 * channels * block.rate_hz)
            alarm = f"The disk has room for only {left_s / 60:.0f} more minutes of recording. Free some space now."
            self.status = {
                "gaps_found": self._gaps,
                "disk_left_s": left_s,
                "alarms": {"low_disk": alarm} if left_s < self.warn_s else {},
            }

    def _append(self, frames: np.ndarray) -> None:
        assert self.manifest
        while len(frames):
            index, held = divmod(self.samples, self.manifest.file_samples)
            file, count = self._file(self.manifest, index, held), min(len(frames), self.manifest.file_samples - held)
            file.seek(WAV_HEADER_BYTES + held * frames[0].nbytes)
            try:
                write_all(file, frames[:count].tobytes())
            except OSError:
                file.truncate(WAV_HEADER_BYTES + held * frames[0].nbytes)
                raise
            file.seek(0)
            write_all(file, self.manifest.wav_header(held + count))
            self.samples, frames = self.samples + count, frames[count:]

    def _file(self, manifest: Manifest, index: int, held: int) -> IO[bytes]:
        if self._wav is None or self._wav[0] != index:
            if self._wav:
                self._sync()
                self._wav[1].close()
            self._wav = index, (self.folder / manifest.file_name(index)).open("r+b" if held else "wb", buffering=0)
            write_all(self._wav[1], manifest.wav_header(held))
        return self._wav[1]

    def _sync(self) -> None:
        self._synced_s = time.monotonic()
        os.fsync(self._events.fileno())
        if self._wav:
            os.fsync(self._wav[1].fileno())

    def _drop_events_from(self, sample: int) -> None:
        """Those whose samples were never written will come again."""
        kept = 0
        with (self.folder / EVENTS).open("rb") as lines:
            for line in lines:
                if not line.endswith(b"\n") or json.loads(line)["sample"] >= sample:
                    break
                kept += len(line)
        self._events.truncate(kept)
