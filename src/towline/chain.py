"""The processing stages that a config calls for. Each is imported only by the process that runs it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from streaming.errors import BadInput
from streaming.stage import Stage
from towline import settings
from towline.config.schema import Config

STAGES = ("matched_filter", "ctn", "suppression", "inversion")
MOST_PING_VALUES = 30_000_000


@dataclass(frozen=True)
class Stream:
    """A continuous input, as opposed to one already cut into pings."""

    name: str
    rate_hz: float
    channels: int


def check_stream(config: Config, stream: Stream, origin: str) -> None:
    """That this config can describe this input."""
    source, array = config.source, config.array
    if not (source and array and source.interval_s):
        raise BadInput(
            f"{origin}: {stream.name} is a continuous stream, so the config needs [source] with interval_s, and [array]."
        )
    needed = max(max(array.hydrophone_channels()) + 1, array.reference_channel or 0)
    if stream.channels < needed:
        reference = f" and reference_channel = {array.reference_channel}" if array.reference_channel else ""
        raise BadInput(
            f"{origin}: [array] has channels = {array.channels}{reference}, which needs {needed} inputs, but "
            f"{stream.name} has {stream.channels}. Correct those, or use the config that belongs to it."
        )
    settings.pulse_at(config, stream.rate_hz, origin)
    samples = (source.record_s or source.interval_s) * stream.rate_hz
    if samples < 32 or samples * array.channels > MOST_PING_VALUES:
        raise BadInput(
            f"{origin}: a ping of {array.channels} × {samples:,.0f} samples is outside the limits (32 samples to "
            f"{MOST_PING_VALUES:,} values). Set source.record_s to the time in which the echoes return."
        )


def build_stage(name: str, config: Config, stream: Stream | None) -> Stage:
    survey = settings.survey_of(config)
    if name == "matched_filter":
        return _matched_filter(config, stream)
    if name == "ctn":
        from processors.ctn import Ctn

        return Ctn(survey)
    if name == "suppression":
        from processors.suppression import Suppression

        return Suppression(survey)
    from processors.inversion import InversionSettings, RunningInversion, Sounding

    if config.array and config.array.channels == 1:
        return Sounding(survey, "One hydrophone has no moveout")
    if config.inversion is None:
        return Sounding(survey, "The config has no [inversion] table")
    return RunningInversion(InversionSettings(*settings.prior_of(config)), survey)


def _matched_filter(config: Config, stream: Stream | None) -> Stage:
    from processors.matched_filter import GatherFilter, StreamFilter, StreamSettings

    survey, source, array = settings.survey_of(config), config.source, config.array
    if stream is None:
        return GatherFilter(survey, partial(settings.pulse_at, config))
    assert source and array and source.interval_s
    band_hz = sorted([source.start_hz, source.stop_hz]) if source.start_hz and source.stop_hz else None
    wiring = StreamSettings(
        name=stream.name,
        rate_hz=stream.rate_hz,
        pulse=settings.pulse_at(config, stream.rate_hz),
        interval_s=source.interval_s,
        record_s=source.record_s or source.interval_s,
        delay_s=source.delay_s,
        hydrophones=array.hydrophone_channels(),
        offsets_m=np.array(array.offsets_m()),
        speed_m_s=config.tow.speed_m_s,
        reference_channel=array.reference_channel - 1 if array.reference_channel else None,
        band_hz=(band_hz[0], min(band_hz[1], stream.rate_hz / 2)) if band_hz else None,
    )
    return StreamFilter(wiring, survey)
