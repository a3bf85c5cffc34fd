"""A window of pings on the datum, and their means along the seabed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoacoustics.dsp.passband import Passband
from geoacoustics.dsp.turns import shift
from geoacoustics.forward.ghosts import Surface
from geoacoustics.imaging.gathers import Traces

CLEANED, REMOVED, MULTIPLES = range(3)


@dataclass(frozen=True)
class MeanShot:
    """Each channel's traces, hung from the seabed's echo and averaged. Arrays are (channel), of those that work."""

    spectra: np.ndarray  # (channel, …, frequency)
    offset_m: np.ndarray
    seabed_m: np.ndarray
    seabed_s: np.ndarray
    source_depth_m: np.ndarray
    hydrophone_depth_m: np.ndarray
    hydrophone_variance_m2: np.ndarray
    tilt: np.ndarray  # (source | hydrophone, channel)
    measured: np.ndarray  # the share of the traces on which the rig was measured
    fold: np.ndarray  # by which the power of their noise has fallen


@dataclass(frozen=True)
class Shots:
    """They have a zero-phase pulse and their ghosts, and are timed from the mean sea surface and back to it.

    Arrays are (ping, channel) unless noted.
    """

    band: Passband
    window_s: tuple[float, float]  # in which echoes were recorded whole
    # (CLEANED | REMOVED | MULTIPLES, ping, channel, frequency): the record less its multiples, what was taken from it,
    # and the multiples as they were predicted. An echo's amplitude is its reflection coefficient over its path.
    spectra: np.ndarray
    pulse: np.ndarray  # (frequency)
    noise: np.ndarray  # (frequency): its amplitude on one trace, where the pulse is whole
    live: np.ndarray
    measured: np.ndarray  # where the seabed's echo was timed
    source_x_m: np.ndarray  # (ping)
    astern_m: np.ndarray  # (channel)
    offset_m: np.ndarray
    point_x_m: np.ndarray  # where the seabed's echo was reflected,
    seabed_m: np.ndarray  # the depth there,
    seabed_s: np.ndarray  # and the echo's time
    source_depth_m: np.ndarray  # (ping), below the wave overhead
    hydrophone_depth_m: np.ndarray
    # (source | hydrophone, ping, channel): the cosine of the seabed's ray at each, over that under a level seabed
    tilt: np.ndarray
    surface: Surface
    water_m_s: float
    water_kg_m3: float

    @cached_property
    def middle_x_m(self) -> np.ndarray:
        return self.source_x_m[:, None] - self.astern_m / 2

    @cached_property
    def channels(self) -> np.ndarray:
        """Those that work."""
        return np.flatnonzero(self.live.any(0))

    def classes(self, count: int, depths: float) -> np.ndarray:
        """Of those channels, from 0: even spans of the angle of an echo whose path is so many depths of water."""
        angle = np.arctan(self.astern_m[self.channels] / (depths * np.median(self.seabed_m)))
        span = (angle - angle.min()) / (np.ptp(angle) + 1e-9)
        return np.unique((span * count).astype(int).clip(max=count - 1), return_inverse=True)[1]

    def mean(self, kinds: slice, x_m: float = 0.0, sigma_m: float = np.inf) -> MeanShot:
        """Of some kinds of spectra, over the midpoints about a place, or nearest to it."""
        own = self.channels
        away = np.where(self.live, ((self.middle_x_m - x_m) / sigma_m) ** 2, np.inf)[:, own]
        share = np.exp((away.min(0) - away) / 2)
        share *= share > 0.02
        share /= share.sum(0)

        def of(values: np.ndarray) -> np.ndarray:
            return np.sum(share * np.broadcast_to(values, self.live.shape)[:, own], 0)

        seabed_s, depth_m = of(self.seabed_s), of(self.hydrophone_depth_m)
        spectra = np.zeros((len(self.spectra[kinds]), len(own), len(self.band.hz)), np.complex64)
        for ping in np.flatnonzero(share.any(1)):
            late_s = self.seabed_s[ping, own]
            gain = (share[ping] * late_s / seabed_s)[:, None].astype(np.float32)
            spectra += self.spectra[kinds, ping, own] * (shift(self.band.hz, seabed_s - late_s) * gain)
        return MeanShot(
            spectra.swapaxes(0, 1),
            of(self.offset_m),
            of(self.seabed_m),
            seabed_s,
            of(self.source_depth_m[:, None]),
            depth_m,
            np.maximum(of(self.hydrophone_depth_m**2) - depth_m**2, 0),
            np.array([of(each) for each in self.tilt]),
            of(self.measured),
            1 / np.sum(share**2, 0),
        )

    def departures(self, mean: MeanShot, classes: np.ndarray) -> Traces:
        """The cleaned traces less their channel's `mean`: all that changes along the line, and so needs migration."""
        own, live = self.channels, self.live[:, self.channels]
        spectra = np.empty((live.sum(), len(self.band.hz)), np.complex64)
        for ping, rows in enumerate(np.split(spectra, np.cumsum(live.sum(1))[:-1])):
            late_s = self.seabed_s[ping, own]
            level = shift(self.band.hz, late_s - mean.seabed_s) * (mean.seabed_s / late_s)[:, None].astype(np.float32)
            rows[:] = (self.spectra[CLEANED, ping, own] - mean.spectra[:, 0] * level)[live[ping]]
        fold = live @ (classes[:, None] == np.arange(classes.max() + 1)).astype(float)
        spacing_m = np.zeros(fold.shape)
        for k, heard in enumerate(fold.T > 0):
            if heard.sum() > 1:
                spacing_m[heard, k] = np.gradient(self.source_x_m[heard]) / fold[heard, k]

        def of(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, self.live.shape)[:, own][live]

        return Traces(
            band=self.band,
            end_s=self.window_s[1],
            spectra=spectra,
            source_x_m=of(self.source_x_m[:, None]),
            middle_x_m=of(self.middle_x_m),
            offset_m=of(self.offset_m),
            offset_class=np.broadcast_to(classes, live.shape)[live],
            spacing_m=spacing_m[:, classes][live],
            point_x_m=of(self.point_x_m),
            seabed_m=of(self.seabed_m),
            seabed_s=of(self.seabed_s),
            water_m_s=self.water_m_s,
        )
