"""The site for a GIS: GeoTIFF grids, and one GeoPackage."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import contourpy
import numpy as np
import pyogrio.raw
import pyproj
import rasterio
import shapely
from matplotlib.ticker import MaxNLocator

from towline.products.crs import unit_m as crs_unit_m
from towline.products.maps import projection
from towline.products.maps.crossings import stretches
from towline.products.maps.kriging import Lattice
from towline.products.maps.site import Site

VERSION = 1
CONTOURS = 12
PICKS_A_CELL = 4  # kept in the GeoPackage; the horizons' text files have every ping


@dataclass(frozen=True)
class Grid:
    """`bands` is (2, rows, columns): the value and its sigma."""

    stem: str
    label: str
    bands: np.ndarray

    @property
    def levels(self) -> list[float]:
        low, high = float(np.nanmin(self.bands[0])), float(np.nanmax(self.bands[0]))
        return [float(level) for level in MaxNLocator(CONTOURS).tick_values(low, high) if low < level < high]


def write_geotiff(path: Path, grid: Grid, lattice: Lattice, crs: pyproj.CRS) -> None:
    west, north, cell = (each / crs_unit_m(crs) for each in (lattice.west_m, lattice.north_m, lattice.cell_m))
    layout = {"height": lattice.shape[0], "width": lattice.shape[1], "count": 2, "dtype": "float32", "nodata": np.nan}
    place = {"crs": crs.to_wkt(), "transform": rasterio.Affine(cell, 0, west, 0, -cell, north)}
    with rasterio.open(path, "w", "GTiff", compress="deflate", photometric="minisblack", **layout, **place) as file:
        file.write(grid.bands)
        file.descriptions = grid.label, "One sigma"
        file.update_tags(TOWLINE_VERSION=VERSION)


class GeoPackage:
    def __init__(self, path: Path, site: Site, lattice: Lattice) -> None:
        self.path, self.site, self.lattice, self.layers = path, site, lattice, set[str]()

    def write(self, grids: list[Grid]) -> None:
        self._tracks()
        self._picks()
        self._contours(grids)
        self._crossings()
        self._cores()
        self._events()

    def _add(self, layer: str, kind: str, shapes: Any, columns: dict[str, Sequence[Any] | np.ndarray]) -> None:
        if not len(shapes):
            return
        scale = 1 / crs_unit_m(self.site.crs)
        fields = [np.asarray(each, object if isinstance(each[0], str) else None) for each in columns.values()]
        pyogrio.raw.write(
            str(self.path),
            shapely.to_wkb(shapes if scale == 1 else shapely.transform(shapes, lambda xy: xy * scale)),
            fields,
            list(columns),
            layer=layer,
            driver="GPKG",
            geometry_type=kind,
            crs=self.site.crs.to_wkt(),
            append=layer in self.layers,
            dataset_metadata={"TOWLINE_VERSION": str(VERSION)},
            dataset_options={"VERSION": "1.2"},  # which older GIS programs open without a warning
        )
        self.layers.add(layer)

    def _tracks(self) -> None:
        parts = [(line, rows) for line in self.site.lines for rows in stretches(line)]
        shapes = [shapely.linestrings(line.xy[rows]).simplify(self.lattice.cell_m / 20) for line, rows in parts]
        columns: dict[str, Any] = {
            "line": [line.name for line, _ in parts],
            "first_ping": [line.ping[rows[0]] for line, rows in parts],
            "last_ping": [line.ping[rows[-1]] for line, rows in parts],
            "shift_m": [self.site.shift_m(line) for line, _ in parts],
        }
        self._add("tracks", "LineString", np.array(shapes), columns)

    def _picks(self) -> None:
        picks, poor = [], []
        for line in self.site.lines:
            placed = np.flatnonzero(np.isfinite(line.xy[:, 0]))
            along_m = np.r_[0, np.cumsum(np.hypot(*np.diff(line.xy[placed], axis=0).T))]
            step = np.floor(along_m * PICKS_A_CELL / self.lattice.cell_m)
            rows = placed[line.poor[placed]][np.unique(step[line.poor[placed]], return_index=True)[1]]
            poor.append((line.xy[rows], np.full(len(rows), line.name, object), line.ping[rows]))
            for name, pick in line.horizons.items():
                depth_m = line.depth_m(name)
                known = np.isfinite(depth_m[placed])
                rows = placed[known][np.unique((2 * step + pick.edited[placed])[known], return_index=True)[1]]
                names = (np.full(len(rows), each, object) for each in (line.name, name))
                columns = line.ping, pick.time_s, depth_m, pick.sigma, pick.edited
                picks.append((line.xy[rows], *names, *(column[rows] for column in columns)))
        for layer, parts, fields in (
            ("picks", picks, ("line", "horizon", "ping", "time_s", "depth_m", "sigma_m", "edited")),
            ("poor_fit", poor, ("line", "ping")),
        ):
            for start in range(0, len(parts), 50):
                xy, *values = map(np.concatenate, zip(*parts[start : start + 50], strict=True))
                self._add(layer, "Point", shapely.points(xy), dict(zip(fields, values, strict=True)))

    def _contours(self, grids: list[Grid]) -> None:
        found = []
        for grid in grids:
            tracer = contourpy.contour_generator(*self.lattice.axes_m, np.ma.masked_invalid(grid.bands[0]))
            found += [(shapely.linestrings(each), grid.stem, at) for at in grid.levels for each in tracer.lines(at)]
        columns: dict[str, Any] = {"grid": [each[1] for each in found], "value": [each[2] for each in found]}
        self._add("contours", "LineString", np.array([each[0] for each in found]), columns)

    def _crossings(self) -> None:
        found = self.site.crossings
        columns: dict[str, Any] = {}
        for side, letter in enumerate("ab"):
            columns[f"line_{letter}"] = [each.lines[side].name for each in found]
            columns[f"ping_{letter}"] = [each.lines[side].ping[each.rows[side]] for each in found]
        columns["seabed_mistie_m"] = self.site.misties_m["seabed"]
        self._add("crossings", "Point", shapely.points(np.reshape([each.xy for each in found], (-1, 2))), columns)

    def _cores(self) -> None:
        cores, placed = self.site.cores, self.site.cored.values()
        columns: dict[str, Any] = {"core": [core.name for core in cores], "length_m": [core.length_m for core in cores]}
        columns["nearest_line"] = [line.name for line, _ in placed]
        self._add("cores", "Point", shapely.points(np.reshape([xy for _, xy in placed], (-1, 2))), columns)

    def _events(self) -> None:
        """One that has no place keeps its row, with no geometry."""
        events = [(line, event) for line in self.site.lines for event in line.events]
        degrees = np.array([[each[key] for _, each in events] for key in ("longitude_deg", "latitude_deg")], float)
        xy = projection.project(self.site.crs, *degrees)
        shapes = np.where(np.isfinite(xy[:, 0]), shapely.points(np.nan_to_num(xy)), np.array(None))
        columns = {"line": [line.name for line, _ in events]}
        columns |= {key: [str(each.get(key) or "") for _, each in events] for key in ("utc", "kind", "text")}
        self._add("events", "Point", shapes, dict(columns))
