"""The rig and the signature over a run of pings, measured from the direct arrival and the seabed's echo.

Each round times both arrivals on every trace by a template, finds the ghost depths that fit it best, splits the times
among their causes (`statics`), and stacks a better signature for the next round.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.passband import Passband
from geoacoustics.dsp.peaks import refined_peak
from geoacoustics.dsp.turns import shift
from geoacoustics.forward.ghosts import Surface
from geoacoustics.geometry import signature as signatures
from geoacoustics.geometry import statics as st
from geoacoustics.geometry.arrivals import PICKING, Match, cut, cut_band, first_echo_s, match
from geoacoustics.geometry.sensitivity import fit_sensitivities


@dataclass(frozen=True)
class RigSettings:
    reach: tuple[float, ...] = (3.5, 2.5, 1.5)  # of each round's search for the seabed's echo, in 1 / bandwidth
    first_reach: float = 5.0  # of the search before them, which only the median of the steep traces follows
    rival_pings: int = 21  # over which a stronger echo under the seabed is feared, once one ping has shown it
    depth_shares: tuple[float, float] = (0.35, 2.2)  # of the stated depth, between which a ghost's is sought
    depths_per_wavelength: int = 14  # of the highest frequency
    max_depths: int = 41
    max_sine: float = 0.9  # beyond 64° the seabed's echo merges with the direct arrival and with head waves
    steep_sines: float = 0.2  # beyond the nearest channels', within which echoes give the first signature
    notch_floor: float = 0.2  # of the ghosts' mean power, while their depths are still only the stated ones
    first_sine: float = 0.6  # from which on
    min_alike: float = 0.8  # the echo must be this like its template, against the nearest channels
    max_wave: float = 0.3  # wavelengths, rms: picks that scatter more are on no one cycle
    min_signal_to_noise: float = 4  # of a pick
    min_direct_share: float = 0.5  # of the pings, on which the direct arrival must be heard if it is to be used
    max_direct_sine: float = 0.02  # the direct arrival's weight falls below this grazing angle, where waves shade it
    shot_neighbours: float = 5  # pings, as a Gaussian's sigma
    doubtful_misfit: float = 0.04  # above which the two ghosts may have been taken for each other,
    trial_pings: int = 12  # so that other depths of the source are tried on so many pings,
    trial_gain: float = 0.6  # and one is taken if it leaves this share of the misfit
    failed_misfit: float = 0.3  # that a fit which fails counts as, so that only a good one replaces it


SETTINGS = RigSettings()


@dataclass(frozen=True)
class RigPrior:
    spread: st.Spread
    surface: Surface
    source_depth_m: float
    hydrophone_depth_m: np.ndarray  # (channel)
    depth_sigma_m: float
    heave_m: float
    window_s: tuple[float, float]  # in which echoes were recorded
    impulsive: bool  # else the pulse has been compressed, and peaks at its echo's time
    water_profile: tuple[tuple[float, float], ...] = ()  # (depth_m, speed_m_s); it overrules the spread's speeds

    @property
    def ghosts_s(self) -> float:
        return float(self.source_depth_m + self.hydrophone_depth_m.max()) / self.surface.water_m_s


@dataclass(frozen=True)
class Rig:
    """Arrays are (ping, channel) unless noted. A trace's echo is

    sensitivity · signature · amplitude / path · source ghost · hydrophone ghost, at `seabed_s`.
    """

    short: Passband  # the sampling of the signature
    spread: st.Spread
    statics: st.Statics
    rays: st.Rays
    seabed_s: np.ndarray
    seabed_amplitude: np.ndarray  # 1 at normal incidence, on average
    measured: np.ndarray  # where the seabed's echo was timed; elsewhere the values are the prior's
    wave_m: np.ndarray  # the depth of the surface over each hydrophone
    source_depth_m: np.ndarray  # (ping), below the wave overhead
    hydrophone_depth_m: np.ndarray  # below the wave overhead
    sensitivity: np.ndarray  # (channel)
    signature: np.ndarray  # (ping, frequency of the cut)
    noise: np.ndarray  # (frequency of the cut): its amplitude on one trace
    direct_reflection: tuple[float, float] | None  # the seabed's, by the direct arrival, and its relative sigma
    misfit: float  # the share of the energy of the seabed's echo that the model leaves
    pick_sigma_m: float  # of one trace's path, by noise alone


def measure_rig(band: Passband, spectra: np.ndarray, live: np.ndarray, prior: RigPrior) -> Rig | None:
    """From matched spectra (ping, channel, frequency). None if no seabed is heard."""
    spread = prior.spread
    lasts_s = (prior.source_depth_m + prior.hydrophone_depth_m.min()) / spread.surface_m_s + 3 / band.width_hz
    offset_m = np.where(live.any(0), spread.offset_m, np.inf)
    vertical_s, clear_s = first_echo_s(band, spectra, offset_m, spread.water_m_s, lasts_s, prior.window_s)
    found = np.flatnonzero(np.isfinite(vertical_s))
    if len(found) < len(vertical_s) / 2:
        return None
    vertical_s = ndimage.median_filter(
        np.interp(np.arange(len(vertical_s)), found, vertical_s[found]), 5, mode="mirror"
    )
    prior = _under_profile(prior, float(np.median(vertical_s)))
    clear_s = ndimage.minimum_filter1d(clear_s, SETTINGS.rival_pings)
    if np.median(vertical_s) < lasts_s + 3 / band.width_hz:
        return None  # so near the rig an echo cannot be told from the direct arrival
    analytic = band.analytic(spectra)
    del spectra  # a third of the memory

    def fitted(source_m: float, pings: slice = slice(None)) -> Rig | None:
        own = replace(prior, source_depth_m=source_m, spread=replace(prior.spread, source_x_m=spread.source_x_m[pings]))
        return _fitted(band, analytic[pings], live[pings], own, vertical_s[pings], clear_s[pings], lasts_s)

    rig = fitted(prior.source_depth_m)
    if _misfit(rig) < SETTINGS.doubtful_misfit or not (prior.surface.source_ghost and prior.depth_sigma_m):
        return rig
    first = max(len(live) - SETTINGS.trial_pings, 0) // 2
    few, stated_m = slice(first, first + SETTINGS.trial_pings), prior.source_depth_m
    others_m = np.maximum(stated_m + np.array([-1.5, 1.5]) * prior.depth_sigma_m, stated_m / 2)
    misfit, source_m = min((_misfit(fitted(float(each_m), few)), float(each_m)) for each_m in others_m)
    other = fitted(source_m) if misfit < SETTINGS.trial_gain * _misfit(rig) else None
    return other if _misfit(other) < SETTINGS.trial_gain * _misfit(rig) else rig


def _misfit(rig: Rig | None) -> float:
    return rig.misfit if rig else SETTINGS.failed_misfit


def _fitted(
    band: Passband,
    analytic: np.ndarray,
    live: np.ndarray,
    prior: RigPrior,
    vertical_s: np.ndarray,
    clear_s: np.ndarray,
    lasts_s: float,
) -> Rig | None:
    if not live.any():
        return None
    spread = prior.spread
    fit = _RigFit(band, analytic, live, prior, st.first_guess(spread, vertical_s), clear_s)
    if not all(fit.improve(reach / band.width_hz) for reach in SETTINGS.reach):
        return None
    if 2 * np.median(fit.statics.seabed_m(spread.source_x_m)) / spread.water_m_s < lasts_s:
        return None  # with no echo to hold it, the fit has slid onto the direct arrival
    return fit.result() if fit.statics.wave_rms_m < SETTINGS.max_wave * spread.wavelength_m else None


def _under_profile(prior: RigPrior, vertical_s: float) -> RigPrior:
    """With the speed at the streamer, and the mean speed down to the seabed.

    Bending changes an echo's time by ½ tan²θ times the relative variance of speed, which is far below a pick's error.
    """
    if not prior.water_profile:
        return prior
    profile = np.array(prior.water_profile).T
    depth_m = np.linspace(0, profile[1].max() * vertical_s / 2, 256)
    slowness = 1 / np.interp(depth_m, *profile)
    times_s = np.r_[0, np.cumsum((slowness[:-1] + slowness[1:]) * np.diff(depth_m))]
    mean_m_s = 2 * float(np.interp(vertical_s, times_s, depth_m)) / vertical_s
    surface_m_s = float(np.interp(prior.hydrophone_depth_m.mean(), *profile))
    spread = replace(prior.spread, water_m_s=mean_m_s, surface_m_s=surface_m_s)
    return replace(prior, spread=spread, surface=replace(prior.surface, water_m_s=surface_m_s))


class _RigFit:
    def __init__(
        self,
        band: Passband,
        analytic: np.ndarray,
        live: np.ndarray,
        prior: RigPrior,
        statics: st.Statics,
        clear_s: np.ndarray,
    ) -> None:
        self.clear_s = clear_s  # (ping): after the seabed's echo at normal incidence, until a stronger one begins
        self.band, self.short, self.analytic, self.live = band, cut_band(band, prior.ghosts_s), analytic, live
        self.prior, self.spread, self.surface, self.statics = prior, prior.spread, prior.surface, statics
        self.hz = self.short.hz
        self.rays = st.seabed_rays(self.spread, statics)
        self.seabed_s = st.seabed_time_s(self.spread, statics, self.rays)
        self.direct_s = st.direct_time_s(self.spread, statics)
        self.source_m = np.full(len(live), prior.source_depth_m)
        self.array_m = np.tile(prior.hydrophone_depth_m, (len(live), 1))
        self.depth_sigma_m = float(np.hypot(prior.depth_sigma_m, prior.heave_m))
        self.max_sine, self.rounds = SETTINGS.max_sine, 0
        self.noise = self._noise()
        self.amplitude, self.measured = np.ones(live.shape), live
        self.direct_amplitude, self.direct_weight = (
            np.ones(live.shape),
            live / self.spread.offset_m**2 * self._direct_is_clear(),
        )
        nearest = np.argsort(np.where(live.any(0), self.spread.offset_m, np.inf))[:3]
        self.direct_weight *= np.isin(np.arange(live.shape[1]), nearest)
        self.uses_direct = bool(self.direct_weight.any())
        self._first_signature(nearest)

    # The two arrivals, cut out and modelled

    def _parting_s(self) -> np.ndarray:
        """Where the direct arrival's cut ends and the seabed's begins."""
        ghosts_s = (self.source_m[:, None] + self.array_m) * self.rays.cosine / self.surface.water_m_s
        return np.maximum(
            self.seabed_s - ghosts_s - 4 / self.band.width_hz, (self.direct_s + self.seabed_s - ghosts_s) / 2
        )

    def _direct_is_clear(self) -> np.ndarray:
        pulse_s = 1 / self.band.width_hz
        return (self.direct_s > self.prior.window_s[0] + pulse_s) & (self._parting_s() > self.direct_s + 4 * pulse_s)

    def _seabed_cuts(self, alone: bool = False) -> np.ndarray:
        """`alone` leaves out a stronger echo that follows, unless the signature is the echo's own and so holds it."""
        own_s = self.prior.ghosts_s + 2 / self.band.width_hz
        clear_s = np.maximum(self.clear_s[:, None] * self.rays.cosine, own_s) if alone and self.uses_direct else np.inf
        return cut(
            self.band,
            self.short,
            self.analytic,
            self.seabed_s,
            self._parting_s() - 1 / self.band.width_hz,
            self.seabed_s + clear_s + 0.5 / self.band.width_hz,
        )

    def _direct_cuts(self) -> np.ndarray:
        return cut(
            self.band,
            self.short,
            self.analytic,
            self.direct_s,
            np.array(-np.inf),
            self._parting_s() + 1 / self.band.width_hz,
        )

    def _source_ghosts(self) -> np.ndarray:
        return self.surface.at_source(self.hz, self.source_m[:, None] * self.rays.source_cosine, self.rays.path_m)

    def _array_ghosts(self) -> np.ndarray:
        return self.surface.at_array(self.hz, self.array_m * self.rays.array_cosine, self.rays.path_m)

    def _seabed_models(self) -> np.ndarray:
        return self._source_ghosts() * self._array_ghosts() * (1 / self.rays.path_m[..., None]).astype(np.float32)

    def _direct_models(self) -> np.ndarray:
        return self.surface.direct(self.hz, self.statics.offset_m, self.source_m[:, None], self.array_m)

    def _noise(self) -> np.ndarray:
        """The quietest of several stretches of the record, at each frequency."""
        rows = self.analytic[*np.argwhere(self.live)[:: max(1, int(self.live.sum()) // 200)].T]
        last_s = self.band.time_s[np.flatnonzero(np.abs(rows).mean(0) > 0.2 * np.median(np.abs(rows)))[-1]]
        first_s, length_s = self.band.start_s - self.short.start_s, self.short.duration_s
        times_s = np.linspace(first_s, max(first_s, last_s - length_s - self.short.start_s), 6)
        cuts = [
            cut(self.band, self.short, rows, np.full(len(rows), time_s), np.array(-np.inf), np.array(np.inf))
            for time_s in times_s
        ]
        return ndimage.uniform_filter1d(np.min(np.quantile(np.abs(cuts), 0.3, axis=1), 0) / 0.6, 3)

    # The steps of a round

    def _first_signature(self, nearest: np.ndarray) -> None:
        """From the direct arrival if the seabed's echo is like it, else from that echo. The seabed moves to fit."""
        if self.uses_direct:
            self.signature = self._direct_signature()
            self._pick_direct(2 / self.band.width_hz)
        if self.uses_direct:
            self.signature = self._direct_signature()
            echo, shape = self._aligned_echo(nearest, signatures.SETTINGS.tail)
            if signatures.likeness(self.short, echo * shape, self.signature * shape) > signatures.SETTINGS.min_likeness:
                return
        self.uses_direct, tail = False, signatures.SETTINGS.echo_tail
        heard, passed = (
            np.sum(np.abs(each[:, nearest]) ** 2 * self.live[:, nearest, None], (0, 1))
            for each in (self._seabed_cuts(), self._seabed_models())
        )
        amplitude = np.sqrt(heard / (passed + SETTINGS.notch_floor * passed.mean()))
        echo = signatures.minimum_phase(self.short, amplitude)
        lateness_s = signatures.lateness_s if self.prior.impulsive else signatures.peak_time_s
        for _ in range(3):
            self.signature = echo * shift(self.hz, np.array(-lateness_s(self.short, echo)))
            echo, _ = self._aligned_echo(nearest, tail)
        self.signature = echo

    def _aligned_echo(self, nearest: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
        """The stack of the steep echoes, each timed by the signature, and the spectrum that their ghosts pass."""
        (picks, array_m), rays = self._match_seabed(SETTINGS.first_reach / self.band.width_hz), self.rays
        steep = self.live & (rays.sine < rays.sine[:, nearest].max() + SETTINGS.steep_sines)
        models = self._source_ghosts() * self.surface.at_array(self.hz, array_m * rays.array_cosine, rays.path_m)
        models *= (1 / rays.path_m[..., None]).astype(np.float32)
        cuts = self._seabed_cuts(alone=True) * shift(self.hz, -picks.delay_s)
        echo = signatures.stacked(self.short, cuts, models, steep, tail)
        deeper_m = np.median((picks.delay_s / rays.cosine)[steep]) * self.spread.water_m_s / 2
        self.statics = replace(
            self.statics, depth_m=np.maximum(self.statics.depth_m + deeper_m, self.spread.wavelength_m / 2)
        )
        self.rays = st.seabed_rays(self.spread, self.statics)
        self.seabed_s = st.seabed_time_s(self.spread, self.statics, self.rays)
        return echo, np.sqrt(np.mean(np.abs(models[steep]) ** 2, 0))

    def _direct_signature(self) -> np.ndarray:
        models = self._direct_models() * self.direct_amplitude[..., None].astype(np.float32)
        return signatures.stacked(self.short, self._direct_cuts(), models, self.direct_weight, signatures.SETTINGS.tail)

    def _whitened(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The weight for cuts, the signature under it, and the rms of a match with noise."""
        weight = signatures.whitener(self.short, self.signature)
        return (
            weight,
            (weight * self.signature).astype(np.complex64),
            float(np.sqrt(np.mean((weight * self.noise) ** 2) / 2)),
        )

    def _picks(self, time_s: np.ndarray, found: Match, usable: np.ndarray) -> st.Picks:
        heard = usable & (found.signal_to_noise > SETTINGS.min_signal_to_noise)
        sigma_s = 1 / (2 * np.pi * self.band.centre_hz * np.maximum(found.signal_to_noise, 1))
        return st.Picks(time_s, np.where(heard, sigma_s, np.inf))

    def _pick_direct(self, reach_s: float) -> st.Picks:
        weight, wavelet, noise = self._whitened()
        found = match(self.hz, self._direct_cuts() * weight, self._direct_models() * wavelet, noise, reach_s)
        picks = self._picks(self.direct_s + found.delay_s, found, self.live & self._direct_is_clear())
        heard = np.isfinite(picks.sigma_s)
        self.uses_direct = bool(heard.any(1).mean() > SETTINGS.min_direct_share)
        self.direct_s = np.where(heard, picks.time_s, self.direct_s)
        self.direct_amplitude, self.direct_weight = np.where(heard, found.amplitude, 0), heard * 1.0
        grazing = (self.source_m[:, None] + self.array_m) / self.statics.offset_m
        return replace(
            picks,
            sigma_s=np.hypot(picks.sigma_s, SETTINGS.max_direct_sine / grazing / (2 * np.pi * self.band.centre_hz)),
        )

    def _depths(self, centre_m: np.ndarray, stated_m: np.ndarray | float, ghost: bool) -> tuple[np.ndarray, np.ndarray]:
        """Depths to try about `centre_m`, (…, choice), and their negative log prior."""
        if not ghost or not self.depth_sigma_m:
            return centre_m[..., None], np.zeros(1)
        low_m = np.maximum(centre_m - 3 * self.depth_sigma_m, SETTINGS.depth_shares[0] * stated_m)
        high_m = np.minimum(centre_m + 3 * self.depth_sigma_m, SETTINGS.depth_shares[1] * stated_m)
        step_m = self.surface.water_m_s / self.band.high_hz / SETTINGS.depths_per_wavelength
        depths_m = np.linspace(
            low_m, high_m, int(np.clip(np.max(high_m - low_m) / step_m, 5, SETTINGS.max_depths)), axis=-1
        )
        return depths_m, 0.5 * ((depths_m - centre_m[..., None]) / self.depth_sigma_m) ** 2

    def _match_seabed(self, reach_s: float) -> tuple[Match, np.ndarray]:
        """Each trace's echo, and the depth of its hydrophone. A channel keeps its angle, so it shares templates."""
        weight, wavelet, noise = self._whitened()
        rays, centre_m = self.rays, np.median(self.array_m, 0)
        depths_m, cost = self._depths(centre_m, self.prior.hydrophone_depth_m, self.surface.array_ghost)
        cosine, path_m = rays.array_cosine.mean(0)[:, None], rays.path_m.mean(0)[:, None]
        ghosts = self.surface.at_array(self.hz, depths_m * cosine, path_m)
        templates = self._source_ghosts() * wavelet * (1 / rays.path_m[..., None]).astype(np.float32)
        found = match(self.hz, self._seabed_cuts(alone=True) * weight, templates, noise, reach_s, ghosts, cost)
        share = found.choice / max(depths_m.shape[-1] - 1, 1)
        return found, (depths_m[:, 0] + share * (depths_m[:, -1] - depths_m[:, 0])) * cosine[:, 0] / rays.array_cosine

    def _fit_source_depth(self, cuts: np.ndarray) -> None:
        weight, wavelet, _ = self._whitened()
        rays = self.rays
        depths_m, cost = self._depths(np.median(self.source_m), self.prior.source_depth_m, self.surface.source_ghost)
        ghosts = self.surface.at_source(
            self.hz, depths_m * rays.source_cosine.mean(0)[:, None], rays.path_m.mean(0)[:, None]
        )
        rest = self._array_ghosts() * wavelet
        scores = np.einsum("phf,hjf->phj", np.conj(rest) * cuts * weight, np.conj(ghosts), optimize=True).real
        scores = np.maximum(scores, 0) ** 2 / (
            np.einsum("phf,hjf->phj", np.abs(rest) ** 2, np.abs(ghosts) ** 2, optimize=True) + 1e-30
        )
        likelihood = np.sum(self.measured[..., None] * scores / (scores.max(-1, keepdims=True) + 1e-30), 1)
        posterior = PICKING.max_log_likelihood * likelihood / st.PRIOR.wave_traces - cost
        self.source_m = np.interp(refined_peak(posterior, posterior.argmax(-1))[0], np.arange(len(depths_m)), depths_m)

    def improve(self, reach_s: float) -> bool:
        """One round. False if too little of the seabed's echo can be timed."""
        nothing = st.Picks(self.direct_s, np.full(self.live.shape, np.inf))
        direct = self._pick_direct(reach_s) if self.uses_direct else nothing
        found, array_m = self._match_seabed(
            reach_s + 3 * self.statics.wave_rms_m / self.spread.water_m_s * (self.rounds > 0)
        )
        sine = self.rays.sine
        inside = self.seabed_s + 1 / self.band.width_hz < self.prior.window_s[1]
        steep = sine < max(min(self.max_sine, self._last_alike_sine(found.likeness)), sine.min() + 0.02)
        seabed = self._picks(self.seabed_s + found.delay_s, found, self.live & inside & steep)
        self.measured = np.isfinite(seabed.sigma_s)
        if self.measured.any(1).mean() < 0.5:
            return False
        self.pick_sigma_m = float(np.median(seabed.sigma_s[self.measured])) * self.spread.water_m_s
        late_s = self.surface.lateness_s(self.source_m[:, None], self.array_m, sine, self.rays.path_m)
        self.statics = st.solve_statics(
            self.spread,
            self.statics,
            replace(seabed, time_s=seabed.time_s - late_s),
            direct if self.uses_direct else nothing,
        )
        self.rays = st.seabed_rays(self.spread, self.statics)
        expected_s = st.seabed_time_s(self.spread, self.statics, self.rays)
        self.measured &= (
            np.abs(seabed.time_s - expected_s) * self.spread.water_m_s
            < 4 * self.statics.wave_rms_m + 0.1 * self.spread.wavelength_m
        )
        if not self.measured.any():
            return False
        self.seabed_s = np.where(self.measured, seabed.time_s, expected_s)
        self.amplitude = np.where(self.measured, found.amplitude, 0)
        self._adopt_depths(array_m)
        self.levels = fit_sensitivities(self.amplitude, self.measured, self.rays.sine.mean(0))
        self.max_sine = min(SETTINGS.max_sine, self.levels.max_sine)
        cuts = self._seabed_cuts()
        self._fit_source_depth(cuts)
        if self.uses_direct:
            self.signature = self._direct_signature()
        else:
            models = self._seabed_models() * self.amplitude[..., None].astype(np.float32)
            self.signature = signatures.stacked(
                self.short, cuts, models, self.measured * 1.0, signatures.SETTINGS.echo_tail
            )
        self.rounds += 1
        return True

    def _last_alike_sine(self, likeness: np.ndarray) -> float:
        """Past the critical angle the echo changes its shape, so a template would mistime it."""
        sine = self.rays.sine.mean(0)
        order = np.array([k for k in np.argsort(sine) if self.live[:, k].any()])
        alike = ndimage.median_filter(
            np.sum(likeness * self.live, 0)[order] / self.live.sum(0)[order], 3, mode="nearest"
        )
        unlike = (alike < SETTINGS.min_alike * np.median(alike[:5])) & (sine[order] > SETTINGS.first_sine)
        return float(sine[order][unlike.argmax()]) if unlike.any() else 1.0

    def _adopt_depths(self, array_m: np.ndarray) -> None:
        """Where an echo was not timed, the hydrophone departs from its stated depth as its neighbours do on average."""
        stated_m, known = self.prior.hydrophone_depth_m, np.flatnonzero(self.measured.any(0))
        usual_m = np.nanmedian(np.where(self.measured, array_m, np.nan)[:, known], 0) - stated_m[known]
        usual_m = np.interp(np.arange(len(stated_m)), known, ndimage.median_filter(usual_m, 3, mode="nearest"))
        self.array_m = np.where(self.measured, array_m, stated_m + usual_m)
        spread_m = 1.48 * np.median(np.abs(array_m - stated_m - usual_m)[self.measured])
        self.depth_sigma_m = min(self.depth_sigma_m, max(1.5 * float(spread_m), 0.05 * self.spread.wavelength_m))

    def result(self) -> Rig:
        weight, wavelet, _ = self._whitened()
        cuts, models = self._seabed_cuts() * weight, self._seabed_models() * wavelet
        power = np.sum(np.abs(models) ** 2, -1) + 1e-30
        amplitude = np.sum(np.conj(models) * cuts, -1).real / power
        levels = fit_sensitivities(amplitude, self.measured, self.rays.sine.mean(0))
        filters = signatures.shot_filters(
            cuts, models * levels.channel[:, None].astype(np.float32), self.measured * 1.0, SETTINGS.shot_neighbours
        )
        shots = models * filters[:, None]
        own = np.sum(np.conj(shots) * cuts, -1).real / (np.sum(np.abs(shots) ** 2, -1) + 1e-30)
        expected_s = st.seabed_time_s(self.spread, self.statics, self.rays)
        return Rig(
            self.short,
            self.spread,
            self.statics,
            self.rays,
            self.seabed_s,
            np.where(self.measured, own, 0) / (levels.sensitivity * levels.normal),
            self.measured,
            (expected_s - self.seabed_s) * self.spread.water_m_s / self.rays.array_cosine,
            self.source_m,
            self.array_m,
            levels.sensitivity,
            (self.signature * levels.normal * filters).astype(np.complex64),
            self.noise,
            self._direct_reflection(amplitude / levels.by_angle) if self.uses_direct else None,
            self._misfit(cuts, shots * own[..., None]),
            self.pick_sigma_m,
        )

    def _direct_reflection(self, amplitude: np.ndarray) -> tuple[float, float] | None:
        """The seabed's echo over the direct arrival, channel by channel so that sensitivities cancel."""
        self._pick_direct(0.5 / self.band.width_hz)
        both = self.measured & (self.direct_weight > 0)
        channels = np.flatnonzero(both.mean(0) > SETTINGS.min_direct_share)
        if not len(channels):
            return None
        ratios = np.sum(amplitude * both, 0)[channels] / np.sum(self.direct_amplitude * both, 0)[channels]
        weights = 1 / self.spread.offset_m[channels] ** 2
        mean = np.average(ratios, weights=weights)
        return float(mean), float(np.sqrt(np.average((ratios / mean - 1) ** 2, weights=weights)))

    def _misfit(self, cuts: np.ndarray, models: np.ndarray) -> float:
        origin = self.short.delay(0.0)
        left, echo = (
            np.sum(np.abs(self.short.analytic(each[self.measured] * origin)) ** 2, 0)
            for each in (cuts - models, models)
        )
        return float(left @ echo / (echo @ echo + left @ echo + 1e-30))
