"""A ping's traces as the baseband on which the stages work, and back."""

import threading
from dataclasses import fields
from typing import ClassVar

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from streaming.messages import ENVELOPE, Ping, Sampling
from streaming.traces import Band, Padded, Stored, Traces

MAX_FRAMES = 32
SAMPLING_FIELDS = [each.name for each in fields(Sampling)]


class _Recent:
    frames: ClassVar[dict[tuple[object, ...], Baseband]] = {}
    last: tuple[tuple[Sampling, Baseband], ...] = ()  # enough for an aperture
    lock = threading.Lock()


def sampling_of(frame: Baseband) -> Sampling:
    return Sampling(*(getattr(frame, name) for name in SAMPLING_FIELDS))


def frame_of(ping: Ping) -> Baseband:
    """One object for all pings sampled alike, so that its tables are computed once."""
    sampling = ping.sampling
    assert sampling
    for known, frame in _Recent.last:
        if known is sampling:
            return frame
    plain, wavelet, frames = vars(sampling), sampling.fine_wavelet, _Recent.frames
    key = (*(plain | {"fine_wavelet": wavelet[:: 1 + len(wavelet) // 256].tobytes()}).values(),)
    with _Recent.lock:
        if key not in frames:
            if len(frames) >= MAX_FRAMES:
                del frames[next(iter(frames))]
            frames[key] = Baseband(**plain)
        _Recent.last = (sampling, frames[key]), *_Recent.last[:15]
        return frames[key]


def pulse_samples(ping: Ping) -> int:
    """Of an envelope's leading edge."""
    return max(2, round(0.5 * ping.rate_hz / frame_of(ping).bandwidth_hz))


def baseband_of(ping: Ping, name: str = "matched") -> np.ndarray:
    """Of the named traces (hydrophone, sample), with zeros for dead hydrophones. It is shared: do not change it.

    An envelope record has no phase, so it gives the baseband of its relief, which is enough to steer a stack.
    """
    assert isinstance(ping.traces, Traces)
    derived, key = ping.traces.derived, (name, ping.dead)
    if key not in derived:
        frame, stored = frame_of(ping), ping.stored[name]
        baseband = relief(ping.traces[name], frame) if ping.kind == ENVELOPE else to_baseband(frame, stored)
        if ping.dead:  # their traces still show what they heard
            baseband = baseband.copy()
            baseband[list(ping.dead)] = 0
        derived[key] = baseband
    return derived[key]


def to_baseband(frame: Baseband, stored: Stored, compiled: bool = True) -> np.ndarray:
    if isinstance(stored, Band):
        return stored.values
    margins = (0, 0), (frame.margin, frame.margin)
    padded = stored.values if isinstance(stored, Padded) else np.pad(np.asarray(stored, np.float32), margins)
    return frame.from_real(padded, compiled=compiled)


def relief(envelopes: np.ndarray, frame: Baseband) -> np.ndarray:
    """The baseband of an envelope's ups and downs."""
    padded = envelopes.take(np.arange(-frame.margin, frame.samples + frame.margin), 1, mode="clip").astype(np.float32)
    return frame.from_real(padded, frame.wavelet / frame.wavelet.max())


def as_traces(frame: Baseband, baseband: np.ndarray) -> Band:
    """For `Ping.with_traces`: the real traces of a baseband, made only if someone reads them."""
    return Band(baseband, frame.centre_bin, frame.real_size, frame.margin, frame.samples)
