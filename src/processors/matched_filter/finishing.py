"""From compressed samples to the ping that the later stages expect."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.peaks import running_mean
from processors.frames import as_traces
from processors.matched_filter.channels import ChannelWatch, dead_channels
from processors.matched_filter.interference import HumCanceller
from processors.survey import Survey
from streaming.messages import Note, Ping


def finish_signed(
    ping: Ping, frame: Baseband, survey: Survey, watch: ChannelWatch, hum: HumCanceller
) -> Iterator[Ping | Note]:
    """Attach the `matched` traces, with reversed hydrophones turned and dead ones kept out of sums.

    The ping's work has its baseband, and its real `matched` traces if those reach beyond the band. Both are changed.
    """
    work = dict(ping.work)
    baseband, traces = work["baseband"], work.pop("matched", None)
    if tones_hz := hum.remove(baseband, traces, frame):
        yield Note(
            "hum_in_band",
            f"Hum at {', '.join(f'{hz:.0f}' for hz in tones_hz)} Hz is being removed. Check for a ground loop.",
        )
    envelope = np.abs(baseband)
    ping = replace(ping, work=work, dead=tuple(dead_channels(envelope[:, frame.recorded], ping.live)))
    ping = replace(ping, reversed=tuple(watch.reversed(frame, baseband, envelope, ping.live, ping.offsets_m)))
    for values in (baseband, traces, work.get("raw_tones")):
        if values is not None:
            values[list(ping.reversed)] *= -1
    ping = ping.with_traces("matched", as_traces(frame, baseband) if traces is None else traces)
    if ping.dead:  # their traces still show what they heard
        baseband = baseband.copy()
        baseband[list(ping.dead)] = 0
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
    yield ping.with_work(
        frame=frame.plain(), baseband=baseband, quiet_s=quiet_s, whole_s=ping.work.get("whole_s", frame.end_s)
    )


def finish_envelope(ping: Ping, traces: np.ndarray, frame: Baseband) -> Ping:
    """Attach the envelope as `matched`, with the baseband of its relief to steer the stacks."""
    quiet_s = ping.delay_s + _transmit_samples(traces[ping.live[0]], frame) / ping.rate_hz
    ping = ping.with_traces("matched", traces.astype(np.float32))
    return ping.with_work(frame=frame.plain(), baseband=relief(traces, frame), quiet_s=quiet_s)


def relief(envelopes: np.ndarray, frame: Baseband) -> np.ndarray:
    """The baseband of an envelope's ups and downs."""
    padded = np.pad(envelopes.astype(np.float32), ((0, 0), (frame.margin, frame.margin)), mode="edge")
    return frame.filtered(frame.from_real(padded), frame.wavelet / frame.wavelet.max())


def _transmit_samples(trace: np.ndarray, frame: Baseband) -> int:
    """How long the outgoing pulse rings at the top of a trace; 0 if the record starts after it."""
    width = max(1, round(0.25 * frame.real_rate_hz / frame.bandwidth_hz))
    smooth = running_mean(trace, 0, width)
    top = int(smooth[: 2 * width + 1].argmax())
    if smooth[top] < 0.6 * smooth.max():
        return 0
    return top + int(np.argmax(smooth[top:] < 0.4 * smooth[top])) + width
