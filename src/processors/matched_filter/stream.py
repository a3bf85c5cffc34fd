"""The matched-filter stage for continuous streams: one streamer, or several on cards of their own."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geoacoustics.quality.channels import ChannelWatch
from geoacoustics.quality.interference import HumCanceller
from processors.matched_filter.cutter import Cutter, CutterState
from processors.matched_filter.finishing import finish_signed
from processors.matched_filter.settings import StreamSettings
from processors.survey import Survey
from streaming.errors import BadInput
from streaming.messages import Block, Note, Ping, revised
from streaming.stage import Stage
from streaming.traces import Band, Padded

PATIENCE_S = 20.0  # of the first stream's time, for another that has fallen behind


@dataclass
class StreamState:
    cutters: list[CutterState]
    waiting: list[list[Ping]]
    skew_s: list[float]  # each stream's clock against the first's, followed as they drift apart
    watch: ChannelWatch = field(default_factory=ChannelWatch)
    hum: HumCanceller = field(default_factory=HumCanceller)
    line: int = 1
    lines: int = 1
    line_name: str | None = None


class StreamFilter(Stage):
    """Each stream is timed on its own copy of the reference, so its card's clock drops out ping by ping. The wall
    clocks only say which pings belong together, and must agree at the start to within half an interval."""

    def __init__(self, streams: list[StreamSettings], survey: Survey) -> None:
        self.survey, self.cutters = survey, [Cutter(settings, survey) for settings in streams]
        self.state = StreamState([CutterState() for _ in streams], [[] for _ in streams], [0.0] * len(streams))

    def process(self, block: Block) -> Iterator[Ping | Note]:
        index = next((i for i, cutter in enumerate(self.cutters) if cutter.settings.stream == block.stream), 0)
        yield from self._collect(index, self.cutters[index].take(block, self.state.cutters[index]))
        yield from self._release(ended=False)

    def finish(self) -> Iterator[Ping | Note]:
        for index, cutter in enumerate(self.cutters):
            yield from self._collect(index, cutter.flush(self.state.cutters[index]))
        yield from self._release(ended=True)
        first = self.state.cutters[0]
        if not first.pings and first.backlog.first is not None and not first.muted:
            raise BadInput(self.cutters[0].nothing_found(first))

    def _collect(self, index: int, messages: Iterator[Ping | Note]) -> Iterator[Note]:
        for message in messages:
            if isinstance(message, Ping):
                self.state.waiting[index].append(message)
            else:
                yield (
                    replace(message, text=f"{self.cutters[index].settings.stream}: {message.text}")
                    if index
                    else message
                )

    def _release(self, ended: bool) -> Iterator[Ping | Note]:
        state, half_s = self.state, self.cutters[0].settings.interval_s / 2
        while state.waiting[0]:
            ping, others = state.waiting[0][0], range(1, len(self.cutters))
            time_s = self._fired_s(0, ping)
            overdue = ended or self._time_s(0, state.cutters[0].backlog.end) > time_s + PATIENCE_S
            for i in others:
                while state.waiting[i] and self._fired_s(i, state.waiting[i][0]) < time_s - half_s:
                    del state.waiting[i][0]
                    yield Note(
                        "unmatched_ping",
                        f"{self.cutters[i].settings.stream} heard a ping that the first streamer did not: left out.",
                    )
            if not overdue and not all(state.waiting[i] for i in others):
                return
            parts: list[Ping | None] = [state.waiting[0].pop(0)]
            for i in others:
                late_s = self._fired_s(i, state.waiting[i][0]) - time_s if state.waiting[i] else np.inf
                parts.append(state.waiting[i].pop(0) if late_s < half_s else None)
                state.skew_s[i] += late_s if late_s < half_s else 0.0
            yield from self._complete(ping, parts)

    def _fired_s(self, index: int, ping: Ping) -> float:
        assert ping.shot.emission_sample is not None
        return self._time_s(index, ping.shot.emission_sample)

    def _time_s(self, index: int, sample: float) -> float:
        clocks_s = [cutter.utc_s or 0.0 for cutter in self.state.cutters]
        return clocks_s[index] - clocks_s[0] + sample / self.cutters[index].settings.rate_hz - self.state.skew_s[index]

    def _complete(self, ping: Ping, parts: list[Ping | None]) -> Iterator[Ping | Note]:
        state, frame = self.state, self.cutters[0].frame
        counts = [len(cutter.settings.hydrophones) for cutter in self.cutters]
        flags = [flag for part in parts for flag in (part.flags if part else ["streamer_missing"])]
        if "streamer_missing" in flags:
            yield Note(
                "streamer_missing",
                f"Ping {ping.number} is missing from a streamer, whose hydrophones are left out of it.",
            )
        for event in ping.events:
            if event.kind == "start_line":
                state.line = state.lines = event.detail.get("line") or state.lines + (ping.number > 0)
                state.line_name = event.detail.get("name")
            elif event.kind == "end_line":
                state.line, state.line_name = 0, None
        clipped = [sum(counts[:i]) + channel for i, part in enumerate(parts) if part for channel in part.shot.clipped]
        matched = [part and part.stored["matched"] for part in parts]
        assert isinstance(matched[0], Band | Padded)
        values = _joined([each.values if isinstance(each, Band | Padded) else None for each in matched], counts)
        ping = revised(
            ping,
            line=state.line,
            line_name=state.line_name,
            offsets_m=np.concatenate([cutter.settings.offsets_m for cutter in self.cutters]),
            traces={
                "raw": _joined([part and part.traces["raw"] for part in parts], counts),
                "matched": replace(matched[0], values=values),
            },
            shot=replace(ping.shot, clipped=tuple(clipped)),
            lead_in=ping.lead_in if len(parts) == 1 else None,
            raw_tones=None if ping.raw_tones is None else _joined([part and part.raw_tones for part in parts], counts),
        )
        ping = ping.with_flags(*flags, *["off_line"] * (state.line == 0))
        yield from finish_signed(ping, frame, self.survey, state.watch, state.hum)


def _joined(parts: list[Any], counts: list[int]) -> np.ndarray:
    """Each streamer's rows, with zeros for one that is missing."""
    silences = (np.zeros_like(parts[0], shape=(count, parts[0].shape[1])) for count in counts)
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([silence if part is None else part for part, silence in zip(parts, silences, strict=True)])
