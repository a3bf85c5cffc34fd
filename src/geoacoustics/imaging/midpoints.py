"""The midpoint gather of one place, at every offset: what level ground, as it is there, would have returned.

It is the mean of the window's pings along the seabed, plus what the migrated gathers, pooled along the reflectors' own
dips, add to that mean under the place. So dips, curvature and diffractions are migration's to undo, while ground that
follows the seabed passes untouched, with its lowest frequencies, its head waves and its converted waves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.interpolation import resampled_rows
from geoacoustics.dsp.passband import ramp
from geoacoustics.forward.level_gather import Acquisition
from geoacoustics.imaging.image import TimeImage
from geoacoustics.imaging.level_rays import Moveout, Strip
from geoacoustics.imaging.shots import REMOVED, Shots


@dataclass(frozen=True)
class MidpointSettings:
    max_sine: float = 0.8  # in the water. Beyond it the ghosts cancel an echo, and the rig cannot be measured.
    lead_pulses: float = 3  # before the seabed's echo, where the gather begins
    wake_pulses: float = 5  # after the direct arrival
    edges: tuple[float, float] = (0.08, 0.3)  # of the band, tapered so that the seabed's echo does not ring
    ghost_floor: float = 1.0  # added to the ghosts' power, whose mean is 4, before the spectrum is evened out
    uneven: float = 0.5  # of what changes along the line, by which pooling may err where few columns are alike
    dip_share: float = 0.3  # of that moveout, on a line as long as half the aperture
    full_weight: float = 0.5  # of a migrated class, from which it is taken to see the place


SETTINGS = MidpointSettings()


@dataclass(frozen=True)
class MidpointGather:
    """Arrays are (class, sample) unless noted."""

    rig: Acquisition
    band_hz: tuple[float, float]
    after_s: np.ndarray  # (sample), after the seabed's echo
    time_s: np.ndarray
    samples: np.ndarray
    multiples: np.ndarray  # as predicted
    change: np.ndarray  # what migration has added to the mean
    usable: np.ndarray
    unseen: np.ndarray  # the share of an echo by which the mean may differ from the place, where migration has no say
    tilt_s: np.ndarray  # the false moveout that migration may leave on a dipping echo
    sine: np.ndarray  # of the ray's angle in the water
    vertical_s: np.ndarray  # two-way, below the seabed, at which each sample was reflected
    noise: np.ndarray  # (class): its rms
    measured: np.ndarray  # (class): the share of its traces on which the rig was measured


class Midpoint:
    """The place at `x_m`, pooled over `half_m` on each side. The seabed there has this depth and slope."""

    def __init__(
        self, shots: Shots, image: TimeImage, x_m: float, half_m: float, seabed_m: float, slope: float
    ) -> None:
        self.shots, self.image, self.seabed_m, self.cosine = shots, image, seabed_m, 1 / np.hypot(1, slope)
        self.near = shots.mean(slice(REMOVED, None), x_m, half_m / 2)
        self.change, self.weight, self.changed, self.uneven = image.change_at(x_m, half_m)
        before_s, after_s = image.strata.through(x_m, image.time_s[image.lead :], x_m + half_m * np.array([-0.5, 0.5]))
        # An echo's ghosts have its dip.
        power = image.buried[np.abs(image.x_m - x_m).argmin()] ** 2 + 1e-30
        total, weight = ndimage.gaussian_filter1d([(after_s - before_s) / half_m * power, power], image.lead / 2)
        # Migration removes a dip's moveout only where the line is much longer than the aperture.
        left = min(SETTINGS.dip_share * (half_m / (np.ptp(shots.source_x_m) + 1e-9)) ** 2, 1)
        self.dip_s_m = left * np.pad(total / weight, (image.lead, 0))
        self.imaged = Moveout(image.ground, seabed_m, shots.water_m_s, image.moveout.offset_m)

    def gather(self, ground: Strip, step_s: float, band_share: float) -> MidpointGather:
        """Its classes are stacked under this ground, and its band ends at that share of the whole."""
        shots, image, band, mean, near = self.shots, self.image, self.shots.band, self.image.mean, self.near
        moveout, members = (
            Moveout(ground, self.seabed_m, shots.water_m_s, self.imaged.offset_m),
            np.bincount(image.classes),
        )

        def of_class(values: np.ndarray) -> np.ndarray:
            return np.bincount(image.classes, values) / members

        source_m, array_m = float(near.source_depth_m.mean()), of_class(near.hydrophone_depth_m)
        scatter_m = np.sqrt(
            of_class(near.hydrophone_variance_m2 + (near.hydrophone_depth_m - array_m[image.classes]) ** 2)
        )
        sines = moveout.slowness_s_m * shots.water_m_s
        evening = self._evening(source_m, array_m, np.sqrt(1 - sines**2).mean(1), band_share)
        held = evening.any(0)
        rig = Acquisition(
            moveout.offset_m,
            self.seabed_m,
            shots.water_m_s,
            shots.water_kg_m3,
            shots.surface,
            source_m * of_class(mean.tilt[0]),
            array_m * of_class(mean.tilt[1]),
            scatter_m,
            band.hz[held].astype(float),
            (shots.pulse * evening)[:, held],
        )
        ends_s = moveout.time_s[:, -1:] - moveout.seabed_s[:, None] - rig.ghosts_s
        after_s = np.arange(-rig.ghosts_s - SETTINGS.lead_pulses / band.width_hz, max(ends_s.max(), 8 * step_s), step_s)
        after_s = np.tile(after_s, (len(members), 1))
        # Under a sloping seabed, beds that follow it are thinner along the ray than they are upright.
        cleaned, removed, multiples = np.concatenate(
            [moveout.stacked(band, each, image.classes, after_s * self.cosine, evening) for each in (mean, self.near)]
        )
        change, unseen = self._demigrated(after_s, evening)
        time_s, sine = moveout.seabed_s[:, None] + after_s, moveout.at_times(sines, after_s)
        direct_s = np.hypot(rig.offset_m, source_m + array_m) / rig.water_m_s + SETTINGS.wake_pulses / band.width_hz
        usable = (time_s > np.maximum(direct_s, shots.window_s[0])[:, None]) & (after_s < ends_s)
        usable &= (time_s < shots.window_s[1] - 2 / band.width_hz) & (sine <= max(SETTINGS.max_sine, sine[:3].max()))
        vertical_s = moveout.vertical_s(after_s)
        noise = np.linalg.norm(shots.noise * shots.pulse * evening, axis=1) * np.sqrt(2) / band.duration_s
        return MidpointGather(
            rig,
            (band.low_hz, band.high_hz),
            after_s[0],
            time_s,
            cleaned + removed + change,
            multiples,
            change,
            usable,
            unseen,
            np.interp(vertical_s, image.time_s, self.dip_s_m) * (rig.offset_m**2 / rig.offset_m[-1])[:, None] / 2,
            sine,
            vertical_s,
            noise * np.sqrt(of_class(1 / self.near.fold) / members),
            of_class(mean.measured),
        )

    def _demigrated(self, after_s: np.ndarray, evening: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The place's departure from the mean at these times after the seabed's echo, and how much of it is unseen."""
        image, imaged, band, step_s = self.image, self.imaged, self.shots.band, after_s[0, 1] - after_s[0, 0]
        vertical_s = imaged.vertical_s(after_s)
        weight = np.array(
            [np.interp(own_s, image.time_s, each) for own_s, each in zip(vertical_s, self.weight, strict=True)]
        )
        seen = np.minimum(weight / SETTINGS.full_weight, 1)
        change = resampled_rows(self.change, (vertical_s - image.time_s[0]) / image.step_s) / image.path_m(
            imaged, after_s
        )
        size = 2 * len(after_s[0])
        gain = [np.interp(np.fft.rfftfreq(size, step_s), band.hz, each, 0, 0) for each in evening]
        filtered = np.fft.irfft(np.fft.rfft(change * seen, size) * gain)[:, : size // 2]
        return filtered, np.hypot(
            (1 - seen) * np.interp(vertical_s, image.time_s, self.changed),
            SETTINGS.uneven * np.interp(vertical_s, image.time_s, self.uneven * self.changed) ** 2 * (vertical_s > 0),
        )

    def _evening(self, source_m: float, array_m: np.ndarray, cosine: np.ndarray, share: float) -> np.ndarray:
        """The short, zero-phase filter (class, frequency) that takes off the broad colour of ghosts and noise."""
        hz, surface, noise = self.shots.band.hz, self.shots.surface, self.shots.noise
        power = np.abs(surface.at_source(hz, source_m * cosine) * surface.at_array(hz, array_m * cosine)) ** 2
        smooth = ndimage.gaussian_filter1d(power, len(hz) / 16, mode="nearest")
        across = np.linspace(0, 1, len(hz))
        edges = np.minimum(across / SETTINGS.edges[0], (1 - across / share) / SETTINGS.edges[1])
        return ramp(edges + 0.01) / np.sqrt(smooth + SETTINGS.ghost_floor + (noise / (np.median(noise) + 1e-30)) ** 2)
