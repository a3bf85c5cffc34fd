"""From a matched gather to the upgoing wave, as if shot and received on the mean surface with a zero-phase pulse."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.compiling import compiled, times
from geoacoustics.dsp.passband import Passband
from geoacoustics.dsp.threads import spans
from geoacoustics.dsp.turns import cos_sin, ramps, shift
from geoacoustics.forward.ghosts import Surface


@dataclass(frozen=True)
class DeghostingSettings:
    damping: float = 0.12  # added to each ghost's power, whose peak is 4: a rough sea leaves its notches uncertain
    water_level: float = 0.04  # of the signature's peak, below which it is not inverted
    noise_weight: float = 1.0  # of the noise against the seabed's echo; deeper echoes are weaker, but are stacked
    edge: float = 0.12  # of the band, tapered at each end
    panels: int = 6  # angles at which each trace is filtered; its samples blend the two nearest
    sediment_ratio: float = 1.1  # of the speed under the seabed to the water's, for the angles of deeper echoes


SETTINGS = DeghostingSettings()
CACHED_POINTS = 80_000  # of the panels that are filtered together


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

    @cached_property
    def shaped_noise(self) -> np.ndarray:
        """The amplitude (frequency) of one trace's noise after `shaped`, but for the pulse's own taper."""
        return (
            self.noise / ndimage.maximum_filter1d(np.abs(self.signature) + 1e-30, len(self.noise) // 32 + 1)
        ).astype(np.float32)

    def shaped(self, matched: np.ndarray) -> np.ndarray:
        """Spectra with the signature replaced by `pulse`, and the sensitivities taken out."""
        inverse = self.pulse * np.conj(self.signature) / (np.abs(self.signature) ** 2 + 1e-30)
        return matched * inverse.astype(np.complex64) * (1 / self.sensitivity[:, None]).astype(np.float32)

    @cached_property
    def as_recorded(self) -> np.ndarray:
        """Takes spectra on the datum back to the times and the level of the matched traces. They stay zero-phase."""
        level = ndimage.gaussian_filter1d(np.abs(self.signature), len(self.signature) / 12, mode="nearest")
        return shift(self.band.hz, self.seabed_s - self.datum_s) * np.outer(self.sensitivity, level).astype(np.float32)

    def seabed_echo(self) -> np.ndarray:
        """As it lies in the shaped spectra."""
        hz, surface = self.band.hz, self.surface
        ghosts = surface.at_source(hz, self.source_depth_m * self.source_cosine, self.path_m)
        ghosts *= surface.at_array(hz, self.hydrophone_depth_m * self.array_cosine, self.path_m)
        return (
            ghosts
            * shift(hz, self.seabed_s - self.band.start_s)
            * self.pulse
            * (self.seabed_amplitude / self.path_m)[:, None].astype(np.float32)
        )

    def seabed_pulse(self) -> np.ndarray:
        """The same echo on the datum, free of ghosts."""
        return (
            shift(self.band.hz, self.datum_s - self.band.start_s)
            * self.pulse
            * (self.seabed_amplitude / self.path_m)[:, None].astype(np.float32)
        )

    @cached_property
    def ghosts_s(self) -> np.ndarray:
        """How far the seabed's echo and its ghosts lie on each side of `seabed_s`."""
        return (self.source_depth_m + self.hydrophone_depth_m) * self.cosine / self.water_m_s

    @cached_property
    def after_water(self) -> np.ndarray:
        """(channel, time): 0 in the water column, and 1 from just before the seabed's echo."""
        return ramps(self.band.time_s, self.seabed_s - self.ghosts_s - 3 / self.band.width_hz, 2 / self.band.width_hz)

    def below_seabed(self, shaped: np.ndarray) -> np.ndarray:
        """Without the seabed's echo and all before it. Deghosted, so loud an echo would ring over the beds."""
        return self.band.windowed(shaped - self.seabed_echo(), self.after_water)

    def cosines(self, ratio: float) -> np.ndarray:
        """Of the angle in the water, (channel, time), for echoes from ground `ratio` times as fast as it."""
        out, sine = (
            np.empty((len(self.cosine), self.band.size), np.float32),
            np.sqrt(1 - np.minimum(self.cosine, 1) ** 2),
        )
        each = (values.astype(np.float32) for values in (self.band.time_s, self.datum_s, sine))
        _fill_cosines(*each, np.float32(ratio**2 - 1), out)
        return out


@compiled(fastmath=True, error_model="numpy")
def _fill_cosines(
    time_s: np.ndarray, seabed_s: np.ndarray, sine: np.ndarray, faster: np.float32, out: np.ndarray
) -> None:
    one = np.float32(1)
    for channel in range(len(out)):
        first_s, first_sine = seabed_s[channel], sine[channel]
        for n in range(len(time_s)):
            water_share = first_s / max(time_s[n], first_s)
            now = first_sine * water_share / (one + faster * np.sqrt(max(one - water_share, np.float32(0))))
            out[channel, n] = np.sqrt(max(one - now * now, np.float32(0)))


class GhostOperator:
    """The ghosts and statics of a shot, as a filter that changes with time because the angle does.

        d(t) = Σ_j w_j(t) · [G_s G_r exp(−2πi f τ)](θ_j) * u(t)

    `apply` takes upgoing spectra (channel, frequency) to recorded ones, and `invert` is its damped inverse.
    """

    def __init__(self, shot: Shot, ratio: float = SETTINGS.sediment_ratio) -> None:
        self.band, cosines = shot.band, shot.cosines(ratio)
        low, high = cosines.min(1, keepdims=True), cosines.max(1, keepdims=True) + np.float32(1e-6)
        self.panel = (cosines - low) * ((SETTINGS.panels - 1) / (high - low))  # fractional, (channel, time)
        self.panel_cosines = low + (high - low) * np.linspace(0, 1, SETTINGS.panels)
        scale, surface = self.panel_cosines / shot.cosine[:, None], shot.surface
        self.ghosts = surface.source_ghost, surface.array_ghost
        # (channel, panel): by how much each end is ahead of the surface over it, and then the statics.
        self.times_s = np.stack(
            [
                shot.source_depth_m * np.minimum(shot.source_cosine[:, None] * scale, 1) / surface.water_m_s,
                shot.hydrophone_depth_m[:, None]
                * np.minimum(shot.array_cosine[:, None] * scale, 1)
                / surface.water_m_s,
                shot.clock_s + (shot.seabed_s - shot.datum_s - shot.clock_s)[:, None] * scale,
            ],
            -1,
        ).astype(np.float32)

    def __getitem__(self, rows: slice) -> "GhostOperator":
        """For some of the channels."""
        part = copy(self)
        part.panel, part.panel_cosines, part.times_s = self.panel[rows], self.panel_cosines[rows], self.times_s[rows]
        return part

    def _panels(self, spectra: np.ndarray, times_s: np.ndarray, inverse: bool) -> np.ndarray:
        out = np.empty((*times_s.shape[:2], len(self.band.hz)), np.complex64)
        spectra = np.ascontiguousarray(spectra, np.complex64)
        _filter(spectra, self.band.hz, times_s, *self.ghosts, inverse, np.float32(SETTINGS.damping), out)
        return out

    def _blended(self, spectra: np.ndarray, inverse: bool) -> np.ndarray:
        band = self.band
        traces = np.empty((len(spectra), band.size), np.complex64)
        for rows in spans(len(spectra), 4 * max(1, CACHED_POINTS // (4 * SETTINGS.panels * band.size))):
            panels = band.analytic(self._panels(spectra[rows], self.times_s[rows], inverse))
            _blend(panels, self.panel[rows], traces[rows])
        return band.from_analytic(traces)

    def apply(self, upgoing: np.ndarray) -> np.ndarray:
        return self._blended(upgoing, False)

    def adjoint(self, recorded: np.ndarray) -> np.ndarray:
        weights = np.maximum(1 - np.abs(self.panel[:, None] - np.arange(SETTINGS.panels)[:, None]), 0)
        panels = self.band.from_analytic(self.band.analytic(recorded)[:, None] * weights)
        return np.sum(panels * np.conj(self._panels(np.ones(recorded.shape), self.times_s, False)), 1)

    def invert(self, recorded: np.ndarray) -> np.ndarray:
        return self._blended(recorded, True)


@compiled(fastmath=True, error_model="numpy")
def _filter(
    spectra: np.ndarray,
    hz: np.ndarray,
    times_s: np.ndarray,
    source_ghost: bool,
    array_ghost: bool,
    inverse: bool,
    damping: np.float32,
    out: np.ndarray,
) -> None:
    """Each channel's spectrum through each panel's filter. An end is 2i sin a with its ghost, and else exp(ia)."""
    one, two, sign = np.float32(1), np.float32(2), np.float32(-1 if inverse else 1)
    quarters = sign * np.float32(0.25 * source_ghost + 0.25 * array_ghost)
    for channel in range(len(out)):
        for panel in range(out.shape[1]):
            source_s, array_s, late_s = (
                times_s[channel, panel, 0],
                times_s[channel, panel, 1],
                times_s[channel, panel, 2],
            )
            early_s = sign * (np.float32(not source_ghost) * source_s + np.float32(not array_ghost) * array_s - late_s)
            for f in range(len(hz)):
                source = two * cos_sin(hz[f] * source_s)[1] if source_ghost else one
                array = two * cos_sin(hz[f] * array_s)[1] if array_ghost else one
                gain = source * array / ((source * source + damping) * (array * array + damping) if inverse else one)
                cos, sin = cos_sin(hz[f] * early_s + quarters)
                out[channel, panel, f] = times(spectra[channel, f], complex(gain * cos, gain * sin))


@compiled(fastmath={"contract"})
def _blend(panels: np.ndarray, panel: np.ndarray, out: np.ndarray) -> None:
    """Each sample from the two panels (channel, panel, time) on either side of its own."""
    last = np.float32(panels.shape[1] - 1.0001)
    for channel in range(len(out)):
        for n in range(out.shape[1]):
            at = panel[channel, n]
            at = min(at, last) if at > 0 else np.float32(0)
            j = np.uint32(at)
            one, other, share = panels[channel, j, n], panels[channel, j + np.uint32(1), n], at - np.float32(j)
            out[channel, n] = complex(
                one.real + share * (other.real - one.real), one.imag + share * (other.imag - one.imag)
            )
