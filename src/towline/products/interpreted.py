"""A run's results as its interpreter left them. The run's own files are only read."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streaming.errors import BadInput
from streaming.messages import PRIMARY, SEABED
from towline.output import ground
from towline.output.results import Results, Row
from towline.products import edits as stored
from towline.products.horizons import Picks, adoption, named_horizons

EDITED = "edited"
BATCH = 2000
ADOPTION_SAMPLES = 3  # how far a new replay may move a pick that keeps its name
SAME_SEABED = 0.01  # of the depth: past this the layers were estimated under another echo, and are dropped
DEPTH_SIGMA = 0.02  # of a depth drawn on a line with no estimate of its own: that of an unmeasured water speed


@dataclass(frozen=True)
class NamedPick:
    """`number` is that of the automatic horizon, or None for a pick by hand. `name` is None until one is given."""

    number: int | None
    time_s: float
    kind: str
    name: str | None = None
    edited: bool = False


class Interpreted(Results):
    """Picks and rows have the edits applied. A row whose seabed was drawn or erased has the flag `edited`."""

    def __init__(self, folder: Path, smoothed: bool = False) -> None:
        super().__init__(folder, smoothed)
        self.edits, self._rig = stored.read_edits(folder), ground.Rig.of(self.summary)
        self._stamp: tuple[int, int] | None = None
        self._revision = 0

    @property
    def names(self) -> list[str]:
        return list(self.edits.by_horizon())

    def look_for_edits(self) -> int:
        """Takes in those that another process has made. The number changes whenever they have."""
        path = self.folder / stored.EDITS
        stamp = (path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else None
        if stamp != self._stamp:
            self.edits, self._stamp, self._revision = stored.read_edits(self.folder), stamp, self._revision + 1
        return self._revision

    def add(self, edit: stored.Edit) -> None:
        self.edits = stored.add_edit(self.folder, edit, self.summary.get("input", {}).get("sample_rate_hz"))

    def undo(self) -> stored.Edit | None:
        undone = stored.undo_edit(self.folder)
        self.edits = stored.read_edits(self.folder)
        return undone

    def adopt(self, name: str, number: int) -> None:
        """Name the automatic horizon of this number, along its whole length."""
        first, last = self.row(0)["ping"], self.row(len(self) - 1)["ping"]
        found = []
        for start in range(first, last + 1, BATCH):
            pings = list(range(start, min(start + BATCH, last + 1)))
            for ping, picks in zip(pings, super().picks(pings), strict=True):
                found += [(ping, time_s) for each, time_s, _ in picks if each == number][:1]
        if not found:
            raise BadInput(f"{self.folder}: has no horizon {number}. See its horizons.csv for those that it has.")
        name = stored.parse_edit({"action": "remove", "horizon": name}).horizon
        picked, times_s = np.array(found).T
        self.add(adoption(name, picked, times_s, ADOPTION_SAMPLES / self.summary["input"]["sample_rate_hz"]))

    def named_picks(self, pings: list[int]) -> list[list[NamedPick]]:
        """Of each ping, by time: the named horizons, and the automatic picks that none of them took."""
        automatic = super().picks(pings)
        flat, picks = [pick for each in automatic for pick in each], Picks.of(automatic)
        found: list[list[NamedPick]] = [[] for _ in pings]
        taken = picks.is_seabed.copy()
        for name, horizon in named_horizons(self.edits, np.array(pings), picks).items():
            taken[horizon.pick[horizon.pick >= 0]] = True
            for row in np.flatnonzero(np.isfinite(horizon.time_s)):
                edited, kind = bool(horizon.edited[row]), SEABED if name == SEABED else PRIMARY
                number = 0 if name == SEABED else None if edited else flat[horizon.pick[row]][0]
                found[row].append(NamedPick(number, round(float(horizon.time_s[row]), 7), kind, name, edited))
        for index in np.flatnonzero(~taken):
            found[picks.row[index]].append(NamedPick(*flat[index]))
        return [sorted(each, key=lambda pick: pick.time_s) for each in found]

    def seabed_times_s(self, pings: list[int]) -> list[float]:
        return [next((time_s for _, time_s, kind in each if kind == SEABED), math.nan) for each in self.picks(pings)]

    def picks(self, pings: list[int]) -> list[list[tuple[int, float, str]]]:
        """A named horizon other than the seabed has one negative number along the whole line."""
        if not self.edits.made:
            return super().picks(pings)
        numbers: dict[str | None, int] = {name: -place for place, name in enumerate(self.names)}
        return [
            [(numbers.get(pick.name, pick.number or 0), pick.time_s, pick.kind) for pick in each]
            for each in self.named_picks(pings)
        ]

    def rows(self, wanted: range | None = None) -> Iterator[Row]:
        rows = super().rows(wanted)
        return self._edited(rows) if self.edits.by_horizon()[SEABED] else rows

    def _edited(self, rows: Iterator[Row]) -> Iterator[Row]:
        while batch := list(itertools.islice(rows, BATCH)):
            pings = [row["ping"] for row in batch]
            seabed = named_horizons(self.edits, np.array(pings), Picks.of(Results.picks(self, pings)))[SEABED]
            for row, time_s, edited in zip(batch, seabed.time_s.tolist(), seabed.edited, strict=True):
                yield with_seabed(row, time_s, self._rig, self.offset_m(row)) if edited else row

    def offset_m(self, row: Row) -> float:
        first = self.summary.get("input", {}).get("first_ping", 0)
        offset_m = self.traces.nearest_offset_m(row["ping"] - first)
        return self._rig.at(row).first_offset_m if offset_m is None else offset_m


def with_seabed(row: Row, time_s: float, rig: ground.Rig, offset_m: float) -> Row:
    """The row, had its seabed been picked at this time. NaN erases it."""
    values, sigma, flags = dict(row["values"]), dict(row["sigma"]), row["flags"]
    was_m = values.get("water_depth_m") if ground.trusted(row) else None
    depth_m = sigma_m = None
    if math.isfinite(time_s):
        depth_m = round(
            ground.echo_depth_m(
                ground.speed_profile(row, rig)[:1], time_s + (row.get("window_shift_s") or 0), offset_m
            ),
            4,
        )
        sigma_m = (was_m and sigma.get("water_depth_m")) or round(DEPTH_SIGMA * depth_m, 3)
    noise = dict(row.get("sigma_noise") or {})
    if not (depth_m and was_m and abs(depth_m - was_m) <= SAME_SEABED * was_m):
        for key in (key for key in values if ground.MEDIUM.fullmatch(key) or key.startswith("seabed_")):
            values[key] = sigma[key] = None
        noise = dict.fromkeys(noise)
    if not ground.trusted(row):
        values, sigma = dict.fromkeys(values), dict.fromkeys(sigma)
    values["water_depth_m"], sigma["water_depth_m"] = depth_m, sigma_m
    if "seabed_time_s" in values:
        values["seabed_time_s"], sigma["seabed_time_s"] = round(time_s, 7) if depth_m else None, None
    flags = [flag for flag in flags if flag not in ("poor_fit", "no_seabed", "ambiguous_seabed")] + ["no_seabed"] * (
        depth_m is None
    )
    return row | {"values": values, "sigma": sigma, "sigma_noise": noise, "flags": [*flags, EDITED]}
