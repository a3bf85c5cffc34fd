"""The imaging stage: a window of pings to the sections and the units under those in its middle."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.imaging.ground import invert_ground
from geoacoustics.imaging.structure import SpeedModel, find_structure, grid_of
from processors.hops import Hops, Window
from processors.imaging.calibration import seabed_reflection
from processors.imaging.columns import column_of, empty_column
from processors.imaging.estimates import Appraisal
from processors.imaging.traces import traces_of
from processors.inversion.sounding import Sounding
from processors.survey import Survey
from streaming.messages import ENVELOPE, Ping, revised
from streaming.stage import Stage

# A ping's ground is covered once the ship is half the longest offset ahead.
WINDOW = Window(behind=0.65, hop=0.27, ahead=0.52, min_pings=12, max_pings=128)


@dataclass
class ImagingState:
    hops: Hops = field(default_factory=Hops)
    speeds: SpeedModel | None = None  # of the last window, if it fitted


class Imaging(Stage):
    """A ping whose seabed was not heard on single traces gets what its picks can give."""

    reads = ("geometry", "upgoing", "shot", "echo_window", *Sounding.reads)
    adds = ("column", "estimate")

    def __init__(self, survey: Survey, max_layers: int) -> None:
        self.survey, self.max_layers, self.state = survey, max_layers, ImagingState()

    def process(self, ping: Ping) -> Iterator[Ping]:
        if self.state.hops.breaks_at(ping):
            yield from self.finish()
        if ping.kind == ENVELOPE:
            yield ping
            return
        self.state.hops.pings.append(ping)
        yield from self._imaged(ended=False)

    def finish(self) -> Iterator[Ping]:
        yield from self._imaged(ended=True)
        self.state.speeds = None

    def _imaged(self, ended: bool) -> Iterator[Ping]:
        hops = self.state.hops
        for pings, due in hops.take(WINDOW.reach(hops.pings), ended, _lightened):
            yield from self._window(pings, due)

    def _window(self, pings: list[Ping], due: slice) -> Iterator[Ping]:
        wanted = any(ping.upgoing for ping in pings[due])
        appraisal = self._appraised([ping for ping in pings if ping.upgoing]) if wanted else None
        return (self._described(ping, appraisal) for ping in pings[due])

    def _appraised(self, pings: list[Ping]) -> Appraisal:
        reflection = seabed_reflection(pings)
        traces = traces_of(pings, reflection.value)
        grid, migrates = grid_of(traces, all(ping.geometry and ping.geometry.positioned for ping in pings))
        structure = find_structure(traces, grid, migrates, self.max_layers, self.state.speeds)
        ground = invert_ground(traces, structure, self.survey.water_density_kg_m3, reflection.sigma)
        self.state.speeds = ground.speed_model if structure.settled and ground.units.count > 1 else None
        return Appraisal(ground, traces, reflection, self.survey)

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
    return revised(
        ping, traces={"raw": np.zeros((0, ping.shape[1]), np.float32)}, few_rows=None, raw_digest=None, demultiple=None
    )
