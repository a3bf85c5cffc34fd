"""Prestack Kirchhoff depth migration into offset classes, with amplitudes that are reflection coefficients.

    I(k, x, z) = w(k, x, z) Σ_traces Δm a(x − m, z) [√(−iω) d](T_s + T_r),    w = cos θ · v_rms √(2t / π) / c

m is a trace's midpoint and a the aperture's taper. w is the stationary-phase weight for a point source over ground
that changes only along the line (Bleistein, 1987), with the rms speed in place of traced spreading.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.passband import ramp
from geoacoustics.dsp.simd import imaging_kernels, plain_imaging
from geoacoustics.dsp.simd.layout import EIGHT, aligned
from geoacoustics.dsp.threads import shared, spans
from geoacoustics.imaging.binning import Bins
from geoacoustics.imaging.gathers import CACHED_TRACES, SETTINGS, Gathers, Grid, Rays, Traces
from geoacoustics.imaging.traveltimes import traveltime_table


def migrate(traces: Traces, grid: Grid, slowness: np.ndarray, bins: Bins | None = None) -> Gathers:
    """`slowness` is (x, depth). With `bins` of these traces, they are what is summed."""
    rays = Rays(traces, grid, slowness)
    samples_of = partial(bins.half_derivative, rays) if bins else traces.half_derivative
    summed = Kirchhoff(bins.traces if bins else traces, grid, slowness, rays).sum(samples_of)
    radius_m = traces.fresnel_m(grid.depth_m).astype(np.float32)

    def weigh(k: int) -> None:
        time_s, middles_m = rays.time_s(k), traces.middle_x_m[traces.offset_class == k]
        cosine = rays.vertical_s / time_s
        summed[k] *= cosine * rays.rms_m_s * np.sqrt(2 / np.pi * time_s) / np.float32(traces.water_m_s)
        inside_m = np.minimum(grid.x_m - middles_m.min(initial=np.inf), middles_m.max(initial=-np.inf) - grid.x_m)
        radii = inside_m[:, None].astype(np.float32) * np.maximum(cosine, 0.3) / radius_m
        rays.weight[k] *= np.clip(radii - 0.2, 0, 1) ** 2 + np.float32(1e-3) * (inside_m[:, None] > 0)

    shared(weigh, range(len(summed)))
    return Gathers(summed, rays.weight)


class Kirchhoff:
    """The sum along diffraction curves, and its adjoint.

    Traveltimes are kept at every eighth depth. Between those they bend as the times of reflections do.
    """

    def __init__(self, traces: Traces, grid: Grid, slowness: np.ndarray, rays: Rays) -> None:
        step_m, band, knots = grid.step_x_m, traces.band, -(-len(grid.depth_m) // EIGHT) + 1
        deeper_m = grid.depth_m[0] + grid.step_z_m * np.arange((knots - 1) * EIGHT + 1)
        slowness = np.pad(slowness, ((0, 0), (0, len(deeper_m) - len(grid.depth_m))), "edge")
        depth_m = np.clip(deeper_m[:-1], grid.step_z_m, grid.depth_m[-1])
        half_m = np.maximum(
            rays.aperture_dip * np.minimum(depth_m, 1.5 * np.median(grid.seabed_m) + traces.offset_m.max() / 4),
            SETTINGS.min_fresnel_radii * traces.fresnel_m(depth_m),
        )
        aperture = int(half_m.max() / step_m) + 1
        self.taper = ramp((1 - np.arange(aperture + 1)[:, None] * step_m / half_m) / SETTINGS.taper)
        ends = (traces.middle_x_m[:, None] + traces.offset_m[:, None] * [0.5, -0.5] - grid.x_m[0]) / step_m
        self.first, reach = int(np.floor(ends.min())), aperture + int(traces.offset_m.max() / 2 / step_m) + 3
        self.ends, by_depth = ends - self.first, np.ascontiguousarray(slowness.T, np.float32)
        self.tables = tables = aligned((int(self.ends.max()) + 2) | 1, 2 * reach + 1, knots)

        def march(columns: slice) -> None:  # the model is smooth along the line, so every other table is a mean
            for n in range(columns.start, columns.stop, 2):
                table = traveltime_table(by_depth, self.first + n, reach, step_m, deeper_m, traces.water_m_s, EIGHT)
                np.multiply(table - np.float32(band.start_s / 2), np.float32(band.fine_rate_hz), out=tables[n])

        shared(march, spans(len(tables), 16))
        for n in range(1, len(tables), 2):
            tables[n] = np.float32(0.5) * (tables[n - 1] + tables[n + 1])
        self.rays, self.slowness = (
            rays,
            slowness[:, :-1].astype(np.float32) * np.float32(2 * grid.step_z_m * band.fine_rate_hz),
        )
        self.traces, self.shape = traces, rays.sine.shape

    def _paths(self, rows: np.ndarray) -> tuple:
        return self.ends[rows], self.traces.spacing_m[rows].astype(np.float32), self.tables, self.first

    def sum(self, samples_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """To (class, x, depth), from a function that gives some of the traces at the band's fine rate."""
        image, add = np.zeros((self.shape[0], *self.slowness.shape), np.float32), imaging_kernels().kirchhoff

        def add_class(k: int) -> None:
            own, kinks = np.flatnonzero(self.traces.offset_class == k), _kinks(self.slowness, self.rays.sine[k])
            for part in spans(len(own), CACHED_TRACES):
                add(samples_of(own[part]), *self._paths(own[part]), kinks, self.taper, image[k])

        shared(add_class, range(len(image)))
        return image[..., : self.shape[2]]

    def spread(self, image: np.ndarray, samples: int) -> np.ndarray:
        out = np.zeros((len(self.ends), samples), np.float32)
        for k, section in enumerate(np.pad(image, ((0, 0), (0, 0), (0, self.slowness.shape[1] - self.shape[2])))):
            own = out[rows := np.flatnonzero(self.traces.offset_class == k)]
            plain_imaging.kirchhoff(
                own, *self._paths(rows), _kinks(self.slowness, self.rays.sine[k]), self.taper, section, True
            )
            out[rows] = own
        return out


@compiled(fastmath=True)
def _kinks(slowness: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """How far the times of a class's own reflections leave the straight lines between knots: dT/dz = 2 s cos θ."""
    out, steps = np.empty(slowness.shape, np.float32), np.zeros(slowness.shape[1], np.float32)
    for x in range(len(out)):
        for z in range(sine.shape[1]):
            steps[z] = slowness[x, z] * np.sqrt(np.float32(1) - min(sine[x, z] * sine[x, z], np.float32(0.81)))
        for z in range(sine.shape[1], len(steps)):
            steps[z] = steps[z - 1]
        for knot in range(len(steps) // EIGHT):
            total, mean = np.float32(0), np.float32(0)
            for j in range(EIGHT):
                mean += steps[EIGHT * knot + j] / np.float32(EIGHT)
            for j in range(EIGHT):
                out[x, EIGHT * knot + j] = total
                total += steps[EIGHT * knot + j] - mean
    return out
