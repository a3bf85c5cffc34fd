"""A sound card as a device: the pulse out and the hydrophones in, on one clock."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from daq import portaudio
from daq.device import LivePlace
from daq.emitter import Emitter
from daq.ring import Ring
from daq.timeline import Timeline
from streaming.messages import Block, Message

RING_S = 30
BLOCK_S = 0.02
MARKS = 4096


@dataclass(frozen=True)
class CardSettings:
    stream: str
    name: str | int | None
    rate_hz: float
    inputs: int
    output_channel: int = 0  # counted from 0
    duration_s: float | None = None
    output_name: str | int | None = None  # if the outputs are listed as a device of their own


class SoundCard:
    """The callback only copies. Everything else reads the ring behind it, and may fall RING_S behind without loss."""

    def __init__(self, settings: CardSettings, emitter: Emitter | None) -> None:
        self.settings, self.emitter, self.rate_hz = settings, emitter, settings.rate_hz
        self.ring = Ring(round(RING_S * settings.rate_hz), settings.inputs)
        self.timeline = Timeline(len(self.ring))
        self.state = LivePlace()
        self.written = self.opened_at = 0
        self.end: int | None = None
        self._marks, self._marked, self._marks_read = np.zeros((MARKS, 2), np.int64), 0, 0
        self._watchdog = portaudio.Watchdog()
        self.utc_s: float | None = None
        self._run_opened_at = 0
        outputs = settings.output_channel + 1 if emitter else 0
        names = settings.name, settings.output_name
        self._stream = portaudio.open_stream(names, settings.rate_hz, settings.inputs, outputs, self._callback)

    @property
    def sample(self) -> int:
        return self.written

    def read(self) -> list[Message] | None:
        if self.utc_s is None:
            self.begin()
        place, rate_hz = self.state, self.settings.rate_hz
        place.utc_s, place.zero_s = self.utc_s, time.time() - self.written / rate_hz
        place.opened_at = self._run_opened_at
        if self.end is not None and place.sample >= self.end:
            return None
        written = self.written if self.end is None else min(self.written, self.end)
        self._watchdog.check(self.written)
        first = max(place.sample, self.opened_at, self.written - len(self.ring) + round(rate_hz))
        if written - first < BLOCK_S * rate_hz and written != self.end:
            time.sleep(BLOCK_S / 4)
            return []
        if first >= written:
            return None
        for sample, overflow in self._marks[np.arange(self._marks_read, self._marked) % MARKS].tolist():
            # PortAudio says that something was lost, never how much.
            self.timeline.add(sample, "gap", {"cause": "input overflow" if overflow else "output underflow"})
            self._marks_read += 1
        frames = np.empty((min(written - first, round(rate_hz / 4)), self.settings.inputs), np.float32)
        self.ring.read_into(first, frames)
        if self.written - len(self.ring) > first:
            return []  # overwritten while we stood still; the next block starts later, and shows the gap
        events = self.timeline.between(place.sample, first + len(frames))
        place.sample = first + len(frames)
        return [Block(self.settings.stream, first, rate_hz, self.utc_s, np.ascontiguousarray(frames.T), events)]

    def obey(self, kind: str, detail: dict[str, Any]) -> int:
        if self.emitter:
            self.emitter.obey(kind, detail, self.written)
        return self.timeline.add(self.written, kind, detail)

    def stop(self) -> None:
        if self.emitter:
            self.emitter.muted = True
        self.end = self.written if self.end is None else min(self.end, self.written)

    def close(self) -> None:
        self.stop()
        self._stream.abort()
        self._stream.close()

    def begin(self) -> None:
        now_s, place, duration_s = time.time(), self.state, self.settings.duration_s
        self.utc_s = now_s if place.utc_s is None else place.utc_s
        if place.zero_s is not None:
            self.written = self.opened_at = max(round((now_s - place.zero_s) * self.rate_hz), place.sample + 1)
        self._run_opened_at = self.opened_at if place.opened_at is None else place.opened_at
        if self.end is None and duration_s is not None:
            self.end = self._run_opened_at + round(duration_s * self.rate_hz)
        if self.emitter:
            self.emitter.ramp_from = self.written
        self._stream.start()
        self._watchdog = portaudio.Watchdog()

    def _callback(self, heard: np.ndarray, played: np.ndarray | None, count: int, _: Any, status: Any) -> None:
        self.ring.write(self.written, heard)
        if played is not None and self.emitter:
            played.fill(0)
            self.emitter.fill(played[:, self.settings.output_channel], self.written)
        if (status.input_overflow or status.output_underflow) and self.written > self.opened_at:
            self._marks[self._marked % MARKS] = self.written, status.input_overflow
            self._marked += 1
        self.written += count
