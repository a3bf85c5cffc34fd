"""What one line of the estimates says of the ground: its media, their depths and classes, and time against depth."""

import math
import re
from dataclasses import dataclass
from typing import Any

from geoacoustics.earth.sediments import sediment_class

Row = dict[str, Any]
MEDIUM = re.compile(r"(layer\d+|halfspace)_(.+)")
QUANTITIES = {
    "water_depth_m": ("Water depth", "m"),
    "thickness_m": ("Thickness", "m"),
    "vp_m_s": ("Sound speed", "m/s"),
    "density_kg_m3": ("Density", "kg/m³"),
    "vs_m_s": ("Shear speed", "m/s"),
    "attenuation_db_per_m": ("Attenuation", "dB/m"),
    "attenuation_db_per_km_hz": ("Attenuation", "dB/km/Hz"),
    "attenuation_db_per_wavelength": ("Attenuation", "dB/λ"),
    "q": ("Q", ""),
    "impedance_kg_m2_s": ("Impedance", "kg/m²s"),
    "two_way_time_s": ("Two-way time", "s"),
    "seabed_reflection": ("Seabed reflection", ""),
    "seabed_dip_deg": ("Seabed dip", "°"),
    "base_dip_deg": ("Dip of base", "°"),
}
RIG_QUANTITIES = {
    "seabed_time_s": ("Seabed's two-way time", "s"),
    "window_shift_s": ("Shift of the window", "s"),
    "water_speed_m_s": ("Water's sound speed", "m/s"),
    "source_depth_m": ("Source depth", "m"),
    "array_depth_m": ("Array depth", "m"),
    "first_offset_m": ("First offset", "m"),
    "spacing_m": ("Spacing", "m"),
}


@dataclass(frozen=True)
class Rig:
    """As the config states it, for the pings whose estimates do not."""

    water_speed_m_s: float
    source_depth_m: float
    array_depth_m: float
    first_offset_m: float

    @classmethod
    def of(cls, summary: dict[str, Any]) -> "Rig":
        def stated(table: str, key: str, default: float) -> float:
            written = summary.get("config", {}).get(table, {}).get(key, default)
            if isinstance(written, list):
                return sum(written) / 2
            return written["value"] if isinstance(written, dict) else written

        depths_m = stated("source", "depth_m", 0), stated("array", "depth_m", 0)
        return cls(stated("water", "speed_m_s", 1500), *depths_m, stated("array", "first_offset_m", 0))

    def at(self, row: Row) -> "Rig":
        fitted = row["values"] if trusted(row) else {}
        return Rig(**{name: fitted.get(name) or stated for name, stated in vars(self).items()})


@dataclass(frozen=True)
class Medium:
    """Depths are from the surface. The base is None for the half-space, and for a layer of unresolved thickness."""

    name: str
    top_m: float
    base_m: float | None
    vp_m_s: float | None
    top_sigma_m: float  # as if the errors of the thicknesses above were independent


def trusted(row: Row) -> bool:
    return not {"poor_fit", "config_mismatch"} & set(row["flags"])


def media_named(row: Row) -> list[str]:
    names = {found[1] for key in row["values"] if (found := MEDIUM.fullmatch(key))}
    return sorted(names, key=medium_order)


def medium_order(name: str) -> float:
    return int(name[5:]) if name.startswith("layer") else math.inf


def medium_label(name: str) -> str:
    return "Half-space" if name == "halfspace" else name.replace("layer", "Layer ")


def key_order(key: str) -> tuple[float, int, str]:
    """From the water down, and the rig last."""
    medium, quantity = found.groups() if (found := MEDIUM.fullmatch(key)) else ("", key)
    depth = min(medium_order(medium), 1e3) if medium else 0 if key in QUANTITIES else 2e3
    return depth, [*QUANTITIES, quantity].index(quantity), key


def key_label(key: str) -> str:
    medium, quantity = found.groups() if (found := MEDIUM.fullmatch(key)) else ("", key)
    name, unit = (QUANTITIES | RIG_QUANTITIES).get(quantity, (quantity, ""))
    name = f"{medium_label(medium)}: {name if name == 'Q' else name.lower()}" if medium else name
    return f"{name} ({unit})" if unit else name


def place(row: Row) -> tuple[float, float, bool] | None:
    """East, north, and whether they are degrees."""
    if row.get("latitude_deg") is not None:
        return row["longitude_deg"], row["latitude_deg"], True
    return None if row.get("easting_m") is None else (row["easting_m"], row["northing_m"], False)


def media(row: Row) -> list[Medium]:
    """From the seabed down, as far as their depths are known."""
    values, found = row["values"], []
    top_m = values.get("water_depth_m") if trusted(row) else None
    sigma_m = row["sigma"].get("water_depth_m") or 0.0
    for name in media_named(row):
        if top_m is None:
            break
        thickness_m = values.get(f"{name}_thickness_m")
        base_m = None if thickness_m is None else top_m + thickness_m
        found.append(Medium(name, top_m, base_m, values.get(f"{name}_vp_m_s"), sigma_m))
        top_m, sigma_m = base_m, math.hypot(sigma_m, row["sigma"].get(f"{name}_thickness_m") or 0)
    return found


def classes(row: Row, rig: Rig) -> dict[str, str]:
    """Of each medium whose sound speed and density are both resolved beyond doubt, and are those of a sediment."""
    values, sigma, water_m_s = row["values"], row["sigma"], rig.at(row).water_speed_m_s
    found: dict[str, str] = {}
    for name in media_named(row) if trusted(row) else ():
        density, speed = f"{name}_density_kg_m3", f"{name}_vp_m_s"
        if all(
            part.get(key) is not None and key not in row.get("doubts", ())
            for part in (values, sigma)
            for key in (density, speed)
        ):
            kind = sediment_class(values[density], sigma[density], values[speed] / water_m_s, sigma[speed] / water_m_s)
            found |= {name: kind} if kind else {}
    return found


def speed_profile(row: Row, rig: Rig) -> list[tuple[float, float]]:
    """(top, speed) of the water, which starts midway between source and array, and of each medium that has both."""
    rig = rig.at(row)
    profile = [((rig.source_depth_m + rig.array_depth_m) / 2, rig.water_speed_m_s)]
    for medium in media(row):
        if medium.vp_m_s is None or medium.top_m < profile[-1][0]:
            break
        profile.append((medium.top_m, medium.vp_m_s))
    return profile


def echo_time_s(profile: list[tuple[float, float]], depth_m: float, offset_m: float) -> float:
    """From a level boundary, by the hyperbola of the rms speed above it. The last speed goes on downwards."""
    vertical_s = weighted = 0.0
    for (top_m, speed_m_s), (base_m, _) in zip(profile, [*profile[1:], (math.inf, 0)], strict=True):
        through_s = 2 * max(min(depth_m, base_m) - top_m, 0) / speed_m_s
        vertical_s, weighted = vertical_s + through_s, weighted + through_s * speed_m_s**2
    return math.sqrt(vertical_s**2 + offset_m**2 * (vertical_s / weighted if weighted else profile[0][1] ** -2))


def echo_depth_m(profile: list[tuple[float, float]], time_s: float, offset_m: float) -> float:
    """The inverse, by bisection to a tenth of a millimetre."""
    low = profile[0][0]
    if len(profile) == 1:
        return low + math.sqrt(max((time_s * profile[0][1]) ** 2 - offset_m**2, 0)) / 2
    high = low + time_s * max(speed for _, speed in profile) / 2
    while high - low > 1e-4:
        middle = (low + high) / 2
        low, high = (middle, high) if echo_time_s(profile, middle, offset_m) < time_s else (low, middle)
    return (low + high) / 2
