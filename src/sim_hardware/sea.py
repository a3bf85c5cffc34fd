"""The sea between the source and the hydrophones, as an impulse response at each moment of a line."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import fft

from geoacoustics.dsp import nufft
from geoacoustics.earth import parameters as sb
from geoacoustics.forward import paths, rays, scattering, spherical
from geoacoustics.forward.rays import Arrivals
from geoacoustics.forward.scattering import RoughPlane
from geoacoustics.forward.wavenumber_integration import LevelSea
from geoacoustics.inversion.ray_fit.observed import taper
from sim_hardware.geology import Geology
from sim_hardware.levels import Levels, Loudness
from sim_hardware.reverberation import scatter
from sim_hardware.transducer import Transducer

MIN_ROUTE_AMPLITUDE = 2e-4  # of a perfect mirror's echo at the seabed
MAX_ROUTES = 120
WRAP_NEPERS = 11.0  # by which the full-wave field is damped over its period, so that late echoes do not wrap round


@dataclass(frozen=True)
class Weather:
    heave_m: float = 0.0  # amplitude
    heave_period_s: float = 7.0
    wind_m_s: float = 0.0
    seabed_rms_slope_deg: float = 0.0
    seabed_scattered_share: float = 1.0


class Sea:
    """Even, elastic layers under a level streamer, by rays or by wavenumber integration."""

    def __init__(
        self,
        geology: Geology,
        weather: Weather,
        speed_m_s: float,
        transducer: Transducer,
        loudness: Loudness,
        full_wave: bool = False,
    ) -> None:
        self.full_wave = full_wave
        self._last: tuple[bytes, Arrivals, np.ndarray] | None = None
        self.geology, self.weather, self.speed_m_s, self.transducer = geology, weather, speed_m_s, transducer
        self.rate_hz, self.band_hz, self.frame = transducer.rate_hz, transducer.band_hz, transducer.frame
        self.offsets_m = geology.layout.offsets_m(geology.parameters)
        loudest = np.abs(self.arrivals(0.0).amplitude).sum(1).max()
        self.levels = Levels.of(loudness, transducer, abs(self.seabed_echo(0.0)[1]), loudest)

    def response(self, time_s: float, number: int) -> np.ndarray:
        """(hydrophone, sample) for emission `number`, made at `time_s`; sample `frame.margin` is no delay."""
        band = sum(map(self._spectrum, self._reverberation(time_s, number)), self._coherent(time_s)[1])
        return (self.levels.gain * self.transducer.samples(band, number)).astype(np.float32)

    def seabed_s(self, time_s: float) -> float:
        return self.seabed_echo(time_s)[0]

    def arrivals(self, time_s: float) -> Arrivals:
        return self._coherent(time_s)[0]

    def _spectrum(self, part: Arrivals) -> np.ndarray:
        return nufft.spectrum(self.frame, part.time_s, part.amplitude * (part.time_s.real < self.frame.end_s))

    def _coherent(self, time_s: float) -> tuple[Arrivals, np.ndarray]:
        """The rays, and the field's spectrum. Each hydrophone sees the boundaries as they are midway to the source."""
        vectors = self._vectors(time_s, np.r_[self.offsets_m, self.offsets_m.mean()] / 2)
        if self._last and self._last[0] == vectors.tobytes():
            return self._last[1:]
        layout, middle = self.geology.layout, vectors[-1].copy()
        media = sb.media(middle)
        media[:, sb.THICKNESS] = np.maximum(media[:, sb.THICKNESS], 1e-3)
        routes = paths.strongest_routes(
            middle,
            layout,
            boundaries=len(media) - 1,
            shear_layers=range(1, len(media) - 1),
            latest_s=self.frame.end_s,
            min_amplitude=MIN_ROUTE_AMPLITUDE / (2 * media[0, sb.THICKNESS]),
            max_routes=MAX_ROUTES,
        )
        every = paths.with_ghosts([paths.DIRECT, *routes], layout)
        each = [
            rays.trace(vector, replace(layout, elements=layout.elements[c : c + 1]), every)
            for c, vector in enumerate(vectors[:-1])
        ]
        arrival_s, amplitude = (
            np.concatenate([getattr(one, name) for one in each]) for name in ("time_s", "amplitude")
        )
        arrivals = Arrivals(arrival_s, amplitude)
        if self.full_wave:
            band = self._spectrum(replace(arrivals, amplitude=amplitude * (every.counts == 0))) + self._waves(middle)
        else:
            falling, steady = spherical.first_order(middle, layout, every, amplitude, self.frame.mean_hz)
            radians_s = 2 * np.pi * np.maximum(self.frame.frequency_hz, self.band_hz[0] / 2)
            band = self._spectrum(replace(arrivals, amplitude=amplitude * (1 + 1j * steady)))
            band = band + self._spectrum(replace(arrivals, amplitude=amplitude * falling)) / (1j * radians_s)
        self._last = vectors.tobytes(), arrivals, band
        return arrivals, band

    @cached_property
    def _level_sea(self) -> tuple[LevelSea, float]:
        frame, vector = self.frame, self.geology.seen_from(0.0, np.zeros(1))[0]
        period_s, towed_m = frame.size / frame.rate_hz, vector[[sb.SOURCE_DEPTH, sb.ARRAY_DEPTH]].sum()
        radians_s = 2 * np.pi * np.sort(frame.frequency_hz[frame.wavelet > 0]) - 1j * WRAP_NEPERS / period_s
        level = LevelSea(vector, self.geology.layout, radians_s, period_s, towed_m + 1.5 * self.weather.heave_m)
        return level, WRAP_NEPERS / period_s

    def _waves(self, vector: np.ndarray) -> np.ndarray:
        """All that has met the seabed, by wavenumber integration. Its damping is undone in time."""
        frame, (level, nepers_s) = self.frame, self._level_sea
        passed = np.flatnonzero(frame.wavelet > 0)
        band = np.zeros((len(self.offsets_m), frame.size), complex)
        band[:, passed[np.argsort(frame.frequency_hz[passed])]] = level.echoes(
            *vector[[sb.SOURCE_DEPTH, sb.ARRAY_DEPTH]]
        )
        # The band's edges are rounded off first, or they would ring, and the ringing would grow with time.
        rounded = np.sqrt(frame.wavelet / frame.wavelet.max())
        traces = fft.ifft(band * frame.delay(-frame.start_s) * rounded)
        return fft.fft(traces * np.exp(nepers_s * frame.time_s) * taper(frame, frame.time_s)) / np.maximum(rounded, 0.1)

    def seabed_echo(self, time_s: float) -> tuple[float, complex]:
        """Its time and amplitude on the first hydrophone."""
        layout = self.geology.layout
        echo = rays.trace(
            self._vectors(time_s, self.offsets_m[:1] / 2)[0], layout, paths.with_ghosts([paths.primary(0)], layout)
        )
        return float(echo.time_s[0, 0].real), complex(echo.amplitude[0, 0])

    def under_source(self, time_s: float) -> np.ndarray:
        return self._vectors(time_s, np.zeros(1))[0]

    def _vectors(self, time_s: float, behind_m: np.ndarray) -> np.ndarray:
        vectors = self.geology.seen_from(self.speed_m_s * time_s, behind_m)
        turn = 2 * np.pi * time_s / self.weather.heave_period_s
        # The streamer, on a longer tether, follows the swell later and less.
        vectors[:, [sb.SOURCE_DEPTH, sb.ARRAY_DEPTH]] += self.weather.heave_m * np.array(
            [np.sin(turn), 0.5 * np.sin(turn - 1)]
        )
        return vectors

    def _reverberation(self, time_s: float, number: int) -> list[Arrivals]:
        vector, random = self.under_source(time_s), np.random.default_rng([self.transducer.seed, 1, number])
        speed_m_s, planes = vector[sb.at(0, sb.VP)], self.rough_planes(vector)
        return [scatter(random, plane, self.offsets_m, speed_m_s, self.frame.end_s) for plane in planes]

    def rough_planes(self, vector: np.ndarray) -> list[RoughPlane]:
        weather, layout, (water, below) = self.weather, self.geology.layout, sb.media(vector)[:2]
        depths_m, found = vector[[sb.SOURCE_DEPTH, sb.ARRAY_DEPTH]], []
        if weather.seabed_rms_slope_deg:
            impedances = water[sb.VP] * water[sb.DENSITY], below[sb.VP] * below[sb.DENSITY]
            reflection = np.sqrt(weather.seabed_scattered_share) * np.diff(impedances)[0] / sum(impedances)
            rms_slope = np.tan(np.radians(weather.seabed_rms_slope_deg))
            rough = partial(scattering.seabed_scattering, reflection=reflection, rms_slope=rms_slope)
            found.append(RoughPlane(tuple(water[sb.THICKNESS] - depths_m), water[sb.SLOPE], rough))
        if weather.wind_m_s and layout.source_ghost and layout.array_ghost:
            wavenumber = np.pi * sum(self.band_hz) / water[sb.VP]
            waves = partial(scattering.surface_scattering, wavenumber=wavenumber, wind_m_s=weather.wind_m_s)
            found.append(RoughPlane(tuple(depths_m), 0.0, waves))
        return found
