"""One ping's shot gather, and its velocity panel.

The panel is the envelopes' mean along the hyperbola t² = t0² + (x / v)², for each vertical time t0 and rms speed v.
Envelopes are stacked because swell moves each hydrophone's echo by more than a cycle.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from towline.output import ground, scaling
from towline.output.results import Results
from towline.output.traces import StoredSections, envelope, thinned

MOST_TRACES, TIMES, SPEEDS = 48, 400, 90
GAIN_WINDOWS = 4  # down the gather, in each of which the envelope is divided by its mean, so that deep echoes show


def velocity_panel(results: Results, index: int) -> dict[str, Any] | None:
    """From the SEG-Y sections, which have every hydrophone, or else from the few that the history keeps."""
    if index >= len(results):
        return None
    sections = StoredSections(results.folder)
    try:
        held = [sections.gather(name, index, MOST_TRACES) for name in ("primaries", "ctn", "matched")]
    finally:
        sections.close()
    gather = next(filter(None, held), None) or results.traces.gather("ctn", index)
    if gather is None or len(gather.offsets_m) < 3:
        return None
    row, offsets_m = results.row(index), gather.offsets_m
    if measured := results.geometry(index):
        offsets_m = np.abs(np.array(measured["offset_m"], float)[gather.hydrophones])
    profile = ground.speed_profile(row, ground.Rig.of(results.summary))
    if measured:  # an echo and its ghosts then centre on the time from the surface
        profile[0] = 0.0, profile[0][1]
    start, stop = scaling.gather_window(gather, results.picks([row["ping"]])[0], profile)
    ours, vertical_s, weighted = [], 0.0, 0.0
    for (top_m, speed_m_s), (base_m, _) in pairwise(profile):
        through_s = 2 * (base_m - top_m) / speed_m_s
        vertical_s, weighted = vertical_s + through_s, weighted + through_s * speed_m_s**2
        ours += [(vertical_s, float(np.sqrt(weighted / vertical_s)))] if vertical_s > 0 else []
    water_m_s, samples = profile[0][1], np.nan_to_num(gather.samples)
    top_s = np.sqrt(max(gather.time_s[start] ** 2 - (offsets_m.min() / water_m_s) ** 2, 0))
    time_s = np.linspace(top_s, gather.time_s[min(stop, samples.shape[1]) - 1], TIMES)
    speeds_m_s = np.linspace(0.92, max([1.2, *(1.05 * speed / water_m_s for _, speed in ours)]), SPEEDS) * water_m_s
    level = envelope(samples)
    level /= uniform_filter1d(level, max((stop - start) // GAIN_WINDOWS, 3)) + 0.003 * level.max() + 1e-30
    # The direct arrival would stack too, at the far offsets.
    level[gather.time_s < np.hypot(top_s, offsets_m[:, None] / water_m_s)] = 0
    each_trace = zip(offsets_m, level, strict=True)
    panel = np.mean(
        [np.interp(np.hypot(time_s[:, None], x_m / speeds_m_s), gather.time_s, y, 0, 0) for x_m, y in each_trace], 0
    )
    panel = np.clip((panel - np.median(panel)) / (panel.max() - np.median(panel) + 1e-30), 0, 1)
    thin = max((stop - start) // (2 * TIMES), 1)
    shown = thinned(samples[:, start:stop], thin)
    return {
        "ping": row["ping"],
        "offsets_m": offsets_m.tolist(),
        "gather_s": [float(gather.time_s[start]), thin / gather.rate_hz],
        "traces": np.rint(100 * shown / (np.abs(shown).max() or 1)).astype(int).tolist(),
        "time_s": [float(time_s[0]), float(time_s[-1])],
        "speeds_m_s": [float(speeds_m_s[0]), float(speeds_m_s[-1])],
        "panel": np.rint(255 * panel**0.6).astype(int).tolist(),
        "ours": ours,
    }
