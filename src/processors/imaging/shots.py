"""A window's pings as the traces that are migrated, the shots that are accumulated, and the errors of their rig."""

from collections.abc import Callable

import numpy as np

from geoacoustics.dsp.turns import shift
from geoacoustics.forward.ghosts import Surface
from geoacoustics.imaging.shots import Shots
from geoacoustics.inversion.waveform.rig_errors import RigErrors
from processors.aperture import usable_traces
from processors.frames import frame_of
from processors.geometry.spectra import moved_to, passband_of, window_s
from processors.survey import Survey
from streaming.messages import Ping, Upgoing

PLAUSIBLE = (0.02, 0.9)  # of the seabed's reflection coefficient
UNMEASURED = 0.3  # a start for it, where neither the direct arrival nor the multiple gives one


def inputs_of(pings: list[Ping], upgoing_of: Callable[[Ping], Upgoing], survey: Survey) -> tuple[Shots, RigErrors]:
    """Of pings that all have `geometry` and `upgoing`, whose spectra `upgoing_of` fetches."""
    rigs, first = [ping.geometry for ping in pings if ping.geometry], pings[len(pings) // 2]
    light, band = [ping.upgoing for ping in pings if ping.upgoing], passband_of(first)
    live, (reflection, direct) = usable_traces(pings, len(first.offsets_m)), _reflections(pings)

    def each(name: str) -> np.ndarray:
        return np.array([getattr(rig if hasattr(rig, name) else rig.seabed, name) for rig in rigs])

    datum_s, clock_s = each("path_m") / each("water_m_s")[:, None], each("clock_s")[:, None]
    # Waves have no mean. What a channel's picks keep of one is due to the beds under the seabed, which are modelled.
    wave_s = each("time_s") - datum_s - clock_s
    late_s = clock_s + wave_s - np.sum(wave_s * live, 0) / np.maximum(live.sum(0), 1)
    spectra = np.empty((3, *live.shape, len(band.hz)), np.complex64)
    for n, ping in enumerate(pings):
        own, statics = upgoing_of(ping), shift(band.hz, -late_s[n]) * np.float32(reflection[n])
        for kind, values in enumerate((own.cleaned, own.removed, own.multiples * np.float32(reflection[n]))):
            np.multiply(moved_to(band, values, frame_of(ping).start_s), statics, out=spectra[kind, n])
    start_s, end_s = window_s(first)
    cosines = np.array([each("source_cosine"), each("array_cosine")])
    shots = Shots(
        band=band,
        # Deep echoes drown in the next chirp's sidelobes.
        window_s=(start_s, min(end_s, survey.clear_s) if survey.clear_s > 1.5 * np.median(datum_s) else end_s),
        spectra=spectra,
        pulse=np.mean([own.pulse for own in light], 0),
        noise=np.mean([own.noise for own in light], 0) * reflection.mean(),
        live=live,
        measured=each("measured"),
        source_x_m=each("source_x_m"),
        astern_m=np.abs(first.offsets_m),
        offset_m=each("offset_m"),
        point_x_m=each("source_x_m")[:, None] - each("astern_m"),
        seabed_m=each("depth_m"),
        seabed_s=datum_s,
        source_depth_m=each("source_depth_m"),
        hydrophone_depth_m=each("hydrophone_depth_m"),
        tilt=cosines / cosines.mean(0),
        surface=Surface(survey.source_ghost, survey.array_ghost, float(each("surface_m_s").mean())),
        water_m_s=float(each("water_m_s").mean()),
        water_kg_m3=survey.water_density_kg_m3,
    )
    middle = rigs[len(rigs) // 2]
    errors = RigErrors(
        signature=np.abs(middle.signature),
        direct=direct is not None,
        direct_scatter=direct or 0.0,
        depth_sigma_m=middle.depth_sigma_m,
        offset_sigma_m=middle.offset_sigma_m,
        speed_sigma=survey.water_speed_sigma_m_s / survey.water_speed_m_s,
        density_sigma=survey.water_density_sigma_kg_m3 / survey.water_density_kg_m3,
    )
    return shots, errors


def _reflections(pings: list[Ping]) -> tuple[np.ndarray, float | None]:
    """The seabed's coefficient at each ping, and its scatter over the channels if the direct arrival gave it."""
    direct = np.array([ping.geometry.direct_reflection or (0, 0) for ping in pings if ping.geometry], float)
    known = (direct[:, 0] > PLAUSIBLE[0]) & (direct[:, 0] < PLAUSIBLE[1])
    if known.mean() > 0.5:
        return np.where(known, direct[:, 0], direct[known, 0].mean()), float(direct[known, 1].mean())
    cross, power = np.sum([ping.upgoing.multiple_fit for ping in pings if ping.upgoing], 0)
    return np.full(
        len(pings), cross / power if PLAUSIBLE[0] * power < cross < PLAUSIBLE[1] * power else UNMEASURED
    ), None
