"""Text files for other programs: the crossings, and horizons for a seismic workstation."""

import csv
import re
from pathlib import Path

import numpy as np

from towline.output.events import inert
from towline.products.crs import unit_m as crs_unit_m
from towline.products.maps.site import Site


def write_crossings(site: Site, path: Path) -> None:
    """A horizon that only one of the two lines has at a crossing gets a row with no mistie."""
    with path.open("w", encoding="utf-8", newline="", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(["line_a", "ping_a", "line_b", "ping_b", "horizon", "mistie_m"])
        for index, each in enumerate(site.crossings):
            (a, b), (row_a, row_b) = each.lines, each.rows
            for name, mistie_m in site.misties_m.items():
                if name in a.horizons or name in b.horizons:
                    told = f"{mistie_m[index]:.3f}" if np.isfinite(mistie_m[index]) else ""
                    writer.writerow([inert(a.name), a.ping[row_a], inert(b.name), b.ping[row_b], inert(name), told])


def plain_names(site: Site) -> dict[str, str]:
    """Of the lines, without spaces, at which a workstation would split them."""
    found: dict[str, str] = {}
    for line in site.lines:
        name = re.sub(r"[^\w.-]+", "_", line.name)
        found[line.name] = name if name not in found.values() else f"{name}-{len(found)}"
    return found


def write_horizons(site: Site, folder: Path) -> None:
    """One file a horizon, one pick a row, with no heading: line, trace, x, y, two-way time in ms, depth in m, edited.

    The trace counts a line's pings from 1, as the CDP field of its delivered SEG-Y does. Times are on the section's own
    axis, so that they lie on it; depths are reduced and levelled, and -999.25 where there is none.
    """
    folder.mkdir()
    names, unit_m = plain_names(site), crs_unit_m(site.crs)
    for horizon, stem in site.stems().items():
        with (folder / f"{stem}.txt").open("w", encoding="utf-8", errors="replace") as file:
            for line in (line for line in site.lines if horizon in line.horizons):
                pick, depth_m = line.horizons[horizon], np.nan_to_num(line.depth_m(horizon), nan=-999.25)
                rows = np.flatnonzero(np.isfinite(pick.time_s + line.xy[:, 0]) & (~line.poor | pick.edited))
                table = np.column_stack(
                    [rows + 1, line.xy[rows] / unit_m, 1000 * pick.time_s[rows], depth_m[rows], pick.edited[rows]]
                )
                file.write(
                    (f"{names[line.name]} %d %.2f %.2f %.4f %.3f %d\n" * len(rows)) % tuple(table.ravel().tolist())
                )
