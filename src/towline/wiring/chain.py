"""The processing stages that a config calls for. Each is imported only by the process that runs it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from daq.navigator import Navigator
from streaming.errors import BadInput
from streaming.messages import Message, Note, Ping
from streaming.stage import Stage, drain
from streaming.worker import load
from towline.config.changes import changed
from towline.config.schema import Config, OwnStage
from towline.wiring import settings

MOST_PING_VALUES = 10_000_000
FIRST_STREAM = "array"


@dataclass(frozen=True)
class Stream:
    """A continuous input, as opposed to one already cut into pings. `channels` has one count for each streamer."""

    name: str
    rate_hz: float
    channels: tuple[int, ...]


def check_stream(config: Config, stream: Stream, origin: str) -> None:
    """That this config can describe this input."""
    source, streamers = config.source, config.streamers()
    if not (source and streamers and source.interval_s):
        raise BadInput(
            f"{origin}: {stream.name} is a continuous stream, so the config needs [source] with interval_s, and "
            "[array]."
        )
    settings.with_header_offsets(config, None, origin, stream.name)
    if len(streamers) != len(stream.channels):
        raise BadInput(
            f"{origin}: describes {len(streamers)} streamers, but {stream.name} holds {len(stream.channels)}. Use its "
            "own config."
        )
    for each, channels in zip(streamers, stream.channels, strict=True):
        if channels < each.inputs_needed():
            reference = f" and reference_channel = {each.reference_channel}" if each.reference_channel else ""
            raise BadInput(
                f"{origin}: [array] has channels = {each.channels}{reference}, which needs {each.inputs_needed()} "
                f"inputs, but {stream.name} has {channels}. Correct those, or use the config that belongs to it."
            )
    settings.pulse_at(config, stream.rate_hz, origin)
    samples, hydrophones = (source.record_s or source.interval_s) * stream.rate_hz, len(config.offsets_m())
    if samples < 32 or samples * hydrophones > MOST_PING_VALUES:
        raise BadInput(
            f"{origin}: a ping of {hydrophones} × {samples:,.0f} samples is outside the limits (32 samples to "
            f"{MOST_PING_VALUES:,} values). Set source.record_s to the time in which the echoes return."
        )


def build_stage(name: str, config: Config, stream: Stream | None) -> Stage:
    if name == "matched_filter":
        return FrontEnd(config, stream)
    own = next((own for own in config.stage if own.name == name), None)
    return _own_stage(own) if own else Retunable(name, config)


def _own_stage(own: OwnStage) -> Stage:
    try:
        stage = load(own.factory)(**own.options)
    except (ImportError, AttributeError, TypeError, SyntaxError) as error:
        raise BadInput(
            f"The [[stage]] {own.name}: cannot make {own.factory} ({error}). Its module must be installed, or beside "
            "the config."
        ) from None
    if not callable(getattr(stage, "process", None)):
        raise BadInput(f"The [[stage]] {own.name}: {own.factory} has no process(ping) method.")
    return stage


class _Tuning:
    """A config, and the changes that the operator has made to it, which ride on the pings."""

    def __init__(self, config: Config) -> None:
        self.original = self.config = config
        self.changes: list[tuple[str, Any]] = []
        self.refused: list[Note] = []

    def follow(self, ping: Ping) -> bool:
        asked = [
            (e.detail["key"], e.detail["value"])
            for e in ping.events
            if e.kind == "set" and e.detail["key"] != "device.output_level"
        ]
        if asked:
            self.restore(self.changes + asked)
        return bool(asked)

    def restore(self, changes: list[tuple[str, Any]]) -> None:
        self.changes, self.config, self.refused = changes, self.original, []
        for key, value in changes:
            try:
                self.config = changed(self.config, key, value)
            except BadInput as error:  # a replay under another config
                self.refused.append(Note("change_refused", f"A recorded change does not fit this config: {error}"))


class FrontEnd:
    """The matched filter, and the navigator that places its pings."""

    reads_only = ("raw",)

    def __init__(self, config: Config, stream: Stream | None) -> None:
        from processors.matched_filter import GatherFilter, StreamFilter

        self.tuning, survey = _Tuning(config), settings.survey_of(config)
        self.filter = (
            StreamFilter(_streams(config, stream), survey)
            if stream
            else GatherFilter(survey, partial(settings.pulse_at, config))
        )
        self.navigator, self.takes_blocks = _navigator(config), stream is not None

    @property
    def state(self) -> Any:
        return self.tuning.changes, self.filter.state, self.navigator.state

    @state.setter
    def state(self, state: Any) -> None:
        self.tuning.restore(state[0])
        self.filter.state, self.navigator.state = state[1:]
        self._retune()

    def process(self, message: Any) -> Iterator[Message]:
        return self._placed(self.filter.process(message))

    def finish(self) -> Iterator[Message]:
        return self._placed(self.filter.finish())

    def _placed(self, messages: Iterator[Ping | Note]) -> Iterator[Message]:
        for message in messages:
            if isinstance(message, Ping) and self.tuning.follow(message):
                self._retune()
                yield from self.tuning.refused
            yield from self.navigator.process(message) if isinstance(message, Ping) else [message]

    def _retune(self) -> None:
        self.filter.survey = settings.survey_of(self.tuning.config)
        self.navigator = replace(_navigator(self.tuning.config), state=self.navigator.state)


class Retunable:
    """One of the later stages. A change of parameters ends its aperture, and takes effect from that ping."""

    reads_only = ("baseband",)

    def __init__(self, name: str, config: Config) -> None:
        self.name, self.tuning = name, _Tuning(config)
        self.stage = self._build()

    @property
    def state(self) -> Any:
        return self.tuning.changes, getattr(self.stage, "state", None)

    @state.setter
    def state(self, state: Any) -> None:
        self.tuning.restore(state[0])
        self.stage = self._build()
        self.stage.state = state[1]

    def warm_up(self) -> None:
        getattr(self.stage, "warm_up", tuple)()

    def process(self, ping: Ping) -> Iterator[Message]:
        if self.tuning.follow(ping):
            yield from drain(self.stage)
            before, self.stage = self.stage, self._build()
            if self.name == "suppression":
                self.stage.state.tracker = before.state.tracker  # so that no horizon's number is used twice
        yield from self.stage.process(ping)

    def finish(self) -> Iterator[Message]:
        yield from drain(self.stage)

    def _build(self) -> Any:
        config = self.tuning.config
        survey = settings.survey_of(config)
        if self.name == "ctn":
            from processors.ctn.stage import Ctn

            return Ctn(survey)
        if self.name == "suppression":
            from processors.suppression import Suppression

            return Suppression(survey)
        from towline.wiring.inversion import inversion_stage

        return inversion_stage(config, survey)


def _navigator(config: Config) -> Navigator:
    table = config.navigation
    return Navigator(
        table.layback_m,
        table.stale_s,
        table.turn_deg_s,
        config.tow.speed_m_s,
        bool(table.serial or table.udp or table.file),
    )


def _streams(config: Config, stream: Stream) -> list[Any]:
    from processors.matched_filter import StreamSettings

    source, rate_hz = config.source, stream.rate_hz
    assert source and source.interval_s
    band_hz = sorted([source.start_hz, source.stop_hz]) if source.start_hz and source.stop_hz else None
    offsets_m, scales = np.array(config.offsets_m()), 1 / settings.hydrophone_gains(config)
    names, first, found = [FIRST_STREAM, *(each.name for each in config.streamer)], 0, []
    for name, each in zip(names, config.streamers(), strict=True):
        own, first = slice(first, first + each.channels), first + each.channels
        found.append(
            StreamSettings(
                stream=name,
                name=stream.name,
                rate_hz=rate_hz,
                pulse=settings.pulse_at(config, rate_hz),
                drive=settings.drive_at(config, rate_hz),
                interval_s=source.interval_s,
                record_s=source.record_s or source.interval_s,
                delay_s=source.delay_s,
                hydrophones=each.hydrophone_inputs(),
                offsets_m=offsets_m[own],
                reference_channel=each.reference_channel - 1 if each.reference_channel else None,
                trigger_channel=each.trigger_channel - 1 if each.trigger_channel else None,
                scales=scales[own] if np.ptp(scales) else None,
                band_hz=(band_hz[0], min(band_hz[1], rate_hz / 2)) if band_hz else None,
            )
        )
    return found
