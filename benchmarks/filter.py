"""The matched filter on one ping of the large load, beside SciPy's convolutions of the same samples."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from benchmarks.harness import Row, agree, race
from benchmarks.loads import large_load
from geoacoustics.dsp.compression import BandCompressor
from processors.frames import as_traces
from processors.matched_filter import wavelet
from towline.wiring import settings


def setting() -> tuple[BandCompressor, np.ndarray]:
    """Our filter, and a frame of samples as the stage reads it from the stream."""
    load = large_load()
    pulse = settings.pulse_at(load.config, load.stream.rate_hz)
    compressor = BandCompressor(pulse, wavelet.of_pulse(pulse).frame(load.stream.rate_hz, 9600, 0.0))
    return compressor, load.samples[:64, : compressor.size].copy()


def rows() -> Iterator[Row]:
    compressor, filled = setting()
    frame, pulse, raw = compressor.frame, compressor.pulse, filled[:, : compressor.frame_samples].copy()
    taps = (pulse[None, ::-1] / np.sum(pulse**2)).astype(np.float32)

    def ours() -> np.ndarray:
        return compressor.baseband(filled)

    for peer, target in ((signal.oaconvolve, 3), (signal.fftconvolve, 2)):

        def theirs(peer=peer) -> np.ndarray:
            return peer(raw, taps, "valid", axes=1)

        exact = theirs()[:, frame.margin : -frame.margin]
        error = np.abs(as_traces(frame, ours()).traces - exact).max() / np.abs(exact).max()
        check, times = agree(error, 1e-3, "largest difference over the peak:"), race(ours, theirs)
        name = f"`scipy.signal.{peer.__name__}`, float32"
        yield Row("Matched filter, to baseband", name, times.ratios, target, times.detail, check)
