"""Ghosts and surface multiples taken off a streamer's single pings, by the data and with no model of the beds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.demultiple import srme, subtraction
from geoacoustics.demultiple.deghosting import GhostOperator, Shot
from geoacoustics.dsp.passband import Passband
from geoacoustics.dsp.threads import Overlap, shared, spans
from geoacoustics.forward.ghosts import Surface
from geoacoustics.geometry.signature import edge_correction, resampled
from processors.flow import Flow
from processors.frames import frame_of
from processors.geometry.spectra import EDGE, baseband_from, passband_of, spectra_of, window_s
from processors.survey import Survey
from streaming.messages import Demultiple, Echo, Geometry, Ping, Upgoing, revised

KEEP = 1 - 1 / 24  # of the sums for the seabed's reflection coefficient, from one ping to the next
LAG_PINGS = 3  # after which a ping's primaries are used, so that so many can be worked on at once
LEGS_PER_STEP = 1.5  # earlier shots that are kept for each step between bounce points
MAX_LEGS = 160
PART_CHANNELS = 48  # whose multiples are predicted together
MULTIPLE_LEFT = 0.4  # of its amplitude, at the worst: nothing weaker is picked as a primary there


@dataclass(frozen=True)
class Fit:
    """Sums that compare predicted multiples with the record: of one ping, or running."""

    cross: float = 0.0
    power: float = 0.0
    spectra: np.ndarray = field(default_factory=lambda: np.zeros(1))

    def then(self, ping: "Fit") -> "Fit":
        return Fit(KEEP * self.cross + ping.cross, KEEP * self.power + ping.power, KEEP * self.spectra + ping.spectra)


@dataclass(frozen=True)
class Lesson:
    """What one ping adds for the later ones."""

    index: int
    fit: Fit
    primaries: srme.Legs | None


@dataclass
class WavefieldState:
    """`legs` are the earlier shots that the streamer still lies over, by index. Once a shot's lesson has been learnt,
    they are its primaries alone."""

    key: tuple[float, ...] = ()
    first: int = 0  # the index at which that key began
    count: int = 0
    legs: dict[int, srme.Legs] = field(default_factory=dict)
    fit: Fit = field(default_factory=Fit)
    lessons: list[Lesson] = field(default_factory=list)

    def learn(self) -> None:
        """From the pings that are LAG_PINGS back, and no nearer, however soon those were finished."""
        while self.lessons and self.lessons[0].index <= self.count - LAG_PINGS:
            if (lesson := self.lessons.pop(0)).index >= self.first:
                self.fit = self.fit.then(lesson.fit)
                if lesson.primaries and lesson.index in self.legs:
                    self.legs[lesson.index] = lesson.primaries


@dataclass(frozen=True)
class Past:
    """What a ping is told of the earlier ones, and whether its own legs are `wanted`."""

    index: int
    legs: list[srme.Legs]
    fit: Fit
    wanted: bool


@dataclass(frozen=True)
class Deghosted:
    """One ping on its way. Spectra are (channel, frequency), and only `seabed` and `legs` are on the datum."""

    geometry: Geometry
    shot: Shot
    ghosts: GhostOperator
    water_ghosts: GhostOperator  # of echoes that have crossed water alone, as the multiples mostly have
    matched: np.ndarray
    seabed: np.ndarray
    below: np.ndarray  # from under the seabed, with its ghosts
    legs: srme.Legs


def shot_of(geometry: Geometry, band: Passband, survey: Survey) -> Shot:
    short, seabed = Passband(*geometry.band_hz, *geometry.cut_s), geometry.seabed
    return Shot(
        band=band,
        surface=Surface(survey.source_ghost, survey.array_ghost, geometry.surface_m_s),
        water_m_s=geometry.water_m_s,
        signature=resampled(short, geometry.signature, band.hz) * edge_correction(short, band, EDGE),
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

    It also gives the `demultiple` from which the primaries are stacked and picked.
    """

    reads = ("matched", "sampling", "echo_window", "geometry")
    adds = ("upgoing", "demultiple")

    def __init__(self, survey: Survey, subtracts: bool = True) -> None:
        self.survey, self.subtracts, self.state = survey, subtracts, WavefieldState()
        self._deghosting, self._separating = Overlap(self._deghosted), Overlap(self._separated, LAG_PINGS)

    def flow(self, pings: Iterable[Ping], waits: bool, ended: bool) -> Iterator[Ping]:
        told = ((ping, wave, self._past(ping, wave)) for ping, wave in self._deghosting(pings, waits))
        for ping, lesson in self._separating(told, waits):
            self.state.lessons += [lesson] if lesson else []
            yield ping

    def _past(self, ping: Ping, wave: Deghosted | None) -> Past | None:
        state = self.state
        state.count += 1
        if wave is None:
            return None
        band, own = wave.shot.band, wave.legs
        if state.key != (key := (ping.line, band.start_s, band.duration_s, band.low_hz, band.high_hz)):
            state.key, state.first, state.legs, state.fit = key, state.count, {}, Fit()
        state.learn()
        earlier, length_m = list(state.legs.values()), self._length_m(ping)
        if wanted := not earlier or abs(own.x_m - earlier[-1].x_m) >= own.step_m / LEGS_PER_STEP:
            last = list(state.legs.items())[1 - MAX_LEGS :]
            state.legs = {index: each for index, each in last if abs(own.x_m - each.x_m) < length_m} | {
                state.count: own
            }
        return Past(state.count, earlier, state.fit, wanted)

    def _deghosted(self, ping: Ping) -> tuple[Ping, Deghosted | None]:
        if not (ping.geometry and len(ping.live)):
            return ping, None
        shot = shot_of(ping.geometry, passband_of(ping), self.survey)
        matched, ghosts, seabed = spectra_of(ping, shot.band), GhostOperator(shot), shot.seabed_pulse()
        below = shot.below_seabed(shot.shaped(matched))
        legs, water_ghosts = self._legs(ping, ghosts.invert(below) + seabed), GhostOperator(shot, ratio=1.0)
        return ping, Deghosted(ping.geometry, shot, ghosts, water_ghosts, matched, seabed, below, legs)

    def _length_m(self, ping: Ping) -> float:
        return float(self.survey.ranges_m(np.abs(ping.offsets_m).max()))

    def _legs(self, ping: Ping, spectra: np.ndarray) -> srme.Legs:
        assert ping.geometry
        rig, live = ping.geometry, ping.live
        offsets = rig.offset_m[live], rig.seabed.path_m[live]
        return srme.legs_of(
            passband_of(ping), spectra[live], rig.source_x_m, *offsets, self._length_m(ping), rig.water_m_s
        )

    def _predicted(self, ping: Ping, wave: Deghosted, earlier: list[srme.Legs]) -> np.ndarray:
        """The multiples with their ghosts, for a seabed of unit reflection."""
        rig, shot = wave.geometry, wave.shot
        surface = rig.offset_m[ping.live], rig.wave_m[ping.live]

        def on_channels(rows: slice) -> np.ndarray:
            predicted = srme.predict(shot.band, wave.legs, earlier, rig.offset_m[rows], surface, rig.water_m_s)
            return wave.water_ghosts[rows].apply(predicted * shot.unpulse)

        channels = len(rig.offset_m)
        parts = max(channels // PART_CHANNELS, 1)
        return np.concatenate(shared(on_channels, spans(channels, -(-channels // parts))))

    def _separated(self, told: tuple[Ping, Deghosted | None, Past | None]) -> tuple[Ping, Lesson | None]:
        ping, wave, past = told
        if wave is None or past is None:
            return ping, None
        geometry, shot, below, band, live = wave.geometry, wave.shot, wave.below, wave.shot.band, ping.live
        multiples = self._predicted(ping, wave, past.legs)
        multiples[list(ping.dead)] = below[list(ping.dead)] = 0
        first_s = subtraction.first_multiple_s(shot.datum_s, shot.cosine)
        recorded = (first_s + shot.ghosts_s + 2 / band.width_hz < window_s(ping)[1])[live]
        where = first_s[live], shot.ghosts_s[live], shot.cosine[live]
        own = Fit()
        if geometry.direct_reflection is None:
            own = Fit(spectra=subtraction.cross_spectra(band, below[live], multiples[live], *where))
            colour = subtraction.colour(band, past.fit.then(own).spectra)
            multiples *= colour
        measure = subtraction.first_multiple_fit(band, below[live], multiples[live] * recorded[:, None], *where)
        fit = past.fit.then(own := replace(own, cross=measure[0], power=measure[1]))
        reflection = fit.cross / fit.power if self.subtracts and fit.cross > 0 else 0.0
        if reflection and geometry.direct_reflection:  # a primary under the multiple may have misled that measure
            reflection = float(
                np.clip(reflection, *np.multiply(subtraction.SETTINGS.direct_range, abs(geometry.direct_reflection[0])))
            )
        predicted, multiples = multiples.astype(np.complex64, copy=False), multiples * np.float32(reflection)
        left = subtraction.subtracted(below, subtraction.adapted(band, below, multiples)) if multiples.any() else below
        upgoing = wave.ghosts.invert(left).astype(np.complex64, copy=False)
        removed = (shot.shaped(wave.matched) - left).astype(np.complex64, copy=False)
        lesson = Lesson(past.index, own, self._legs(ping, upgoing + wave.seabed) if past.wanted else None)
        found = Upgoing(
            left.astype(np.complex64, copy=False), removed, predicted, shot.pulse, shot.shaped_noise, measure
        )
        return _with_demultiple(revised(ping, upgoing=found), wave, upgoing, multiples), lesson


def _with_demultiple(ping: Ping, wave: Deghosted, upgoing: np.ndarray, multiples: np.ndarray) -> Ping:
    """On the recorded time axis and scale. The water above the seabed stays as it was recorded."""
    shot, matched, primaries = wave.shot, wave.matched, upgoing + wave.seabed
    frame, band, nearest = frame_of(ping), shot.band, ping.live[0]
    water = band.windowed(matched, 1 - shot.after_water)
    baseband = baseband_from(frame, band, shot.as_recorded * primaries + water)
    baseband[list(ping.dead)] = 0
    own = slice(nearest, nearest + 1)
    level = baseband_from(frame, band, shot.as_recorded[own] * wave.ghosts[own].invert(multiples[own]))[0]
    first_s = (shot.seabed_s - shot.datum_s + subtraction.first_multiple_s(shot.datum_s, shot.cosine))[nearest]
    amplitude = complex(level[round(frame.index(first_s))]) if first_s < frame.end_s else 0
    snr = abs(amplitude) / (float(frame.noise_rms(baseband[nearest])) + 1e-30)
    echoes = (Echo(float(first_s), amplitude, snr=snr),) if snr > 1 else ()
    seabed_s, doubt = float(shot.seabed_s[nearest]), MULTIPLE_LEFT * np.abs(level)
    return revised(ping, demultiple=Demultiple(baseband, seabed_s=seabed_s, multiples=echoes, doubt=doubt))
