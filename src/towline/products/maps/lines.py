"""A survey's lines, each as columns with an entry a ping."""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from streaming.errors import BadInput
from streaming.messages import SEABED
from towline.output import folder as output
from towline.output import ground
from towline.products.depths import Speeds, pick_depths
from towline.products.interpreted import EDITED, Interpreted

BATCH = 2000
MAPPED = ("thickness_m", "vp_m_s", "density_kg_m3")
POOR = {"poor_fit", "config_mismatch", "no_seabed", "ambiguous_seabed"}
PLACE = ("longitude_deg", "latitude_deg", "easting_m", "northing_m")


@dataclass(frozen=True)
class Profile:
    """One quantity along a line, NaN where it has no value that may be mapped."""

    value: np.ndarray
    sigma: np.ndarray


@dataclass(frozen=True)
class Pick(Profile):
    """A named horizon. Its value is a depth. `below_sigma_m` is the part of the sigma that arises under the seabed."""

    time_s: np.ndarray
    edited: np.ndarray
    below_sigma_m: np.ndarray


@dataclass
class Line:
    """`place` holds the columns of PLACE as read, and `xy` the positions on the map, in metres.

    `part` changes wherever a run starts another line. Depths are from the surface, and `raised_m` is what tide and
    levelling take off them.
    """

    name: str
    folder: Path
    summary: dict[str, Any]
    ping: np.ndarray
    part: np.ndarray
    utc_s: np.ndarray
    place: np.ndarray
    poor: np.ndarray
    horizons: dict[str, Pick]
    properties: dict[str, Profile]
    events: list[dict[str, Any]]
    bases: dict[str, Counter[str]]
    xy: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    raised_m: np.ndarray | float = 0.0

    def depth_m(self, horizon: str) -> np.ndarray:
        return self.horizons[horizon].value - self.raised_m


def line_folders(folder: Path) -> list[Path]:
    """The runs in a folder, or the folder itself if it is one."""
    if (folder / output.ESTIMATES).exists():
        return [folder]
    if not folder.is_dir():
        raise BadInput(f"{folder}: is no folder. Name the --out folder of `towline replay A B …`.")
    if found := sorted(path.parent for path in folder.glob(f"*/{output.ESTIMATES}")):
        return found
    raise BadInput(f"{folder}: holds no {output.ESTIMATES}, and no lines that do. Name the --out folder of a replay.")


def read_line(folder: Path, speeds: Speeds, smoothed: bool = False) -> Line:
    with Interpreted(folder, smoothed) as results:
        return _Reader(results, speeds).line()


class _Reader:
    def __init__(self, results: Interpreted, speeds: Speeds) -> None:
        self.results, self.speeds, self.rig = results, speeds, ground.Rig.of(results.summary)
        count = len(results)
        self.facts = np.full((count, 4 + len(PLACE)), np.nan)
        self.picks = {name: np.full((count, 5), np.nan) for name in results.names}
        self.properties: dict[str, np.ndarray] = defaultdict(lambda: np.full((count, 2), np.nan, np.float32))
        self.bases: dict[str, Counter[str]] = defaultdict(Counter)

    def line(self) -> Line:
        results, rows = self.results, self.results.rows()
        for first in range(0, len(results), BATCH):
            self._take(first, list(itertools.islice(rows, BATCH)))
        ping, part, utc_s, poor = self.facts[:, :4].T
        horizons = {
            name: Pick(
                each[:, 0].copy(), each[:, 1].astype("f4"), each[:, 2].copy(), each[:, 3] == 1, each[:, 4].astype("f4")
            )
            for name, each in self.picks.items()
        }
        return Line(
            results.folder.resolve().name.encode(errors="replace").decode(),
            results.folder,
            results.summary,
            ping.astype(int),
            np.nan_to_num(part, nan=1).astype(int),
            utc_s.copy(),
            self.facts[:, 4:].copy(),
            poor == 1,
            horizons,
            {key: Profile(*each.T) for key, each in self.properties.items()},
            results.events,
            self.bases,
        )

    def _take(self, first: int, rows: list[ground.Row]) -> None:
        facts, seabed = [], []
        for index, row in enumerate(rows, first):
            flags, values, sigma = set(row["flags"]), row["values"], row["sigma"]
            poor = bool(flags & POOR) or values.get("water_depth_m") is None
            utc_s = datetime.fromisoformat(row["utc"]).timestamp() if row.get("utc") else None
            facts.append((row["ping"], row.get("line"), utc_s, poor, *map(row.get, PLACE)))
            depth_m = None if poor else values["water_depth_m"]
            seabed.append((depth_m, sigma.get("water_depth_m"), None, EDITED in flags, 0))
            if len(values) > 2 and not poor and "extrapolated" not in flags:
                for key, value in values.items():
                    mapped = key.endswith(MAPPED) and ground.MEDIUM.fullmatch(key)
                    if mapped and value is not None and sigma[key] and key not in row.get("doubts", ()):
                        self.properties[key][index] = value, sigma[key]
        within = slice(first, first + len(rows))
        self.facts[within], self.picks[SEABED][within] = np.array(facts, float), np.array(seabed, float)
        if len(self.picks) > 1 or self.results.edits.made:
            self._named(first, rows)
        else:
            self.picks[SEABED][within, 2] = self.results.seabed_times_s([row["ping"] for row in rows])

    def _named(self, first: int, rows: list[ground.Row]) -> None:
        picked = self.results.named_picks([row["ping"] for row in rows])
        for index, (row, picks) in enumerate(zip(rows, picked, strict=True), first):
            named, (water_m, water_sigma_m) = [pick for pick in picks if pick.name], self.picks[SEABED][index, :2]
            depths = pick_depths(row, named, self.rig, self.results.offset_m(row), self.speeds)
            for pick, depth in zip(named, depths, strict=True):
                entry = self.picks[str(pick.name)][index]
                entry[2:4] = pick.time_s, pick.edited
                if depth and pick.name != SEABED and math.isfinite(water_m):
                    entry[[0, 1, 4]] = (
                        depth.depth_m,
                        math.hypot(water_sigma_m, depth.below_sigma_m),
                        depth.below_sigma_m,
                    )
                    self.bases[str(pick.name)][depth.basis] += 1
