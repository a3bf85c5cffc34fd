"""Picks as depths. A streamer's own estimates give the speeds; one channel has only those that the user states."""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from streaming.errors import BadInput
from streaming.messages import SEABED
from towline.config.tables import read_table
from towline.output import ground
from towline.products.cores import Core, place_cores, read_cores
from towline.products.interpreted import Interpreted, NamedPick

COLUMNS = {
    "horizon": ("unit", "name", "base"),
    "vp_m_s": ("vp", "speed_m_s", "sound_speed_m_s", "velocity_m_s"),
    "sigma_m_s": ("sigma",),
}
# Sigmas, as shares of the speed. Mud is a little slower than water, and sand up to a fifth faster.
STATED_SIGMA, WATER_SIGMA = 0.03, 0.08


@dataclass(frozen=True)
class Speed:
    """Of the unit whose base is a named horizon. `basis` is "table", "cores", "estimated" or "water"."""

    vp_m_s: float
    relative_sigma: float
    basis: str


Speeds = dict[str, Speed]


@dataclass(frozen=True)
class Depth:
    depth_m: float
    below_seabed_m: float
    below_sigma_m: float
    basis: str


def read_speeds(path: Path) -> Speeds:
    table = read_table(path, COLUMNS, [["horizon"], ["vp_m_s"]], "horizon,vp_m_s,sigma_m_s")
    speeds: Speeds = {}
    sigmas = table.numbers("sigma_m_s", 0, 3000)
    for row, vp_m_s in enumerate(table.numbers("vp_m_s", 100, 9000)):
        name = " ".join(table.cells["horizon"][row].split())
        if vp_m_s is None:
            raise table.fault(row, "vp_m_s", "is empty. Give the speed, or delete the row")
        if not name or name in speeds or name.casefold() == SEABED:
            raise table.fault(row, "horizon", "must name the horizon at a unit's base, and only once")
        speeds[name] = Speed(vp_m_s, (sigmas[row] or STATED_SIGMA * vp_m_s) / vp_m_s, "table")
    return speeds


def check_names(speeds: Speeds, names: list[str], path: Path) -> None:
    if unknown := [name for name, speed in speeds.items() if speed.basis == "table" and name not in names]:
        known = ", ".join(repr(name) for name in names if name != SEABED) or "none yet"
        raise BadInput(f"{path}: no horizon is named {unknown[0]!r}. Name it in `towline view`. There are: {known}.")


def cored_speeds(cored: list[tuple[Core, Interpreted]]) -> Speeds:
    """Each core's own speeds put its samples into two-way time, and so into the units picked at its nearest ping."""
    slowness: dict[str, list[float]] = {}
    for core, results in cored:
        samples = sorted((each.depth_m, each.values["vp_m_s"]) for each in core.samples if "vp_m_s" in each.values)
        picks = [pick for pick in results.named_picks([core.row["ping"]])[0] if pick.name] if core.row else []
        if not samples or not picks or picks[0].name != SEABED:
            continue
        depth_m, vp_m_s = np.array(samples).T
        time_s = picks[0].time_s + 2 * np.cumsum(np.diff(depth_m, prepend=0) / vp_m_s)
        for top, base in pairwise(picks):
            if (within := (top.time_s <= time_s) & (time_s < base.time_s)).any():
                slowness.setdefault(str(base.name), []).append(float(np.mean(1 / vp_m_s[within])))
    return {
        name: Speed(float(1 / np.mean(each)), math.hypot(STATED_SIGMA, np.std(each) / np.mean(each)), "cores")
        for name, each in slowness.items()
    }


def line_speeds(results: Interpreted, table: Path | None, cores_table: Path | None) -> Speeds:
    """Where both give a unit's speed, the table's counts. It may name horizons of other lines."""
    speeds = read_speeds(table) if table else {}
    if table and not speeds.keys() & set(results.names):
        check_names(speeds, results.names, table)
    if not cores_table:
        return speeds
    place_cores(cores := read_cores(cores_table), results)
    if not (cored := cored_speeds([(core, results) for core in cores])):
        raise BadInput(f"{cores_table}: no core near this line has a vp_m_s above a named horizon. Leave out --cores.")
    return cored | speeds


def pick_depths(
    row: ground.Row, picks: list[NamedPick], rig: ground.Rig, offset_m: float, speeds: Speeds
) -> list[Depth | None]:
    """Of picks in order of time. Each is counted from the seabed's, so the two agree whatever the dip and the rig."""
    profile, shift_s = ground.speed_profile(row, rig), row.get("window_shift_s") or 0.0
    seabed = next((pick for pick in picks if pick.kind == SEABED), None)
    if seabed is None:
        return [None] * len(picks)
    seabed_m = ground.echo_depth_m(profile, seabed.time_s + shift_s, offset_m)
    water_m = (ground.trusted(row) and row["values"].get("water_depth_m")) or seabed_m
    estimated, water = len(profile) > 1, Speed(profile[0][1], WATER_SIGMA, "water")
    tops = [(medium.top_m, medium.top_sigma_m) for medium in ground.media(row)[1:]]
    top_m, sigma_m, bases = seabed_m, 0.0, set[str]()
    found: list[Depth | None] = []
    for index, pick in enumerate(picks):
        if pick is seabed or pick.kind == "multiple":
            found.append(Depth(water_m, 0.0, 0.0, "water") if pick is seabed else None)
        elif estimated:
            below_m = ground.echo_depth_m(profile, pick.time_s + shift_s, offset_m) - seabed_m
            near = min(tops, key=lambda top: abs(top[0] - water_m - below_m), default=None)
            share = near[1] / max(near[0] - water_m, near[1], 1e-3) if near else WATER_SIGMA
            found.append(Depth(water_m + below_m, below_m, share * abs(below_m), "estimated"))
        else:
            base = next((each.name for each in picks[index:] if each.name), None)
            speed = speeds.get(base or "", water) if pick.time_s > seabed.time_s else water
            layered = profile if speed is water and len(profile) == 1 else [*profile, (top_m, speed.vp_m_s)]
            depth_m = ground.echo_depth_m(layered, pick.time_s + shift_s, offset_m)
            below_sigma_m, used = sigma_m + abs(depth_m - top_m) * speed.relative_sigma, bases | {speed.basis}
            found.append(Depth(water_m + depth_m - seabed_m, depth_m - seabed_m, below_sigma_m, "+".join(sorted(used))))
            if pick.name and depth_m > top_m:
                profile, top_m, sigma_m, bases = layered, depth_m, below_sigma_m, used
    return found
