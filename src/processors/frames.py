"""The baseband sampling that the matched filter attaches to each ping."""

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from streaming.messages import Ping
from streaming.traces import Band

_recent: dict[tuple[object, ...], Baseband] = {}


def frame_of(ping: Ping) -> Baseband:
    """One object for all pings sampled alike, so that its tables are computed once."""
    plain = ping.work["frame"]
    key = tuple(
        value[:: 1 + len(value) // 256].tobytes() if isinstance(value, np.ndarray) else value
        for value in plain.values()
    )
    if key not in _recent:
        if len(_recent) >= 32:
            del _recent[next(iter(_recent))]
        _recent[key] = Baseband(**plain)
    return _recent[key]


def as_traces(frame: Baseband, baseband: np.ndarray) -> Band:
    """For `Ping.with_traces`: the real traces of a baseband, made only if someone reads them."""
    return Band(baseband, frame.centre_bin, frame.real_size, frame.margin, frame.samples)
