"""Hardware in the loop: the sea on the other side of a sound card."""

import time
from typing import Any

import numpy as np
from scipy import fft

from daq import portaudio
from daq.ring import Ring
from sim_hardware.simulator import SimulatedSea
from sim_hardware.streamer import Streamer

RING_S = 10
MIN_PULSE = 1e-3  # of full scale


class Convolver:
    """Chunks of what was really emitted, through the sea as it is at each pulse.

    The response changes only when a pulse begins, so no pulse is split between two seabeds.
    """

    def __init__(self, sea: SimulatedSea, chunk: int, interval_s: float) -> None:
        self.sea, self.chunk, self.interval = sea, chunk, round(interval_s * sea.transducer.rate_hz)
        self.size = fft.next_fast_len(chunk + sea.frame.real_size, real=True)
        self.response = fft.rfft(sea.response(0.0, 0), self.size)
        self.pending = np.zeros((len(sea.offsets_m) + 1, self.size), np.float32)
        self.onsets: list[int] = []
        self._floor, self._loud = 1.0, False

    def hear(self, first: int, drive: np.ndarray) -> np.ndarray:
        """The hydrophones and then the drive itself, all `sea.frame.margin` samples late."""
        peak = float(np.abs(drive).max())
        self._floor = min(self._floor * 1.001 + 1e-9, peak) if first else 0.0
        threshold = max(MIN_PULSE, 4 * self._floor * (self._floor < 0.01))
        if peak > threshold and (not self._loud or first - self.onsets[-1] > 1.5 * self.interval):
            self.onsets.append(first + int(np.argmax(np.abs(drive) > threshold)))
            self.response = fft.rfft(self.sea.response(self.emissions_s()[-1], len(self.onsets) - 1), self.size)
        self._loud = peak > threshold
        if peak > 0:
            self.pending[:-1] += fft.irfft(self.response * fft.rfft(drive, self.size), self.size)
            self.pending[-1, self.sea.frame.margin : self.sea.frame.margin + self.chunk] += drive
        out = self.pending[:, : self.chunk].copy()
        self.pending[:, : -self.chunk], self.pending[:, -self.chunk :] = self.pending[:, self.chunk :], 0
        return out

    def emissions_s(self, last: int | None = 1) -> list[float]:
        """The ship sets off at the first pulse."""
        return [(onset - self.onsets[0]) / self.sea.transducer.rate_hz for onset in self.onsets[-(last or 0) :]]


class SeaOnCard:
    """Listens on input 1 and plays the streamer's channels, all `delay` samples late. The callback only copies."""

    def __init__(self, convolver: Convolver, streamer: Streamer, card: str | int | None, delay: int) -> None:
        self.convolver, self.streamer, rate_hz = convolver, streamer, streamer.rate_hz
        self.heard, self.played = (
            Ring(round(RING_S * rate_hz), 1),
            Ring(round(RING_S * rate_hz) + delay, streamer.wiring.inputs),
        )
        self.head_start = delay - convolver.sea.frame.margin
        self.clock, self.worked, self.late_samples, self.xruns = 0, 0, 0, 0
        self.played.write(0, self._record(0, np.zeros((len(convolver.pending), self.head_start), np.float32)))
        self._stream = portaudio.open_stream((card, None), rate_hz, 1, streamer.wiring.inputs, self._callback)
        self._watchdog = portaudio.Watchdog()
        self._stream.start()

    def work(self) -> None:
        """Do the next chunk, or wait a moment for it."""
        chunk = self.convolver.chunk
        self._watchdog.check(self.clock)
        if self.clock < self.worked + chunk:
            time.sleep(0.004)
            return
        drive = self.heard.read_into(self.worked, np.empty((chunk, 1), np.float32))[:, 0]
        first = self.worked + self.head_start
        self.played.write(first, self._record(first, self.convolver.hear(self.worked, drive)))
        self.worked += chunk

    def close(self) -> None:
        self._stream.abort()
        self._stream.close()

    def _record(self, first: int, signals: np.ndarray) -> np.ndarray:
        since = first + np.arange(signals.shape[1]) - self.head_start - self.convolver.sea.frame.margin
        trigger = sum(
            0.5 * ((since >= onset) & (since < onset + 0.005 * self.streamer.rate_hz))
            for onset in self.convolver.onsets[-3:]
        )
        return self.streamer.record(first, signals[:-1], signals[-1], np.zeros(len(since)) + trigger).T

    def _callback(self, heard: np.ndarray, played: np.ndarray, count: int, _: Any, status: Any) -> None:
        self.heard.write(self.clock, heard)
        if self.clock + count <= self.worked + self.head_start:
            self.played.read_into(self.clock, played)
        else:
            played.fill(0)
            self.late_samples += count
        self.xruns += bool(status)
        self.clock += count
