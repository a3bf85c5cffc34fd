"""CTN: coherent accumulation of neighbouring pings along each reflector."""

from collections.abc import Iterator

from geoacoustics.dsp import interpolation, slant
from processors.accumulation import accumulate
from processors.aperture import Aperture
from processors.frames import baseband_of
from processors.survey import Survey
from streaming.messages import ENVELOPE, Ping, revised
from streaming.stage import Stage


class Ctn(Stage):
    """If it is not `enabled` it still measures slopes for the later stages, and `ctn` is the matched traces."""

    reads = ("matched", "sampling", "shot", "echo_window", "seabed_track")
    adds = ("ctn", "slopes")

    def __init__(self, survey: Survey, enabled: bool = True) -> None:
        self.survey, self.enabled = survey, enabled
        self.state = Aperture(survey.aperture_pings)

    def warm_up(self) -> None:
        slant.warm_up()
        interpolation.warm_up()

    def process(self, ping: Ping) -> Iterator[Ping]:
        for pings, own in self.state.add(ping):
            yield self._stack(pings, own)

    def finish(self) -> Iterator[Ping]:
        for pings, own in self.state.drain():
            yield self._stack(pings, own)

    def _stack(self, pings: list[Ping], own: int) -> Ping:
        envelopes = [ping.traces["matched"] for ping in pings] if pings[own].kind == ENVELOPE else None
        stack = accumulate(pings, own, self.survey, [baseband_of(ping) for ping in pings], envelopes)
        traces = stack.traces if self.enabled else pings[own].stored["matched"]
        ping = revised(pings[own].with_traces("ctn", traces), slopes=stack.slopes)
        return ping.with_flags("partial_aperture") if self.enabled and len(pings) < self.state.size else ping
