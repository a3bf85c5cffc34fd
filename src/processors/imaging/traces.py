"""A window's pings as the one set of traces that is migrated."""

from collections.abc import Iterable

import numpy as np

from geoacoustics.imaging.gathers import SETTINGS, Traces
from processors.aperture import usable_traces
from processors.frames import frame_of
from processors.geometry.spectra import moved_to, passband_of, window_s
from streaming.messages import Ping


def traces_of(pings: list[Ping], upgoing: Iterable[np.ndarray], reflection: float) -> Traces:
    """Of pings that all have `geometry` and `upgoing`, whose spectra are given apart.

    `reflection` is the seabed's coefficient, which scales them."""
    rigs = [ping.geometry for ping in pings if ping.geometry]
    first = pings[len(pings) // 2]
    band, astern_m = passband_of(first), np.abs(first.offsets_m)
    live = usable_traces(pings, len(astern_m))
    shot, channel = np.nonzero(live)
    source_x_m = np.array([rig.source_x_m for rig in rigs])
    classes = offset_classes(astern_m)[channel]
    fold = np.zeros((len(pings), classes.max() + 1))
    np.add.at(fold, (shot, classes), 1)
    spacing_m = np.zeros(fold.shape)
    for k, heard in enumerate(fold.T > 0):
        if heard.sum() > 1:
            spacing_m[heard, k] = np.gradient(source_x_m[heard]) / fold[heard, k]

    def of_seabed(name: str) -> np.ndarray:
        return np.array([getattr(rig.seabed, name) for rig in rigs])[live]

    water_m_s = float(np.mean([rig.water_m_s for rig in rigs]))
    wavelet = np.mean([ping.upgoing.wavelet for ping in pings if ping.upgoing], 0)
    peak = 2 * wavelet.sum() / band.duration_s
    spectra = np.empty((len(shot), len(band.hz)), np.complex64)
    by_ping = np.split(spectra, np.cumsum(live.sum(1))[:-1])
    for ping, own, heard, rows in zip(pings, upgoing, live, by_ping, strict=True):
        np.multiply(moved_to(band, own, frame_of(ping).start_s)[heard], np.float32(reflection / peak), out=rows)
    return Traces(
        band=band,
        end_s=window_s(first)[1],
        spectra=spectra,
        wavelet=wavelet / peak,
        source_x_m=source_x_m[shot],
        middle_x_m=source_x_m[shot] - astern_m[channel] / 2,
        offset_m=np.array([rig.offset_m for rig in rigs])[live],
        offset_class=classes,
        spacing_m=spacing_m[shot, classes],
        point_x_m=source_x_m[shot] - of_seabed("astern_m"),
        seabed_m=of_seabed("depth_m"),
        seabed_s=of_seabed("path_m") / water_m_s,
        seabed_reflection=of_seabed("amplitude") * reflection,
        water_m_s=water_m_s,
    )


def offset_classes(astern_m: np.ndarray) -> np.ndarray:
    """Equal spans of offset, numbered from the nearest, with none empty."""
    span = (astern_m - astern_m.min()) / (np.ptp(astern_m) + 1e-9)
    return np.unique((span * SETTINGS.classes).astype(int).clip(max=SETTINGS.classes - 1), return_inverse=True)[1]
