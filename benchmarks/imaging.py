"""Migration and deghosting against PyLops, on echoes in closed form."""

import warnings
from collections.abc import Iterator

import numpy as np
from pylops.waveeqprocessing import Deghosting
from pylops.waveeqprocessing import Kirchhoff as PeerKirchhoff

from benchmarks.harness import Row, agree, race
from geoacoustics.demultiple.deghosting import GhostOperator, Shot
from geoacoustics.forward.ghosts import Surface
from geoacoustics.imaging.gathers import Grid, Rays
from geoacoustics.imaging.migration import Kirchhoff
from tests.geoacoustics.imaging.closed_forms import BAND, PULSE, SEABED_M, WATER_KG_M3, WATER_M_S, level_line


def _migration() -> Iterator[Row]:
    """PyLops takes one set of receivers for all its sources, so each shot has an operator."""
    traces = level_line([(8, WATER_M_S, WATER_KG_M3, 0), (0, WATER_M_S, 1500, 0)])
    grid = Grid(np.arange(-10.0, 38), np.arange(18, 48, 0.1), np.full(48, SEABED_M))
    slowness, samples = (
        np.full((48, len(grid.depth_m)), 1 / WATER_M_S),
        traces.half_derivative(np.arange(len(traces.offset_m))),
    )
    time_s = np.arange(samples.shape[1]) / traces.band.fine_rate_hz
    by_shot = [np.flatnonzero(traces.source_x_m == x_m) for x_m in np.unique(traces.source_x_m)]
    data = [samples[rows].ravel() for rows in by_shot]

    def peer_of(rows: np.ndarray) -> PeerKirchhoff:
        x_m = traces.source_x_m[rows[0]]
        ends = np.array([[x_m], [0]]), np.array([x_m - traces.offset_m[rows], np.zeros(len(rows))])
        axes = grid.depth_m, grid.x_m, time_s
        with warnings.catch_warnings(action="ignore"):
            return PeerKirchhoff(
                *axes, *ends, WATER_M_S, np.ones(1), 0, mode="analytic", engine="numba", dtype="float32"
            )

    def built() -> Kirchhoff:
        return Kirchhoff(traces, grid, slowness, Rays(traces, grid, slowness))

    operator, peers = built(), [peer_of(rows) for rows in by_shot]

    def ours(operator: Kirchhoff = operator) -> np.ndarray:
        return operator.sum(lambda rows: samples[rows]).sum(0)

    def theirs() -> np.ndarray:
        return sum(peer.H @ each for peer, each in zip(peers, data, strict=True)).reshape(slowness.shape)

    unlike = 1 - np.corrcoef(ours()[20], theirs()[20])[0, 1]
    check, peer = agree(unlike, 0.05, "one less the correlation of a column:"), "PyLops `Kirchhoff`, numba"
    times = race(ours, theirs)
    yield Row("Migration", peer, times.ratios, 10, times.detail, check)
    times = race(lambda: ours(built()), theirs)
    yield Row("Migration, with our traveltimes timed and not the peer's", peer, times.ratios, None, times.detail, check)


def _deghosting() -> Row:
    """A level streamer with its own ghost alone, which is all that PyLops models. It gets ten iterations."""
    offset_m, depth_m, rate_hz, samples = 4 + 0.5 * np.arange(96), 0.4, 5000, 400
    path_m, ones = np.hypot(offset_m, 2 * SEABED_M), np.ones(96)
    up, down = (np.hypot(offset_m, 2 * SEABED_M + side * depth_m) for side in (-1, 1))
    recorded = BAND.to_real(
        PULSE * (BAND.delay(up / WATER_M_S) / up[:, None] - BAND.delay(down / WATER_M_S) / down[:, None]),
        rate_hz,
        samples,
    )
    rig = ones, offset_m, 0.0, depth_m * ones, path_m, *[2 * SEABED_M / path_m] * 2, path_m / WATER_M_S, ones, 0.0
    shot = Shot(BAND, Surface(False, True, WATER_M_S), WATER_M_S, PULSE + 0j, 0 * PULSE, *rig)

    def ours() -> np.ndarray:
        return GhostOperator(shot, ratio=1.0).invert(BAND.from_real(recorded, rate_hz))

    def theirs() -> np.ndarray:
        sampling = samples, len(offset_m), 1 / rate_hz, 0.5
        return Deghosting(
            recorded.T,
            *sampling,
            WATER_M_S,
            depth_m,
            win=np.ones((samples, 96)),
            npad=11,
            ntaper=11,
            damp=1e-3,
            iter_lim=10,
        )[0].T

    at_streamer = BAND.to_real(ours() * BAND.delay((up - path_m) / WATER_M_S), rate_hz, samples)
    unlike = 1 - np.corrcoef(at_streamer[20:70].ravel(), theirs().real[20:70].ravel())[0, 1]
    check, times = agree(unlike, 0.05, "one less the correlation:"), race(ours, theirs)
    return Row("Deghosting, a shot of 96 channels", "PyLops `Deghosting`", times.ratios, 30, times.detail, check)


def rows() -> Iterator[Row]:
    yield from _migration()
    yield _deghosting()
