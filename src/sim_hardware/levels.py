"""How loud the echoes and the noise are at the recorder."""

from dataclasses import dataclass

import numpy as np

from sim_hardware.transducer import Transducer


@dataclass(frozen=True)
class Loudness:
    snr_db: float = 10.0
    source_level_db: float | None = None  # re 1 µPa at 1 m; with the next, in place of the SNR
    noise_level_db: float | None = None  # re 1 µPa²/Hz


@dataclass(frozen=True)
class Levels:
    """With `gain`, a drive of peak 1 stays just clear of clipping."""

    snr_db: float
    gain: float
    noise_per_drive: float

    @classmethod
    def of(cls, loudness: Loudness, transducer: Transducer, seabed: float, loudest: float) -> "Levels":
        """`seabed` is its echo's amplitude on the first hydrophone, and `loudest` the most that all can add up to."""
        snr_db, width_hz = loudness.snr_db, transducer.band_hz[1] - transducer.band_hz[0]
        if loudness.source_level_db is not None and loudness.noise_level_db is not None:
            passed_db = 10 * np.log10(max(seabed, 1e-30) ** 2 / width_hz)
            snr_db = float(loudness.source_level_db - loudness.noise_level_db + passed_db)
        noise_per_drive = seabed * 10 ** (-snr_db / 20) * np.sqrt(transducer.rate_hz / 2 / width_hz)
        headroom = np.exp(3 * transducer.signature.shot_variation)
        return cls(snr_db, 0.8 / (headroom * loudest + 4 * noise_per_drive), noise_per_drive)

    def noise_rms(self, drive_rms: float) -> float:
        """White noise that puts the seabed's echo on the first hydrophone `snr_db` above the noise in the band."""
        return float(self.gain * self.noise_per_drive * drive_rms)
