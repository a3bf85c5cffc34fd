"""The layout of SEG-Y's headers (SEG, revisions 0 to 2), and what their fields mean."""

from datetime import UTC, datetime, timedelta

import numpy as np

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
FOOT_M = 0.3048


def _record(size: int, first_byte: int, fields: dict[str, tuple[int, str]]) -> np.dtype:
    offsets = [byte - first_byte for byte, _ in fields.values()]
    formats = [">" + code for _, code in fields.values()]
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})


# Bytes are counted from 1, as in the standard.
BINARY = _record(
    400,
    3201,
    {
        "ensemble_traces": (3213, "u2"),
        "auxiliary_traces": (3215, "u2"),
        "interval_us": (3217, "u2"),
        "samples": (3221, "u2"),
        "format": (3225, "u2"),
        "measurement_system": (3255, "i2"),
        "long_samples": (3269, "i4"),
        "exact_interval_us": (3273, "f8"),
        "byte_order": (3297, "u4"),
        "revision": (3501, "u2"),
        "fixed_length": (3503, "i2"),
        "text_headers": (3505, "i2"),
        "extra_trace_headers": (3507, "i2"),
        "long_extra_trace_headers": (3507, "i4"),
        "first_trace_byte": (3521, "u8"),
        "trailers": (3529, "i4"),
    },
)
TRACE = _record(
    TRACE_HEADER_BYTES,
    1,
    {
        "line_sequence": (1, "i4"),
        "file_sequence": (5, "i4"),
        "record": (9, "i4"),
        "channel": (13, "i4"),
        "identification": (29, "i2"),
        "offset": (37, "i4"),
        "receiver_elevation": (41, "i4"),
        "source_elevation": (45, "i4"),
        "source_depth": (49, "i4"),
        "water_depth": (61, "i4"),
        "elevation_scalar": (69, "i2"),
        "coordinate_scalar": (71, "i2"),
        "source_x": (73, "i4"),
        "source_y": (77, "i4"),
        "receiver_x": (81, "i4"),
        "receiver_y": (85, "i4"),
        "coordinate_units": (89, "i2"),
        "delay_ms": (109, "i2"),
        "samples": (115, "u2"),
        "interval_us": (117, "u2"),
        "year": (157, "i2"),
        "day": (159, "i2"),
        "hour": (161, "i2"),
        "minute": (163, "i2"),
        "second": (165, "i2"),
        "time_basis": (167, "i2"),
        "weighting": (169, "i2"),
        "time_scalar": (215, "i2"),
    },
)
LENGTH, ARC_SECONDS, DEGREES, DMS = 1, 2, 3, 4
UNITS = {"length": LENGTH, "arc_seconds": ARC_SECONDS, "degrees": DEGREES, "dms": DMS}
OTHER, UNKNOWN, SEISMIC, DEAD, DUMMY, PRESSURE = -1, 0, 1, 2, 3, 11
IDENTIFICATIONS = {
    OTHER: "other",
    UNKNOWN: "unknown",
    SEISMIC: "seismic",
    DEAD: "dead",
    DUMMY: "dummy",
    4: "time break",
    5: "uphole",
    6: "sweep",
    7: "timing",
    8: "water break",
    9: "near-field signature",
    10: "far-field signature",
    PRESSURE: "pressure",
    **dict.fromkeys(range(12, 18), "particle motion"),
    **dict.fromkeys(range(18, 22), "vibrator"),
}
UTC_BASIS = 4
ARC_SECOND_SCALAR = -1000  # 3 cm, and 180° still fits in four bytes

_WIDTHS = (
    [4] * 7
    + [2] * 4
    + [4] * 8
    + [2] * 2
    + [4] * 4
    + [2] * 46
    + [4] * 5
    + [2, 2, 4]
    + [2] * 5
    + [4, 2, 4, 2, 2]
    + [1] * 8
)
# Indexing a little-endian trace header's bytes by this makes it big-endian.
SWAP = np.concatenate(
    [np.arange(end - 1, end - 1 - width, -1) for end, width in zip(np.cumsum(_WIDTHS), _WIDTHS, strict=True)]
)


def scaled(value: float, scalar: int) -> float:
    """A positive scalar multiplies, a negative one divides, and 0 is taken as 1."""
    return float(value) / -int(scalar) if scalar < 0 else float(value) * (int(scalar) or 1)


def delay_s(header: np.void) -> float:
    """Before revision 1 the time scalar's bytes were anyone's, so only the standard's values count."""
    scalar = int(header["time_scalar"])
    return scaled(header["delay_ms"], scalar if abs(scalar) in (10, 100, 1000, 10000) else 1) / 1000


def set_source_position(headers: np.ndarray, position_deg: np.ndarray) -> None:
    """From latitude and longitude."""
    headers["coordinate_scalar"], headers["coordinate_units"] = ARC_SECOND_SCALAR, ARC_SECONDS
    headers["source_y"], headers["source_x"] = np.rint(3600 * -ARC_SECOND_SCALAR * position_deg)


def utc_s(header: np.void) -> float | None:
    """The time in the header, whatever zone it is in."""
    year, day, hour, minute, second = (int(header[name]) for name in ("year", "day", "hour", "minute", "second"))
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    if not (1950 <= year <= 2200 and 1 <= day <= 366 and 0 <= hour < 24 and 0 <= minute < 60 and 0 <= second <= 60):
        return None
    return (datetime(year, 1, 1, tzinfo=UTC) + timedelta(day - 1, hour * 3600 + minute * 60 + second)).timestamp()
