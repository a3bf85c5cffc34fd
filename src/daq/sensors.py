"""The ship's live sensors: satellite receivers and a motion sensor, on any number of ports."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from daq.motion import read_heave_m
from daq.nmea import UNMEASURED, NmeaReader
from daq.ports import Framer, Port

MIN_HEAVE_STEP_S = 0.045  # sensors send up to 100 a second; 20 follow any swell, and keep the recording's events small
MAX_UNSENT = 100_000


@dataclass(frozen=True)
class SensorRules:
    stale_s: float
    accept: tuple[str, ...] = ()  # those of the unmeasured qualities of fix that count as positions all the same
    heave_sign: int = 1  # which makes it positive upwards
    gives_time: bool = True
    gives_positions: bool = True


def is_trusted(fix: dict[str, Any], accept: tuple[str, ...]) -> bool:
    return fix.get("quality") not in UNMEASURED or fix["quality"] in accept


class Sensors:
    """Each port has a thread, so that a sentence is stamped when it arrives even while the recorder is behind.

    `sample` gives the card's count now, or None before it has started. `on_time` hears GNSS time and the steady clock.
    """

    def __init__(self, ports: list[Port], reader: NmeaReader, rules: SensorRules) -> None:
        self.ports, self.reader, self.rules = ports, reader, rules
        self.unsent: deque[tuple[int, str, dict[str, Any]]] = deque(maxlen=MAX_UNSENT)
        self.latest: tuple[int, dict[str, Any]] | None = None  # fix
        self._fixed_s: float | None = None
        self._heaved_s: float | None = None
        self._lock = threading.Lock()

    def listen(self, sample: Callable[[], int | None], on_time: Callable[[float, float], None]) -> None:
        self._sample, self._on_time = sample, on_time
        for port in self.ports:
            threading.Thread(target=self._read, args=(port,), daemon=True).start()

    def expect_fixes(self) -> None:
        self._fixed_s = time.monotonic() if self.rules.gives_positions else None

    def alarms(self) -> dict[str, str]:
        rules, now_s, found = self.rules, time.monotonic(), {}
        if self._fixed_s and now_s - self._fixed_s > rules.stale_s:
            found["stale_fix"] = (
                f"No position fix for over {rules.stale_s:g} s ({self.reader.damaged} damaged sentences so far). Check "
                "the GNSS feed"
                + (", and talker and sender under [navigation]." if self.reader.receivers.rivals else ".")
            )
        if self.latest and not is_trusted(fix := self.latest[1], rules.accept):
            found["unreal_fix"] = (
                f"The receiver's fixes are {fix['quality']}, not measured, so pings get no position. Check its mode, "
                "or list that under navigation.accept."
            )
        if self._heaved_s and now_s - self._heaved_s > rules.stale_s:
            found["stale_heave"] = f"No settled heave for over {rules.stale_s:g} s. Check the motion sensor."
        if warning := self.reader.receivers.warning:
            found["two_receivers"] = warning
        return found

    def _read(self, port: Port) -> None:
        framer = Framer()
        while True:
            chunk, sender = port()
            with self._lock:
                for sentence in framer.sentences(chunk, sender) if chunk else ():
                    self._take(sentence, sender, self._sample(), time.monotonic())

    def _take(self, sentence: str, sender: str, sample: int | None, now_s: float) -> None:
        if (heave_m := read_heave_m(sentence)) is not None:
            if sample is not None and now_s - (self._heaved_s or 0) >= MIN_HEAVE_STEP_S:
                self._heaved_s = now_s
                self.unsent.append((sample, "heave", {"heave_m": self.rules.heave_sign * heave_m}))
        elif self.rules.gives_positions and (fix := self.reader.read(sentence, sender)):
            if is_trusted(fix, self.rules.accept):
                self._fixed_s = self._fixed_s and now_s
            if self.rules.gives_time and fix["clock_s"] is not None and fix["quality"] not in UNMEASURED:
                self._on_time(self.reader.utc_s(fix["clock_s"], time.time()), now_s)
            if sample is not None:
                self.latest = sample, fix
                self.unsent.append((sample, "fix", fix))
