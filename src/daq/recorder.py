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

from daq.recording import EVENTS, MANIFEST, VERSION, WAV_HEADER_BYTES, Manifest, stored_events
from streaming.errors import Failure
from streaming.files import write_all
from streaming.messages import Block, Event, Message
from streaming.stage import Stage

MAX_FILE_BYTES = 2_000_000_000  # many tools read a WAV's sizes as signed
SYNC_S = 1.0
MAX_FILLED_S = 60  # a longer gap is a break, which takes no room
MAX_GAPS_TOLD = 20


class Recorder(Stage):
    """Its only state is the folder: after a restart it skips what is already there.

    `resumed` is the sample at which an earlier run ended, and how many pings that one delivered.
    """

    def __init__(self, folder: Path, file_s: float, resumed: tuple[int, int] | None = None) -> None:
        self.folder, self.file_s, self.resumed = folder, file_s, resumed
        self.manifest = Manifest.load(folder) if (folder / MANIFEST).exists() else None
        self.samples = self.manifest.length(folder) if self.manifest else 0
        self.status: dict[str, Any] = {"gaps_found": 0, "gaps": (), "removed": ()}
        self._wav: tuple[int, IO[bytes]] | None = None
        self._synced_s, self._writing = 0.0, threading.Lock()
        with self._reporting():
            folder.mkdir(parents=True, exist_ok=True)
            self._events = (folder / EVENTS).open("a+b", buffering=0)
            self._drop_events_from(self.samples)
            if self.manifest:
                self._reopen(self.manifest)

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
        gap = self._gap_before(block) if block.first_sample > self.samples else {}
        # Events first: whoever reads a sample must already be able to read what rides on it.
        self._list([*self._mend(self.manifest), *[Event(self.samples, "gap", gap)] * bool(gap), *events])
        if gap.get("break"):
            self.samples = block.first_sample
        while block.first_sample > self.samples:
            self._append(np.zeros((min(block.first_sample - self.samples, 1 << 16), channels), "<f4"))
        self._append(np.ascontiguousarray(block.samples.T[self.samples - block.first_sample :], "<f4"))
        if time.monotonic() - self._synced_s > SYNC_S:
            self._sync()
            disk = {"free_bytes": shutil.disk_usage(self.folder).free, "bytes_s": 4 * channels * block.rate_hz}
            self.status = self.status | disk

    def _gap_before(self, block: Block) -> dict[str, Any]:
        lost = block.first_sample - self.samples
        if self.resumed and self.samples == self.resumed[0]:
            return {"samples": lost, "cause": "the run was stopped", "break": True, "next_ping": self.resumed[1]}
        return {"samples": lost, "cause": "not delivered"} | (
            {"break": True} if lost > MAX_FILLED_S * block.rate_hz else {}
        )

    def _list(self, events: list[Event]) -> None:
        assert self.manifest
        lines = (json.dumps({"version": VERSION, **vars(event)}) + "\n" for event in events)
        write_all(self._events, "".join(lines).encode())
        if gaps := [
            {"stream": self.manifest.stream, "sample": e.sample, **e.detail} for e in events if e.kind == "gap"
        ]:
            told = (*self.status["gaps"], *gaps)[-MAX_GAPS_TOLD:]
            self.status = self.status | {"gaps_found": self.status["gaps_found"] + len(gaps), "gaps": told}

    def _mend(self, manifest: Manifest) -> list[Event]:
        """If the open file has been removed, replaced or cut, it is begun again, and what it held is a gap."""
        if self._wav is None:
            return []
        index, file = self._wav
        path, held = self.folder / manifest.file_name(index), self.samples - index * manifest.file_samples
        same = path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))
        if (left := manifest.samples_in(self.folder, index) if same else 0) >= min(held, manifest.file_samples):
            return []
        file.close()
        if not same and path.exists():
            path.rename(path.with_name(f"{path.name}.{self.samples}.aside"))
        self._wav, how = None, "cut short" if same else "removed"
        text = f"{path} was {how} while it was recorded. {(held - left) / manifest.rate_hz:.0f} s are lost from it."
        self.status = self.status | {"removed": (*self.status["removed"], text)[-MAX_GAPS_TOLD:]}
        return [Event(self.samples - held + left, "gap", {"samples": held - left, "cause": f"{path.name} was {how}"})]

    def _reopen(self, manifest: Manifest) -> None:
        """After a power cut the last files' headers may be behind, and a frame may be torn."""
        replace(manifest, closed=False).save(self.folder)
        for index in manifest.files(self.folder)[-2:]:
            held = manifest.samples_in(self.folder, index)
            with (self.folder / manifest.file_name(index)).open("r+b") as file:
                file.write(manifest.wav_header(held))
                file.truncate(WAV_HEADER_BYTES + 4 * manifest.channels * held)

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
            path = self.folder / manifest.file_name(index)
            self._wav = index, path.open("r+b" if held and path.exists() else "wb", buffering=0)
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
        for event, line in stored_events(self.folder):
            if event and event.sample >= sample:
                break
            kept += len(line)
        self._events.truncate(kept)
