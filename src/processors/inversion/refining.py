"""The ray fit after imaging: it replaces an estimate where the rig is ideal and its few rays explain the traces."""

from collections.abc import Iterator
from dataclasses import replace

from processors.imaging.columns import under_speeds
from processors.imaging.estimates import FLAGS
from processors.inversion.stage import RunningInversion
from processors.inversion.tuning import SEARCH_PLAN
from streaming.messages import Note, Ping


class RayRefinement(RunningInversion):
    """A search that fails is costly, so after a run of failures it rests, for twice as long each time.

    Where it fails, the image's estimate stands; but not just after a good fit that showed the image to be wrong.
    """

    reads = (*RunningInversion.reads, "geometry", "column", "estimate")

    def warm_up(self) -> None:
        """Few real rigs are ideal, so its kernels wait for the first ping that is."""

    def process(self, ping: Ping) -> Iterator[Ping | Note]:
        if (ping.geometry and not ping.geometry.ideal) or ping.number < self.state.resting_until:
            yield from self.finish()
            self.state.track = None
            yield ping
        else:
            yield from super().process(ping)

    def _invert(self, pings: list[Ping], own: int) -> Ping:
        state, imaged = self.state, pings[own]
        if imaged.number < state.resting_until:
            return imaged
        bare = replace(imaged, flags=tuple(flag for flag in imaged.flags if flag not in FLAGS))
        fitted = super()._invert([*pings[:own], bare, *pings[own + 1 :]], own)
        if "no_seabed" in fitted.flags:
            return imaged if imaged.geometry else fitted
        if "poor_fit" not in fitted.flags:
            assert fitted.column and fitted.estimate
            state.poor_pings, state.image_disagrees = 0, _layers(fitted) != _layers(imaged)
            return replace(fitted, column=under_speeds(fitted.column, fitted.estimate))
        state.poor_pings += 1
        patience = state.aperture.size * 2 if state.image_disagrees else SEARCH_PLAN.poor_pings_before_rest
        if state.poor_pings >= patience:
            state.resting_until = imaged.number + SEARCH_PLAN.rest_pings * 2 ** min(
                state.rests, SEARCH_PLAN.max_rest_doublings
            )
            state.poor_pings, state.rests, state.image_disagrees = 0, state.rests + 1, False
        return fitted if state.image_disagrees else imaged


def _layers(ping: Ping) -> int:
    return sum(key.endswith("_thickness_m") for key in (ping.estimate.values if ping.estimate else ()))
