"""summary.json, and the closing words on the terminal."""

from pathlib import Path
from typing import Any

import numpy as np

from towline.output import ground

VERSION = 1
RIG_KEYS = ("source_depth_m", "array_depth_m", "first_offset_m", "spacing_m", "water_speed_m_s")


def faulty_channels(digest: dict[str, Any]) -> dict[str, list[int]]:
    """Counted from 1: those faulty in over a fifth of the pings. Briefer faults are among the warnings."""
    least = digest.get("pings", 0) / 5
    return {
        fault: sorted(int(c) + 1 for c, pings in digest.get(fault, {}).items() if pings > least)
        for fault in ("dead", "reversed")
    }


def with_error(value: float, sigma: float) -> str:
    """Both to the sigma's second digit."""
    decimals = 1 - int(np.floor(np.log10(sigma))) if sigma > 0 else 3
    return " ± ".join(f"{round(each, decimals):.{max(decimals, 0)}f}" for each in (value, sigma))


def medians(rows: list[dict[str, Any]]) -> tuple[dict[str, tuple[str, str, str]], list[str]]:
    """Value with sigma, range and share of the pings, for each key that a quarter of the good fits resolve; and the
    seabed's keys that they do not."""
    trusted = [row for row in rows if ground.trusted(row)]
    found, unresolved = {}, []
    for name in dict.fromkeys(name for row in trusted for name in row["values"]):
        listed = [(row["values"][name], row["sigma"][name] or 0) for row in trusted if name in row["values"]]
        known = np.array([pair for pair in listed if pair[0] is not None])
        if len(known) >= len(trusted) / 4:
            low, high = (
                np.format_float_positional(v, 4, False, False, "-") for v in np.quantile(known[:, 0], [0.02, 0.98])
            )
            found[name] = with_error(*np.median(known, axis=0)), f"{low} to {high}", f"{len(known) / len(rows):.0%}"
        elif len(listed) >= len(trusted) / 2 and name not in RIG_KEYS:
            unresolved.append(name)
    return found, unresolved


def print_closing(folder: Path, summary: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(soft_wrap=True, highlight=False)
    taken_as = summary["input"].get("kind")
    console.print(
        Text(
            f"{summary['pings']} pings in {summary['elapsed_s']:.1f} s"
            + (f", taken as {taken_as}." if taken_as else ".")
        )
    )
    found, unresolved = medians(rows)
    table = Table("Median along the line", "value ± sigma", "range", "pings", box=None, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"  # a key or a number is never cut short
    for name, cells in found.items():
        if name not in RIG_KEYS:
            table.add_row(Text(name), *cells)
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
