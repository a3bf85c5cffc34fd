"""A sound card as a device: the pulse out and the hydrophones in, on one clock."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from daq import portaudio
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


@dataclass
class CardPlace:
    sample: int = 0
    utc_s: float | None = None
    drifted_utc_s: float = 0.0  # of sample 0 by the computer's clock now, from which the card's has drifted


class SoundCard:
    """The callback only copies. Everything else reads the ring behind it, and may fall RING_S behind without loss."""

    def __init__(self, settings: CardSettings, emitter: Emitter | None) -> None:
        self.settings, self.emitter = settings, emitter
        self.ring = Ring(round(RING_S * settings.rate_hz), settings.inputs)
        self.timeline = Timeline(len(self.ring))
        self.state = CardPlace()
        self.written = self.opened_at = 0
        self.end = None if settings.duration_s is None else round(settings.duration_s * settings.rate_hz)
        self._marks, self._marked, self._marks_read = np.zeros((MARKS, 2), np.int64), 0, 0
        self._watchdog = portaudio.Watchdog()
        self._utc_s: float | None = None
        self._waiting: list[tuple[str, dict[str, Any]]] = []
        outputs = settings.output_channel + 1 if emitter else 0
        self._stream = portaudio.open_stream(settings.name, settings.rate_hz, settings.inputs, outputs, self._callback)

    def read(self) -> list[Message] | None:
        if self._utc_s is None:
            self._start()
        place, rate_hz = self.state, self.settings.rate_hz
        place.utc_s, place.drifted_utc_s = self._utc_s, time.time() - self.written / rate_hz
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
        return [Block(self.settings.stream, first, rate_hz, self._utc_s, np.ascontiguousarray(frames.T), events)]

    def obey(self, kind: str, detail: dict[str, Any]) -> None:
        if self.emitter:
            self.emitter.obey(kind, detail, self.written)
        if self._utc_s is None:
            self._waiting.append((kind, detail))
        else:
            self.timeline.add(self.written, kind, detail)

    def stop(self) -> None:
        if self.emitter:
            self.emitter.muted = True
        self.end = self.written if self.end is None else min(self.end, self.written)

    def close(self) -> None:
        self.stop()
        self._stream.abort()
        self._stream.close()

    def _start(self) -> None:
        """After a restart the count goes on from where the clock says that it would be."""
        now_s, rate_hz = time.time(), self.settings.rate_hz
        self._utc_s = now_s if self.state.utc_s is None else self.state.utc_s
        if self.state.utc_s is not None:
            self.written = self.opened_at = max(round((now_s - self.state.drifted_utc_s) * rate_hz), self.state.sample)
        if self.emitter:
            self.emitter.ramp_from = self.written
        for kind, detail in self._waiting:
            self.timeline.add(self.written, kind, detail)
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
