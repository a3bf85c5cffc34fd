"""Normal moveout in depth, as if the ground were level: for a scan of speeds, or shots too few to migrate."""

from collections.abc import Iterator, Sequence

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.threads import shared, spans
from geoacoustics.imaging.gathers import CACHED_TRACES, Gathers, Grid, Rays, Traces
from geoacoustics.imaging.traveltimes import level_times


def move_out(traces: Traces, grid: Grid, slownesses: Sequence[np.ndarray], at_x_m: np.ndarray) -> Iterator[Gathers]:
    """Under each slowness, each trace goes in the column nearest `at_x_m`, hung from its seabed, which the layers are
    taken to follow."""
    summed, folds = np.zeros(
        (2, len(slownesses), len(grid.x_m), len(traces.class_offset_m), len(grid.depth_m)), np.float32
    )
    columns, band = np.round((at_x_m - grid.x_m[0]) / grid.step_x_m).astype(int), traces.band

    def add_column(x: int) -> None:
        own = np.flatnonzero(columns == x)
        for rows in (own[part] for part in spans(len(own), 4 * CACHED_TRACES)):
            samples, offset_m, classes = traces.plain(rows), traces.offset_m[rows], traces.offset_class[rows]
            late_s = traces.seabed_s[rows] - np.hypot(2 * grid.seabed_m[x], offset_m) / traces.water_m_s - band.start_s
            for k, slowness in enumerate(slownesses):
                times_s = level_times(slowness[x], grid.depth_m, traces.water_m_s, offset_m)
                _add_moved_out(summed[k, x], folds[k, x], samples, classes, times_s, late_s, band.fine_rate_hz)

    shared(add_column, range(len(grid.x_m)))
    for slowness, total, fold in zip(slownesses, summed.swapaxes(1, 2), folds.swapaxes(1, 2), strict=True):
        rays = Rays(traces, grid, slowness)
        gain = (
            rays.rms_m_s**2
            * np.array([rays.time_s(k) for k in range(len(total))])
            / (np.float32(traces.water_m_s) * np.maximum(fold, 1))
        )
        yield Gathers(total * gain, rays.weight * fold / max(fold.max(), 1), rays.sine)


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
