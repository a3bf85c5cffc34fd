"""The imaging stage: a window of pings to the sections and the units under those in its middle."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.earth.profile import StatedUnit
from geoacoustics.inversion.waveform.line import Stretch
from geoacoustics.inversion.waveform.place import Place
from geoacoustics.inversion.waveform.section import grounds_under
from processors.flow import Flow
from processors.hops import Hops, Window
from processors.imaging.columns import column_of, empty_column
from processors.imaging.estimates import estimate_of, seabed_m
from processors.imaging.shots import inputs_of
from processors.inversion.sounding import Sounding
from processors.survey import Survey
from streaming.messages import ENVELOPE, Ping, Upgoing, WaveformFit, revised
from streaming.shelf import Shelf, Shelved, taken

# A ping's ground is covered once the ship is half the longest offset ahead.
WINDOW = Window(behind=0.65, hop=0.27, ahead=0.52, min_pings=12, max_pings=128)
UNREAD = ("traces", "few_rows", "raw_digest", "demultiple")


@dataclass
class ImagingState:
    hops: Hops = field(default_factory=Hops)
    place: Place | None = None  # the last that was fitted
    shelved: dict[int, Shelved | np.ndarray] = field(default_factory=dict)  # the traces of the pings that wait
    spectra: dict[int, Shelved | np.ndarray] = field(default_factory=dict)  # and the upgoing spectra of the window


class Imaging(Flow):
    """A ping whose seabed was not heard on single traces gets what its picks can give."""

    reads = ("geometry", "upgoing", "shot", "echo_window", *Sounding.reads)
    adds = ("column", "waveform_fit", "estimate")

    def __init__(self, survey: Survey, max_layers: int, stated: tuple[StatedUnit, ...] = ()) -> None:
        self.survey, self.max_layers, self.stated, self.state = survey, max_layers, stated, ImagingState()
        self._shelf, self._spectra_shelf = Shelf(min_bytes=600_000), Shelf(min_bytes=150_000)

    def flow(self, pings: Iterable[Ping], waits: bool, ended: bool) -> Iterator[Ping]:
        return map(self._whole, self._windows(pings, ended))

    def _shelving(self, ping: Ping) -> Ping:
        """Its traces are most of a ping, and a hundred pings may wait for their ground."""
        if shelved := self._shelf.put({name: getattr(ping, name) for name in UNREAD}):
            self.state.shelved[ping.number], ping = shelved, _lightened(ping)
        if ping.upgoing and (shelved := self._spectra_shelf.put(ping.upgoing)):
            self.state.spectra[ping.number] = shelved
            none = np.zeros(0, np.complex64)
            ping = revised(ping, upgoing=replace(ping.upgoing, cleaned=none, removed=none, multiples=none))
        return ping

    def _upgoing(self, ping: Ping) -> Upgoing:
        assert ping.upgoing
        return taken(self.state.spectra[ping.number]) if ping.number in self.state.spectra else ping.upgoing

    def _whole(self, ping: Ping) -> Ping:
        shelved = self.state.shelved.pop(ping.number, None)
        return ping if shelved is None else revised(ping, **taken(shelved))

    def _windows(self, pings: Iterable[Ping], ended: bool) -> Iterator[Ping]:
        for ping in pings:
            if self.state.hops.breaks_at(ping):
                yield from self._complete(ended=True)
            if ping.kind == ENVELOPE:
                yield Sounding(self.survey, "").sound(ping)
                continue
            self.state.hops.pings.append(self._shelving(ping))
            yield from self._complete(ended=False)
        if ended:
            yield from self._complete(ended=True)

    def _complete(self, ended: bool) -> Iterator[Ping]:
        hops = self.state.hops
        for pings, due in hops.take(WINDOW.reach(hops.pings), ended, _lightened):
            found = self._inverted([ping for ping in pings if ping.upgoing], pings[due])
            yield from (found.get(ping.number) or self._sounded(ping) for ping in pings[due])
        held, spectra = {ping.number for ping in hops.pings}, self.state.spectra
        self.state.spectra = {number: spectra[number] for number in sorted(held & spectra.keys())}
        if ended:
            self.state.place = None

    def _inverted(self, pings: list[Ping], due: list[Ping]) -> dict[int, Ping]:
        """Those of the pings that are `due` under which there is ground, by number."""
        if not (rigs := {ping.number: ping.geometry for ping in due if ping.geometry and ping.upgoing}):
            return {}
        shots, errors = inputs_of(pings, self._upgoing, self.survey)
        positioned = all(ping.geometry and ping.geometry.positioned for ping in pings)
        stretch, last = Stretch(shots, errors, positioned, self.max_layers, self.stated), self.state.place
        traces, x_m = stretch.traces, np.array([rig.source_x_m for rig in rigs.values()])
        image, solved = stretch.places(last, x_m.min(), x_m.max())
        if not (places := [*filter(None, [last]), *solved]):
            return {}
        self.state.place, found = places[-1], {}
        grounds = grounds_under(x_m, places, image.strata, stretch.fresnel_m)
        middle = grounds[len(grounds) // 2]
        impedance = middle.vp_m_s[0] * middle.density_kg_m3[0] / (shots.water_m_s * shots.water_kg_m3)
        reflection = (impedance - 1) / (impedance + 1)
        time_s, section = image.balanced(
            np.full(len(image.x_m), reflection), middle.time_s[1:], np.cumsum(middle.inverse_q) * middle.cell_s
        )
        section *= np.exp(-middle.nearest.vector[middle.nearest.at["level"]][0])
        for ping, ground in zip((ping for ping in due if ping.number in rigs), grounds, strict=True):
            rig = rigs[ping.number]
            estimate, flags = estimate_of(traces, rig, ground, self.survey)
            trace = section[np.abs(image.x_m - rig.source_x_m).argmin()]
            column = column_of(ping, ground, seabed_m(traces, rig, ground), shots.water_m_s, time_s, trace)
            found[ping.number] = revised(
                ping, estimate=estimate, column=column, waveform_fit=_fit_of(ground.nearest)
            ).with_flags(*flags)
        return found

    def _sounded(self, ping: Ping) -> Ping:
        return revised(Sounding(self.survey, "").sound(ping), column=empty_column(ping, self.survey.water_speed_m_s))


def _fit_of(place: Place) -> WaveformFit:
    observed, predicted = place.gathers
    return WaveformFit(
        place.x_m, place.offset_m, float(place.after_s[0]), place.at.cell_s, observed, predicted, place.unit_correlation
    )


def _lightened(ping: Ping) -> Ping:
    """Of its traces only their length stays."""
    return revised(ping, **dict.fromkeys(UNREAD) | {"traces": {"raw": np.zeros((0, ping.shape[1]), np.float32)}})
