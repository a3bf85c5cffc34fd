"""Ghosts and surface multiples taken off a streamer's single pings, by the data and with no model of the beds."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from geoacoustics.imaging import demultiple as srme
from geoacoustics.imaging import subtraction
from geoacoustics.imaging.deghosting import GhostOperator, Shot
from geoacoustics.imaging.ghosts import Surface
from geoacoustics.imaging.passband import Passband
from geoacoustics.imaging.signature import resampled
from processors.frames import frame_of
from processors.geometry.spectra import baseband_from, passband_of, spectra_of, window_s
from processors.survey import Survey
from streaming.messages import Demultiple, Echo, Geometry, Ping, Upgoing, revised
from streaming.stage import Stage

MEMORY_PINGS = 24  # over which the seabed's reflection coefficient is averaged
LEGS_PER_STEP = 1.5  # earlier shots that are kept for each step between bounce points
MAX_LEGS = 160
MULTIPLE_LEFT = 0.4  # of its amplitude, at the worst: nothing weaker is picked as a primary there


@dataclass
class WavefieldState:
    """`legs` are the primaries of the earlier shots that the streamer still lies over."""

    key: tuple[float, ...] = ()
    legs: list[srme.Legs] = field(default_factory=list)
    cross: float = 0.0
    power: float = 0.0
    spectra: np.ndarray = field(default_factory=lambda: np.zeros(1))


def shot_of(geometry: Geometry, band: Passband, survey: Survey) -> Shot:
    short, seabed = Passband(*geometry.band_hz, *geometry.cut_s), geometry.seabed
    return Shot(
        band=band,
        surface=Surface(survey.source_ghost, survey.array_ghost, geometry.surface_m_s),
        water_m_s=geometry.water_m_s,
        signature=resampled(short, geometry.signature, band.hz),
        noise=np.interp(band.hz, short.hz, geometry.noise),
        sensitivity=geometry.sensitivity,
        offset_m=geometry.offset_m,
        source_depth_m=geometry.source_depth_m,
        hydrophone_depth_m=geometry.hydrophone_depth_m,
        path_m=seabed.path_m,
        source_cosine=seabed.source_cosine,
        array_cosine=seabed.array_cosine,
        seabed_s=seabed.time_s,
        seabed_amplitude=seabed.amplitude,
        clock_s=geometry.clock_s,
    )


class WavefieldDemultiple(Stage):
    """With `subtracts` off it only deghosts, and the multiples stay in the image.

    Unless the rig is ideal it also gives the `demultiple` from which the primaries are stacked and picked.
    """

    reads = ("matched", "sampling", "echo_window", "geometry")
    adds = ("upgoing", "demultiple")

    def __init__(self, survey: Survey, subtracts: bool = True) -> None:
        self.survey, self.subtracts, self.state = survey, subtracts, WavefieldState()

    def process(self, ping: Ping) -> Iterator[Ping]:
        yield self._separated(ping, ping.geometry) if ping.geometry and len(ping.live) else ping

    def _separated(self, ping: Ping, geometry: Geometry) -> Ping:
        band, live = passband_of(ping), ping.live
        if self.state.key != (key := (ping.line, band.start_s, band.duration_s, band.low_hz, band.high_hz)):
            self.state = WavefieldState(key)
        state, shot = self.state, shot_of(geometry, band, self.survey)
        matched = spectra_of(ping, band)
        ghosts, below = GhostOperator(shot), shot.below_seabed(shot.shaped(matched))
        upgoing, seabed = ghosts.invert(below), shot.seabed_pulse()
        length_m = float(self.survey.ranges_m(np.abs(ping.offsets_m).max()))

        def legs(spectra: np.ndarray) -> srme.Legs:
            offsets = geometry.offset_m[live], geometry.seabed.path_m[live]
            return srme.legs_of(
                band, (spectra + seabed)[live], geometry.source_x_m, *offsets, length_m, geometry.water_m_s
            )

        own = legs(upgoing)
        wave = geometry.offset_m[live], geometry.wave_m[live]
        predicted = srme.predict(band, own, state.legs, geometry.offset_m, wave, geometry.water_m_s)
        multiples = ghosts.invert(GhostOperator(shot, ratio=1.0).apply(predicted * shot.unpulse))
        multiples[list(ping.dead)] = upgoing[list(ping.dead)] = 0
        keep, angles = 1 - 1 / MEMORY_PINGS, (shot.datum_s[live], shot.cosine[live])
        recorded = subtraction.first_multiple_s(*angles) + 2 / band.width_hz < window_s(ping)[1]
        colouring = 0.0
        if geometry.direct_reflection is None:
            state.spectra = keep * state.spectra + subtraction.cross_spectra(
                band, upgoing[live], multiples[live], *angles
            )
            colour = subtraction.colour(band, state.spectra)
            multiples *= colour
            colouring = float(np.sqrt(np.average(np.abs(colour - 1) ** 2, weights=state.spectra[1].real + 1e-38)))
        measure = subtraction.first_multiple_fit(band, upgoing[live], multiples[live] * recorded[:, None], *angles)
        state.cross, state.power = keep * state.cross + measure[0], keep * state.power + measure[1]
        reflection = state.cross / state.power if self.subtracts and state.cross > 0 else 0.0
        if reflection and geometry.direct_reflection:  # a primary under the multiple may have misled that measure
            reflection = float(
                np.clip(reflection, *np.multiply(subtraction.SETTINGS.direct_range, abs(geometry.direct_reflection[0])))
            )
        multiples *= np.float32(reflection)
        if multiples.any():
            upgoing = subtraction.subtracted(upgoing, subtraction.adapted(band, upgoing, multiples))
        if not state.legs or abs(own.x_m - state.legs[-1].x_m) >= own.step_m / LEGS_PER_STEP:
            near = [each for each in state.legs[1 - MAX_LEGS :] if abs(own.x_m - each.x_m) < length_m]
            state.legs = [*near, legs(upgoing)]
        wavelet = ghosts.stacked_wavelet(shot.pulse).astype(np.float32)
        ping = revised(ping, upgoing=Upgoing(upgoing.astype(np.complex64, copy=False), wavelet, measure, colouring))
        return (
            ping
            if geometry.ideal
            else revised(ping, demultiple=_demultiple(ping, shot, matched, upgoing + seabed, multiples))
        )


def _demultiple(
    ping: Ping, shot: Shot, matched: np.ndarray, primaries: np.ndarray, multiples: np.ndarray
) -> Demultiple:
    """On the recorded time axis and scale. The water above the seabed stays as it was recorded."""
    frame, band, nearest = frame_of(ping), shot.band, ping.live[0]
    water = band.windowed(matched, 1 - shot.after_water)
    baseband = baseband_from(frame, band, shot.as_recorded * primaries + water)
    baseband[list(ping.dead)] = 0
    level = baseband_from(frame, band, shot.as_recorded[[nearest]] * multiples[nearest])[0]
    first_s = (shot.seabed_s - shot.datum_s + subtraction.first_multiple_s(shot.datum_s, shot.cosine))[nearest]
    amplitude = complex(level[round(frame.index(first_s))]) if first_s < frame.end_s else 0
    snr = abs(amplitude) / (float(frame.noise_rms(baseband[nearest])) + 1e-30)
    echoes = (Echo(float(first_s), amplitude, snr=snr),) if snr > 1 else ()
    return Demultiple(
        baseband, seabed_s=float(shot.seabed_s[nearest]), multiples=echoes, doubt=MULTIPLE_LEFT * np.abs(level)
    )
