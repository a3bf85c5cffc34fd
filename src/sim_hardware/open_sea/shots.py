"""One shot's gather: the source's wave, sent to the ground and back to the surface as often as the record allows."""

from functools import cached_property

import numpy as np
from scipy import fft

from sim_hardware.open_sea.ground import Ground
from sim_hardware.open_sea.kirchhoff import EchoMatrix
from sim_hardware.open_sea.ray_fan import FIELDS
from sim_hardware.open_sea.rig import Positions, Rig
from sim_hardware.open_sea.swell import Swell
from sim_hardware.open_sea.wavefield import PlaneWaves
from sim_hardware.transducer import Transducer

WRAP_NEPERS = 3.0  # by which echoes are damped over the transform's period
PERIOD_SHARE = 1.15  # of the latest time
MAX_BOUNCES = 6  # off the ground


class Shots:
    """Within the transducer's band and until its latest time."""

    def __init__(self, ground: Ground, swell: Swell, rig: Rig, transducer: Transducer) -> None:
        band_hz, top_hz, latest_s = transducer.band_hz, transducer.edges_hz[3], transducer.latest_s
        self.ground, self.swell, self.rig, self.band_hz = ground, swell, rig, band_hz
        water_m_s, seabed, towed_m = ground.water_m_s, ground.reliefs[0], rig.calm_depths_m()
        # On the mean surface an echo is later than at the depths of the tow.
        self.surface_latest_s = latest_s + (towed_m[0] + towed_m[1:].max()) / water_m_s
        self.samples = int(PERIOD_SHARE * self.surface_latest_s * transducer.rate_hz) + 1
        period_s = self.samples / transducer.rate_hz
        self.hz = np.arange(int(top_hz * period_s) + 1) / period_s
        self.radians_s = 2 * np.pi * self.hz - 1j * WRAP_NEPERS / period_s
        self.step_m = water_m_s / (2 * 0.9 * top_hz)
        self.bounces = int(np.clip(self.surface_latest_s * water_m_s / (2 * seabed.smallest_m), 1, MAX_BOUNCES))
        # Beyond each end of the rig the surface is kept for two Fresnel zones, and as far as a slanting wave needs.
        self.span_m = float(rig.ranges_m().max() + 3 * rig.surge_m)
        fresnel_m = np.sqrt(seabed.largest_m * water_m_s / max(band_hz[0], band_hz[1] / 8))
        self.fade_m = 1.5 * fresnel_m
        self.margin_m = 2 * fresnel_m + towed_m.max() * max(self.span_m / (2 * seabed.smallest_m), 1)
        self.nodes = int((self.span_m + 2 * self.margin_m) / self.step_m) + 2
        reach_m = 0.65 * self.span_m + 0.7 * min(ground.deepest_m(), latest_s * water_m_s / 2) + fresnel_m
        self.reach = int(reach_m / self.step_m) + 1

    def memory_bytes(self) -> int:
        waves = 4 * self.nodes * len(self.ground.media) * FIELDS * (2 * self.reach + 1)
        return 8 * len(self.hz) * self.nodes**2 + waves

    @cached_property
    def _matrix(self) -> EchoMatrix:
        latest_s, middle_hz = self.surface_latest_s, sum(self.band_hz) / 2
        return EchoMatrix(self.ground, self.step_m, self.nodes, self.reach, self.radians_s, latest_s, middle_hz)

    @cached_property
    def _waves(self) -> PlaneWaves:
        size = fft.next_fast_len(int(1.3 * self.nodes), real=True)
        return PlaneWaves(self.radians_s, self.ground.water_m_s, size, self.step_m, self.swell.highest_m)

    def echoes(self, where: Positions, time_s: float) -> np.ndarray:
        """All that has met the ground, from a line source, as (hydrophone, frequency) at `radians_s`."""
        waves, astern_m = self._waves, where.along_m[0] - self.span_m - self.margin_m
        first = int(astern_m // self.step_m)
        along_m, slots = self.step_m * (first + np.arange(len(waves.k))), self._matrix.cover(first)
        inside_m = np.minimum(along_m - astern_m, where.along_m[0] + self.margin_m - along_m)[: self.nodes]
        window = (np.sin(np.pi / 2 * np.clip(inside_m / self.fade_m, 0, 1)) ** 2).astype(np.float32)
        # A downgoing field is that of a row of sources whose strength is 2i·kz times it.
        strength = (2j * waves.kz * waves.passed * self.step_m).astype(np.complex64)
        reflected = waves.mirror(self.swell.depth_m(along_m, time_s))
        rising, falling = waves.radiated(where.along_m[0] - along_m[0], where.depth_m[0])
        falling = falling + reflected(rising) if self.rig.source_ghost else falling
        upgoing, downgoing = np.zeros((2, *falling.shape), np.complex64)
        sources = np.empty((len(self.hz), self.nodes, 1), np.complex64)
        for _ in range(self.bounces):
            sources[:, slots, 0] = fft.ifft(strength * falling)[:, : self.nodes] * window
            rising = fft.fft((self._matrix.values @ sources)[:, slots, 0] * window, len(waves.k))
            falling = reflected(rising)
            upgoing += rising
            downgoing += falling
        return waves.heard(upgoing, self.rig.array_ghost * downgoing, where, along_m[0])

    def direct(self, where: Positions, hz: np.ndarray) -> np.ndarray:
        """The direct arrival of a source of 1 at 1 m and its ghost, as (hydrophone, frequency).

        The surface between the source and a hydrophone is taken as the plane through the waves over the two.
        """
        path_m = np.hypot(where.along_m[1:] - where.along_m[0], where.depth_m[1:] - where.depth_m[0])[:, None]
        cover_m = where.depth_m - where.surface_m
        ghost_m = np.sqrt(path_m**2 + 4 * cover_m[0] * cover_m[1:, None])
        radians_m = 2 * np.pi * hz / self.ground.water_m_s
        ghost = self.rig.source_ghost and self.rig.array_ghost
        return np.exp(-1j * radians_m * path_m) / path_m - ghost * np.exp(-1j * radians_m * ghost_m) / ghost_m
