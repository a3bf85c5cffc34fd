"""The stage: subtract ping by ping, stack what is left along its own slopes, and pick it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from geoacoustics.dsp import moments, nufft
from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.threads import Overlap
from processors.accumulation import accumulate
from processors.aperture import Aperture
from processors.ctn.beam import sum_hydrophones
from processors.flow import Flow
from processors.frames import frame_of
from processors.suppression import events, incoherent
from processors.suppression.coherent import CoherentState, CoherentSubtraction, Heard
from processors.suppression.picking import envelope_picks, ringing_s, signed_picks
from processors.suppression.tracking import Tracker
from processors.survey import Survey
from streaming.messages import ENVELOPE, Ping, revised


@dataclass
class SuppressionState:
    aperture: Aperture
    signed: CoherentState = field(default_factory=CoherentState)
    envelope: incoherent.IncoherentState = field(default_factory=incoherent.IncoherentState)
    tracker: Tracker = field(default_factory=Tracker)


class Suppression(Flow):
    """The subtraction is made on the matched traces, before the local Radon transform stacks them. Where a multiple
    crossed a primary the slope search then sees the primary alone.

    If it is not `enabled`, `primaries` is the `ctn` traces. Horizons are still picked and labelled.
    """

    reads = ("matched", "ctn", "slopes", "sampling", "shot", "echo_window", "seabed_track")
    adds = ("primaries", "picks", "demultiple", "calibration")

    def __init__(self, survey: Survey, enabled: bool = True) -> None:
        self.survey, self.enabled = survey, enabled
        self.coherent = CoherentSubtraction(survey)
        self.state = SuppressionState(Aperture(survey.aperture_pings))
        self._echoes, self._stacks = Overlap(self._heard), Overlap(self._radon)

    def warm_up(self) -> None:
        """CTN's process compiles the stacks and the interpolation meanwhile."""
        moments.sliding_moments(np.ones((1, 16)), np.hanning(5))
        nufft.warm_up(Baseband.design(1000.0, 200, 0.0, (100.0, 300.0), np.ones(9)))
        echo = events.delayed([0.1], [1])
        events.Spread(np.ones(1), 1500.0).arrivals(events.combine(echo, echo))

    def inherit(self, before: "Suppression") -> None:
        self.state.tracker = before.state.tracker  # so that no horizon's number is used twice

    def flow(self, pings: Iterable[Ping], waits: bool, ended: bool) -> Iterator[Ping]:
        singles = (self._subtracted(*each) for each in self._echoes(pings, waits))
        for ping in self._stacks(self.state.aperture.windows(singles, ended), waits):
            tracked = self.state.tracker.follow(ping.number, ping.picks, 1 / frame_of(ping).bandwidth_hz)
            yield revised(ping, picks=tracked)

    def _heard(self, ping: Ping) -> tuple[Ping, Heard | None]:
        return (ping, None) if ping.kind == ENVELOPE or ping.demultiple else self.coherent.listen(ping)

    def _subtracted(self, ping: Ping, heard: Heard | None) -> Ping:
        if ping.kind == ENVELOPE:
            return incoherent.subtract(ping, self.state.envelope, self.survey)
        return ping if ping.demultiple else self.coherent.subtract(ping, heard, self.state.signed)

    def _radon(self, window: tuple[list[Ping], int]) -> Ping:
        pings, own = window
        singles = [ping.demultiple for ping in pings if ping.demultiple]
        envelopes = [each.envelopes for each in singles if each.envelopes is not None]
        stack = accumulate(pings, own, self.survey, [each.baseband for each in singles], envelopes or None)
        ping, single = pings[own].with_traces("primaries", stack.traces), singles[own]
        beam = sum_hydrophones(ping, stack.baseband, stack.slopes, self.survey)
        if ping.kind == ENVELOPE:
            picks = envelope_picks(ping, single, beam)
        else:
            picks = signed_picks(ping, single, beam, self.survey)
        rings = ringing_s(ping, single, beam) > 0  # such an echo has no one size or sign to calibrate
        if not self.enabled:
            ping = ping.with_traces("primaries", ping.stored["ctn"])
        return revised(ping, picks=tuple(picks), calibration=None if rings else ping.calibration)
