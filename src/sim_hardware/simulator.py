"""The simulated emitter and streamer as a device."""

import time
from typing import Any, Protocol

import numpy as np
from scipy import fft

from daq.device import LivePlace
from daq.emitter import Emitter
from daq.timeline import Timeline
from geoacoustics.dsp.baseband import Baseband
from sim_hardware.levels import Levels
from sim_hardware.streamer import Streamer
from sim_hardware.transducer import Transducer
from streaming.messages import Block, Message

BLOCK_S = 0.05
TRIGGER_S = 0.005
REWIND_S = 600


class SimulatedSea(Protocol):
    transducer: Transducer
    frame: Baseband  # a response starts `frame.margin` samples early, since the band's edges ring both ways
    levels: Levels
    offsets_m: np.ndarray

    def response(self, time_s: float, number: int) -> np.ndarray:
        """(hydrophone, sample) for emission `number`, made at `time_s`."""

    def seabed_s(self, time_s: float) -> float:
        """When the seabed's echo of an emission made then reaches the first hydrophone."""


class Simulator:
    """Any stretch follows from the seed and the sample index alone. `pace` is times real time; None is flat out."""

    def __init__(
        self,
        stream: str,
        sea: SimulatedSea,
        emitter: Emitter,
        streamer: Streamer,
        samples: int | None,
        pace: float | None,
    ) -> None:
        self.stream, self.sea, self.emitter, self.streamer, self.end, self.pace = (
            stream,
            sea,
            emitter,
            streamer,
            samples,
            pace,
        )
        self.rate_hz = sea.transducer.rate_hz
        self.timeline = Timeline(round(REWIND_S * self.rate_hz))
        self.state = LivePlace()
        self.stretch = 1 + 1e-6 * streamer.faults.clock_drift_ppm
        self.pulse = _stretched(emitter.pulse / np.abs(emitter.pulse).max(), self.stretch)
        self.size = fft.next_fast_len(len(self.pulse) + sea.frame.real_size, real=True)
        self._shots: dict[int, np.ndarray] = {}
        self._gains: dict[int, float] = {}  # as fired, so that a mute does not change the past
        self._cuts: dict[int, int] = {}
        self._clock, self._opened_at = (0.0, 0), 0
        self.utc_s: float | None = None

    @property
    def sample(self) -> int:
        return max(self.state.sample, self._opened_at, self.timeline.sent_to)

    def begin(self) -> None:
        """A resumed run opens on a whole interval, and has all its pings and its duration from there."""
        place, interval = self.state, self.emitter.interval
        self.utc_s, self._opened_at = place.utc_s or time.time(), place.opened_at or 0
        if place.zero_s is not None and place.opened_at is None:
            due = max((time.time() - place.zero_s) * self.rate_hz, place.sample)
            self._opened_at = int(due // interval + 1) * interval
        self.emitter.ramp_from = max(
            self.emitter.ramp_from, self._opened_at + self.emitter.lead * bool(self._opened_at)
        )
        self.emitter.pulses = self.emitter.pulses and self.emitter.pulses + self._opened_at // interval
        self.end = self.end and self.end + self._opened_at
        self._clock = time.monotonic(), self.sample

    def emission_s(self, number: int) -> float:
        return (self.emitter.lead + number * self.emitter.interval) / self.rate_hz

    def read(self) -> list[Message] | None:
        if self.utc_s is None:
            self.begin()
        place, rate_hz = self.state, self.rate_hz
        place.utc_s, place.opened_at, first = self.utc_s, self._opened_at, max(place.sample, self._opened_at)
        end = first + round(BLOCK_S * rate_hz * (1 if self.pace else 10))
        end = end if self.end is None else min(end, self.end)
        if end <= first:
            return None
        if (
            self.pace
            and (wait_s := self._clock[0] + (end - self._clock[1]) / rate_hz / self.pace - time.monotonic()) > 0
        ):
            time.sleep(min(wait_s, 0.01))
            return []
        events, place.sample = self.timeline.between(place.sample, end), end
        return [Block(self.stream, first, rate_hz, place.utc_s, self.samples(first, end), events)]

    def samples(self, first: int, end: int) -> np.ndarray:
        emitter, lead = self.emitter, self.sea.frame.margin
        heard = np.zeros((len(self.sea.offsets_m) + 1, end - first), np.float32)
        trigger = np.zeros(end - first)
        numbers = range(
            max(int(np.ceil(((first + lead - self.size) / self.stretch - emitter.lead) / emitter.interval)), 0),
            int(((end + lead) / self.stretch - emitter.lead) // emitter.interval) + 1,
        )
        self._shots = {
            number: self._shots[number] if number in self._shots else self._fire(number) for number in numbers
        }
        for number, shot in self._shots.items():
            emission = self.emission_s(number) * self.rate_hz * self.stretch
            start = int(emission) - lead
            low, high = max(start, first), min(start + self.size, end)
            if low < high:
                heard[:, low - first : high - first] += shot[:, low - start : high - start]
            since = np.arange(first, end) - emission
            trigger += (
                0.5 * np.clip(since / 2 + 0.5, 0, 1) * (since < TRIGGER_S * self.rate_hz) * bool(self._gains[number])
            )
        return self.streamer.record(first, heard[:-1], heard[-1], trigger)

    def obey(self, kind: str, detail: dict[str, Any]) -> int:
        sample = self.timeline.add(self.sample, kind, detail)
        self.emitter.obey(kind, detail, round(sample / self.stretch))
        if kind == "mute":
            for number in list(self._shots):
                self._cuts.setdefault(
                    number, max(round(sample - self.emission_s(number) * self.rate_hz * self.stretch), 0)
                )
            self._shots = {}
        return sample

    def stop(self) -> None:
        self.end = min(self.timeline.sent_to, self.end or self.timeline.sent_to)

    def close(self) -> None:
        """There is nothing to release."""

    def _fire(self, number: int) -> np.ndarray:
        """The hydrophones, then the drive itself, from `sea.frame.margin` samples before the emission."""
        start = self.emitter.lead + number * self.emitter.interval
        gain = self._gains.setdefault(number, self.emitter.gain(start))
        for fired in (self._gains, self._cuts):
            fired.pop(number - self.timeline.kept_samples // self.emitter.interval - 2, None)
        radians = 2 * np.pi * fft.rfftfreq(self.size)
        pulse = self.pulse * (np.arange(len(self.pulse)) < self._cuts.get(number, len(self.pulse)))
        drive = gain * fft.rfft(pulse, self.size) * np.exp(-1j * radians * (start * self.stretch % 1))
        response = fft.rfft(self.sea.response(self.emission_s(number), number), self.size)
        spectra = np.concatenate(
            [response * drive.astype(np.complex64), [drive * np.exp(-1j * radians * self.sea.frame.margin)]]
        )
        return fft.irfft(spectra.astype(np.complex64), self.size)


def _stretched(pulse: np.ndarray, stretch: float) -> np.ndarray:
    """The pulse as a recorder with another clock samples it."""
    if stretch == 1:
        return pulse
    fine = 32 * fft.irfft(fft.rfft(pulse, 2 * len(pulse)), 64 * len(pulse))
    return np.interp(32 * np.arange(int(len(pulse) * stretch)) / stretch, np.arange(len(fine)), fine)
