"""The slant stack of one aperture of the large load, beside PyLops' Radon transform over the same slopes.

PyLops is timed on its transform alone. Ours also tests each slope, sums along the best, and looks for a second event.
"""

from collections.abc import Iterator
from functools import cache
from itertools import islice

import numpy as np
from scipy import ndimage

from benchmarks.harness import Row, agree, race
from benchmarks.loads import large_load
from geoacoustics.dsp import slant
from geoacoustics.dsp.baseband import Baseband
from processors.frames import as_traces, baseband_of, frame_of

POSITION = np.arange(10) - 5
SLOPES_S = np.linspace(-1, 1, 25) * 2 * np.sin(np.radians(5)) * 0.5 / 1475  # as CTN chooses them for this load
TILT = 17  # the level line is sheared to this slope, so that there is one to find


@cache
def aperture() -> tuple[Baseband, list[np.ndarray]]:
    load = large_load()
    pings = list(islice(load.process(load.blocks(), "matched_filter"), len(POSITION)))
    frame = frame_of(pings[0])
    delays = frame.delay(SLOPES_S[TILT] * POSITION)
    return frame, [frame.filtered(baseband_of(ping), delay) for ping, delay in zip(pings, delays, strict=True)]


def shifts(rate_hz: float) -> np.ndarray:
    return SLOPES_S[:, None] * POSITION * rate_hz


def rows() -> Iterator[Row]:
    from pylops.signalprocessing import Radon2D

    frame, basebands = aperture()
    gathers = np.stack([as_traces(frame, baseband).traces for baseband in basebands], axis=1)
    pulse = frame.rate_hz / frame.bandwidth_hz

    def ours() -> slant.Stack:
        noise = frame.noise_rms(basebands[5])
        return slant.adaptive_stack(basebands, shifts(frame.rate_hz), frame.carrier, pulse, len(SLOPES_S) // 2, noise)

    echo = np.abs(np.arange(frame.samples) / frame.real_rate_hz - 0.046) < 0.008
    stacked = as_traces(frame, ours().traces).traces[:, echo]
    strong = np.abs(stacked) > 0.3 * np.abs(stacked).max()
    # Rounding to a sample is PyLops' fastest setting, but at 12 kHz it gives another answer, so it has no target.
    for interpolates, name, most, target in ((True, "interpolating", 0.12, 25), (False, "nearest sample", 0.45, None)):
        axes = np.arange(frame.samples, dtype=float), POSITION.astype(float), SLOPES_S * frame.real_rate_hz
        radon = Radon2D(*axes, centeredh=False, interp=interpolates, engine="numba", dtype="float32")
        panels = np.array([radon.rmatvec(gather.ravel()).reshape(len(SLOPES_S), -1)[:, echo] for gather in gathers])
        best = ndimage.uniform_filter1d(panels**2, 11, axis=2).argmax(1)
        theirs = np.take_along_axis(panels, best[:, None], 1)[:, 0] / len(POSITION)
        error = np.linalg.norm((theirs - stacked)[strong]) / np.linalg.norm(stacked[strong])
        check = agree(error, most, "rms difference on the echoes:")
        times = race(ours, lambda radon=radon: [radon.rmatvec(gather.ravel()) for gather in gathers], rounds=3)
        work = f"Slant stack, 64 channels × 10 pings × {len(SLOPES_S)} slopes"
        yield Row(work, f"PyLops `Radon2D`, numba, {name}", times.ratios, target, times.detail, check)
