"""From a matched gather to the upgoing wave, as if shot and received on the mean surface with a zero-phase pulse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from geoacoustics.imaging.arrivals import shift
from geoacoustics.imaging.ghosts import Surface
from geoacoustics.imaging.passband import Passband, ramp


@dataclass(frozen=True)
class DeghostingSettings:
    damping: float = 0.12  # added to each ghost's power, whose peak is 4: a rough sea leaves its notches uncertain
    water_level: float = 0.04  # of the signature's peak, below which it is not inverted
    noise_weight: float = 1.0  # of the noise against the seabed's echo; deeper echoes are weaker, but are stacked
    edge: float = 0.12  # of the band, tapered at each end
    panels: int = 6  # angles at which each trace is filtered; its samples blend the two nearest
    sediment_ratio: float = 1.1  # of the speed under the seabed to the water's, for the angles of deeper echoes


SETTINGS = DeghostingSettings()
NEAR_SINE = 0.55  # of the angle in the ground, up to which echoes are stacked into the image


@dataclass(frozen=True)
class Shot:
    """One ping's rig. Arrays are (channel) unless noted."""

    band: Passband
    surface: Surface
    water_m_s: float
    signature: np.ndarray  # (frequency of the band)
    noise: np.ndarray  # (frequency of the band)
    sensitivity: np.ndarray
    offset_m: np.ndarray
    source_depth_m: float
    hydrophone_depth_m: np.ndarray
    path_m: np.ndarray  # of the seabed's echo, from the mean surface and back
    source_cosine: np.ndarray
    array_cosine: np.ndarray
    seabed_s: np.ndarray  # as recorded
    seabed_amplitude: np.ndarray
    clock_s: float

    @cached_property
    def cosine(self) -> np.ndarray:
        return (self.source_cosine + self.array_cosine) / 2

    @cached_property
    def datum_s(self) -> np.ndarray:
        """The time of the seabed's echo on the datum."""
        return self.path_m / self.water_m_s

    @cached_property
    def pulse(self) -> np.ndarray:
        """The zero-phase spectrum to which the signature is shaped."""
        power = np.abs(self.signature) ** 2
        floor = (
            SETTINGS.water_level**2 * power.max() + (SETTINGS.noise_weight * self.noise * np.median(self.path_m)) ** 2
        )
        return (self.band.taper(SETTINGS.edge) * power / (power + floor + 1e-30)).astype(np.float32)

    @cached_property
    def unpulse(self) -> np.ndarray:
        """Takes one `pulse` out of the product of two traces."""
        return self.pulse / (self.pulse**2 + np.float32(0.004))

    def shaped(self, matched: np.ndarray) -> np.ndarray:
        """Spectra with the signature replaced by `pulse`, and the sensitivities taken out."""
        inverse = self.pulse * np.conj(self.signature) / (np.abs(self.signature) ** 2 + 1e-30)
        return (matched * inverse / self.sensitivity[:, None]).astype(np.complex64)

    def as_recorded(self, upgoing: np.ndarray) -> np.ndarray:
        """Spectra on the datum, back at the times and the level of the matched traces. They stay zero-phase."""
        level = ndimage.gaussian_filter1d(np.abs(self.signature), len(self.signature) / 12, mode="nearest")
        return (
            upgoing
            * shift(self.band.hz, self.seabed_s - self.datum_s)
            * np.outer(self.sensitivity, level).astype(np.float32)
        )

    def seabed_echo(self) -> np.ndarray:
        """As it lies in the shaped spectra."""
        hz, surface = self.band.hz, self.surface
        ghosts = surface.at_source(hz, self.source_depth_m * self.source_cosine, self.path_m)
        ghosts *= surface.at_array(hz, self.hydrophone_depth_m * self.array_cosine, self.path_m)
        return (
            ghosts
            * self.band.delay(self.seabed_s)
            * self.pulse
            * (self.seabed_amplitude / self.path_m)[:, None].astype(np.float32)
        )

    def seabed_pulse(self) -> np.ndarray:
        """The same echo on the datum, free of ghosts."""
        return (
            self.band.delay(self.datum_s)
            * self.pulse
            * (self.seabed_amplitude / self.path_m)[:, None].astype(np.float32)
        )

    def after_water(self) -> np.ndarray:
        """(channel, time): 0 in the water column, and 1 from just before the seabed's echo."""
        ghosts_s = (self.source_depth_m + self.hydrophone_depth_m) * self.cosine / self.water_m_s
        return ramp((self.band.time_s - (self.seabed_s - ghosts_s)[:, None]) * self.band.width_hz / 2 + 1.5)

    def below_seabed(self, shaped: np.ndarray) -> np.ndarray:
        """Without the seabed's echo and all before it. Deghosted, so loud an echo would ring over the beds."""
        return self.band.windowed(shaped - self.seabed_echo(), self.after_water())

    def cosines(self, ratio: float) -> np.ndarray:
        """Of the angle in the water, (channel, time), for echoes from ground `ratio` times as fast as it."""
        time_s, seabed_s = self.band.time_s, self.datum_s[:, None]
        sediment_share = np.clip(1 - seabed_s / np.maximum(time_s, seabed_s), 0, 1)
        sine = np.sqrt(1 - np.minimum(self.cosine, 1) ** 2)[:, None] * (1 - sediment_share)
        return np.sqrt(1 - (sine / (1 + (ratio**2 - 1) * np.sqrt(sediment_share))) ** 2)


class GhostOperator:
    """The ghosts and statics of a shot, as a filter that changes with time because the angle does.

        d(t) = Σ_j w_j(t) · [G_s G_r exp(−2πi f τ)](θ_j) * u(t)

    `apply` takes upgoing spectra (channel, frequency) to recorded ones, and `invert` is its damped inverse.
    """

    def __init__(self, shot: Shot, ratio: float = SETTINGS.sediment_ratio) -> None:
        self.band, cosines = shot.band, shot.cosines(ratio)
        low, high = cosines.min(1, keepdims=True), cosines.max(1, keepdims=True) + 1e-6
        steps = np.linspace(0, 1, SETTINGS.panels)
        self.weights = np.maximum(
            1 - np.abs(((cosines - low) / (high - low))[:, None] - steps[:, None]) * (len(steps) - 1), 0
        ).astype(np.float32)
        self.panel_cosines = low + (high - low) * steps
        scale, hz = self.panel_cosines / shot.cosine[:, None], shot.band.hz
        self.source = shot.surface.at_source(
            hz, shot.source_depth_m * np.minimum(shot.source_cosine[:, None] * scale, 1)
        )
        self.array = shot.surface.at_array(
            hz, shot.hydrophone_depth_m[:, None] * np.minimum(shot.array_cosine[:, None] * scale, 1)
        )
        self.statics = shift(hz, shot.clock_s + (shot.seabed_s - shot.datum_s - shot.clock_s)[:, None] * scale)

    def _blended(self, spectra: np.ndarray, filters: np.ndarray) -> np.ndarray:
        return self.band.from_analytic(np.sum(self.band.analytic(spectra[:, None] * filters) * self.weights, 1))

    def apply(self, upgoing: np.ndarray) -> np.ndarray:
        return self._blended(upgoing, self.source * self.array * self.statics)

    def adjoint(self, recorded: np.ndarray) -> np.ndarray:
        panels = self.band.from_analytic(self.band.analytic(recorded)[:, None] * self.weights)
        return np.sum(panels * np.conj(self.source * self.array * self.statics), 1)

    @cached_property
    def _inverse(self) -> np.ndarray:
        source, array = (
            np.conj(each) / (each.real**2 + each.imag**2 + np.float32(SETTINGS.damping))
            for each in (self.source, self.array)
        )
        return source * array * np.conj(self.statics)

    def invert(self, recorded: np.ndarray) -> np.ndarray:
        return self._blended(recorded, self._inverse)

    def stacked_wavelet(self, pulse: np.ndarray) -> np.ndarray:
        """The spectrum of a deghosted echo stacked over the near angles, in the time of their mean ray.

        Damping leaves part of each notch, and each ray stretches the pulse by its own 1 / cos θ.
        """
        cosines = self.panel_cosines[:, 1:4].ravel()
        passed = (self._inverse * self.source * self.array * self.statics)[:, 1:4].real.reshape(
            len(cosines), -1
        ) * pulse
        near = np.flatnonzero(cosines >= min(np.sqrt(1 - (NEAR_SINE / SETTINGS.sediment_ratio) ** 2), cosines.max()))
        hz, scales = self.band.hz, cosines / cosines[near].mean()
        return np.mean(
            [np.interp(hz / scales[k], hz, passed[k], right=0) / scales[k] for k in near[:: 1 + len(near) // 24]], 0
        )
