"""geometry.jsonl: the rig and the signature that were measured at each ping."""

from typing import Any

import numpy as np

from streaming.messages import Ping

VERSION = 1
SAMPLES_A_CYCLE = 4  # of the signature's highest frequency
MAX_SAMPLES = 512


def geometry_row(ping: Ping) -> dict[str, Any]:
    """Depths are below the mean sea surface, and null for a hydrophone whose seabed echo was not timed."""
    row, rig = {"version": VERSION, "ping": ping.number}, ping.geometry
    if rig is None:
        return row
    from geoacoustics.dsp.passband import Passband  # with SciPy, which most users of this module do without

    def listed(values: np.ndarray) -> list[float | None]:
        return [
            float(f"{value:.5g}") if known else None for value, known in zip(values, rig.seabed.measured, strict=True)
        ]

    short = Passband(*rig.band_hz, *rig.cut_s)
    count = int(np.ceil(SAMPLES_A_CYCLE * short.high_hz * short.duration_s))
    rate_hz = count / short.duration_s
    first = max(int(-short.start_s * rate_hz) - MAX_SAMPLES // 3, 0)
    samples = short.to_real(rig.signature * short.delay(0.0), rate_hz, count)[first : first + MAX_SAMPLES]
    spectrum_db = 20 * np.log10(np.abs(rig.signature) / np.abs(rig.signature).max() + 1e-6)
    return row | {
        "source_depth_m": float(f"{rig.source_depth_m:.4g}"),
        "shot_delay_s": float(f"{rig.clock_s:.4g}"),
        "wave_rms_m": float(f"{rig.wave_rms_m:.3g}"),
        "offset_m": [float(f"{value:.6g}") for value in rig.offset_m],
        "hydrophone_depth_m": listed(rig.hydrophone_depth_m + rig.wave_m),
        "surface_m": listed(rig.wave_m),
        "sensitivity": listed(rig.sensitivity),
        "signature": {
            "start_s": short.start_s + first / rate_hz,
            "rate_hz": rate_hz,
            "samples": np.round(samples.astype(float) / np.abs(samples).max(), 3).tolist(),
            "first_hz": float(short.hz[0]),
            "step_hz": 1 / short.duration_s,
            "spectrum_db": np.round(spectrum_db.astype(float), 1).tolist(),
        },
    }
