"""The processing stages that a config calls for. Each is imported only by the process that runs it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from daq.navigator import Navigator
from streaming.contracts import PingOrder
from streaming.errors import BadInput
from streaming.messages import Message, Note, Ping
from streaming.stage import Series, Stage
from towline.config.changes import changed
from towline.config.schema import Config
from towline.wiring import settings
from towline.wiring.own_stage import UsersStage

MAX_PING_VALUES = 10_000_000
MAX_STATED_LAYERS = 10  # a search grows as their square, and for ten takes about a minute
FIRST_STREAM = "array"


@dataclass(frozen=True)
class Stream:
    """A continuous input, as opposed to one already cut into pings. `channels` has one count for each streamer."""

    name: str
    rate_hz: float
    channels: tuple[int, ...]


def check_layers(config: Config, origin: str) -> None:
    """Only for processing: a result that was made with more still opens."""
    if config.inversion and not config.inversion.layers and len(config.inversion.layer) > MAX_STATED_LAYERS:
        raise BadInput(
            f"{origin}: has {len(config.inversion.layer)} [[inversion.layer]] tables, and the ray fit takes at most "
            f'{MAX_STATED_LAYERS}. State fewer, or set layers = "auto" under [inversion], which finds up to 20.'
        )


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
    samples, hydrophones = source.window_s() * stream.rate_hz, len(config.offsets_m())
    if samples < 32 or samples * hydrophones > MAX_PING_VALUES:
        raise BadInput(
            f"{origin}: a ping of {hydrophones} × {samples:,.0f} samples is outside the limits (32 samples to "
            f"{MAX_PING_VALUES:,} values). Set source.record_s to the time in which the echoes return."
        )


def _seabed(config: Config) -> Stage:
    from processors.seabed.stage import SeabedTracker

    sounds = config.inversion is None or len(config.offsets_m()) == 1  # else the moveout says where the seabed is
    return SeabedTracker(settings.survey_of(config), sounds, config.input.window_shifts is None)


def _file_axis(_: Config) -> Stage:
    from processors.seabed.file_axis import FileAxis

    return FileAxis()


def _geometry(config: Config) -> Stage | None:
    if not config.images():
        return None
    from processors.geometry.stage import GeometryStage

    return GeometryStage(settings.survey_of(config))


def _ctn(config: Config) -> Stage:
    from processors.ctn.stage import Ctn

    return Ctn(settings.survey_of(config), config.ctn.enabled)


def _wavefield(config: Config) -> Stage | None:
    if not config.images():
        return None
    from processors.suppression.wavefield import WavefieldDemultiple

    return WavefieldDemultiple(settings.survey_of(config), config.suppression.enabled)


def _suppression(config: Config) -> Stage:
    from processors.suppression import Suppression

    return Suppression(settings.survey_of(config), config.suppression.enabled)


def _imaging(config: Config) -> Stage | None:
    if not (config.images() and config.inversion):
        return None
    from processors.imaging.stage import Imaging

    most = max(config.inversion.most_layers, len(config.inversion.layer))
    return Imaging(settings.survey_of(config), most, settings.stated_units(config.inversion))


def _inversion(config: Config) -> Stage | None:
    if config.images():
        return None
    from towline.wiring.inversion import inversion_stage

    return inversion_stage(config, settings.survey_of(config))


# The stages that share each process, in order. Those of the first come after the matched filter itself.
# A builder gives None if the config has no use for its stage.
PROCESSES: dict[str, tuple[Callable[[Config], Stage | None], ...]] = {
    "matched_filter": (),
    "ctn": (_seabed, _geometry, _ctn),
    "suppression": (_wavefield, _suppression),
    "inversion": (_imaging, _inversion, _file_axis),
}


def build_stage(name: str, config: Config, stream: Stream | None) -> Stage:
    """All that runs in the process of this name."""
    if name not in PROCESSES:
        return UsersStage(next(own for own in config.stage if own.name == name))
    if name == "matched_filter":
        from processors.matched_filter.rig_check import RigCheck

        inputs = tuple(each + 1 for each in config.array.hydrophone_inputs()) if stream and config.array else None
        return Series([FrontEnd(config, stream), RigCheck(settings.survey_of(config), inputs), Retunable(name, config)])
    return Retunable(name, config)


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


class FrontEnd(Stage):
    """The matched filter, and the navigator that places its pings."""

    reads = ("raw",)
    adds = ("matched", "sampling", "shot", "echo_window", "raw_tones", "lead_in")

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


class Retunable(Stage):
    """The stages of one process. A change of parameters ends their apertures, and takes effect from that ping."""

    def __init__(self, name: str, config: Config) -> None:
        self.name, self.tuning, self.order = name, _Tuning(config), PingOrder(name)
        self.series = self._build()
        self.reads, self.adds = self.series.reads, self.series.adds

    @property
    def state(self) -> Any:
        return self.tuning.changes, self.series.state, self.order

    @state.setter
    def state(self, state: Any) -> None:
        self.tuning.restore(state[0])
        self._rebuild()
        self.series.state, self.order = state[1:]

    def warm_up(self) -> None:
        self.series.warm_up()

    def start(self) -> None:
        self.series.start()

    def process(self, ping: Ping) -> Iterator[Message]:
        if self.tuning.follow(ping) or ping.shot.after_break:
            yield from self.finish()
            self._rebuild()
        self.order.take(ping)
        yield from self.order.watch(self.series.process(ping))

    def settle(self) -> Iterator[Message]:
        return self.order.watch(self.series.settle())

    def finish(self) -> Iterator[Message]:
        return self.order.watch(self.series.finish(), ended=True)

    def close(self) -> None:
        self.series.close()

    def _build(self) -> Series:
        return Series([stage for build in PROCESSES[self.name] if (stage := build(self.tuning.config))])

    def _rebuild(self) -> None:
        before, self.series = self.series, self._build()
        before.close()
        self.series.inherit(before)
        self.series.start()


def _navigator(config: Config) -> Navigator:
    table = config.navigation
    return Navigator(
        table.layback_m,
        table.stale_s,
        table.turn_deg_s,
        config.tow.speed_m_s,
        bool(table.serial or table.udp or table.file),
        table.accepted(),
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
                record_s=source.window_s(),
                delay_s=source.delay_s,
                hydrophones=each.hydrophone_inputs(),
                offsets_m=offsets_m[own],
                reference_channel=each.reference_channel - 1 if each.reference_channel else None,
                trigger_channel=each.trigger_channel - 1 if each.trigger_channel else None,
                scales=scales[own] if np.ptp(scales) else None,
                band_hz=(band_hz[0], min(band_hz[1], rate_hz / 2)) if band_hz else None,
                heave_s_per_m=2 / config.water.speed_m_s.value if config.removes_heave() else 0.0,
            )
        )
    return found
