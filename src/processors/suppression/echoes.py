"""The distinct, significant echoes in a beam."""

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.interpolation import analytic_at
from geoacoustics.dsp.peaks import local_maxima, noise_rms, refine
from processors.ctn.beam import Beam
from processors.frames import frame_of
from processors.survey import Survey
from streaming.messages import Echo, Ping

LEAST_SNR = 4.6  # times the rms; noise passes once in 1.5e9 tries, and a ping makes about 1e6 with its slope scans
STRETCH_PULSES = 60
SKIRT = 0.12  # an echo must stand this high on a stronger one 2.5 pulse widths away; further off, it falls as 1/t³
MAX_SIDELOBE = 0.05  # what is higher is the main lobe
BENT_SIDELOBES = 0.35  # a stack may take a sidelobe along a wrong slope, and the filter then leaves this much of it


def find_echoes(frame: Baseband, beam: Beam, after_s: float, until_s: float) -> list[Echo]:
    """Peaks of the envelope, in order of time, that are neither noise nor sidelobes."""
    smooth = frame.filtered(beam.baseband, frame.hann)
    envelope = np.abs(smooth)
    recorded = (frame.time_s >= frame.delay_s) & (frame.time_s < max(until_s, (frame.delay_s + frame.end_s) / 2))
    noise = _noise(frame, envelope, recorded)
    if beam.scatter is not None:  # where echoes fill the record, only what changes between pings shows the noise
        noise = np.minimum(noise, 1.5 * _noise(frame, np.abs(frame.filtered(beam.scatter, frame.hann)), recorded))
    noise = np.maximum(noise, max(1e-5 * float(envelope.max()), 1e-30))
    cells = np.count_nonzero(recorded) * frame.bandwidth_hz / frame.rate_hz
    noise *= 1 + min(1.6 / np.sqrt(cells), 0.2)  # it is itself measured, on so many independent samples
    peaks = local_maxima(envelope)
    peaks = peaks[(envelope[peaks] > LEAST_SNR * noise[peaks]) & recorded[peaks]]
    apart = np.abs(peaks[:, None] - peaks)
    share = SKIRT * (2.5 / np.maximum(apart * frame.bandwidth_hz / frame.rate_hz, 1.8)) ** 3
    skirt = (envelope[peaks] * np.maximum(share, BENT_SIDELOBES * frame.sidelobes[apart])).max(1, initial=0)
    # No filter takes these off a short chirp, and those of several echoes add.
    skirt = np.maximum(skirt, np.minimum(frame.hann_sidelobes[apart], MAX_SIDELOBE) @ envelope[peaks])
    peaks = peaks[(envelope[peaks] > skirt) & beam.significant[peaks] & (frame.time_s[peaks] > after_s)]
    level = np.log(np.maximum(envelope, 1e-30))
    time_s = frame.start_s + np.array([refine(level, peak) for peak in peaks]) / frame.rate_hz
    amplitude = analytic_at(frame, smooth[None], time_s[None])[0]
    return [
        Echo(float(t), complex(a), float(beam.slope_s_per_ping[peak]), float(abs(a) / noise[peak]))
        for t, a, peak in zip(time_s, amplitude, peaks, strict=True)
    ]


def direct_ghost_level(ping: Ping, beam: np.ndarray, seabed_s: float, survey: Survey) -> np.ndarray:
    """What the direct arrival's ghost and its sidelobes may reach, where a deep tow puts it among the echoes."""
    frame, ghost_s = frame_of(ping), float(survey.direct_ghost_s(ping.offsets_m[ping.live[0]]))
    if not (survey.source_ghost and seabed_s < ghost_s < frame.end_s):
        return np.zeros(frame.size)
    index, slack = round(frame.index(ghost_s)), round(2 * frame.rate_hz / frame.bandwidth_hz)
    apart = np.clip(np.abs(np.arange(frame.size) - index) - slack, 0, len(frame.hann_sidelobes) - 1)
    return 1.5 * np.abs(beam[max(index - slack, 0) : index + slack]).max() * frame.hann_sidelobes[apart]


def _noise(frame: Baseband, envelope: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """The whole record's rms, or the local one where that is higher, as it is under a gain that rises with time."""
    at, length = np.flatnonzero(recorded), round(STRETCH_PULSES * frame.rate_hz / frame.bandwidth_hz)
    whole = float(noise_rms(envelope[at]))
    if len(at) < 2 * length:
        return np.full(len(envelope), whole)
    stretches = at[np.linspace(0, len(at) - length, 2 * len(at) // length).astype(int)[:, None] + np.arange(length)]
    return np.maximum(whole, np.interp(np.arange(len(envelope)), stretches.mean(1), noise_rms(envelope[stretches])))
