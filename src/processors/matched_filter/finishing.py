"""From compressed samples to the ping that the later stages expect."""

from collections.abc import Iterator

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.peaks import running_mean
from geoacoustics.quality.channels import ChannelWatch, dead_channels
from geoacoustics.quality.interference import HumCanceller
from processors.frames import sampling_of, to_baseband
from processors.survey import Survey
from streaming.messages import EchoWindow, Note, Ping, revised
from streaming.traces import Band, Padded


def finish_signed(
    ping: Ping, frame: Baseband, survey: Survey, watch: ChannelWatch, hum: HumCanceller
) -> Iterator[Ping | Note]:
    """Mend the `matched` traces in place: hum is removed, and reversed hydrophones are turned. Dead ones are listed."""
    matched = ping.stored["matched"]
    baseband = to_baseband(frame, matched, compiled=False)
    traces = None if isinstance(matched, Band) else matched.values if isinstance(matched, Padded) else matched
    if tones_hz := hum.remove(baseband, traces, frame):
        yield Note(
            "hum_in_band",
            f"Hum at {', '.join(f'{hz:.0f}' for hz in tones_hz)} Hz is being removed. Check for a ground loop.",
        )
    envelope = np.abs(baseband)
    ping = revised(ping, dead=tuple(dead_channels(envelope[:, frame.recorded], ping.live)))
    ping = revised(ping, reversed=tuple(watch.reversed(frame, baseband, envelope, ping.live, ping.offsets_m)))
    for values in (baseband if traces is None else traces, ping.raw_tones):
        if values is not None:
            values[list(ping.reversed)] *= -1
    for channel in ping.dead:
        yield Note(
            f"dead_channel_{channel + 1}", f"Hydrophone {channel + 1} is dead from ping {ping.number}: left out."
        )
    for channel in ping.reversed:
        text = f"Hydrophone {channel + 1} is reversed from ping {ping.number}: its sign is corrected."
        yield Note(f"reversed_channel_{channel + 1}", text)
    offset_m = ping.offsets_m[ping.live[:1]]
    direct_s = survey.direct_ghost_s if survey.source_ghost and survey.array_ghost else survey.direct_s
    quiet_s = float(direct_s(offset_m)[0]) + 3 / frame.bandwidth_hz + 2 * survey.depth_sigma_m / survey.water_speed_m_s
    window = EchoWindow(quiet_s, min(ping.echo_window.whole_s, frame.end_s))
    yield revised(ping, sampling=sampling_of(frame), echo_window=window)


def finish_envelope(ping: Ping, traces: np.ndarray, frame: Baseband) -> Ping:
    """Attach the envelope as `matched`."""
    quiet_s = ping.delay_s + _transmit_samples(traces[ping.live[0]], frame) / ping.rate_hz
    ping = ping.with_traces("matched", traces.astype(np.float32))
    return revised(ping, sampling=sampling_of(frame), echo_window=EchoWindow(quiet_s, frame.end_s))


def _transmit_samples(trace: np.ndarray, frame: Baseband) -> int:
    """How long the outgoing pulse rings at the top of a trace; 0 if the record starts after it."""
    width = max(1, round(0.25 * frame.real_rate_hz / frame.bandwidth_hz))
    smooth = running_mean(trace, 0, width)
    top = int(smooth[: 2 * width + 1].argmax())
    if smooth[top] < 0.6 * smooth.max():
        return 0
    return top + int(np.argmax(smooth[top:] < 0.4 * smooth[top])) + width
