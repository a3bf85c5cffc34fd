"""A folder of lines in the monitor: their tracks, and where they cross."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from streaming.errors import BadInput
from towline.products.interpreted import Interpreted
from towline.products.maps import projection
from towline.products.maps.crossings import Crossing, find_crossings, stretches
from towline.products.maps.lines import Line, line_folders, read_line

MOST_POINTS, MOST_CROSSINGS = 300, 400


class Overview:
    """The tracks are read once. Picks are read when asked for, so that edits show on the lines that cross."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.folders = folder, line_folders(folder)

    def described(self) -> dict[str, Any]:
        lines, notes = self._lines
        found = []
        for number, folder in enumerate(self.folders):
            entry: dict[str, Any] = {"name": folder.name, "note": notes.get(number, ""), "tracks": [], "poor": []}
            if line := lines.get(number):
                step = len(line.ping) // MOST_POINTS + 1
                poor = np.flatnonzero(line.poor & np.isfinite(line.xy[:, 0]))
                entry["tracks"] = [_points(line, np.r_[rows[::step], rows[-1]]) for rows in stretches(line)]
                entry["poor"] = _points(line, poor[np.unique(poor // step, return_index=True)[1]])
                entry["note"] = entry["note"] or f"{len(line.ping):,} pings, {line.poor.mean():.1%} with a poor fit"
            found.append(entry)
        return {"title": self.folder.resolve().name, "lines": found}

    def crossings(self, number: int) -> list[dict[str, Any]]:
        """On this line, each with the named picks of the other."""
        line, found = self._lines[0].get(number), []
        met = [(each, side) for each in self._crossings for side in (0, 1) if each.lines[side] is line]
        for each, side in met[:MOST_CROSSINGS]:
            other, ping = each.lines[1 - side], int(each.lines[1 - side].ping[each.rows[1 - side]])
            with Interpreted(other.folder) as results:
                picks = [(pick.name, pick.time_s) for pick in results.named_picks([ping])[0] if pick.name]
            found.append({"row": each.rows[side], "line": other.name, "ping": ping, "picks": picks})
        return found

    @cached_property
    def _crossings(self) -> list[Crossing]:
        return find_crossings(list(self._lines[0].values()))

    @cached_property
    def _lines(self) -> tuple[dict[int, Line], dict[int, str]]:
        """Lines in degrees are drawn in their UTM zone. If there are none, the others are drawn in their own grid."""
        lines, notes = {}, {}
        for number, folder in enumerate(self.folders):
            try:
                lines[number] = read_line(folder, {})
            except BadInput as fault:
                notes[number] = str(fault)
        degrees = np.concatenate([np.zeros((0, 2)), *(line.place[:, :2] for line in lines.values())])
        degrees = degrees[np.isfinite(degrees[:, 0])]
        crs = projection.utm_zone(*degrees.T) if len(degrees) else None
        for number, line in lines.items():
            xy = projection.project(crs, *line.place[:, :2].T) if crs else line.place[:, 2:]
            line.xy = np.where(np.isfinite(xy), xy, np.nan)
            if np.isnan(line.xy).all():
                notes[number] = (
                    "in a grid of its own, so not drawn" if projection.has_positions(line) else "no positions"
                )
        return lines, notes


def _points(line: Line, rows: np.ndarray) -> list[list[float]]:
    """East, north and row."""
    return np.column_stack([line.xy[rows].round(1), rows]).tolist()
