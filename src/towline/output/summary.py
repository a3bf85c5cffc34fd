"""summary.json, and the closing words on the terminal."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from towline.output.writer import ESTIMATES

VERSION = 1
MOST_ROWS = 4000
RIG_KEYS = ("source_depth_m", "array_depth_m", "first_offset_m", "spacing_m", "water_speed_m_s")


def faulty_channels(digest: dict[str, Any]) -> dict[str, list[int]]:
    """Counted from 1: those faulty in over a fifth of the pings. Briefer faults are among the warnings."""
    least = digest.get("pings", 0) / 5
    return {
        fault: sorted(int(c) + 1 for c, pings in digest.get(fault, {}).items() if pings > least)
        for fault in ("dead", "reversed")
    }


def sampled_rows(folder: Path, pings: int, most: int = MOST_ROWS) -> list[dict[str, Any]]:
    """Evenly spaced lines of the estimates, so that memory does not grow with the line."""
    stride = max(1, -(-pings // most))
    with (folder / ESTIMATES).open(encoding="utf-8") as lines:
        return [json.loads(line) for index, line in enumerate(lines) if index % stride == 0 and line.endswith("\n")]


def with_error(value: float, sigma: float) -> str:
    """Both to the sigma's second digit."""
    decimals = max(0, 1 - int(np.floor(np.log10(sigma)))) if sigma > 0 else 3
    return f"{value:.{decimals}f} ± {sigma:.{decimals}f}"


def print_closing(console: Console, folder: Path, summary: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    taken_as = summary["input"].get("kind")
    console.print(
        Text(
            f"{summary['pings']} pings in {summary['elapsed_s']:.1f} s"
            + (f", taken as {taken_as}." if taken_as else ".")
        )
    )
    trusted = [row for row in rows if "poor_fit" not in row["flags"]]
    table, unresolved = Table("Median along the line", "value ± sigma", "range", "pings", box=None, pad_edge=False), []
    for name in dict.fromkeys(name for row in trusted for name in row["values"] if name not in RIG_KEYS):
        known = np.array(
            [(row["values"][name], row["sigma"][name]) for row in trusted if row["values"].get(name) is not None]
        )
        if len(known) >= len(trusted) / 4:
            low, high = np.quantile(known[:, 0], [0.02, 0.98])
            table.add_row(
                Text(name),
                with_error(*np.median(known, axis=0)),
                f"{low:.4g} to {high:.4g}",
                f"{len(known) / len(rows):.0%}",
            )
        elif name in trusted[0]["values"]:
            unresolved.append(name)
    if table.row_count:
        console.print(table)
    if unresolved:
        console.print(Text("Not resolved by these data: " + ", ".join(unresolved)))
    if flags := summary["flags"]:
        console.print(Text("Flags: " + ", ".join(f"{flag} on {count}" for flag, count in flags.items())))
    for warning in summary["warnings"]:
        console.print(
            Text(warning["text"] + (f" ({warning['count']} times)" if warning["count"] > 1 else ""), style="yellow")
        )
    console.print(
        Text(
            f"Results are in {folder}" + (f"; the section is {summary['picture']}." if summary.get("picture") else ".")
        )
    )
