"""The seabed and its multiples in an envelope record, which has no phase to subtract with."""

from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.dsp.peaks import local_maxima, refine, running_mean
from processors.frames import baseband_of, frame_of, pulse_samples, relief
from processors.survey import Survey
from streaming.messages import Demultiple, Echo, Ping

LEAST_RISE = 5.0  # times the speckle's own rise and fall
ONSET_MEMORY = 0.95
MOST_ORDERS = 12


@dataclass
class IncoherentState:
    late_samples: float = 0.0  # of each round trip: the transducer's draught, if the config does not give it
    onsets: dict[str, float] = field(default_factory=dict)  # running rise at each order of multiple, in speckles


def rises(trace: np.ndarray, width: int) -> np.ndarray:
    """How much each sample's next `width` exceed its last."""
    return running_mean(trace, 0, width - 1) - running_mean(trace, -width, -1)


def speckle_rise(ping: Ping, width: int) -> float:
    """The rms rise that speckle alone leaves in the stack: from the stack's own relief, or, where echoes fill that,
    from how this ping differs from it."""
    stacked, single = (ping.traces[name][ping.live[0]].astype(float) for name in ("ctn", "matched"))
    own, differing = (1.48 * float(np.median(np.abs(rises(trace, width)))) for trace in (stacked, single - stacked))
    assert ping.slopes
    pings = ping.slopes.pings
    return max(min(own, 2 * differing / np.sqrt(pings)) if pings > 2 else own, 0.008 * float(np.ptp(stacked)), 1e-30)


def leading_edge(ping: Ping) -> float | None:
    """The sample of the first steep rise at the tracked seabed."""
    if ping.seabed_track is None or ping.seabed_track.time_s is None:
        return None
    trace, width = ping.traces["ctn"][ping.live[0]].astype(float), pulse_samples(ping)
    rise, onset = rises(trace, width), round((ping.seabed_track.time_s - ping.delay_s) * ping.rate_hz)
    low = int(np.clip(onset - width // 2, 1, len(trace) - 1))
    near = rise[low : max(onset + 2 * width, low) + 1]
    firsts = [peak for peak in local_maxima(np.r_[-np.inf, near, -np.inf]) - 1 if near[peak] >= 0.3 * near.max()]
    return refine(rise, low + int(min(firsts, default=0))) - 0.5  # a stronger bed may lie just under it


def subtract(ping: Ping, state: IncoherentState, survey: Survey) -> Ping:
    """Predict each order of multiple from the one before, fit its level, and turn the ping down by that share."""
    frame, matched, width = frame_of(ping), ping.traces["matched"], pulse_samples(ping)
    seabed = leading_edge(ping)
    if seabed is None:
        return replace(ping, demultiple=Demultiple(baseband_of(ping), matched))
    seabed_s = ping.delay_s + seabed / ping.rate_hz
    offset_m = float(ping.offsets_m[ping.live[0]])
    vertical_s = float(survey.vertical_s(seabed_s, offset_m))
    orders = np.arange(MOST_ORDERS + 2)
    onsets_s = np.hypot(vertical_s + orders * (vertical_s + survey.surface_delay_s), offset_m / survey.water_speed_m_s)
    onsets = (onsets_s - ping.delay_s) * ping.rate_hz + orders * state.late_samples
    trace = ping.traces["ctn"][ping.live[0]].astype(float)
    rise, speckle = rises(trace, width), speckle_rise(ping, width)
    below = running_mean(trace, -2 * width, 2 * width)[min(round(seabed), len(trace) - 1) :]
    excess = np.maximum(trace - below.min(), 0)  # the noise floor is no multiple, and stays
    sample, predicted, doubt, multiples = np.arange(len(trace)), np.zeros(len(trace)), np.zeros(len(trace)), []
    for order in range(1, MOST_ORDERS + 1):
        onset, slack = onsets[order], width + order // 2
        if onset > len(trace) - 2 * width or onset - onsets[order - 1] < 3 * width:
            break
        low = max(round(onset) - slack, 1)
        seen = low + int(rise[low : round(onset) + slack + 1].argmax())
        step = (trace[seen : seen + 3 * width].mean() - trace[max(seen - 3 * width, 0) : seen].mean()) / speckle
        clarity = ONSET_MEMORY * state.onsets.get(str(order), step) + (1 - ONSET_MEMORY) * min(step, 12)
        state.onsets[str(order)] = float(clarity)
        doubt[low : round(onset) + slack + 1] = np.inf if clarity > 1 else 0
        if clarity > 3 and rise[seen] > 3 * speckle:
            time_s = ping.delay_s + (refine(rise, seen) - 0.5) / ping.rate_hz
            multiples.append(Echo(time_s, float(trace[seen : seen + width].mean())))
            late = state.late_samples + (1 - ONSET_MEMORY) * (refine(rise, seen) - 0.5 - onset) / order
            state.late_samples = float(np.clip(late, -4 * width, 4 * width))
        span = (sample >= min(seen, onset) - width) & (sample < onsets[order + 1] - width)
        fitted = _multiple(excess, sample[span], onsets[order - 1], min(seen - 0.5, onset + 1), width)
        predicted[span] = np.clip((clarity - 1.5) / 2, 0, 1) * np.minimum(fitted, excess[span])
    envelopes = matched * (1 - predicted / np.maximum(trace, 1e-30)).astype(np.float32)
    doubt += 0.3 * running_mean(predicted, -width, 2 * width)
    demultiple = Demultiple(relief(envelopes, frame), envelopes, seabed_s, tuple(multiples), doubt=doubt)
    return replace(ping, demultiple=demultiple)


def _multiple(trace: np.ndarray, at: np.ndarray, parent: float, onset: float, width: int) -> np.ndarray:
    """The least-squares mix of two copies of the order before: as it is (peg-legs), and drawn out (pairs of beds)."""
    sample = np.arange(len(trace))
    source = running_mean(np.where(sample >= parent - width, trace, 0), -(width // 2), width // 2)
    copies = np.stack([np.interp(parent + (at - onset) / stretch, sample, source) for stretch in (1, 2)], axis=1)
    weights = np.exp(-np.maximum(at - onset, 0) / (12 * width))
    normal, wanted = copies.T * weights @ copies, copies.T * weights @ trace[at]
    gains = np.linalg.solve(normal + np.eye(2) * (1e-3 * np.trace(normal) + 1e-30), wanted)
    if gains.min() < 0:
        alone = wanted / np.maximum(np.diag(normal), 1e-30)
        gains = np.where(np.arange(2) == np.argmax(alone * wanted), alone, 0)
    return copies @ gains


def buried_edges(ping: Ping, seabed_s: float, doubt: np.ndarray, significant: np.ndarray) -> list[tuple[float, float]]:
    """Time and height of each continuous leading edge under the seabed that was there before the subtraction too."""
    frame, width = frame_of(ping), pulse_samples(ping)
    trace, before = (ping.traces[name][ping.live[0]].astype(float) for name in ("primaries", "ctn"))
    rise, speckle = np.minimum(rises(trace, width), rises(before, width)), speckle_rise(ping, width)
    peaks = local_maxima(rise)
    time_s = ping.delay_s + peaks / ping.rate_hz
    kept = rise[peaks] > np.maximum(LEAST_RISE * speckle, doubt[peaks])
    kept &= (time_s > seabed_s + 2 * width / ping.rate_hz) & significant[np.rint(frame.index(time_s)).astype(int)]
    return [
        (ping.delay_s + (refine(rise, peak) - 0.5) / ping.rate_hz, float(trace[peak : peak + width].mean()))
        for peak in peaks[kept]
        if rise[peak] == rise[max(peak - width, 0) : peak + width + 1].max()
    ]
