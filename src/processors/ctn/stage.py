"""CTN: coherent accumulation of neighbouring pings along each reflector, then across the hydrophones."""

from collections.abc import Iterator

from geoacoustics.dsp import interpolation, slant
from processors.accumulation import accumulate
from processors.aperture import Aperture
from processors.ctn.beam import sum_hydrophones
from processors.survey import Survey
from streaming.messages import Ping


class Ctn:
    """Adds the `ctn` traces and their beam."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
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
        stack = accumulate(pings, own, self.survey, [ping.work["baseband"] for ping in pings])
        ping = pings[own].with_traces("ctn", stack.traces)
        ping = ping.with_work(
            beam=sum_hydrophones(ping, stack, self.survey), spacing_m=stack.spacing_m, stacked_pings=len(pings)
        )
        return ping.with_flags("partial_aperture") if len(pings) < self.state.size else ping
