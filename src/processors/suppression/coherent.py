"""Prediction and subtraction of ghosts and multiples from one signed ping."""

from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.dsp import nufft
from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.interpolation import add_wavelets, short_wavelet
from geoacoustics.dsp.peaks import local_maxima, refine
from geoacoustics.imaging.demultiple import subtracted
from processors.ctn.beam import Beam, sum_hydrophones, useful_hydrophones
from processors.frames import baseband_of, frame_of
from processors.seabed.stage import AMBIGUOUS
from processors.suppression.echoes import LEAST_SNR, find_echoes
from processors.suppression.events import STRENGTH, VERTICAL, Spread, delayed
from processors.suppression.locating import Locator
from processors.suppression.prediction import Prediction, predict
from processors.suppression.surface import Surface
from processors.survey import Survey
from streaming.messages import Calibration, Demultiple, Echo, Ping, Slopes

FAINTEST_SEABED, FAINTEST_IN_WAKE = 0.1, 0.35  # of the strongest echo
DIRECT_SIDELOBES = 1.5  # times those of the stronger alone: its ghost's may add to them
FAINTEST_PRIMARY = 0.02
ONSET_PULSES = 3.5  # after a tracked onset, within which its echo peaks
MOST_PRIMARIES = 10
MOST_TRIES = 30
MOST_HYDROPHONES = 24


@dataclass
class CoherentState:
    surface: Surface = field(default_factory=Surface)
    line: int = 0


class CoherentSubtraction:
    """Works down the trace. The first echo is the seabed; each later one is a primary only if the ghosts and multiples
    of those above it do not explain it. CTN says where to look, and this ping's own traces say how strong each is, so
    that heave and a rough seabed carry into the prediction."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self._shape: tuple[Baseband, np.ndarray] | None = None

    def subtract(self, ping: Ping, state: CoherentState) -> Ping:
        """The ping with its `demultiple` and, once a multiple has been measured, its `calibration`."""
        assert ping.slopes
        frame, baseband = frame_of(ping), baseband_of(ping)
        beam = sum_hydrophones(ping, baseband_of(ping, "ctn"), ping.slopes, self.survey)
        if ping.line != state.line:
            state.surface, state.line = Surface(), ping.line
        summed_m = ping.offsets_m[useful_hydrophones(ping, baseband, self.survey)]
        direct_s = max(ping.echo_window.quiet_s, float(self.survey.direct_ghost_s(summed_m)[-1]))
        wake_s = direct_s + 6 / frame.bandwidth_hz if len(summed_m) > 1 else 0.0
        echoes = find_echoes(frame, beam, ping.echo_window.quiet_s, ping.echo_window.whole_s)
        ping, echoes = _as_tracked(ping, _clear_of_direct(ping, echoes, self.survey), wake_s)
        if not echoes:
            return replace(ping, demultiple=Demultiple(baseband))
        surface, spread = state.surface, Spread(np.abs(ping.offsets_m), self.survey.water_speed_m_s)
        prediction = self._separate(ping, beam, echoes, surface)
        predicted = nufft.echoes(frame, *spread.arrivals(prediction.unwanted)).astype(np.complex64)
        predicted[list(ping.dead)] = 0
        level = np.maximum(np.abs(frame.filtered(predicted[ping.live[0]], frame.hann)), prediction.doubt)
        demultiple = Demultiple(
            subtracted(baseband, predicted),
            seabed_s=echoes[0].time_s,
            multiples=tuple(e for e in echoes[1:] if level[round(frame.index(e.time_s))] > 0.5 * abs(e.amplitude)),
            ghost_delays_s=tuple(surface.ghosts(delayed([0.0], [1]))[:, VERTICAL].real.tolist()),
            doubt=prediction.doubt,
        )
        bounce = surface.bounce()
        calibration = None if bounce is None else Calibration(float(abs(bounce[0, STRENGTH])), surface.gain_sigma())
        return replace(ping, demultiple=demultiple, calibration=calibration)

    def _separate(self, ping: Ping, beam: Beam, echoes: list[Echo], surface: Surface) -> Prediction:
        assert ping.slopes
        frame, survey = frame_of(ping), self.survey
        near = useful_hydrophones(ping, baseband_of(ping), survey)
        lower_s = (survey.source_depth_m - survey.array_depth_m) / survey.water_speed_m_s
        near = near[:: -(-len(near) // MOST_HYDROPHONES)]
        spread = Spread(np.abs(ping.offsets_m[near]), survey.water_speed_m_s, lower_s)
        gather = frame.filtered(baseband_of(ping)[near], frame.hann)
        noise = float(np.median(frame.noise_rms(gather)))
        beam_noise, per_m = noise / np.sqrt(len(near)), 1 / (ping.slopes.spacing_m or np.inf)
        loudest = max(abs(echo.amplitude) for echo in echoes)
        least = max(0.05 * beam_noise, 1e-3 * loudest)

        locator, along_s_m = Locator(frame, spread), echoes[0].slope_s_per_ping * per_m
        seabed_s_m = locator.slope_s_m(gather, noise, echoes[0].time_s, along_s_m, self._slope_sigma_s_m(ping.slopes))
        primaries = locator.locate(gather, echoes[0].time_s, seabed_s_m, water_only=True)[0]
        surface.learn_ghosts(frame, gather, spread, primaries, survey)
        first_multiple_s = 2 * primaries[0, VERTICAL].real + survey.surface_delay_s - 2 / frame.bandwidth_hz
        stacked = frame.filtered(beam.baseband, frame.hann)
        floor = max(LEAST_SNR * abs(echoes[0].amplitude) / echoes[0].snr, FAINTEST_PRIMARY * loudest)
        searched = beam.significant & (frame.time_s < ping.echo_window.whole_s)
        after_s = echoes[0].time_s
        # What comes before the first multiple cannot be one, so it alone calibrates them. Then the rest is searched.
        for until_s in (np.hypot(first_multiple_s, spread.offsets_m[0] / spread.water_speed_m_s), frame.end_s):
            model = None
            for _ in range(MOST_TRIES):
                if model is None:
                    prediction = predict(frame, spread, primaries, surface, survey, least)
                    model = self._model(frame, spread, np.concatenate([primaries, prediction.unwanted]))
                    unexplained = np.abs(stacked - model[0])
                    peaks = local_maxima(unexplained)
                    peaks = peaks[
                        searched[peaks] & (unexplained[peaks] > np.maximum(floor, 0.7 * prediction.doubt[peaks]))
                    ]
                peaks = peaks[
                    (frame.time_s[peaks] > after_s + 1.2 / frame.bandwidth_hz) & (frame.time_s[peaks] < until_s)
                ]
                if not len(peaks) or len(primaries) == MOST_PRIMARIES:
                    break
                after_s = frame.start_s + refine(unexplained, peaks[0]) / frame.rate_hz
                slope_s_m = float(beam.slope_s_per_ping[peaks[0]]) * per_m + seabed_s_m - along_s_m
                event, left = locator.locate(gather - model, after_s, slope_s_m, water_only=False)
                if left > np.hypot(prediction.doubt[peaks[0]], 2 * beam_noise):
                    primaries, model = np.concatenate([primaries, event]), None
                    if prediction.doubt[peaks[0]] > beam_noise and any(surface.ghost_delays_s) and len(primaries) <= 4:
                        primaries = self._disentangle(frame, gather, spread, primaries, surface)
            if until_s != frame.end_s:
                later = gather - self._model(frame, spread, surface.with_ghosts(primaries))
                surface.learn_bounce(frame, later, noise, spread, primaries, survey)
        return prediction if model is not None else predict(frame, spread, primaries, surface, survey, least)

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
    return [echo for echo in echoes if abs(echo.amplitude) > level[max(int(frame.index(echo.time_s)) - last, 0)]]


def _as_tracked(ping: Ping, echoes: list[Echo], wake_s: float) -> tuple[Ping, list[Echo]]:
    """The echoes from the seabed's on. The stack may show one that no single ping does, so neither is overruled."""
    first, track, pulse_s = from_seabed(echoes, wake_s), ping.seabed_track, 1 / frame_of(ping).bandwidth_hz
    if track and track.time_s is None and AMBIGUOUS in ping.flags:
        return ping, []
    if not (first and track and track.time_s is not None):
        return ping, first
    on = [i for i, echo in enumerate(echoes) if -pulse_s < echo.time_s - track.time_s < ONSET_PULSES * pulse_s]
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
