"""Positions, offsets and depths from SEG-Y trace headers, in metres and degrees."""

from typing import NamedTuple

import numpy as np

from daq.formats import segy_headers as segy
from daq.formats.trace_file import TraceInfo
from daq.geodesy import north_east_m

MAX_OFFSET_M, MAX_DEPTH_M = 20_000, 11_000
MAX_GRID_M = 5e6  # a northing may be larger, but not an easting as well
FINE_M = 0.11  # coordinates in steps below this give a better offset than the offset's own whole metres


class Position(NamedTuple):
    """Longitude and latitude in degrees, or else metres on the survey's own grid."""

    x: float
    y: float
    geographic: bool


def source_position(info: TraceInfo) -> Position | None:
    """Some profilers fill in only the receiver's."""
    return _position(info, "source") or (None if info.header["offset"] else _position(info, "receiver"))


def has_float_coordinates(header: np.void, whose: str = "source") -> bool:
    """They are no place on Earth as integers, and their bits are ordinary numbers as floats."""
    words = np.array([header[f"{whose}_x"], header[f"{whose}_y"]], np.int32)
    if np.abs(words.astype(float)).min() < 9e8:
        return False
    x, y = (abs(segy.scaled(word, header["coordinate_scalar"])) for word in words)
    impossible = y > 90 * 3600 if header["coordinate_units"] > segy.LENGTH else min(x, y) > MAX_GRID_M
    floats = np.abs(words.view(np.float32))
    return bool(impossible and ((floats > 1e-4) & (floats < 1e8)).all())


def offset_m(info: TraceInfo) -> float:
    """The horizontal distance from source to receiver; 0 if the header has none."""
    if info.offset_m is not None:
        return info.offset_m
    header = info.header
    stated_m = abs(float(header["offset"])) * info.unit_m
    source, receiver = _position(info, "source"), _position(info, "receiver")
    if not (source and receiver) or source.geographic != receiver.geographic:
        return stated_m
    apart_m = (receiver.x - source.x, receiver.y - source.y)
    step_m = segy.scaled(1, header["coordinate_scalar"]) * info.unit_m
    if source.geographic:
        apart_m = tuple(north_east_m((source.y, source.x), (receiver.y, receiver.x)))
        step_m = segy.scaled(111e3 if header["coordinate_units"] == segy.DEGREES else 31, header["coordinate_scalar"])
    measured_m = round(float(np.hypot(*apart_m)), 3)
    if not stated_m:
        return measured_m if measured_m <= MAX_OFFSET_M else 0.0
    return measured_m if step_m < FINE_M and abs(measured_m - stated_m) < info.unit_m else stated_m


def water_depth_m(info: TraceInfo) -> float | None:
    """The instrument's own sounding."""
    return _height_m(info, "water_depth") or None


def source_depth_m(info: TraceInfo) -> float | None:
    """From bytes 49-52, or else from an elevation below the sea's, unless that is the seabed's own."""
    depth_m, sounding_m = _height_m(info, "source_depth"), _height_m(info, "water_depth")
    below_m = -_height_m(info, "source_elevation")
    if depth_m <= 0 and not (sounding_m and below_m > 0.98 * abs(sounding_m)):
        depth_m = below_m
    return depth_m if 0 < depth_m <= MAX_DEPTH_M else None


def receiver_depth_m(info: TraceInfo) -> float | None:
    """Below the surface's elevation at the source, which on a lake is above the sea's."""
    elevation_m = _height_m(info, "receiver_elevation")
    depth_m = max(_height_m(info, "source_elevation"), 0) - elevation_m
    return depth_m if elevation_m and 0 < depth_m <= MAX_DEPTH_M else None


def _height_m(info: TraceInfo, name: str) -> float:
    header = info.header
    return segy.scaled(header[name], header["elevation_scalar"]) * info.unit_m


def _position(info: TraceInfo, whose: str) -> Position | None:
    header = info.header
    words, units = (int(header[f"{whose}_x"]), int(header[f"{whose}_y"])), int(header["coordinate_units"])
    if not any(words):
        return None
    x, y = (segy.scaled(word, header["coordinate_scalar"]) for word in words)
    if min(map(abs, words)) > 9e8 and has_float_coordinates(header, whose):
        x, y = np.array(words, np.int32).view(np.float32).tolist()
        units = segy.DEGREES if abs(x) <= 360 and abs(y) <= 90 else units
    convert = {segy.ARC_SECONDS: lambda value: value / 3600, segy.DEGREES: float, segy.DMS: _from_dms}.get(units)
    if convert and abs(convert(x)) <= 360 and abs(convert(y)) <= 90:
        return Position(convert(x), convert(y), True)
    return Position(x * info.unit_m, y * info.unit_m, False)


def _from_dms(packed: float) -> float:
    degrees, rest = divmod(abs(packed), 10_000)
    return float(np.copysign(degrees + rest // 100 / 60 + rest % 100 / 3600, packed))
