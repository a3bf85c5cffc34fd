"""CTN: coherent accumulation of neighbouring pings along each reflector."""

from collections.abc import Iterable, Iterator

from geoacoustics.dsp import interpolation, slant
from geoacoustics.dsp.threads import Overlap
from processors.accumulation import accumulate
from processors.aperture import Aperture
from processors.flow import Flow
from processors.frames import baseband_of
from processors.survey import Survey
from streaming.messages import ENVELOPE, Ping, revised


class Ctn(Flow):
    """If it is not `enabled` it still measures slopes for the later stages, and `ctn` is the matched traces."""

    reads = ("matched", "sampling", "shot", "echo_window", "seabed_track")
    adds = ("ctn", "slopes")

    def __init__(self, survey: Survey, enabled: bool = True) -> None:
        self.survey, self.enabled = survey, enabled
        self.state, self._stacks = Aperture(survey.aperture_pings), Overlap(self._stack)

    def warm_up(self) -> None:
        slant.warm_up()
        interpolation.warm_up()

    def flow(self, pings: Iterable[Ping], waits: bool, ended: bool) -> Iterator[Ping]:
        return self._stacks(self.state.windows(pings, ended), waits)

    def _stack(self, window: tuple[list[Ping], int]) -> Ping:
        pings, own = window
        envelopes = [ping.traces["matched"] for ping in pings] if pings[own].kind == ENVELOPE else None
        stack = accumulate(pings, own, self.survey, [baseband_of(ping) for ping in pings], envelopes)
        traces = stack.traces if self.enabled else pings[own].stored["matched"]
        ping = revised(pings[own].with_traces("ctn", traces), slopes=stack.slopes)
        return ping.with_flags("partial_aperture") if self.enabled and len(pings) < self.state.size else ping
