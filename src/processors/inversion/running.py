"""The running inversion: one fit for each ping, on the untouched matched traces of its aperture."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from geoacoustics import seabed as sb
from geoacoustics.fitting import Fit, fit
from geoacoustics.observed import Noise, Observed, faded_spectra
from geoacoustics.priors import PER_PING, Model, Prior
from geoacoustics.search import align, search, two_way_times_s, with_shear
from processors.aperture import Aperture, distances_m
from processors.frames import frame_of
from processors.inversion import verdict
from processors.inversion.sounding import Sounding
from processors.survey import Survey
from streaming.messages import ENVELOPE, SEABED, Estimate, Note, Ping

DAMAGE = {"gap", "broken_pulse", "bad_samples"}  # such a ping gets its estimate from its neighbours alone
AMBIGUOUS_CHI_SQUARE = 9
LONGEST_WAIT = 64  # pings between searches that find nothing better
UNTIMED_SIGMA_M = 1.0  # of the path to the first hydrophone, when time zero comes from the direct arrival
UNTIMED_SIGMA_RADIANS = (
    0.5  # a drifting clock turns a long chirp's phase, and there is no reference to show by how much
)
BEND = 0.1  # prior sigma of each boundary's curvature, times the water depth


@dataclass(frozen=True)
class InversionSettings:
    prior: Prior
    layout: sb.Layout
    measured_pulse: bool = False  # its delay was measured across the water, so is only as good as the offsets


@dataclass
class Track:
    """The last fit, from which the next one starts."""

    model: Model
    noise: Noise
    numbers: list[int]
    along_track_m: float | None
    misfit: float
    doubtful: bool
    ambiguous: bool
    boundaries_seen: int
    wrapped: list[np.ndarray]


@dataclass
class InversionState:
    aperture: Aperture
    track: Track | None = None
    next_search: int = 0
    wait: int = 1


class RunningInversion:
    """CTN and suppression only tell it where to start: it fits traces that keep their ghosts and multiples, which
    calibrate the rig and the gain. Each estimate rests on its own aperture alone, so no noise is counted twice."""

    def __init__(self, settings: InversionSettings, survey: Survey) -> None:
        self.settings, self.survey = settings, survey
        self.sounding = Sounding(survey, "")
        self.state = InversionState(Aperture(survey.aperture_pings))

    def process(self, ping: Ping) -> Iterator[Ping | Note]:
        if ping.kind == ENVELOPE:
            yield from self.sounding.process(ping)
            return
        for pings, own in self.state.aperture.add(ping):
            yield self._invert(pings, own)

    def finish(self) -> Iterator[Ping]:
        for pings, own in self.state.aperture.drain():
            yield self._invert(pings, own)

    def _invert(self, pings: list[Ping], own: int) -> Ping:
        state, ping = self.state, pings[own]
        picked_s = _seabed_time_s(pings, own, self.survey)
        if picked_s is None:
            state.track = None
            unknown: dict[str, float | None] = dict.fromkeys(
                verdict.names(self.settings.layout.loss_units, self.settings.prior).values()
            )
            return replace(ping, estimate=Estimate(unknown, dict(unknown))).with_flags("no_seabed")
        observed, prior = self._observe(pings, own), self._prior(ping, picked_s)
        track = state.track
        found, quality, ambiguous = None, None, False
        step_m = self._step_m(track, observed, pings, own) if track else None
        if track and step_m is not None:
            kept = dict(zip(track.numbers, track.wrapped, strict=True))
            known = replace(observed, wrapped=[kept.get(other.number) for other in pings])
            found, ambiguous = fit(known, prior, self._carry(track, observed, prior, pings, step_m)), track.ambiguous
            quality = verdict.assess(observed, found, track.boundaries_seen)
        lost = not (track and found and quality) or self._lost(track, quality)
        if lost or ping.number >= state.next_search:
            warm = found
            observed, found, ambiguous = self._search(observed, prior, own, picked_s, warm)
            same = quality and warm and not _apart(warm, found, observed)
            quality = verdict.assess(observed, found, quality.boundaries_seen if quality and same else 0)
            doubtful = quality.poor or ambiguous or quality.boundaries_seen < len(observed.layout.loss_units) - 1
            state.wait = 1 if lost else min(2 * state.wait, LONGEST_WAIT)
            filling = len(pings) < state.aperture.size
            soon = state.aperture.size - len(pings) if filling and own == 0 else LONGEST_WAIT
            state.next_search = ping.number + (state.wait if doubtful else soon)
        assert found is not None and quality is not None
        estimate, flags = verdict.report(observed, prior, found, quality)
        state.track = Track(
            found.model,
            Noise.of_residual(observed.frame, found.residual, observed.live),
            [other.number for other in pings],
            ping.along_track_m,
            quality.misfit,
            quality.poor or "layer_not_seen" in flags,
            ambiguous,
            quality.boundaries_seen,
            found.wrapped,
        )
        modelled = observed.spectra[own] * observed.live[own, :, None] - found.residual[own]
        ping = ping.with_traces("modelled", observed.frame.to_real(fft.ifft(modelled)))
        return replace(ping, estimate=estimate).with_flags(*flags, *["ambiguous"] * ambiguous)

    def _search(
        self, observed: Observed, prior: Prior, own: int, picked_s: float, warm: Fit | None
    ) -> tuple[Observed, Fit, bool]:
        fits = sorted(
            [*search(observed, prior, own, picked_s), *([warm] if warm else [])], key=lambda found: found.cost
        )
        best = fits[0]
        ambiguous = any(
            other.cost < best.cost + AMBIGUOUS_CHI_SQUARE and _apart(other, best, observed) for other in fits[1:]
        )
        observed = replace(observed, noise=Noise.of_residual(observed.frame, best.residual, observed.live))
        return observed, with_shear(observed, prior, fit(observed, prior, best.model)), ambiguous

    def _lost(self, track: Track, quality: verdict.Quality) -> bool:
        if track.doubtful:
            return False  # already being searched for, at lengthening intervals
        seen_all = quality.boundaries_seen == len(self.settings.layout.loss_units) - 1
        return quality.poor or not seen_all or quality.misfit > 2 * track.misfit + 0.05

    def _observe(self, pings: list[Ping], own: int) -> Observed:
        frame = frame_of(pings[own])
        spectra = np.stack([faded_spectra(frame, ping.work["baseband"]) for ping in pings])
        live = np.ones(spectra.shape[:2], bool)
        for row, ping in zip(live, pings, strict=True):
            row[list(ping.dead)] = False
            if len(clipped := ping.work.get("clipped", ())) <= 2 * len(row) / 3:
                row[list(clipped)] = False
        whole = np.array([not DAMAGE & set(ping.flags) for ping in pings])
        if whole.any():
            live &= whole[:, None]
        distance_m = distances_m(pings, own)
        late_s = np.array([ping.delay_s - pings[own].delay_s for ping in pings])
        return Observed(
            frame,
            self.settings.layout,
            spectra,
            np.zeros(len(pings)) if distance_m is None else distance_m,
            late_s,
            live,
            self.state.track.noise
            if self.state.track and len(self.state.track.noise.shape) == frame.size
            else Noise.between_echoes(frame, spectra),
        )

    def _prior(self, ping: Ping, picked_s: float) -> Prior:
        """The config's, completed by what depends on the record."""
        prior, speed_m_s = self.settings.prior, self.survey.water_speed_m_s
        mean, sigma, low, high = prior.mean.copy(), prior.sigma.copy(), prior.low.copy(), prior.high.copy()
        depth_m = speed_m_s * (picked_s + self.survey.surface_delay_s) / 2
        mean[sb.at(0, sb.THICKNESS)], sigma[sb.at(0, sb.THICKNESS)] = depth_m, 0.5 * depth_m
        # Gain has no prior to speak of; centring it on the record keeps it from pulling.
        loudest = float(np.abs(ping.work["baseband"][ping.live[0]]).max())
        mean[sb.LOG_GAIN], sigma[sb.LOG_GAIN] = (
            np.log(max(loudest, 1e-30) * max(abs(ping.offsets_m[ping.live[0]]), 1)),
            10,
        )
        for boundary in range(len(sb.media(mean)) - 1):
            index = sb.at(boundary, sb.CURVATURE)
            if sigma[sb.at(boundary, sb.SLOPE)] > 0:
                sigma[index], low[index], high[index] = BEND / depth_m, -4 * BEND / depth_m, 4 * BEND / depth_m
        per_ping = prior.per_ping_sigma.copy()
        if self.settings.measured_pulse:
            sigma[sb.CLOCK] = UNTIMED_SIGMA_M / speed_m_s
        if ping.work.get("timed_by_direct"):
            sigma[sb.PHASE] = UNTIMED_SIGMA_RADIANS
            sigma[sb.CLOCK], per_ping[2] = UNTIMED_SIGMA_M / speed_m_s, (self.survey.heave_m + 0.05) / speed_m_s
        return replace(prior, mean=mean, sigma=sigma, low=low, high=high, per_ping_sigma=per_ping)

    def _step_m(self, track: Track, observed: Observed, pings: list[Ping], own: int) -> float | None:
        """How far the ship has come since the last fit, or None if the line has been broken since."""
        if own:
            return float(-observed.distance_m[own - 1])
        if self.state.aperture.size > 1 or len(track.noise.shape) != observed.frame.size:
            return None
        return (pings[own].along_track_m or 0.0) - (track.along_track_m or 0.0)

    def _carry(self, track: Track, observed: Observed, prior: Prior, pings: list[Ping], step_m: float) -> Model:
        """The last model moved along the track, with the heave of any new ping found."""
        parameters = prior.clip(sb.along_track(len(prior.mean), step_m) @ track.model.parameters)
        known = dict(zip(track.numbers, track.model.per_ping, strict=True))
        per_ping = np.array([known.get(ping.number, np.zeros(len(PER_PING))) for ping in pings])
        model = replace(track.model, parameters=parameters, per_ping=per_ping)
        for index, ping in enumerate(pings):
            if ping.number not in known:
                model = align(observed, prior, model, index)
        return model


def _apart(one: Fit, other: Fit, observed: Observed) -> bool:
    """Whether two fits put a boundary on different cycles."""
    if one.model.boundaries != other.model.boundaries:
        return True
    return bool(
        np.abs(two_way_times_s(one.model) - two_way_times_s(other.model)).max(initial=0) * observed.frame.mean_hz > 0.3
    )


def _seabed_time_s(pings: list[Ping], own: int, survey: Survey) -> float | None:
    """The own ping's pick, or else its nearest neighbour's, as the first hydrophone would have it."""
    for ping in sorted(pings, key=lambda ping: abs(ping.number - pings[own].number)):
        for pick in ping.picks:
            if pick.kind == SEABED:
                time_s = pick.time_s + pick.slope_s_per_ping * (pings[own].number - ping.number)
                vertical_s = survey.vertical_s(time_s, ping.offsets_m[ping.live[0]])
                return float(np.hypot(vertical_s, ping.offsets_m[0] / survey.water_speed_m_s))
    return None
