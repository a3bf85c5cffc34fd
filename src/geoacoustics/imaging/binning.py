"""A partial stack before migration, for a streamer whose traces lie much closer together than the image needs.

Traces of one class, with nearly the same midpoint and offset, are moved out to their mean offset x̄ and averaged:

    d̄(t) = Σ Δm · d(t + (x² − x̄²) / (2 t v_rms²)) / Σ Δm

The moves are even about x̄, so a wrong speed or a dip blurs an echo a little but does not shift it.
"""

from dataclasses import dataclass, replace

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.imaging.gathers import Grid, Rays, Traces


@dataclass(frozen=True)
class BinningSettings:
    midpoint_wavelengths: float = 0.25  # a bin's width, which takes 1 % from a dip of 10°
    moveout_cycles: float = 2.0  # of the seabed's echo across a bin, so that a speed 3 % out takes 2 %
    min_traces: float = 3.0  # in a bin, on average, for the stack to save time


SETTINGS = BinningSettings()


@dataclass(frozen=True)
class Bins:
    """`traces` has one for each bin, with no samples. Its members are `order[starts[bin] : starts[bin + 1]]`."""

    traces: Traces
    members: Traces
    order: np.ndarray
    starts: np.ndarray
    share: np.ndarray  # of each member in its bin, in that order
    column: np.ndarray  # (bin): the nearest of the grid

    @classmethod
    def of(cls, traces: Traces, grid: Grid) -> "Bins | None":
        """None if they would hold too few traces."""
        classes, depth_m = traces.offset_class, float(np.median(grid.seabed_m))
        cycles = np.hypot(2 * depth_m, 2 * (traces.source_x_m - traces.middle_x_m)) / traces.wavelength_m
        low, high = np.full(classes.max() + 1, np.inf), np.zeros(classes.max() + 1)
        np.minimum.at(low, classes, cycles)
        np.maximum.at(high, classes, cycles)
        span = (high - low)[classes] + 1e-6
        part = ((cycles - low[classes]) / span * np.ceil(span / SETTINGS.moveout_cycles)).astype(int)
        place = (traces.middle_x_m - traces.middle_x_m.min()) / (SETTINGS.midpoint_wavelengths * traces.wavelength_m)
        keys = classes, np.rint(place).astype(int), part
        key = np.ravel_multi_index(keys, [each.max() + 1 for each in keys])
        order = np.argsort(key, kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1, append=-1))
        if len(order) < SETTINGS.min_traces * (len(starts) - 1):
            return None
        weights = traces.spacing_m[order] + 1e-12
        spacing_m = np.add.reduceat(weights, starts[:-1])
        middle_x_m, squared_m2 = (
            np.add.reduceat(weights * each[order], starts[:-1]) / spacing_m
            for each in (traces.middle_x_m, traces.offset_m**2)
        )
        binned = replace(
            traces,
            spectra=traces.spectra[:0],
            middle_x_m=middle_x_m,
            offset_m=np.sqrt(squared_m2),
            offset_class=classes[order[starts[:-1]]],
            spacing_m=spacing_m,
        )
        column = np.rint((middle_x_m - grid.x_m[0]) / grid.step_x_m).astype(int).clip(0, len(grid.x_m) - 1)
        return cls(binned, traces, order, starts, weights / spacing_m.repeat(np.diff(starts)), column)

    def half_derivative(self, rays: Rays, bins: np.ndarray) -> np.ndarray:
        """As `Traces.half_derivative`, of a run of consecutive bins."""
        band, starts = self.members.band, self.starts[bins[0] : bins[-1] + 2]
        rows, own = self.order[starts[0] : starts[-1]], bins.repeat(np.diff(starts))
        return _stacked(
            self.members.half_derivative(rows, band.lift),  # they are interpolated twice
            starts - starts[0],
            self.share[starts[0] : starts[-1]],
            self.members.offset_m[rows] ** 2 - self.traces.offset_m[own] ** 2,
            self.traces.offset_m[bins],
            self.column[bins],
            rays.vertical_s,
            rays.rms_m_s,
            band.start_s,
            band.fine_rate_hz,
        )


@compiled(fastmath=True, error_model="numpy")
def _stacked(
    samples: np.ndarray,
    starts: np.ndarray,
    share: np.ndarray,
    beyond_m2: np.ndarray,
    offset_m: np.ndarray,
    column: np.ndarray,
    vertical_s: np.ndarray,
    rms_m_s: np.ndarray,
    start_s: float,
    rate_hz: float,
) -> np.ndarray:
    """The moveout is found at every eighth depth, and is straight between. The water above the image is left out."""
    size = samples.shape[1]
    out, late = np.zeros((len(offset_m), size), np.float32), np.empty(size, np.float32)
    index, fraction, last = np.empty(size, np.uint32), np.empty(size, np.float32), np.float32(size - 1.01)
    for b in range(len(out)):
        done, before = 0, -1.0
        for z in range(0, vertical_s.shape[1], 8):
            speed_m_s = rms_m_s[column[b], z]
            time_s = np.sqrt(vertical_s[column[b], z] ** 2 + (offset_m[b] / speed_m_s) ** 2)
            stop, now = min(int((time_s - start_s) * rate_hz), size), rate_hz / (2 * time_s * speed_m_s**2)
            before = now if before < 0 else before
            for n in range(done, stop):
                late[np.uint64(n)] = before + (now - before) * (n + 1 - done) / (stop - done)
            done, before = max(done, stop), now
        for n in range(done, size):
            late[np.uint64(n)] = before
        top_s = np.sqrt(vertical_s[column[b], 0] ** 2 + (offset_m[b] / rms_m_s[column[b], 0]) ** 2)
        first = min(max(int((0.95 * top_s - start_s) * rate_hz), 0), size)
        own_late, to = late[first:], out[b, first:]
        for member in range(starts[b], starts[b + 1]):
            trace, weight, beyond = samples[member], np.float32(share[member]), np.float32(beyond_m2[member])
            for n in range(len(to)):
                at = min(max(np.float32(np.int32(n + first)) + beyond * own_late[n], np.float32(0)), last)
                index[n], fraction[n] = np.int32(at), at - np.float32(np.int32(at))
            for n in range(len(to)):
                value = trace[index[n]]
                to[n] += weight * (value + fraction[n] * (trace[index[n] + np.uint32(1)] - value))
    return out
