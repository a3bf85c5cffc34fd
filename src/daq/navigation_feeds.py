"""Position fixes and heave into a stream, from a log."""

import bisect
import codecs
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.device import Wrapper
from daq.motion import read_heave_m, time_of_day_s
from daq.nmea import DAY_S, NmeaReader
from daq.receivers import Receivers
from streaming.errors import BadInput
from streaming.messages import Block, Event, Message, Note, Ping, Shot

EARLIER_S = 12  # of fixes before a stream's start or a ping, from which the ship's speed is found


@dataclass(frozen=True)
class Log:
    """Every timed fix, in order; and rows of the fixes' clock and the heave, as the sensor signs it."""

    path: Path
    fixes: list[dict[str, Any]]
    heave: np.ndarray
    reader: NmeaReader


def read_log(path: Path, talker: str | None = None) -> Log:
    fixes: list[dict[str, Any]] = []
    reader, heaves = NmeaReader(Receivers(talker)), []
    try:
        with path.open("rb") as raw:
            wide = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        with path.open(encoding="utf-16" if wide else "latin-1", errors="replace") as lines:
            for line in lines:
                if (heave_m := read_heave_m(line)) is not None:
                    heaves.append((len(fixes), time_of_day_s(line), heave_m))
                elif (fix := reader.read(line)) and fix["clock_s"] is not None:
                    fixes.append(fix)
    except OSError as error:
        raise BadInput(f"{path}: cannot be opened ({error.strerror}). Check navigation.file.") from None
    if not fixes:
        raise BadInput(
            f"{path}: holds no valid GGA, RMC or GLL sentence with a time ({reader.damaged} damaged). Check "
            f"navigation.file{' and navigation.talker' * bool(talker)}."
        )
    heave = _timed(np.array(heaves, float).reshape(-1, 3), np.array([fix["clock_s"] for fix in fixes]))
    return Log(path, sorted(fixes, key=lambda fix: fix["clock_s"]), heave, reader)


def _timed(heaves: np.ndarray, clocks_s: np.ndarray) -> np.ndarray:
    """TSS1 has no time, so those between two fixes are spread evenly between them."""
    after, own_s, heave_m = heaves.T
    first, stop = np.searchsorted(after, after), np.searchsorted(after, after, "right")
    place = after - 1 + (np.arange(len(after)) - first + 0.5) / (stop - first)
    spread_s = np.interp(place, np.arange(len(clocks_s)), clocks_s)
    between = (after > 0) & (after < len(clocks_s))
    clock_s = np.where(np.isfinite(own_s), own_s + DAY_S * np.round((spread_s - own_s) / DAY_S), spread_s)
    timed = np.column_stack([clock_s, heave_m])[np.isfinite(own_s) | between]
    return timed[np.argsort(timed[:, 0], kind="stable")]


class LoggedNavigation(Wrapper):
    """Fixes from a log, in place of any already in the stream.

    The log is matched by `start_utc_s`, else (with `by_stream_clock`) by the stream's own time, else its first fix is
    put on the first sample. `ties` are a recording's samples with their UTC, which its crystal drifts from.
    """

    def __init__(
        self,
        device: Any,
        log: Log,
        start_utc_s: float | None,
        by_stream_clock: bool,
        heave_sign: int = 1,
        ties: Sequence[tuple[int, float]] = (),
    ) -> None:
        super().__init__(device)
        self.log, self.start_utc_s, self.by_stream_clock = log, start_utc_s, by_stream_clock
        self.fixes, self.reader, self.heave_sign = log.fixes, log.reader, heave_sign
        self.clocks_s = [fix["clock_s"] for fix in self.fixes]
        self.ties = [] if start_utc_s else [(sample, self._clock_s(utc_s)) for sample, utc_s in ties]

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
        if isinstance(message, Block):
            return self._place_block(message)
        if not isinstance(message, Ping) or message.utc_s is None:
            return [message]
        # Pings carry only a whole-second clock, so each is given the fixes of the last few seconds.
        now_s = self._clock_s(message.utc_s)
        span = slice(bisect.bisect_left(self.clocks_s, now_s - EARLIER_S), bisect.bisect_right(self.clocks_s, now_s))
        fixes = tuple(Event(round(fix["clock_s"] * message.rate_hz), "fix", fix) for fix in self.fixes[span])
        placed = replace(message, events=fixes, shot=Shot(emission_sample=now_s * message.rate_hz))
        return [*(() if message.number else self._notes(matched=True)), placed]

    def _place_block(self, block: Block) -> list[Message]:
        utc_s = self.start_utc_s or (block.utc_s if self.by_stream_clock else None)
        zero_s = self.clocks_s[0] if utc_s is None else self._clock_s(utc_s)

        def sample(clock_s: float) -> int:
            latest = bisect.bisect_right(self.ties, clock_s, key=lambda tie: tie[1])
            tied, tied_s = self.ties[max(latest - 1, 0)] if self.ties else (0, zero_s)
            return tied + round((clock_s - tied_s) * block.rate_hz)

        def within(clocks_s: Any) -> slice:
            first = block.first_sample or round(-EARLIER_S * block.rate_hz)
            return slice(*(bisect.bisect_left(clocks_s, edge, key=sample) for edge in (first, block.end_sample)))

        replaced = {"fix", *["heave"] * bool(len(self.log.heave)), *["clock"] * bool(self.start_utc_s)}
        events = [event for event in block.events if event.kind not in replaced]
        events += [Event(sample(fix["clock_s"]), "fix", fix) for fix in self.fixes[within(self.clocks_s)]]
        for clock_s, heave_m in self.log.heave[within(self.log.heave[:, 0])].tolist():
            events.append(Event(sample(clock_s), "heave", {"heave_m": self.heave_sign * heave_m}))
        anchor_s = block.utc_s if block.utc_s is not None and not self.start_utc_s else utc_s
        placed = replace(block, utc_s=anchor_s, events=tuple(sorted(events, key=lambda event: event.sample)))
        return [*(() if block.first_sample else self._notes(utc_s is not None)), placed]

    def _notes(self, matched: bool) -> list[Note]:
        texts = {
            "log_unmatched": not matched and "its first fix is put on the first sample. Set navigation.start_utc.",
            "bad_sentences": self.reader.damaged and f"{self.reader.damaged} damaged sentences were skipped.",
            "two_receivers": self.reader.receivers.warning,
        }
        return [Note(code, f"{self.log.path.name}: {text}") for code, text in texts.items() if text]
