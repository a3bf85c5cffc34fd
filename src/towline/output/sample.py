"""Evenly spaced pings of a line, as arrays to draw. No picture's cost grows with the line."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from towline.output import ground, scaling
from towline.output.results import Results
from towline.output.traces import envelope, thinned

MAX_COLUMNS, IMAGE_ROWS = 1500, 900
MIN_SHARE = 0.1  # of the line, for a quantity to be worth a curve


@dataclass(frozen=True)
class Series:
    """NaN where there is no value or the fit is poor."""

    medium: str
    value: np.ndarray
    sigma: np.ndarray
    doubted: np.ndarray


class Sample:
    def __init__(self, results: Results) -> None:
        self.results, self.indices = results, results.spread(MAX_COLUMNS)
        self.rows, self.rig = list(results.rows(self.indices)), ground.Rig.of(results.summary)
        self.pings = np.array([row["ping"] for row in self.rows])
        self.limits = self.pings[0] - self.indices.step / 2, self.pings[-1] + self.indices.step / 2
        self._series: dict[str, list[Series]] = {}

    @cached_property
    def picks(self) -> list[list[tuple[int, float, str]]]:
        return self.results.picks(self.pings.tolist())

    @cached_property
    def sections(self) -> list[str]:
        """Those that were kept, in the order of the stages."""
        traces, probes = self.results.traces, self.results.spread(4)
        kept = [name for name in traces.names if any(traces.gather(name, row, 1) for row in probes)]
        return [name for name in kept if name != "modelled"]

    @cached_property
    def detected(self) -> bool:
        return scaling.is_envelope(self.results)

    @cached_property
    def window_s(self) -> tuple[float, float]:
        traces, name = self.results.traces, self.sections[-1]
        gathers = [gather for row in self.results.spread(40) if (gather := traces.gather(name, row, 1))]
        start_s, end_s = min(each.delay_s for each in gathers), max(each.time_s[-1] for each in gathers)
        return scaling.echo_window_s(self.picks, start_s, end_s)

    def series(self, quantity: str) -> list[Series]:
        """One for each medium that has this quantity on a fair share of the line, from the top."""
        if quantity not in self._series:
            media = {medium for row in self.rows for medium in ground.media_named(row)}
            keys = {"": quantity} | {name: f"{name}_{quantity}" for name in sorted(media, key=ground.medium_order)}
            found = [
                self._one(medium, key) for medium, key in keys.items() if any(key in r["values"] for r in self.rows)
            ]
            self._series[quantity] = [each for each in found if np.isfinite(each.value).mean() > MIN_SHARE]
        return self._series[quantity]

    def image_db(self, name: str) -> np.ndarray:
        """The envelope (time, ping) over `window_s`, thinned by its maxima so that no echo falls between rows."""
        top_s, end_s = self.window_s
        time_s = top_s + (np.arange(IMAGE_ROWS) + 0.5) * (end_s - top_s) / IMAGE_ROWS
        image = np.full((IMAGE_ROWS, len(self.rows)), np.nan, np.float32)
        for column, index in enumerate(self.indices):
            if gather := self.results.traces.gather(name, index, 1):
                size = np.abs(gather.samples[0]) if self.detected else envelope(gather.samples[0])
                thin = max(int((end_s - top_s) * gather.rate_hz / IMAGE_ROWS), 1)
                centres_s = gather.time_s[::thin] + (thin - 1) / 2 / gather.rate_hz
                image[:, column] = np.interp(time_s, centres_s, thinned(size, thin), np.nan, np.nan)
        return 20 * np.log10(np.maximum(image, 1e-30))

    def _one(self, medium: str, key: str) -> Series:
        value, sigma = (
            np.array([row[part].get(key) if ground.trusted(row) else None for row in self.rows], float)
            for part in ("values", "sigma")
        )
        return Series(medium, value, sigma, np.array([key in row.get("doubts", ()) for row in self.rows]))
