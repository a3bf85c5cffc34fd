"""An interpreter's click, snapped to the nearest echo and followed from ping to ping."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from streaming.errors import BadInput
from towline.output.results import Results
from towline.output.traces import envelope

MOST_PINGS = 2000  # each way from one click
PATIENCE = 6  # pings on which the echo may be missing before it counts as ended
FADED = 0.3  # of the echo's strength so far
STANDS_OUT = 1.2  # over the mean level about it
AROUND = 5  # reaches on each side, over which that mean is taken


class Echoes:
    """The envelopes of one section. `reach_s` is how far an echo may lie from where it is looked for."""

    def __init__(self, results: Results, section: str, detected: bool, reach_s: float) -> None:
        self.results, self.section, self.detected, self.reach_s = results, section, detected, reach_s

    def snapped(self, row: int, time_s: float) -> tuple[float, float] | None:
        """The time and strength of the peak near this time."""
        gather = self.results.traces.gather(self.section, row, 1) if 0 <= row < len(self.results) else None
        if gather is None:
            return None
        trace = np.nan_to_num(gather.samples[0].astype(float))
        level = uniform_filter1d(np.abs(trace), 3) if self.detected else envelope(trace)
        centre, reach = (time_s - gather.delay_s) * gather.rate_hz, max(self.reach_s * gather.rate_hz, 2)
        near = np.arange(max(round(centre - reach), 1), min(round(centre + reach) + 1, len(level) - 1))
        peaks = near[(level[near] > level[near - 1]) & (level[near] >= level[near + 1])]
        if not len(peaks):
            return None
        at = int(peaks[np.argmax(level[peaks] * np.exp(-0.5 * ((peaks - centre) / reach) ** 2))])
        if level[at] < STANDS_OUT * level[max(at - round(AROUND * reach), 0) : at + round(AROUND * reach)].mean():
            return None
        before, peak, after = level[at - 1 : at + 2]
        return gather.delay_s + (at + (before - after) / (2 * (before - 2 * peak + after))) / gather.rate_hz, peak

    def along(self, points: list[tuple[int, float]]) -> dict[int, float]:
        """Times by row between these points: of the echo where one is near, and else of the straight line."""
        rows = range(points[0][0], points[-1][0] + 1)
        rows = rows[:: len(rows) // MOST_PINGS + 1]
        drawn_s = np.interp(rows, *np.transpose(points)).tolist()
        return {row: (self.snapped(row, time_s) or [time_s])[0] for row, time_s in zip(rows, drawn_s, strict=True)}

    def tracked(self, row: int, time_s: float, within: range) -> dict[int, float]:
        """Times by row, both ways until the echo ends or leaves these rows."""
        if not (seed := self.snapped(row, time_s)):
            raise BadInput("There is no clear echo at that place. Click nearer to one, or draw the horizon by hand.")
        found = {row: seed[0]}
        for step in (-1, 1):
            (last_s, strength), missed = seed, 0
            for each in range(row + step, row + step * MOST_PINGS, step):
                if each not in within or missed > PATIENCE:
                    break
                if (echo := self.snapped(each, last_s)) and echo[1] >= FADED * strength:
                    found[each], missed = echo[0], 0
                    last_s, strength = 0.4 * last_s + 0.6 * echo[0], 0.97 * strength + 0.03 * echo[1]
                else:
                    missed += 1
        return dict(sorted(found.items()))
