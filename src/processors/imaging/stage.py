"""The imaging stage: a window of pings to the sections and the units under those in its middle."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from geoacoustics.dsp.threads import Overlap
from geoacoustics.imaging.gathers import Traces
from geoacoustics.imaging.ground import invert_ground
from geoacoustics.imaging.structure import SpeedModel, Structure, find_structure, grid_of
from processors.flow import Flow
from processors.hops import Hops, Window
from processors.imaging.calibration import SeabedReflection, seabed_reflection
from processors.imaging.columns import column_of, empty_column
from processors.imaging.estimates import Appraisal
from processors.imaging.traces import traces_of
from processors.inversion.sounding import Sounding
from processors.survey import Survey
from streaming.messages import ENVELOPE, Ping, revised
from streaming.shelf import Shelf, Shelved, taken

# A ping's ground is covered once the ship is half the longest offset ahead.
WINDOW = Window(behind=0.65, hop=0.27, ahead=0.52, min_pings=12, max_pings=128)
UNREAD = ("traces", "few_rows", "raw_digest", "demultiple")


@dataclass
class ImagingState:
    hops: Hops = field(default_factory=Hops)
    speeds: SpeedModel | None = None  # of the last window, if it fitted
    shelved: dict[int, Shelved | np.ndarray] = field(default_factory=dict)  # the traces of the pings that wait
    spectra: dict[int, Shelved | np.ndarray] = field(default_factory=dict)  # and the upgoing spectra of the window


@dataclass(frozen=True)
class Migrated:
    """A window whose speeds have been found. The next needs nothing more of it."""

    traces: Traces
    structure: Structure
    reflection: SeabedReflection


class Imaging(Flow):
    """A ping whose seabed was not heard on single traces gets what its picks can give."""

    reads = ("geometry", "upgoing", "shot", "echo_window", *Sounding.reads)
    adds = ("column", "estimate")

    def __init__(self, survey: Survey, max_layers: int) -> None:
        self.survey, self.max_layers, self.state = survey, max_layers, ImagingState()
        self._grounds = Overlap(self._inverted)
        self._shelf, self._spectra_shelf = Shelf(min_bytes=600_000), Shelf(min_bytes=150_000)

    def flow(self, pings: Iterable[Ping], waits: bool, ended: bool) -> Iterator[Ping]:
        return map(self._whole, chain.from_iterable(self._grounds(self._windows(pings, ended), waits)))

    def _shelving(self, ping: Ping) -> Ping:
        """Its traces are most of a ping, and a hundred pings may wait for their ground."""
        if shelved := self._shelf.put({name: getattr(ping, name) for name in UNREAD}):
            self.state.shelved[ping.number], ping = shelved, _lightened(ping)
        if ping.upgoing and (shelved := self._spectra_shelf.put(ping.upgoing.spectra)):
            self.state.spectra[ping.number] = shelved
            ping = revised(ping, upgoing=replace(ping.upgoing, spectra=np.zeros(0, np.complex64)))
        return ping

    def _spectra(self, ping: Ping) -> np.ndarray:
        assert ping.upgoing
        return taken(self.state.spectra[ping.number]) if ping.number in self.state.spectra else ping.upgoing.spectra

    def _whole(self, ping: Ping) -> Ping:
        shelved = self.state.shelved.pop(ping.number, None)
        return ping if shelved is None else revised(ping, **taken(shelved))

    def _windows(self, pings: Iterable[Ping], ended: bool) -> Iterator[tuple[list[Ping], Migrated | None]]:
        for ping in pings:
            if self.state.hops.breaks_at(ping):
                yield from self._complete(ended=True)
            if ping.kind == ENVELOPE:
                yield [ping], None
                continue
            self.state.hops.pings.append(self._shelving(ping))
            yield from self._complete(ended=False)
        if ended:
            yield from self._complete(ended=True)

    def _complete(self, ended: bool) -> Iterator[tuple[list[Ping], Migrated | None]]:
        hops = self.state.hops
        for pings, due in hops.take(WINDOW.reach(hops.pings), ended, _lightened):
            wanted = any(ping.upgoing for ping in pings[due])
            yield pings[due], self._migrated([ping for ping in pings if ping.upgoing]) if wanted else None
        held, spectra = {ping.number for ping in hops.pings}, self.state.spectra
        self.state.spectra = {number: spectra[number] for number in sorted(held & spectra.keys())}
        if ended:
            self.state.speeds = None

    def _migrated(self, pings: list[Ping]) -> Migrated:
        reflection = seabed_reflection(pings)
        traces = traces_of(pings, map(self._spectra, pings), reflection.value)
        if (clear_s := self.survey.clear_s) > 1.5 * np.median(traces.seabed_s):  # deep echoes drown in those sidelobes
            traces = replace(traces, end_s=min(traces.end_s, clear_s))
        grid, migrates = grid_of(traces, all(ping.geometry and ping.geometry.positioned for ping in pings))
        structure = find_structure(traces, grid, migrates, self.max_layers, self.state.speeds)
        self.state.speeds = structure.handed_on(traces.water_m_s)
        return Migrated(replace(traces, spectra=traces.spectra[:0].copy()), structure, reflection)

    def _inverted(self, window: tuple[list[Ping], Migrated | None]) -> list[Ping]:
        pings, found = window
        appraisal = None
        if found:
            ground = invert_ground(
                found.traces, found.structure, self.survey.water_density_kg_m3, found.reflection.sigma
            )
            appraisal = Appraisal(ground, found.traces, found.reflection, self.survey)
        return [ping if ping.kind == ENVELOPE else self._described(ping, appraisal) for ping in pings]

    def _described(self, ping: Ping, appraisal: Appraisal | None) -> Ping:
        water_m_s = self.survey.water_speed_m_s
        if not (appraisal and ping.geometry and ping.upgoing):
            return replace(Sounding(self.survey, "").sound(ping), column=empty_column(ping, water_m_s))
        estimate, flags = appraisal.under(ping.geometry)
        column = column_of(
            ping, appraisal.ground, appraisal.seabed_m(ping.geometry), water_m_s, appraisal.reflection.measured
        )
        return revised(ping, estimate=estimate, column=column).with_flags(*flags)


def _lightened(ping: Ping) -> Ping:
    """Of its traces only their length stays."""
    return revised(ping, **dict.fromkeys(UNREAD) | {"traces": {"raw": np.zeros((0, ping.shape[1]), np.float32)}})
