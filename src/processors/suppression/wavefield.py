"""Ghosts and surface multiples taken off a streamer's single pings, by the data and with no model of the beds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.dsp.threads import Overlap, shared, spans
from geoacoustics.imaging import demultiple as srme
from geoacoustics.imaging import subtraction
from geoacoustics.imaging.deghosting import GhostOperator, Shot
from geoacoustics.imaging.ghosts import Surface
from geoacoustics.imaging.passband import Passband
from geoacoustics.imaging.signature import resampled
from processors.flow import Flow
from processors.frames import frame_of
from processors.geometry.spectra import baseband_from, passband_of, spectra_of, window_s
from processors.survey import Survey
from streaming.messages import Demultiple, Echo, Geometry, Ping, Upgoing, revised

MEMORY_PINGS = 24  # over which the seabed's reflection coefficient is averaged
LEGS_PER_STEP = 1.5  # earlier shots that are kept for each step between bounce points
MAX_LEGS = 160
PART_CHANNELS = 48  # whose multiples are predicted together
MULTIPLE_LEFT = 0.4  # of its amplitude, at the worst: nothing weaker is picked as a primary there


@dataclass
class WavefieldState:
    """`legs` are the primaries of the earlier shots that the streamer still lies over."""

    key: tuple[float, ...] = ()
    legs: list[srme.Legs] = field(default_factory=list)
    cross: float = 0.0
    power: float = 0.0
    spectra: np.ndarray = field(default_factory=lambda: np.zeros(1))


@dataclass(frozen=True)
class Deghosted:
    """One ping on its way. Spectra are (channel, frequency), and all but `matched` are on the datum."""

    geometry: Geometry
    shot: Shot
    ghosts: GhostOperator
    water_ghosts: GhostOperator  # of echoes that have crossed water alone, as the multiples mostly have
    matched: np.ndarray
    seabed: np.ndarray
    upgoing: np.ndarray  # from under the seabed
    legs: srme.Legs
    wavelet: np.ndarray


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


class WavefieldDemultiple(Flow):
    """With `subtracts` off it only deghosts, and the multiples stay in the image.

    Unless the rig is ideal it also gives the `demultiple` from which the primaries are stacked and picked.
    """

    reads = ("matched", "sampling", "echo_window", "geometry")
    adds = ("upgoing", "demultiple")

    def __init__(self, survey: Survey, subtracts: bool = True) -> None:
        self.survey, self.subtracts, self.state = survey, subtracts, WavefieldState()
        self._deghosting, self._finishing = Overlap(self._deghosted), Overlap(_with_demultiple)

    def flow(self, pings: Iterable[Ping], waits: bool, ended: bool) -> Iterator[Ping]:
        separated = (
            self._separated(ping, wave) if wave else (ping, None, None) for ping, wave in self._deghosting(pings, waits)
        )
        return self._finishing(separated, waits)

    def _deghosted(self, ping: Ping) -> tuple[Ping, Deghosted | None]:
        if not (ping.geometry and len(ping.live)):
            return ping, None
        shot = shot_of(ping.geometry, passband_of(ping), self.survey)
        matched, ghosts, seabed = spectra_of(ping, shot.band), GhostOperator(shot), shot.seabed_pulse()
        upgoing = ghosts.invert(shot.below_seabed(shot.shaped(matched)))
        legs, wavelet = self._legs(ping, upgoing + seabed), ghosts.stacked_wavelet(shot.pulse).astype(np.float32)
        water_ghosts = GhostOperator(shot, ratio=1.0)
        return ping, Deghosted(ping.geometry, shot, ghosts, water_ghosts, matched, seabed, upgoing, legs, wavelet)

    def _length_m(self, ping: Ping) -> float:
        return float(self.survey.ranges_m(np.abs(ping.offsets_m).max()))

    def _legs(self, ping: Ping, spectra: np.ndarray) -> srme.Legs:
        assert ping.geometry
        rig, live = ping.geometry, ping.live
        offsets = rig.offset_m[live], rig.seabed.path_m[live]
        return srme.legs_of(
            passband_of(ping), spectra[live], rig.source_x_m, *offsets, self._length_m(ping), rig.water_m_s
        )

    def _predicted(self, ping: Ping, wave: Deghosted) -> np.ndarray:
        """The multiples as deghosting leaves them, for a seabed of unit reflection."""
        rig, shot, earlier = wave.geometry, wave.shot, self.state.legs
        surface = rig.offset_m[ping.live], rig.wave_m[ping.live]

        def on_channels(rows: slice) -> np.ndarray:
            predicted = srme.predict(shot.band, wave.legs, earlier, rig.offset_m[rows], surface, rig.water_m_s)
            return wave.ghosts[rows].invert(wave.water_ghosts[rows].apply(predicted * shot.unpulse))

        channels = len(rig.offset_m)
        parts = max(channels // PART_CHANNELS, 1)
        return np.concatenate(shared(on_channels, spans(channels, -(-channels // parts))))

    def _separated(self, ping: Ping, wave: Deghosted) -> tuple[Ping, Deghosted, np.ndarray]:
        """Also gives the multiples. Each ping's primaries predict those of the next, so this step cannot overlap."""
        geometry, shot, upgoing, band, live = wave.geometry, wave.shot, wave.upgoing, wave.shot.band, ping.live
        if self.state.key != (key := (ping.line, band.start_s, band.duration_s, band.low_hz, band.high_hz)):
            self.state = WavefieldState(key)
        state, multiples = self.state, self._predicted(ping, wave)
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
        own, length_m = wave.legs, self._length_m(ping)
        if not state.legs or abs(own.x_m - state.legs[-1].x_m) >= own.step_m / LEGS_PER_STEP:
            near = [each for each in state.legs[1 - MAX_LEGS :] if abs(own.x_m - each.x_m) < length_m]
            state.legs = [*near, self._legs(ping, upgoing + wave.seabed)]
        found = Upgoing(upgoing.astype(np.complex64, copy=False), wave.wavelet, measure, colouring)
        return revised(ping, upgoing=found), replace(wave, upgoing=upgoing), multiples


def _with_demultiple(separated: tuple[Ping, Deghosted | None, np.ndarray | None]) -> Ping:
    """On the recorded time axis and scale. The water above the seabed stays as it was recorded."""
    ping, wave, multiples = separated
    if wave is None or multiples is None or wave.geometry.ideal:
        return ping
    shot, matched, primaries = wave.shot, wave.matched, wave.upgoing + wave.seabed
    frame, band, nearest = frame_of(ping), shot.band, ping.live[0]
    water = band.windowed(matched, 1 - shot.after_water)
    baseband = baseband_from(frame, band, shot.as_recorded * primaries + water)
    baseband[list(ping.dead)] = 0
    level = baseband_from(frame, band, shot.as_recorded[[nearest]] * multiples[nearest])[0]
    first_s = (shot.seabed_s - shot.datum_s + subtraction.first_multiple_s(shot.datum_s, shot.cosine))[nearest]
    amplitude = complex(level[round(frame.index(first_s))]) if first_s < frame.end_s else 0
    snr = abs(amplitude) / (float(frame.noise_rms(baseband[nearest])) + 1e-30)
    echoes = (Echo(float(first_s), amplitude, snr=snr),) if snr > 1 else ()
    seabed_s, doubt = float(shot.seabed_s[nearest]), MULTIPLE_LEFT * np.abs(level)
    return revised(ping, demultiple=Demultiple(baseband, seabed_s=seabed_s, multiples=echoes, doubt=doubt))
