"""The normal modes of case D beside pykrak's, and their agreement on random seabeds."""

import contextlib
import io
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, agree, cpu_s, race
from geoacoustics.waveguide.modes import solve_modes
from tests.towline.long_range import peers

FREQUENCY_HZ, RANGE_M = 100.0, 5000.0
CONVERGED_RADIANS = 0.01  # at that range, against pykrak's own finest mesh
DEPTHS_M = np.r_[15, 10 + 7.5 * np.arange(18)]


def rows() -> Iterator[Row]:
    guide, parameters = peers.waveguide(peers.CASE_D)
    finest = peers.kraken(peers.CASE_D, FREQUENCY_HZ)()
    meshes = [
        peers.kraken(peers.CASE_D, FREQUENCY_HZ, None, RANGE_M, count) for count in (5, 7, 10, 14, 17, 20, 28, 40)
    ]
    with contextlib.redirect_stdout(io.StringIO()):  # it warns of each coarse mesh
        found = [(mesh, mesh()) for mesh in meshes]
        good = [
            mesh for mesh, k in found if len(k) == len(finest) and abs(k - finest).max() * RANGE_M < CONVERGED_RADIANS
        ]
        theirs = min(good, key=cpu_s)

        def ours():
            """Wavenumbers, shapes at the source and the hydrophones, group speeds, and derivatives besides."""
            return solve_modes(guide.slabs(parameters, FREQUENCY_HZ), np.array([FREQUENCY_HZ]), DEPTHS_M)

        mine = ours().wavenumber[0]
        times = race(ours, theirs)
    check = agree(np.abs(mine.real - finest.real).max() * RANGE_M, 0.05, "radians at 5 km")
    check += "; " + agree(np.abs(mine.imag / np.abs(finest.imag) - 1).max(), 0.02, "share of each mode's loss")
    yield Row(
        "Modes of case D", "pykrak, on its fastest mesh that converges at 5 km", times.ratios, 20, times.detail, check
    )
