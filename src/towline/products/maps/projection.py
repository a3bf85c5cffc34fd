"""One map projection for a site whose lines come in degrees, in grid coordinates, or in several grids."""

from collections.abc import Sequence

import numpy as np
import pyproj

from streaming.errors import BadInput
from towline.products.crs import grid_to_degrees, parse_crs, unit_m
from towline.products.maps.lines import Line

WIDEST_SITE_M = 500_000
MOST_DISTORTION = 0.02


def project(crs: pyproj.CRS, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
    """(points, 2) in metres, whatever the grid's own unit."""
    to_grid = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return np.column_stack(to_grid.transform(longitude_deg, latitude_deg)) * unit_m(crs)


def has_positions(line: Line) -> bool:
    return bool(np.isfinite(line.place).any())


def utm_zone(longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> pyproj.CRS:
    """Longitudes are averaged as angles, so that a site may lie on the 180th meridian."""
    middle_deg, north_deg = np.degrees(np.angle(np.exp(1j * np.radians(longitude_deg)).mean())), latitude_deg.mean()
    if not -80 <= north_deg <= 84:
        return pyproj.CRS.from_epsg(5041 if north_deg > 0 else 5042)
    return pyproj.CRS.from_epsg((32601 if north_deg >= 0 else 32701) + int((middle_deg + 180) // 6) % 60)


def place_lines(lines: list[Line], wanted: str | None, stated: Sequence[str]) -> pyproj.CRS:
    """Sets each line's `xy`. `stated` holds the grids of the input, as CRS or LINE=CRS; by default it is the map's."""
    crs, grids = parse_crs(wanted, "--crs") if wanted else None, _grids(lines, stated)
    degrees = {}
    for line in lines:
        longitude_deg, latitude_deg, easting_m, northing_m = line.place.T
        if np.isnan(longitude_deg).all():
            if not (grid := grids.get(line.name) or grids.get("") or crs):
                raise BadInput(f"{line.folder}: its positions are in an unnamed grid. Name it, as in --crs EPSG:32631.")
            longitude_deg, latitude_deg = grid_to_degrees(grid, line.summary)(easting_m, northing_m)
            if not np.isfinite(longitude_deg).any():
                raise BadInput(f"{line.folder}: its positions lie outside {grid.name}. Check --crs or --input-crs.")
        degrees[line.name] = longitude_deg, latitude_deg
    middles = np.array(
        [[each[np.isfinite(each)][np.isfinite(each).sum() // 2] for each in pair] for pair in degrees.values()]
    )
    _check_one_site(lines, middles)
    crs = crs or utm_zone(*middles.T)
    factors = pyproj.Proj(crs).get_factors(*middles[0])
    if not max(abs(factors.meridional_scale - 1), abs(factors.parallel_scale - 1)) < MOST_DISTORTION:
        raise BadInput(
            f"--crs {wanted}: distorts distances at this site by over {MOST_DISTORTION:.0%}. Choose a projection made "
            f"for the place, such as {utm_zone(*middles.T).to_string()}."
        )
    to_grid = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    for line in lines:
        xy = np.column_stack(to_grid.transform(*degrees[line.name])) * unit_m(crs)
        line.xy = np.where(np.isfinite(xy), xy, np.nan)
    return crs


def _grids(lines: list[Line], stated: Sequence[str]) -> dict[str, pyproj.CRS]:
    grids = {}
    for text in stated:
        name, _, code = ("", "", text) if text.startswith("+") else text.rpartition("=")
        if name and name not in (line.name for line in lines):
            raise BadInput(f"--input-crs {text}: no line with positions is named {name!r}. Use its folder's name.")
        grids[name] = parse_crs(code, "--input-crs")
    return grids


def _check_one_site(lines: list[Line], middles: np.ndarray) -> None:
    longitude, latitude = np.radians(middles.T)
    on_sphere_m = (
        6.371e6 * np.c_[np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    apart_m = np.linalg.norm(on_sphere_m[:, None] - on_sphere_m, axis=2)
    centre = int(np.median(apart_m, axis=1).argmin())
    if apart_m[centre, farthest := int(apart_m[centre].argmax())] > WIDEST_SITE_M / 2:
        raise BadInput(
            f"{lines[farthest].folder}: lies {apart_m[centre, farthest] / 1000:,.0f} km from {lines[centre].name}. "
            f"If it is in another projection, add --input-crs {lines[farthest].name}=EPSG:N. Else move it away."
        )
