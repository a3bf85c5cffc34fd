"""A window's pings as the traces that are migrated, the shots that are accumulated, and the errors of their rig."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geoacoustics.forward.ghosts import Surface
from geoacoustics.imaging import midpoints
from geoacoustics.imaging.gathers import SETTINGS, Traces
from geoacoustics.inversion.waveform.rig_errors import RigErrors
from processors.aperture import usable_traces
from processors.frames import frame_of
from processors.geometry.spectra import moved_to, passband_of, window_s
from processors.survey import Survey
from streaming.messages import Ping, Upgoing

PLAUSIBLE = (0.02, 0.9)  # of the seabed's reflection coefficient
UNMEASURED = 0.3  # a start for it, where neither the direct arrival nor the multiple gives one


def inputs_of(
    pings: list[Ping], upgoing_of: Callable[[Ping], Upgoing], survey: Survey
) -> tuple[Traces, midpoints.Shots, RigErrors]:
    """Of pings that all have `geometry` and `upgoing`, whose spectra `upgoing_of` fetches."""
    rigs, first = [ping.geometry for ping in pings if ping.geometry], pings[len(pings) // 2]
    light = [ping.upgoing for ping in pings if ping.upgoing]
    band, astern_m = passband_of(first), np.abs(first.offsets_m)
    live, (reflection, direct) = usable_traces(pings, len(astern_m)), _reflections(pings)
    wavelet = np.mean([each.wavelet for each in light], 0)
    peak = 2 * wavelet.sum() / band.duration_s
    primaries = np.empty((live.sum(), len(band.hz)), np.complex64)
    recorded = np.empty((*live.shape, 2, len(band.hz)), np.complex64)
    for n, (ping, rows) in enumerate(zip(pings, np.split(primaries, np.cumsum(live.sum(1))[:-1]), strict=True)):
        own, start_s = upgoing_of(ping), frame_of(ping).start_s
        rows[:] = moved_to(band, own.primaries, start_s)[live[n]] * np.float32(reflection[n] / peak)
        for order, spectra in enumerate((own.recorded, own.multiples)):
            recorded[n, :, order] = moved_to(band, spectra, start_s) * np.float32(reflection[n] ** (order + 1))

    def each(name: str) -> np.ndarray:
        return np.array([getattr(rig if hasattr(rig, name) else rig.seabed, name) for rig in rigs])

    water_m_s, source_x_m = float(each("water_m_s").mean()), each("source_x_m")[:, None]
    middle_x_m, datum_s = source_x_m - astern_m / 2, each("path_m") / each("water_m_s")[:, None]
    classes = _classes(astern_m, SETTINGS.classes)
    traces = Traces(
        band=band,
        end_s=window_s(first)[1],
        spectra=primaries,
        wavelet=wavelet / peak,
        source_x_m=np.broadcast_to(source_x_m, live.shape)[live],
        middle_x_m=middle_x_m[live],
        offset_m=each("offset_m")[live],
        offset_class=np.broadcast_to(classes, live.shape)[live],
        spacing_m=_spacings_m(source_x_m[:, 0], live, classes)[live],
        point_x_m=(source_x_m - each("astern_m"))[live],
        seabed_m=each("depth_m")[live],
        seabed_s=datum_s[live],
        seabed_reflection=(each("amplitude") * reflection[:, None])[live],
        water_m_s=water_m_s,
    )
    if survey.clear_s > 1.5 * np.median(traces.seabed_s):  # deep echoes drown in the next chirp's sidelobes
        traces = replace(traces, end_s=min(traces.end_s, survey.clear_s))
    # Waves have no mean. What a channel's picks keep of one is due to the beds under the seabed, which are modelled.
    wave_s = each("time_s") - datum_s - each("clock_s")[:, None]
    wave_s -= np.sum(wave_s * live, 0) / np.maximum(live.sum(0), 1)
    angles = np.arctan(astern_m / (midpoints.SETTINGS.class_depths * np.median(traces.seabed_m)))
    shots = midpoints.Shots(
        band=band,
        window_s=(window_s(first)[0], traces.end_s),
        spectra=recorded,
        pulse=np.mean([own.pulse for own in light], 0),
        noise=np.mean([own.noise for own in light], 0),
        live=live,
        measured=each("measured"),
        middle_x_m=middle_x_m,
        offset_m=each("offset_m"),
        seabed_s=datum_s + each("clock_s")[:, None] + wave_s,
        wave_s=wave_s,
        source_depth_m=each("source_depth_m"),
        hydrophone_depth_m=each("hydrophone_depth_m"),
        offset_class=_classes(angles, midpoints.SETTINGS.classes),
        surface=Surface(survey.source_ghost, survey.array_ghost, float(each("surface_m_s").mean())),
        water_m_s=water_m_s,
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
    return traces, shots, errors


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


def _spacings_m(source_x_m: np.ndarray, live: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """The length of line that each trace (ping, channel) stands for in its class."""
    fold = live @ (classes[:, None] == np.arange(classes.max() + 1)).astype(float)
    spacing_m = np.zeros(fold.shape)
    for k, heard in enumerate(fold.T > 0):
        if heard.sum() > 1:
            spacing_m[heard, k] = np.gradient(source_x_m[heard]) / fold[heard, k]
    return spacing_m[:, classes]


def _classes(measure: np.ndarray, count: int) -> np.ndarray:
    """Equal spans of a measure of offset, numbered from the nearest, with none empty."""
    span = (measure - measure.min()) / (np.ptp(measure) + 1e-9)
    return np.unique((span * count).astype(int).clip(max=count - 1), return_inverse=True)[1]
