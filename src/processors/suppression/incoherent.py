"""The seabed and its multiples in an envelope record, which has no phase to subtract with."""

import math
from dataclasses import dataclass, field

import numpy as np

from geoacoustics.dsp.envelopes import boxcar, fitted_multiple, rise_rms, rises
from geoacoustics.dsp.peaks import local_maxima, refine
from processors.frames import baseband_of, frame_of, pulse_samples, relief
from processors.survey import Survey
from streaming.messages import Demultiple, Echo, Ping, revised

LEAST_RISE = 5.0  # times the speckle's own rise and fall
ONSET_MEMORY = 0.95
MOST_ORDERS = 12


@dataclass
class IncoherentState:
    late_samples: float = 0.0  # of each round trip: the transducer's draught, if the config does not give it
    onsets: dict[str, float] = field(default_factory=dict)  # running rise at each order of multiple, in speckles


@dataclass(frozen=True)
class Relief:
    """The nearest hydrophone's stack along the track, its rises, and the rms rise that speckle alone leaves in it."""

    trace: np.ndarray
    rise: np.ndarray
    speckle: float

    @classmethod
    def of(cls, ping: Ping) -> "Relief":
        """The speckle is from the stack's own relief or, where echoes fill that, from how this ping differs from it."""
        assert ping.slopes
        width, nearest, pings = pulse_samples(ping), ping.live[0], ping.slopes.pings
        stacked, single = (ping.traces[name][nearest].astype(float) for name in ("ctn", "matched"))
        own = rise_rms(stacked, width)
        speckle = min(own, 2 * rise_rms(single - stacked, width) / pings**0.5) if pings > 2 else own
        return cls(stacked, rises(stacked, width), max(speckle, 0.008 * float(stacked.max() - stacked.min()), 1e-30))


def leading_edge(ping: Ping, rise: np.ndarray) -> float | None:
    """The sample of the first steep rise at the tracked seabed."""
    if ping.seabed_track is None or ping.seabed_track.time_s is None:
        return None
    width, onset = pulse_samples(ping), round((ping.seabed_track.time_s - ping.delay_s) * ping.rate_hz)
    low = min(max(onset - width // 2, 1), len(rise) - 1)
    near = rise[low : max(onset + 2 * width, low) + 1]
    firsts = [
        peak
        for peak in local_maxima(np.concatenate([[-np.inf], near, [-np.inf]])) - 1
        if near[peak] >= 0.3 * near.max()
    ]
    return refine(rise, low + int(min(firsts, default=0))) - 0.5  # a stronger bed may lie just under it


def subtract(ping: Ping, state: IncoherentState, survey: Survey) -> Ping:
    """Predict each order of multiple from the one before, fit its level, and turn the ping down by that share."""
    frame, matched, width = frame_of(ping), ping.traces["matched"], pulse_samples(ping)
    stack = Relief.of(ping)
    trace, rise, speckle, seabed = stack.trace, stack.rise, stack.speckle, leading_edge(ping, stack.rise)
    if seabed is None:
        return revised(ping, demultiple=Demultiple(baseband_of(ping), matched))
    seabed_s = ping.delay_s + seabed / ping.rate_hz
    offset_m = float(ping.offsets_m[ping.live[0]])
    vertical_s = float(survey.vertical_s(seabed_s, offset_m))
    orders = np.arange(MOST_ORDERS + 2)
    onsets_s = np.hypot(vertical_s + orders * (vertical_s + survey.surface_delay_s), offset_m / survey.water_speed_m_s)
    onsets = ((onsets_s - ping.delay_s) * ping.rate_hz + orders * state.late_samples).tolist()
    below = boxcar(trace, -2 * width, 2 * width)[min(round(seabed), len(trace) - 1) :]
    excess = np.maximum(trace - below.min(), 0)  # the noise floor is no multiple, and stays
    total = [0.0, *trace.cumsum().tolist()]

    def mean(first: int, end: int) -> float:
        first, end = max(first, 0), min(end, len(trace))
        return (total[end] - total[first]) / max(end - first, 1)

    predicted, doubt, multiples = np.zeros(len(trace)), np.zeros(len(trace)), []
    for order in range(1, MOST_ORDERS + 1):
        onset, slack = onsets[order], width + order // 2
        if onset > len(trace) - 2 * width or onset - onsets[order - 1] < 3 * width:
            break
        low = max(round(onset) - slack, 1)
        seen = low + int(rise[low : round(onset) + slack + 1].argmax())
        step = (mean(seen, seen + 3 * width) - mean(seen - 3 * width, seen)) / speckle
        clarity = ONSET_MEMORY * state.onsets.get(str(order), step) + (1 - ONSET_MEMORY) * min(step, 12)
        state.onsets[str(order)] = float(clarity)
        doubt[low : round(onset) + slack + 1] = np.inf if clarity > 1 else 0
        if clarity > 3 and rise[seen] > 3 * speckle:
            time_s = ping.delay_s + (refine(rise, seen) - 0.5) / ping.rate_hz
            multiples.append(Echo(time_s, mean(seen, seen + width)))
            late = state.late_samples + (1 - ONSET_MEMORY) * (refine(rise, seen) - 0.5 - onset) / order
            state.late_samples = float(min(max(late, -4 * width), 4 * width))
        first, end = max(math.ceil(min(seen, onset) - width), 0), min(math.ceil(onsets[order + 1] - width), len(trace))
        if clarity > 1.5 and first < end:
            fitted = fitted_multiple(excess, first, end, onsets[order - 1], min(seen - 0.5, onset + 1), width)
            predicted[first:end] = min((clarity - 1.5) / 2, 1) * np.minimum(fitted, excess[first:end])
    envelopes = matched * (1 - predicted / np.maximum(trace, 1e-30)).astype(np.float32)
    doubt += 0.3 * boxcar(predicted, -width, 2 * width)
    demultiple = Demultiple(
        relief(envelopes, frame), envelopes, seabed_s, tuple(multiples), doubt=doubt, speckle=speckle
    )
    return revised(ping, demultiple=demultiple)


def buried_edges(ping: Ping, seabed_s: float, single: Demultiple, significant: np.ndarray) -> list[tuple[float, float]]:
    """Time and height of each continuous leading edge under the seabed that was there before the subtraction too."""
    frame, width = frame_of(ping), pulse_samples(ping)
    trace, before = (ping.traces[name][ping.live[0]].astype(float) for name in ("primaries", "ctn"))
    rise = np.minimum(rises(trace, width), rises(before, width))
    peaks = local_maxima(rise)
    time_s = ping.delay_s + peaks / ping.rate_hz
    kept = rise[peaks] > np.maximum(LEAST_RISE * single.speckle, single.doubt[peaks])
    kept &= (time_s > seabed_s + 2 * width / ping.rate_hz) & significant[np.rint(frame.index(time_s)).astype(int)]
    return [
        (ping.delay_s + (refine(rise, peak) - 0.5) / ping.rate_hz, float(trace[peak : peak + width].mean()))
        for peak in peaks[kept]
        if rise[peak] == rise[max(peak - width, 0) : peak + width + 1].max()
    ]
