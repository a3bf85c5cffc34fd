"""A folder of lines, placed on one map, reduced for tide, tied at their crossings and levelled."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from streaming.errors import BadInput
from streaming.messages import SEABED
from towline.output import ground
from towline.output.writer import iso_time
from towline.products import depths
from towline.products.cores import FARTHEST_M, Core, read_cores
from towline.products.interpreted import Interpreted
from towline.products.maps import crossings, projection
from towline.products.maps.lines import Line, Profile, line_folders, read_line
from towline.products.tides import Tide

LEAST_PINGS = 10  # of a quantity, for a grid of it
DISAGREE_SIGMAS = 3


@dataclass(frozen=True)
class Choices:
    """The options of `towline map`."""

    crs: str | None = None
    input_crs: Sequence[str] = ()
    tide: Path | None = None
    cores: Path | None = None
    speeds: Path | None = None
    levels: bool = True
    smoothed: bool = False


@dataclass(frozen=True)
class Quantity:
    """What one grid shows. `profiles` go by the lines' names."""

    stem: str
    label: str
    profiles: dict[str, Profile]


class Site:
    def __init__(self, folder: Path, choices: Choices) -> None:
        self.folder, self.choices = folder, choices
        self.warnings: list[str] = []
        self.tide = Tide(choices.tide) if choices.tide else None
        self.cores = read_cores(choices.cores) if choices.cores else []
        self.speeds = depths.read_speeds(choices.speeds) if choices.speeds else {}
        self.lines = self._read(line_folders(folder))
        self.crs = projection.place_lines(self.lines, choices.crs, choices.input_crs)
        if choices.speeds:
            depths.check_names(self.speeds, self.horizons, choices.speeds)
        self.cored = self._place_cores()
        if self.tide:
            self._reduce(self.tide)
        self.crossings = crossings.find_crossings(self.lines)
        self.misties_m = {name: crossings.horizon_misties(self.lines, self.crossings, name) for name in self.horizons}
        self.levelling = crossings.level(self.lines, self.crossings, self.misties_m[SEABED]) if choices.levels else None
        for line in self.lines if self.levelling else ():
            line.raised_m = line.raised_m - self.shift_m(line)
        self._check_ties()

    def shift_m(self, line: Line) -> float:
        return self.levelling.shifts_m[line.name] if self.levelling else 0.0

    @cached_property
    def horizons(self) -> list[str]:
        """The seabed, and the others by their usual time below it."""
        below: dict[str, list[np.ndarray]] = {}
        for line in self.lines:
            for name, pick in line.horizons.items():
                time_s = (pick.time_s - line.horizons[SEABED].time_s) * (name != SEABED)
                below.setdefault(name, []).append(time_s[np.isfinite(time_s)])
        usual = {
            name: np.median(each) if len(each := np.concatenate(parts)) else np.inf for name, parts in below.items()
        }
        return sorted(usual, key=lambda name: (name != SEABED, usual[name]))

    def stems(self) -> dict[str, str]:
        """A file name for each horizon, which is safe on any system and differs from the others."""
        found: dict[str, str] = {}
        for name in self.horizons:
            stem = SEABED if name == SEABED else "horizon_" + re.sub(r"\W+", "_", name.casefold()).strip("_")
            found[name] = stem if stem not in found.values() else f"{stem}-{len(found)}"
        return found

    def bases(self, horizon: str) -> Counter[str]:
        """How many pings of a horizon owe their depth to each source of speeds."""
        return sum((line.bases.get(horizon, Counter()) for line in self.lines), Counter())

    def quantities(self) -> Iterator[Quantity]:
        for each in self._quantities():
            count = sum(int(np.isfinite(profile.value).sum()) for profile in each.profiles.values())
            if count >= LEAST_PINGS:
                yield each
            else:
                self.warnings.append(f"{each.label} has only {count} usable pings, so it has no grid.")

    def _quantities(self) -> Iterator[Quantity]:
        above = None
        for name, stem in self.stems().items():
            picked = [(line, line.horizons[name]) for line in self.lines if name in line.horizons]
            yield Quantity(
                stem,
                f"Depth of {name} (m)",
                {line.name: Profile(line.depth_m(name), pick.sigma) for line, pick in picked},
            )
            if above:
                units = {
                    line.name: Profile(
                        base.value - top.value, _unit_sigma_m(top.below_sigma_m, base.below_sigma_m, line)
                    )
                    for line, base in picked
                    if (top := line.horizons.get(above))
                }
                yield Quantity(f"{stem}.thickness_m", f"Thickness from {above} to {name} (m)", units)
            above = name
        for key in sorted({key for line in self.lines for key in line.properties}, key=ground.key_order):
            yield Quantity(key, ground.key_label(key), self._profiles(key))

    def _profiles(self, key: str) -> dict[str, Profile]:
        return {line.name: line.properties[key] for line in self.lines if key in line.properties}

    def _read(self, folders: list[Path]) -> list[Line]:
        lines = []
        for folder in folders:
            try:
                line = read_line(folder, self.speeds, self.choices.smoothed)
            except BadInput as fault:
                if len(folders) == 1:
                    raise
                self.warnings.append(f"{folder.name} is left out. {fault}")
                continue
            if not projection.has_positions(line):
                self.warnings.append(f"{line.name} has no positions, and is left out.")
                continue
            lines.append(line)
            if line.summary.get("status") not in ("complete", "stopped"):
                self.warnings.append(f"{line.name} had not finished; its {len(line.ping):,} pings so far are mapped.")
            if unplaced := int(np.isnan(line.place).all(axis=1).sum()):
                self.warnings.append(f"{line.name} has {unplaced:,} pings with no position, which are left out.")
            if unreal := line.summary.get("flags", {}).get("unreal_fix"):
                self.warnings.append(f"{line.name} has {unreal:,} pings whose fixes were manual or simulated.")
        if not lines:
            raise BadInput(
                f"{self.folder}: no line can be mapped. {self.warnings[0]} A line without positions needs a replay "
                "with a log under [navigation]."
            )
        return lines

    def _place_cores(self) -> dict[int, tuple[Line, np.ndarray]]:
        """Each core's nearest line and its place on the map, by its number. Lines are read again with their speeds."""
        placed, found = {}, []
        for number, core in enumerate(self.cores):
            xy = self._core_xy(core)
            away_m = [np.nan_to_num(np.hypot(*(line.xy - xy).T), nan=np.inf) for line in self.lines]
            line, rows_m = min(zip(self.lines, away_m, strict=True), key=lambda pair: pair[1].min())
            placed[number] = line, xy
            if rows_m.min() > FARTHEST_M:
                self.warnings.append(f"{core.name} lies {rows_m.min():,.0f} m from any line, and gives no speeds.")
                continue
            with Interpreted(line.folder, self.choices.smoothed) as results:
                core.row, core.distance_m = results.row(int(rows_m.argmin())), float(rows_m.min())
                found.append((core, results))
        if cored := {name: speed for name, speed in depths.cored_speeds(found).items() if name not in self.speeds}:
            self.speeds |= cored
            for line in (line for line in self.lines if cored.keys() & line.horizons.keys()):
                again = read_line(line.folder, self.speeds, self.choices.smoothed)
                line.horizons, line.bases = again.horizons, again.bases
        return placed

    def _core_xy(self, core: Core) -> np.ndarray:
        if "latitude_deg" in core.place:
            return projection.project(
                self.crs, *np.array([[core.place[k]] for k in ("longitude_deg", "latitude_deg")])
            )[0]
        if "easting_m" in core.place:
            return np.array([core.place["easting_m"], core.place["northing_m"]])
        raise BadInput(f"{self.choices.cores}: {core.name} needs latitude_deg and longitude_deg to be put on a map.")

    def _reduce(self, tide: Tide) -> None:
        for line in self.lines:
            line.raised_m = tide.heights_m(line.utc_s)
        missed = {line.name: int(np.isnan(line.raised_m).sum()) for line in self.lines}
        if sum(missed.values()) == sum(len(line.ping) for line in self.lines):
            raise BadInput(
                f"{tide.path}: covers no ping. It runs from {iso_time(tide.times_s[0])} to "
                f"{iso_time(tide.times_s[-1])}. Check its dates and time zone against the lines' utc."
            )
        self.warnings += [
            f"The tide table does not cover {count:,} pings of {name}, whose depths are left out."
            for name, count in missed.items()
            if count
        ]

    def _check_ties(self) -> None:
        tied = {
            line.name
            for each, mistie_m in zip(self.crossings, self.misties_m[SEABED], strict=True)
            for line in each.lines
            if np.isfinite(mistie_m) and each.lines[0] is not each.lines[1]
        }
        if len(self.lines) > 1 and (loose := [line.name for line in self.lines if line.name not in tied]):
            names = ", ".join(loose[:10]) + f" and {len(loose) - 10} more" * (len(loose) > 10)
            self.warnings.append(
                f"No crossing ties these lines to another, so they are not checked or levelled: {names}."
            )
        if self.levelling and (count := int(self.levelling.blunder.sum())):
            self.warnings.append(f"Misties too large to level by: {count}. Check the seabed's pick at those crossings.")
        for key in sorted({key for line in self.lines for key in line.properties if key.endswith("thickness_m")}):
            profiles = self._profiles(key)
            apart = crossings.misties(self.crossings, {name: each.value for name, each in profiles.items()})
            usual = np.nanmedian(np.concatenate([each.sigma for each in profiles.values()]))
            if (count := int((np.abs(apart) > DISAGREE_SIGMAS * np.sqrt(2) * usual).sum())) > 0.1 * np.isfinite(
                apart
            ).sum():
                self.warnings.append(
                    f"{ground.key_label(key)} disagrees at {count} crossings. Units are numbered line by line, so this "
                    "may not be one unit: name its base on each line, and use that horizon's maps."
                )


def _unit_sigma_m(top_m: np.ndarray, base_m: np.ndarray, line: Line) -> np.ndarray:
    """What the unit adds to the sigma of its base, and a sample's worth for each of the two picks."""
    sample_m = 750 / line.summary.get("input", {}).get("sample_rate_hz", np.inf)
    return np.hypot(np.maximum(base_m - top_m, 0.3 * base_m), np.sqrt(2) * sample_m)
