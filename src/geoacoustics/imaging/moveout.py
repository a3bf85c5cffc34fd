"""Normal moveout in depth, as if the ground were level: for shots too few to migrate."""

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.threads import shared, spans
from geoacoustics.imaging.gathers import CACHED_TRACES, Gathers, Grid, Rays, Traces
from geoacoustics.imaging.traveltimes import level_times


def move_out(traces: Traces, grid: Grid, slowness: np.ndarray) -> Gathers:
    """Each trace goes in the column nearest its midpoint, hung from its seabed, which the beds are taken to follow."""
    summed, folds = np.zeros((2, len(grid.x_m), len(traces.class_offset_m), len(grid.depth_m)), np.float32)
    columns, band = np.round((traces.middle_x_m - grid.x_m[0]) / grid.step_x_m) * (len(grid.x_m) > 1), traces.band

    def add_column(x: int) -> None:
        own = np.flatnonzero(columns == x)
        for rows in (own[part] for part in spans(len(own), 4 * CACHED_TRACES)):
            samples, offset_m, classes = traces.plain(rows), traces.offset_m[rows], traces.offset_class[rows]
            late_s = traces.seabed_s[rows] - np.hypot(2 * grid.seabed_m[x], offset_m) / traces.water_m_s - band.start_s
            times_s = level_times(slowness[x], grid.depth_m, traces.water_m_s, offset_m)
            _add_moved_out(summed[x], folds[x], samples, classes, times_s, late_s, band.fine_rate_hz)

    shared(add_column, range(len(grid.x_m)))
    rays, total, fold = Rays(traces, grid, slowness), summed.swapaxes(0, 1), folds.swapaxes(0, 1)
    path_m = rays.rms_m_s**2 * np.array([rays.time_s(k) for k in range(len(total))]) / np.float32(traces.water_m_s)
    return Gathers(total * path_m / np.maximum(fold, 1), rays.weight * np.minimum(fold, 1))


@compiled(fastmath=True, error_model="numpy")
def _add_moved_out(
    summed: np.ndarray,
    fold: np.ndarray,
    samples: np.ndarray,
    classes: np.ndarray,
    times_s: np.ndarray,
    shift_s: np.ndarray,
    rate_hz: float,
) -> None:
    for j in range(len(samples)):
        trace, k = samples[j], classes[j]
        for z in range(times_s.shape[1]):
            at = (times_s[j, z] + shift_s[j]) * rate_hz
            if times_s[j, z] >= 0 and 0 <= at < len(trace) - 1:
                i = int(at)
                summed[k, z] += trace[i] + (at - i) * (trace[i + 1] - trace[i])
                fold[k, z] += 1
