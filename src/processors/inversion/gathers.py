"""An aperture's pings as the fit sees them. Spectra are made only for those pings that are asked for."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from geoacoustics.earth.parameters import Layout
from geoacoustics.inversion.ray_fit.observed import Noise, Observed, tapered_spectra
from processors.aperture import distances_m, usable_traces
from processors.frames import baseband_of, frame_of
from processors.survey import Survey
from streaming.messages import SEABED, Ping


class Gathers:
    """`noise` is that of the last fit, if there was one."""

    def __init__(self, pings: list[Ping], own: int, survey: Survey, layout: Layout, noise: Noise | None) -> None:
        self.pings, self.own, self.survey, self.frame = pings, own, survey, frame_of(pings[own])
        self.numbers, self._spectra = [ping.number for ping in pings], dict[int, np.ndarray]()
        distance_m = distances_m(pings, own)
        self.noise_guessed = not (noise and len(noise.shape) == self.frame.size)
        if noise is None or self.noise_guessed:
            noise = Noise.between_echoes(self.frame, self._stacked)
        self.outline = Observed(
            self.frame,
            layout,
            np.zeros((len(pings), 0, 0), np.complex64),
            np.zeros(len(pings)) if distance_m is None else distance_m,
            np.array([ping.delay_s - pings[own].delay_s for ping in pings]),
            usable_traces(pings, len(layout.elements)),
            noise,
        )

    def spectra(self, index: int) -> np.ndarray:
        if index not in self._spectra:
            self._spectra[index] = tapered_spectra(self.frame, baseband_of(self.pings[index]))
        return self._spectra[index]

    @cached_property
    def _stacked(self) -> np.ndarray:
        stacked = np.stack([self.spectra(index) for index in range(len(self.pings))])
        self._spectra = dict(enumerate(stacked))
        return stacked

    def filled(self, outline: Observed) -> Observed:
        return replace(outline, spectra=self._stacked)

    def one(self, outline: Observed, index: int) -> Observed:
        """One ping, as if the aperture were its alone."""
        return replace(outline.of_pings([index]), spectra=self.spectra(index)[None], distance_m=np.zeros(1))

    def raw_tones(self, frequencies_hz: tuple[float, ...]) -> np.ndarray | None:
        found = [ping.raw_tones for ping in self.pings]
        if any(each is None for each in found):
            return None
        return np.array(found)[..., [self.survey.raw_hz.index(hz) for hz in frequencies_hz]]

    @property
    def passage_pings(self) -> int:
        """How long one place on the seabed is heard by some hydrophone on some ping of the aperture."""
        spacing_m, pings = np.ptp(self.outline.distance_m) / max(len(self.pings) - 1, 1), self.survey.aperture_pings
        return pings + (min(round(np.ptp(self.pings[0].offsets_m) / 2 / spacing_m), 3 * pings) if spacing_m else 0)

    @cached_property
    def seabed_s(self) -> float | None:
        """The own ping's pick, or else its nearest neighbour's, as the first hydrophone would have it."""
        number, survey = self.pings[self.own].number, self.survey
        for ping in sorted(self.pings, key=lambda ping: abs(ping.number - number)):
            for pick in (pick for pick in ping.picks if pick.kind == SEABED):
                time_s = pick.time_s + pick.slope_s_per_ping * (number - ping.number)
                vertical_s = survey.vertical_s(time_s, ping.offsets_m[ping.live[0]])
                return float(np.hypot(vertical_s, ping.offsets_m[0] / survey.water_speed_m_s))
        return None
