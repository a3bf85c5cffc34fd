"""A table of the tide's height above datum."""

from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

from streaming.errors import BadInput
from towline.config.tables import read_table

COLUMNS = {
    "utc": ("time", "time_utc", "utc_time", "time_gmt", "datetime", "datetime_utc", "timestamp"),
    "zone": ("time_zone", "tz", "utc_offset"),
    "date": ("date_utc",),
    "tide_m": ("tide", "height", "height_m", "tide_height", "tide_height_m", "level_m", "water_level", "water_level_m"),
}
MOST_HEIGHT_M = 20
LONGEST_GAP_S = 14 * 3600  # from high to low water of a diurnal tide


class Tide:
    """The curve between entries is level at each high and low water and never overshoots, so a table of those alone
    serves too. Nothing is made up outside the table, or across a gap of over an hour and three usual steps."""

    def __init__(self, path: Path) -> None:
        table = read_table(path, COLUMNS, [["utc"], ["tide_m"]], "utc,tide_m")
        times_s = table.times_s("utc", *(name if name in table.cells else None for name in ("date", "zone")))
        known: dict[float, float] = {}
        for row, height_m in enumerate(table.numbers("tide_m", -MOST_HEIGHT_M, MOST_HEIGHT_M)):
            if height_m is not None and known.setdefault(times_s[row], height_m) != height_m:
                raise table.fault(row, "utc", "stands twice, with two heights. Keep one")
        if len(known) < 2:
            raise BadInput(f"{path}: has under two heights. A tide table must begin before the line and end after it.")
        self.path, self.times_s = path, np.array(sorted(known))
        self._curve = PchipInterpolator(self.times_s, [known[time_s] for time_s in self.times_s])
        self._longest_s = min(max(3 * float(np.median(np.diff(self.times_s))), 3600), LONGEST_GAP_S)

    def height_m(self, utc_s: float) -> float | None:
        return None if np.isnan(height_m := float(self.heights_m(np.array([utc_s]))[0])) else height_m

    def heights_m(self, utc_s: np.ndarray) -> np.ndarray:
        """NaN where the table does not say."""
        after = np.clip(np.searchsorted(self.times_s, utc_s), 1, len(self.times_s) - 1)
        before_s, after_s = self.times_s[after - 1], self.times_s[after]
        bridged = (after_s - before_s <= self._longest_s) | (utc_s == before_s) | (utc_s == after_s)
        return np.where(bridged, self._curve(utc_s, extrapolate=False), np.nan)
