"""Prediction and subtraction of ghosts and multiples from one signed ping."""

from dataclasses import dataclass, field

import numpy as np

from geoacoustics.demultiple.subtraction import subtracted
from geoacoustics.dsp import nufft
from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.interpolation import add_wavelets, short_wavelet
from geoacoustics.dsp.peaks import local_maxima, refine
from processors.accumulation import SEABED_PULSES
from processors.ctn.beam import Beam, sum_hydrophones, useful_hydrophones
from processors.frames import baseband_of, frame_of
from processors.seabed.stage import AMBIGUOUS
from processors.suppression.echoes import LEAST_SNR, direct_ghost_level, find_echoes
from processors.suppression.events import STRENGTH, VERTICAL, Spread, delayed
from processors.suppression.locating import Locator
from processors.suppression.prediction import Prediction, predict
from processors.suppression.surface import Surface
from processors.survey import Survey
from streaming.messages import Demultiple, Echo, Ping, Slopes, revised

FAINTEST_SEABED, FAINTEST_IN_WAKE = 0.1, 0.35  # of the strongest echo
DIRECT_SIDELOBES = 1.5  # times those of the stronger alone: its ghost's may add to them
FAINTEST_PRIMARY = 0.02
MOST_PRIMARIES = 10
MOST_TRIES = 30
MOST_HYDROPHONES = 24


@dataclass
class CoherentState:
    surface: Surface = field(default_factory=Surface)
    line: int = 0
    seabed_s: float = -1.0  # of the last ping


@dataclass(frozen=True)
class Heard:
    """One ping, as its primaries are sought. `stacked`, `floor` and `slope_s_m` are of the beam, sample by sample."""

    echoes: list[Echo]  # from the seabed's on
    seabed: np.ndarray  # as an event
    frame: Baseband
    spread: Spread
    locator: Locator
    gather: np.ndarray
    noise: float  # on one hydrophone
    stacked: np.ndarray
    floor: np.ndarray  # under which nothing is a primary
    least: float  # multiple that is worth predicting
    slope_s_m: np.ndarray


class CoherentSubtraction:
    """Works down the trace. The first echo is the seabed; each later one is a primary only if the ghosts and multiples
    of those above it do not explain it. CTN says where to look, and this ping's own traces say how strong each is, so
    that heave and a rough seabed carry into the prediction."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self._shape: tuple[Baseband, np.ndarray] | None = None

    def listen(self, ping: Ping) -> tuple[Ping, Heard | None]:
        """What the ping shows by itself, if it has a seabed."""
        assert ping.slopes
        frame, baseband = frame_of(ping), baseband_of(ping)
        beam = sum_hydrophones(ping, baseband_of(ping, "ctn"), ping.slopes, self.survey)
        summed_m = ping.offsets_m[useful_hydrophones(ping, baseband, self.survey)]
        direct_s = max(ping.echo_window.quiet_s, float(self.survey.direct_ghost_s(summed_m)[-1]))
        wake_s = direct_s + 6 / frame.bandwidth_hz if len(summed_m) > 1 else 0.0
        echoes = find_echoes(frame, beam, ping.echo_window.quiet_s, ping.echo_window.whole_s)
        ping, echoes = _as_tracked(ping, _clear_of_direct(ping, echoes, self.survey), wake_s)
        return ping, self._heard(ping, beam, echoes) if echoes else None

    def subtract(self, ping: Ping, heard: Heard | None, state: CoherentState) -> Ping:
        """The ping with its `demultiple` and, once a multiple has been measured, its `calibration`."""
        frame, baseband = frame_of(ping), baseband_of(ping)
        if ping.line != state.line:
            state.surface, state.line = Surface(), ping.line
        last_s, state.seabed_s = state.seabed_s, heard.echoes[0].time_s if heard else -1.0
        if not heard:
            return revised(ping, demultiple=Demultiple(baseband))
        echoes = heard.echoes
        untracked = ping.seabed_track and ping.seabed_track.time_s is None
        if untracked and abs(state.seabed_s - last_s) * frame.bandwidth_hz > SEABED_PULSES:
            ping = ping.with_flags(AMBIGUOUS)  # neither single pings nor the last stack bear it out
        surface, spread = state.surface, Spread(np.abs(ping.offsets_m), self.survey.water_speed_m_s)
        prediction = self._separate(heard, surface)
        predicted = nufft.echoes(frame, *spread.arrivals(prediction.unwanted))
        predicted[list(ping.dead)] = 0
        level = np.maximum(np.abs(frame.filtered(predicted[ping.live[0]], frame.hann)), prediction.doubt)
        demultiple = Demultiple(
            subtracted(baseband, predicted),
            seabed_s=echoes[0].time_s,
            multiples=tuple(e for e in echoes[1:] if level[round(frame.index(e.time_s))] > 0.5 * abs(e.amplitude)),
            ghost_delays_s=tuple(surface.ghosts(delayed([0.0], [1]))[:, VERTICAL].real.tolist()),
            doubt=prediction.doubt,
        )
        return revised(ping, demultiple=demultiple, calibration=surface.calibration())

    def _separate(self, search: Heard, surface: Surface) -> Prediction:
        frame, gather, spread, survey = search.frame, search.gather, search.spread, self.survey
        primaries, echoes = search.seabed, search.echoes
        surface.learn_ghosts(frame, gather, spread, primaries, survey)
        # What comes before the first multiple cannot be one, so it alone calibrates them. Then the rest is searched.
        vertical_s = 2 * primaries[0, VERTICAL].real + survey.surface_delay_s - 2 / frame.bandwidth_hz
        multiple_s = float(np.hypot(vertical_s, spread.offsets_m[0] / spread.water_speed_m_s))
        primaries, after_s, _ = self._add_primaries(search, surface, primaries, echoes[0].time_s, multiple_s)
        later = gather - self._model(frame, spread, surface.with_ghosts(primaries))
        surface.learn_bounce(frame, later, search.noise, spread, primaries, survey)
        return self._add_primaries(search, surface, primaries, after_s, frame.end_s)[2]

    def _heard(self, ping: Ping, beam: Beam, echoes: list[Echo]) -> Heard:
        assert ping.slopes
        frame, survey, seabed = frame_of(ping), self.survey, echoes[0]
        near = useful_hydrophones(ping, baseband_of(ping), survey)
        near = near[:: -(-len(near) // MOST_HYDROPHONES)]
        lower_s = (survey.source_depth_m - survey.array_depth_m) / survey.water_speed_m_s
        spread = Spread(np.abs(ping.offsets_m[near]), survey.water_speed_m_s, lower_s)
        gather = frame.filtered(baseband_of(ping)[near], frame.hann)
        noise, per_m = float(np.median(frame.noise_rms(gather))), 1 / (ping.slopes.spacing_m or np.inf)
        along_s_m, loudest = seabed.slope_s_per_ping * per_m, max(abs(echo.amplitude) for echo in echoes)
        locator = Locator(frame, spread)
        seabed_s_m = locator.slope_s_m(gather, noise, seabed.time_s, along_s_m, self._slope_sigma_s_m(ping.slopes))
        stacked = frame.filtered(beam.baseband, frame.hann)
        floor = np.maximum(
            max(LEAST_SNR * abs(seabed.amplitude) / seabed.snr, FAINTEST_PRIMARY * loudest),
            direct_ghost_level(ping, stacked, seabed.time_s, survey),
        )
        floor[~beam.significant | (frame.time_s >= ping.echo_window.whole_s)] = np.inf
        slope_s_m = beam.slope_s_per_ping * per_m + seabed_s_m - along_s_m
        least = max(0.05 * noise / np.sqrt(len(near)), 1e-3 * loudest)
        event = locator.locate(gather, seabed.time_s, seabed_s_m, water_only=True)[0]
        return Heard(echoes, event, frame, spread, locator, gather, noise, stacked, floor, least, slope_s_m)

    def _add_primaries(
        self, search: Heard, surface: Surface, primaries: np.ndarray, after_s: float, until_s: float
    ) -> tuple[np.ndarray, float, Prediction]:
        """Each peak between those times that the primaries so far do not explain. Also gives the last one tried."""
        frame, gather, spread = search.frame, search.gather, search.spread
        beam_noise, model = search.noise / np.sqrt(len(gather)), None
        for _ in range(MOST_TRIES):
            if model is None:
                prediction = predict(frame, spread, primaries, surface, self.survey, search.least)
                model = self._model(frame, spread, np.concatenate([primaries, prediction.unwanted]))
                unexplained = np.abs(search.stacked - model[0])
                peaks = local_maxima(unexplained)
                peaks = peaks[unexplained[peaks] > np.maximum(search.floor[peaks], 0.7 * prediction.doubt[peaks])]
            peaks = peaks[(frame.time_s[peaks] > after_s + 1.2 / frame.bandwidth_hz) & (frame.time_s[peaks] < until_s)]
            if not len(peaks) or len(primaries) == MOST_PRIMARIES:
                break
            after_s, doubt = frame.start_s + refine(unexplained, peaks[0]) / frame.rate_hz, prediction.doubt[peaks[0]]
            event, left = search.locator.locate(gather - model, after_s, search.slope_s_m[peaks[0]], water_only=False)
            if left > np.hypot(doubt, 2 * beam_noise):
                primaries, model = np.concatenate([primaries, event]), None
                if doubt > beam_noise and any(surface.ghost_delays_s) and len(primaries) <= 4:
                    primaries = self._disentangle(frame, gather, spread, primaries, surface)
        if model is None:
            prediction = predict(frame, spread, primaries, surface, self.survey, search.least)
        return primaries, after_s, prediction

    def _slope_sigma_s_m(self, slopes: Slopes) -> float:
        """How far heave may have moved a slope that was measured along the track."""
        survey, length_m = self.survey, (slopes.spacing_m or 0) * (slopes.pings - 1)
        steepest = np.sin(np.radians(survey.max_slope_deg))
        return float(
            2 * min(steepest / 2, 2 * survey.heave_m / length_m if length_m else np.inf) / survey.water_speed_m_s
        )

    def _disentangle(
        self, frame: Baseband, gather: np.ndarray, spread: Spread, primaries: np.ndarray, surface: Surface
    ) -> np.ndarray:
        """The last primary lies on a ghost, and each has spoilt the measure of the other. Its own ghosts are clear,
        so fit every primary's strength from its whole family, and measure the delays again without it."""
        for _ in range(2):
            families = np.array(
                [self._model(frame, spread, surface.with_ghosts(event[None])).ravel() for event in primaries]
            )
            scales = np.linalg.lstsq(np.conj(families) @ families.T, np.conj(families) @ gather.ravel(), rcond=1e-4)[0]
            primaries[1:, STRENGTH] *= scales[1:]
            others = (scales[1:] @ families[1:]).reshape(gather.shape)
            surface.learn_ghosts(frame, gather - others, spread, primaries[:1], self.survey)
        return primaries

    def _model(self, frame: Baseband, spread: Spread, found: np.ndarray) -> np.ndarray:
        if self._shape is None or self._shape[0] is not frame:
            self._shape = frame, short_wavelet(frame)
        model = np.zeros((len(spread.offsets_m), frame.size), np.complex64)
        add_wavelets(frame, model, *spread.arrivals(found), self._shape[1])
        return model


def _clear_of_direct(ping: Ping, echoes: list[Echo], survey: Survey) -> list[Echo]:
    """Without the direct arrival's far sidelobes, which would pass for a seabed that lies beyond the record."""
    frame = frame_of(ping)
    quiet, nearest = max(round(frame.index(ping.echo_window.quiet_s)), 1), ping.live[0]
    direct = np.abs(baseband_of(ping)[nearest, :quiet])
    ghost = int(frame.index(survey.direct_ghost_s(ping.offsets_m[nearest]))) * (
        survey.source_ghost and survey.array_ghost
    )
    last, level = min(max(int(direct.argmax()), ghost), quiet), DIRECT_SIDELOBES * direct.max() * frame.hann_sidelobes
    tracked_s = (ping.seabed_track and ping.seabed_track.time_s) or 0  # above it, one must stand out further
    return [
        echo
        for echo in echoes
        if abs(echo.amplitude)
        > level[max(int(frame.index(echo.time_s)) - last, 0)] * (1 + 2 * (echo.time_s < 0.9 * tracked_s))
    ]


def _as_tracked(ping: Ping, echoes: list[Echo], wake_s: float) -> tuple[Ping, list[Echo]]:
    """The echoes from the seabed's on. The stack may show one that no single ping does, so neither is overruled."""
    first, track, pulse_s = from_seabed(echoes, wake_s), ping.seabed_track, 1 / frame_of(ping).bandwidth_hz
    if track and track.time_s is None and AMBIGUOUS in ping.flags:
        return ping, []
    if not (first and track and track.time_s is not None):
        return ping, first
    on = [i for i, echo in enumerate(echoes) if -pulse_s < echo.time_s - track.time_s < SEABED_PULSES * pulse_s]
    if first[0] in (echoes[i] for i in on):
        return ping, first
    if on and track.time_s < first[0].time_s:
        return ping, echoes[on[0] :]
    return ping.with_flags(AMBIGUOUS), first


def from_seabed(echoes: list[Echo], wake_s: float) -> list[Echo]:
    """Without what comes before the seabed: faint things in the water, and until `wake_s` the direct arrival's
    sidelobes, which the moveout stretches."""
    strength = [abs(echo.amplitude) * echo.time_s for echo in echoes]
    for i, echo in enumerate(echoes):
        doubtful = echo.time_s < min(wake_s, 0.8 * echoes[int(np.argmax(strength))].time_s)
        if strength[i] >= (FAINTEST_IN_WAKE if doubtful else FAINTEST_SEABED) * max(strength):
            return echoes[i:]
    return []
