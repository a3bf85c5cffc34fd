"""The geometry stage: where each hydrophone was at each ping, how well it heard, and what the source sent."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from geoacoustics.dsp.passband import Passband
from geoacoustics.dsp.threads import Overlap
from geoacoustics.forward.ghosts import Surface
from geoacoustics.geometry.rig import Rig, RigPrior, measure_rig
from geoacoustics.geometry.statics import Spread
from processors.aperture import distances_m, usable_traces
from processors.flow import Flow
from processors.frames import as_traces, baseband_of, frame_of
from processors.geometry.spectra import passband_of, spectra_of, window_s
from processors.hops import Hops, Window
from processors.survey import Survey
from streaming.messages import ENVELOPE, Geometry, Ping, SeabedEcho, revised

MIN_HYDROPHONES = 2
# It must span several waves, whose mean fixes the datum.
WINDOW = Window(behind=0.45, hop=0.25, ahead=0.08, min_pings=32, max_pings=96)


class GeometryStage(Flow):
    """A ping whose seabed is not heard passes on with no geometry."""

    reads = ("matched", "sampling", "shot", "echo_window")
    adds = ("geometry",)

    def __init__(self, survey: Survey) -> None:
        self.survey, self.state, self._rigs = survey, Hops(), Overlap(self._measured)

    def flow(self, pings: Iterable[Ping], waits: bool, ended: bool) -> Iterator[Ping]:
        return chain.from_iterable(self._rigs(self._windows(pings, ended), waits))

    def _windows(self, pings: Iterable[Ping], ended: bool) -> Iterator[tuple[list[Ping], slice]]:
        for ping in pings:
            if self.state.breaks_at(ping):
                yield from self._complete(ended=True)
            if not _has_rig(ping):
                yield [ping], slice(0, 1)
                continue
            self.state.pings.append(ping)
            yield from self._complete(ended=False)
        if ended:
            yield from self._complete(ended=True)

    def _complete(self, ended: bool) -> Iterator[tuple[list[Ping], slice]]:
        reach = WINDOW.reach(self.state.pings)
        if not self.state.due:  # a line's first pings have none behind them, so they wait for a whole window
            reach = replace(reach, hop=reach.behind + reach.hop)
        return self.state.take(reach, ended, _lightened)

    def _measured(self, window: tuple[list[Ping], slice]) -> list[Ping]:
        pings, due = window
        if not _has_rig(pings[0]):
            return pings
        band, (x_m, positioned) = passband_of(pings[due.start]), _track_m(pings)
        live, prior = usable_traces(pings, len(pings[0].offsets_m)), self._prior(pings[0], band, x_m)
        rig = measure_rig(band, _spectra(pings, band), live, prior) if live.any() else None
        return [
            revised(pings[index], geometry=_geometry(rig, index, band, positioned) if rig else None)
            for index in range(due.start, due.stop)
        ]

    def _prior(self, ping: Ping, band: Passband, x_m: np.ndarray) -> RigPrior:
        survey, astern_m = self.survey.at(ping), np.abs(ping.offsets_m).astype(float)
        speed_m_s = survey.water_speed_m_s
        spread = Spread(
            x_m,
            astern_m,
            survey.lateral_offset_m,
            survey.first_offset_sigma_m,
            survey.spacing_sigma,
            speed_m_s,
            speed_m_s,
            speed_m_s / band.centre_hz,
        )
        surface = Surface(survey.source_ghost, survey.array_ghost, speed_m_s)
        depths_m = survey.hydrophone_depths_m(astern_m)
        return RigPrior(
            spread,
            surface,
            survey.source_depth_m,
            depths_m,
            survey.depth_sigma_m,
            survey.heave_m,
            window_s(ping),
            ping.shot.phase_unknown,
            survey.water_profile,
        )


def _has_rig(ping: Ping) -> bool:
    return ping.kind != ENVELOPE and len(ping.offsets_m) >= MIN_HYDROPHONES


def _spectra(pings: list[Ping], band: Passband) -> np.ndarray:
    each = np.dtype((np.complex64, (len(pings[0].offsets_m), len(band.hz))))
    return np.fromiter((spectra_of(ping, band) for ping in pings), each, len(pings))


def _lightened(ping: Ping) -> Ping:
    return revised(
        ping, traces={"matched": as_traces(frame_of(ping), baseband_of(ping))}, few_rows=None, raw_digest=None
    )


def _track_m(pings: list[Ping]) -> tuple[np.ndarray, bool]:
    """Each source's place along the track, and whether it is known. If not, pings are a hydrophone's spacing apart."""
    track_m = distances_m(pings, 0)
    if track_m is not None:
        return track_m + (pings[0].along_track_m or 0.0), True
    spacing_m = np.ptp(pings[0].offsets_m) / (len(pings[0].offsets_m) - 1)
    return np.array([ping.number * spacing_m for ping in pings], float), False


def _geometry(rig: Rig, n: int, band: Passband, positioned: bool) -> Geometry:
    rays, statics, x_m = rig.rays, rig.statics, float(rig.spread.source_x_m[n])
    seabed = SeabedEcho(
        time_s=rig.seabed_s[n],
        amplitude=rig.seabed_amplitude[n],
        measured=rig.measured[n],
        astern_m=x_m - rays.point_x_m[n],
        depth_m=statics.seabed_m(rays.point_x_m[n]),
        path_m=rays.path_m[n],
        source_cosine=rays.source_cosine[n],
        array_cosine=rays.array_cosine[n],
    )
    return Geometry(
        source_x_m=x_m,
        positioned=positioned,
        offset_m=statics.offset_m[n],
        source_depth_m=float(rig.source_depth_m[n]),
        hydrophone_depth_m=rig.hydrophone_depth_m[n],
        wave_m=rig.wave_m[n],
        wave_rms_m=statics.wave_rms_m,
        sensitivity=rig.sensitivity,
        clock_s=float(statics.clock_s[n]),
        band_hz=(band.low_hz, band.high_hz),
        cut_s=(rig.short.start_s, rig.short.duration_s),
        signature=rig.signature[n],
        noise=rig.noise,
        water_m_s=rig.spread.water_m_s,
        surface_m_s=rig.spread.surface_m_s,
        seabed=seabed,
        depth_sigma_m=statics.depth_sigma_m,
        offset_sigma_m=statics.offset_sigma_m,
        direct_reflection=rig.direct_reflection,
        misfit=rig.misfit,
    )
