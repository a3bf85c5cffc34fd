"""One-channel lines made with NumPy alone, sharing nothing with the simulator."""

import numpy as np
from scipy.signal.windows import tukey

from streaming.messages import Ping

RATE_HZ, SAMPLES = 40_000.0, 1600
PROFILER = {
    "source": {"start_hz": 5000, "stop_hz": 11000, "duration_s": 0.004, "taper": 0.5, "depth_m": 0.4, "ghost": False},
    "array": {"channels": 1, "first_offset_m": 0.0, "depth_m": 0.4, "ghost": False},
    "water": {"speed_m_s": 1500, "density_kg_m3": 1000},
}
DRAUGHT_S = 0.8 / 1500
_time_s = np.arange(160) / RATE_HZ
CHIRP = np.sin(2 * np.pi * (5000 * _time_s + 6000 * _time_s**2 / 0.008)) * tukey(160, 0.5)


def traces(echoes):
    """`echoes` is a list of (times for each ping, amplitudes)."""
    frequency_hz = np.fft.rfftfreq(4 * SAMPLES, 1 / RATE_HZ)
    spectra = sum(np.reshape(a, (-1, 1)) * np.exp(-2j * np.pi * frequency_hz * t[:, None]) for t, a in echoes)
    return np.fft.irfft(spectra * np.fft.rfft(CHIRP, 4 * SAMPLES))[:, :SAMPLES]


def noise(pings, rms, seed=0):
    return rms * np.random.default_rng(seed).standard_normal((pings, SAMPLES))


def as_pings(rows, kind="compressed", along_m=None, delays_s=None):
    along_m = 0.25 * np.arange(len(rows)) if along_m is None else along_m
    delays_s = np.zeros(len(rows)) if delays_s is None else delays_s
    return [
        Ping(
            i,
            RATE_HZ,
            float(delays_s[i]),
            kind,
            np.zeros(1),
            {"raw": row[None].astype(np.float32)},
            along_track_m=float(along_m[i]),
        )
        for i, row in enumerate(rows)
    ]


def section(pings, name):
    return np.array([ping.traces[name][0] for ping in pings], float)


def near(times_s, reach_s=1e-4):
    return np.abs(np.arange(SAMPLES) / RATE_HZ - times_s[:, None]) <= reach_s


def decibels(values, reference):
    return 10 * np.log10(np.sum(values**2) / np.sum(reference**2))


def picked(pings, times_s, kind, reach_s=1e-4):
    return np.mean(
        [
            any(p.kind == kind and abs(p.time_s - t) < reach_s for p in ping.picks)
            for ping, t in zip(pings, times_s, strict=True)
        ]
    )
