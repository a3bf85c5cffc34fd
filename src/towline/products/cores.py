"""Sediment cores from a table, each laid against the nearest ping."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from daq.geodesy import metres_per_degree
from streaming.errors import BadInput
from towline.config.tables import read_table
from towline.output import ground
from towline.output.results import Results

COMPARED = {"vp_m_s": (100, 9000), "density_kg_m3": (500, 5000), "vs_m_s": (0, 5000)}
PLACES = {
    ("ping",): (0, 1e12),
    ("latitude_deg", "longitude_deg"): (-180, 360),
    ("easting_m", "northing_m"): (-1e8, 1e8),
    ("along_track_m",): (-1e8, 1e8),
}
COLUMNS = {
    "core": ("name", "core_id", "core_name", "id", "station"),
    "ping": (),
    "line": (),
    "latitude_deg": ("latitude", "lat"),
    "longitude_deg": ("longitude", "lon", "long"),
    "easting_m": ("easting",),
    "northing_m": ("northing",),
    "along_track_m": ("along_track", "distance_m"),
    "depth_m": ("depth", "depth_below_seabed_m", "depth_mbsf", "mbsf"),
    "top_m": ("top", "from_m"),
    "base_m": ("base", "bottom", "bottom_m", "to_m"),
    "vp_m_s": ("vp", "sound_speed", "sound_speed_m_s", "velocity_m_s"),
    "density_kg_m3": ("density", "bulk_density", "bulk_density_kg_m3"),
    "density_g_cm3": ("density_g_cc", "bulk_density_g_cm3"),
    "vs_m_s": ("vs", "shear_speed_m_s"),
    "description": ("sediment", "lithology"),
}
EXAMPLE = "core,latitude_deg,longitude_deg,depth_m,vp_m_s,density_kg_m3"
FARTHEST_M = 100.0  # from the nearest ping, beyond which a core says nothing of the line


@dataclass(frozen=True)
class CoreSample:
    """Its depth is below the seabed."""

    depth_m: float
    base_m: float
    values: dict[str, float]
    description: str


@dataclass(frozen=True)
class Comparison:
    """The mean of a core's samples in one medium, and the estimate there."""

    medium: str
    quantity: str
    samples: int
    measured: float
    estimate: float | None
    sigma: float | None


@dataclass
class Core:
    """`row` is that of the nearest ping, or None if the line did not pass near."""

    name: str
    place: dict[str, float]
    samples: list[CoreSample] = field(default_factory=list)
    row: ground.Row | None = None
    distance_m: float | None = None

    @property
    def length_m(self) -> float:
        return max(sample.base_m for sample in self.samples)

    def comparisons(self) -> list[Comparison]:
        if not self.row:
            return []
        stack, found = ground.media(self.row), []
        for medium in stack:
            top_m, base_m = medium.top_m - stack[0].top_m, (medium.base_m or np.inf) - stack[0].top_m
            for quantity in COMPARED:
                within = [
                    s.values[quantity] for s in self.samples if quantity in s.values and top_m <= s.depth_m < base_m
                ]
                if within:
                    estimate = (self.row[part].get(f"{medium.name}_{quantity}") for part in ("values", "sigma"))
                    found.append(Comparison(medium.name, quantity, len(within), float(np.mean(within)), *estimate))
        return found


def read_cores(path: Path) -> list[Core]:
    """A core's name and place may be left blank after its first row."""
    needed = [[keys[0] for keys in PLACES], ["depth_m", "base_m"], [*COMPARED, "density_g_cm3", "description"]]
    table = read_table(path, COLUMNS, needed, EXAMPLE)
    limits = {key: span for keys, span in PLACES.items() for key in keys} | COMPARED | {"latitude_deg": (-90, 90)}
    limits |= {"line": (0, 2**31), "density_g_cm3": (0.5, 5)} | dict.fromkeys(
        ["depth_m", "top_m", "base_m"], (-0.5, 5000)
    )
    numbers = {key: table.numbers(key, *span) for key, span in limits.items()}
    cores: dict[tuple[str, str], Core] = {}
    core = None
    for row, line in enumerate(table.lines):
        given = {key: value for key, column in numbers.items() if (value := column[row]) is not None}
        name, description = (table.cells[key][row] if key in table.cells else "" for key in ("core", "description"))
        if keys := next((keys for keys in PLACES if set(keys) <= set(given)), None):
            place = {key: given[key] for key in (*keys, "line") if key in given}
            core = cores.setdefault((name, str(place)), Core(name or f"Core {len(cores) + 1}", place))
        elif name:
            core = next((each for each in cores.values() if each.name == name), None)
        if core is None or not given.keys() & {"depth_m", "base_m"}:
            raise BadInput(f"{path}, line {line}: gives no {'depth' if core else 'place'}. Add it, or delete the row.")
        if "density_g_cm3" in given:
            given["density_kg_m3"] = 1000 * given["density_g_cm3"]
        base_m = given.get("base_m", given.get("depth_m", 0.0))
        depth_m = given.get("depth_m", (given.get("top_m", base_m) + base_m) / 2)
        core.samples.append(CoreSample(depth_m, base_m, {q: given[q] for q in COMPARED if q in given}, description))
    return list(cores.values())


def place_cores(cores: list[Core], results: Results) -> None:
    keys = ["line", *(key for group in PLACES for key in group)]
    columns = dict(
        zip(keys, np.array([[row.get(key) for key in keys] for row in results.rows()], float).T, strict=True)
    )
    for core in cores:
        apart = np.array([columns[key] - value for key, value in core.place.items() if key != "line"])
        if "latitude_deg" in core.place:
            apart = ((apart + 180) % 360 - 180) * metres_per_degree(core.place["latitude_deg"])[:, None]
        distance = np.linalg.norm(apart, axis=0)
        distance[columns["line"] != core.place.get("line", columns["line"])] = np.nan
        if np.isfinite(distance).any():
            nearest, by_number = int(np.nanargmin(distance)), "ping" in core.place
            core.distance_m = None if by_number else float(distance[nearest])
            core.row = results.row(nearest) if distance[nearest] <= (0.5 if by_number else FARTHEST_M) else None
