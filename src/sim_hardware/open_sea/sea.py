"""The open sea between the source and the hydrophones, as an impulse response at each moment of a line."""

import numpy as np
from scipy import fft

from sim_hardware.levels import Levels, Loudness
from sim_hardware.open_sea.ground import DENSITY, VP, Ground
from sim_hardware.open_sea.rig import Positions, Rig
from sim_hardware.open_sea.shots import Shots
from sim_hardware.open_sea.swell import Swell
from sim_hardware.transducer import Transducer

FADE_SHARE = 0.08  # of the latest time, over which the echoes fade out
LOUDEST_ECHO = 2.0  # with its ghosts, against a perfect mirror's at the seabed


class OpenSea:
    def __init__(self, ground: Ground, swell: Swell, rig: Rig, transducer: Transducer, loudness: Loudness) -> None:
        self.ground, self.swell, self.rig, self.transducer = ground, swell, rig, transducer
        self.offsets_m, self.frame = rig.ranges_m(), transducer.frame
        self.shots = Shots(ground, swell, rig, transducer)
        path_m, towed_m = ground.water_m_s * self.seabed_s(0.0), rig.calm_depths_m()
        water, below = ground.logs(np.zeros(1), ground.boundaries_m(np.zeros(1))[0] + [-1e-3, 1e-3])[0]
        upper, lower = water[VP] * water[DENSITY], below[VP] * below[DENSITY]
        nearest_m = max(np.hypot(self.offsets_m[0], towed_m[0] - towed_m[1]), self.shots.step_m)
        seabed = abs(lower - upper) / (lower + upper) / path_m
        self.levels = Levels.of(loudness, transducer, seabed, 2 / nearest_m + LOUDEST_ECHO / path_m)

    def positions(self, time_s: float) -> Positions:
        return self.rig.positions(self.swell, time_s)

    def seabed_s(self, time_s: float) -> float:
        """The seabed's first echo on the first hydrophone, along straight paths."""
        where, seabed = self.positions(time_s), self.ground.reliefs[0]
        along_m = np.linspace(where.along_m[1] - seabed.largest_m, where.along_m[0] + seabed.largest_m, 4001)
        depth_m = seabed.at(along_m)[0]
        legs_m = np.hypot(along_m - where.along_m[:2, None], depth_m - where.depth_m[:2, None])
        return float(legs_m.sum(0).min() / self.ground.water_m_s)

    def response(self, time_s: float, number: int) -> np.ndarray:
        """(hydrophone, sample) for emission `number`, made at `time_s`; sample `frame.margin` is no delay."""
        return (self.levels.gain * self.transducer.samples(self.spectrum(time_s), number)).astype(np.float32)

    def spectrum(self, time_s: float) -> np.ndarray:
        """Of a source of 1 at 1 m, on `frame`."""
        frame, where = self.frame, self.positions(time_s)
        passed = frame.wavelet > 0
        hz, band = frame.frequency_hz[passed], np.zeros((len(self.offsets_m), frame.size), complex)
        rounded = np.maximum(np.sqrt(self.transducer.passband(hz)), 0.1)
        echoes = fft.rfft(self._point_source_echoes(where, time_s), frame.real_size)[:, frame.bins[passed]] / rounded
        band[:, passed] = (echoes + self.shots.direct(where, hz)) * np.exp(2j * np.pi * hz * frame.start_s)
        return band

    def _point_source_echoes(self, where: Positions, time_s: float) -> np.ndarray:
        """A line source's echo at time t, times √(8π·iω/c²t), is a point source's.

        The band's edges are rounded off first, or they would ring, and undoing the damping would make that grow.
        """
        shots, water_m_s = self.shots, self.ground.water_m_s
        shaping = np.sqrt(8j * np.pi * shots.radians_s * self.transducer.passband(shots.hz)) / water_m_s
        traces = fft.irfft(shots.echoes(where, time_s) * shaping, shots.samples)[:, : self.frame.samples]
        after_s = np.arange(self.frame.samples) / self.transducer.rate_hz
        fade = np.sin(np.pi / 2 * np.minimum((1 - after_s / self.frame.end_s) / FADE_SHARE, 1)) ** 2
        soonest_s = np.maximum(self.offsets_m[:, None], self.ground.reliefs[0].smallest_m / 2) / water_m_s
        return traces * fade * np.exp(-shots.radians_s[0].imag * after_s) / np.sqrt(np.maximum(after_s, soonest_s))
