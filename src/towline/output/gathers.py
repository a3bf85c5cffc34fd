"""gathers.jsonl: the midpoint gather that was fitted nearest to each ping, as observed and as predicted."""

from typing import Any

import numpy as np

from streaming.messages import Ping

VERSION = 1
FULL_SCALE = 9999


def gathers_row(ping: Ping, before: float | None) -> dict[str, Any]:
    """A gather serves many pings, and only the first holds it. `before` is the place of the last one written."""
    row, fit = {"version": VERSION, "ping": ping.number}, ping.waveform_fit
    if fit is None:
        return row
    if fit.x_m == before:
        return row | {"as_before": True}
    scale = FULL_SCALE / float(np.abs(fit.observed).max())
    return row | {
        "along_track_m": round(fit.x_m, 2),
        "offset_m": np.round(fit.offset_m, 2).tolist(),
        "start_s": fit.start_s,
        "step_s": fit.step_s,
        **{name: np.rint(scale * getattr(fit, name)).astype(int).tolist() for name in ("observed", "predicted")},
    }
