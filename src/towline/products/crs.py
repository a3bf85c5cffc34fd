"""Map projections that the user names, and the grid coordinates of a run in them."""

from collections.abc import Callable
from typing import Any

import pyproj

from daq.formats.segy_headers import FOOT_M
from streaming.errors import BadInput


def parse_crs(text: str, option: str) -> pyproj.CRS:
    try:
        if (crs := pyproj.CRS.from_user_input(text)).is_projected:
            return crs
    except pyproj.exceptions.CRSError:
        pass
    raise BadInput(f"{option} {text}: is no map projection that is known. Give its code, such as EPSG:32631.")


def unit_m(crs: pyproj.CRS) -> float:
    return crs.axis_info[0].unit_conversion_factor


def grid_to_degrees(grid: pyproj.CRS, summary: dict[str, Any]) -> Callable[[Any, Any], tuple[Any, Any]]:
    """From a run's easting_m and northing_m to longitude and latitude, as numbers or arrays."""
    transformer, unit = pyproj.Transformer.from_crs(grid, 4326, always_xy=True), unit_m(grid)
    if summary.get("input", {}).get("length_unit") == "ft" and abs(unit - FOOT_M) < 1e-4:
        unit = FOOT_M  # which gives the file's own numbers back, and those are in the grid's kind of foot
    return lambda easting_m, northing_m: transformer.transform(easting_m / unit, northing_m / unit)
