"""Position fixes into the stream, from a serial port, UDP or a log."""

import bisect
import codecs
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from daq.device import Wrapper
from daq.nmea import DAY_S, NmeaReader
from streaming.errors import BadInput, Failure
from streaming.messages import Block, Event, Message, Note, Ping, Shot

MAX_LINE_BYTES = 4096
RETRY_S = 2.0


def udp_port(address: str) -> Callable[[], bytes]:
    """A function that returns what has arrived, without waiting. `address` is "port" (loopback) or "host:port"."""
    host, _, port = address.rpartition(":")
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        listener.bind((host or "127.0.0.1", int(port)))
    except OSError as error:
        raise Failure(
            f"Cannot listen for navigation on UDP {address}: {error.strerror}. Free the port, or change navigation.udp."
        ) from None
    listener.setblocking(False)

    def arrived() -> bytes:
        try:
            return listener.recv(65536) + b"\n"
        except OSError:
            return b""

    return arrived


def serial_port(name: str, baud: int) -> Callable[[], bytes]:
    """The same for a serial port, which is opened again if its plug is pulled and put back."""
    import serial

    try:
        port = serial.Serial(name, baud, timeout=0)
    except (serial.SerialException, ValueError) as error:
        raise BadInput(
            f"Cannot open the serial port {name} ({error}). Check navigation.serial and navigation.baud."
        ) from None
    retry_s = 0.0

    def arrived() -> bytes:
        nonlocal retry_s
        try:
            if not port.is_open and time.monotonic() > retry_s:
                port.open()
            return port.read(MAX_LINE_BYTES) if port.is_open else b""
        except OSError:
            port.close()
            retry_s = time.monotonic() + RETRY_S
            return b""

    return arrived


def read_log(path: Path) -> tuple[list[dict[str, Any]], NmeaReader]:
    """Every timed fix in a log, in order."""
    reader = NmeaReader()
    try:
        with path.open("rb") as raw:
            wide = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        with path.open(encoding="utf-16" if wide else "latin-1", errors="replace") as lines:
            fixes = [fix for line in lines if (fix := reader.read(line)) and fix["clock_s"] is not None]
    except OSError as error:
        raise BadInput(f"{path}: cannot be opened ({error.strerror}). Check navigation.file.") from None
    if not fixes:
        raise BadInput(
            f"{path}: holds no valid GGA, RMC or GLL sentence with a time ({reader.damaged} damaged). Check "
            "navigation.file."
        )
    return sorted(fixes, key=lambda fix: fix["clock_s"]), reader


class LiveNavigation(Wrapper):
    """Each fix is stamped with the sample at which it arrives."""

    def __init__(self, device: Any, arrived: Callable[[], bytes], stale_s: float) -> None:
        super().__init__(device)
        self.arrived, self.stale_s, self.reader = arrived, stale_s, NmeaReader()
        self._partial, self._fixed_s = b"", 0.0

    @property
    def status(self) -> dict[str, Any]:
        stale = self._fixed_s and time.monotonic() - self._fixed_s > self.stale_s
        alarm = (
            f"No position fix for over {self.stale_s:g} s ({self.reader.damaged} damaged sentences so far). Check the "
            "GNSS feed."
        )
        return {"alarms": {"stale_fix": alarm} if stale else {}}

    def read(self) -> Sequence[Message] | None:
        self._fixed_s = self._fixed_s or time.monotonic()
        for _ in range(100):
            if not (chunk := self.arrived()):
                break
            *lines, self._partial = (self._partial[-MAX_LINE_BYTES:] + chunk).replace(b"\r", b"\n").split(b"\n")
            for line in lines:
                if fix := self.reader.read(line.decode("latin-1")):
                    self.device.obey("fix", fix)
                    self._fixed_s = time.monotonic()
        return self.device.read()


class LoggedNavigation(Wrapper):
    """Fixes from a log, in place of any already in the stream.

    The log is matched by `start_utc_s`, else (with `by_stream_clock`) by the stream's own time, else its first fix is
    put on the first sample.
    """

    def __init__(self, device: Any, path: Path, start_utc_s: float | None, by_stream_clock: bool) -> None:
        super().__init__(device)
        self.path, self.start_utc_s, self.by_stream_clock = path, start_utc_s, by_stream_clock
        self.fixes, self.reader = read_log(path)
        self.clocks_s = [fix["clock_s"] for fix in self.fixes]

    def read(self) -> Sequence[Message] | None:
        messages = self.device.read()
        return messages and [placed for message in messages for placed in self._place(message)]

    def _clock_s(self, utc_s: float) -> float:
        midnight_s = self.reader.utc_of_clock_zero_s()
        if midnight_s is not None:
            return utc_s - midnight_s
        middle_s = (self.clocks_s[0] + self.clocks_s[-1]) / 2  # the log has no date: take the nearest day
        return middle_s + (utc_s - middle_s + DAY_S / 2) % DAY_S - DAY_S / 2

    def _place(self, message: Message) -> list[Message]:
        if isinstance(message, Ping) and message.utc_s is not None:
            # Pings carry only a whole-second clock, so each is given the fixes of the last few seconds.
            now_s = self._clock_s(message.utc_s)
            recent = self.fixes[
                bisect.bisect_left(self.clocks_s, now_s - 12) : bisect.bisect_right(self.clocks_s, now_s)
            ]
            fixes = tuple(Event(round(fix["clock_s"] * message.rate_hz), "fix", fix) for fix in recent)
            return [replace(message, events=fixes, shot=Shot(emission_sample=now_s * message.rate_hz))]
        if not isinstance(message, Block):
            return [message]
        utc_s = self.start_utc_s or (message.utc_s if self.by_stream_clock else None)
        zero_s, notes = self.clocks_s[0] if utc_s is None else self._clock_s(utc_s), []
        if message.first_sample == 0 and utc_s is None:
            notes.append(
                Note(
                    "log_unmatched",
                    f"{self.path.name}: its first fix is put on the first sample. Set navigation.start_utc.",
                )
            )
        if message.first_sample == 0 and self.reader.damaged:
            notes.append(
                Note("bad_sentences", f"{self.path.name}: {self.reader.damaged} damaged sentences were skipped.")
            )

        def sample(clock_s: float) -> int:
            return round((clock_s - zero_s) * message.rate_hz)

        first = message.first_sample or round(-12 * message.rate_hz)
        span = slice(*(bisect.bisect_left(self.clocks_s, edge, key=sample) for edge in (first, message.end_sample)))
        events = [event for event in message.events if event.kind != "fix"]
        events += [Event(sample(fix["clock_s"]), "fix", fix) for fix in self.fixes[span]]
        anchor_s = message.utc_s if message.utc_s is not None and not self.start_utc_s else utc_s
        return [*notes, replace(message, utc_s=anchor_s, events=tuple(sorted(events, key=lambda event: event.sample)))]
