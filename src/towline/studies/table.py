"""From trials to bias, spread, coverage and the bound."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np

from towline.studies.trial import VERSION

Record = dict[str, Any]
SIGMAS_FOR_95 = 1.96


@dataclass(frozen=True)
class Row:
    """Of the `answered` trials, wrong cycles and poor fits included. An `snr_db` of None pools every SNR."""

    objective: str
    pings: int
    snr_db: float | None
    parameter: str
    trials: int
    answered: int
    wrong_cycle: int
    poor_fit: int
    bias: float | None = None
    spread: float | None = None
    rms: float | None = None
    bound: float | None = None  # the root mean square of the trials' own
    rms_over_bound: float | None = None
    rms_in_bounds: float | None = None  # of each error over its own trial's bound, so that all seabeds count alike
    median_sigma: float | None = None
    coverage_95: float | None = None


def tabulate(records: Iterable[Record], objectives: Sequence[str]) -> list[Row]:
    groups: dict[tuple[int, float | None], list[Record]] = defaultdict(list)
    ordered = sorted(records, key=lambda record: (record["pings"], record["snr_db"], record["trial"]))
    for record in ordered:
        groups[record["pings"], record["snr_db"]].append(record)
    for record in ordered if len({record["snr_db"] for record in ordered}) > 1 else ():
        groups[record["pings"], None].append(record)
    return [
        _row(objective, pings, snr_db, name, group)
        for objective in objectives
        for (pings, snr_db), group in groups.items()
        for name in group[0]["truth"]
    ]


def _row(objective: str, pings: int, snr_db: float | None, name: str, records: list[Record]) -> Row:
    estimates = [(record, record["estimates"].get(objective)) for record in records]
    answered = [(record, found) for record, found in estimates if found and found["values"][name] is not None]
    wrong = sum(record["wrong_cycle"] for record in records)
    poor = sum("poor_fit" in found["flags"] for _, found in answered)
    counts = objective, pings, snr_db, name, len(records), len(answered), wrong, poor
    if not answered:
        return Row(*counts)
    error, sigma, bound = np.array(
        [
            (found["values"][name] - record["truth"][name], found["sigma"][name], record["bound"].get(name, np.nan))
            for record, found in answered
        ]
    ).T
    sizes = [error.mean(), error.std(), _rms(error), _rms(bound), _rms(error) / _rms(bound)]
    figures = [*([np.nan] * len(sizes) if snr_db is None else sizes), _rms(error / bound)]
    figures += [np.nan if snr_db is None else np.median(sigma), np.mean(np.abs(error) <= SIGMAS_FOR_95 * sigma)]
    return Row(*counts, *(float(f"{figure:.4g}") if np.isfinite(figure) else None for figure in figures))


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*(each.name for each in fields(Row)), "version"])
    for row in rows:
        cells = list(astuple(row))
        cells[2] = "all" if row.snr_db is None else f"{row.snr_db:g}"
        writer.writerow([*cells, VERSION])
    return text.getvalue()


def as_text(rows: Sequence[Row]) -> str:
    lines, heading = [], None
    for row in rows:
        if (group := (row.objective, row.pings, row.snr_db)) != heading:
            heading, level = group, "every SNR" if row.snr_db is None else f"{row.snr_db:+g} dB"
            lines += [
                f"\n{row.objective}, {row.pings} pings, {level}: {row.trials} trials, {row.wrong_cycle} a cycle off",
                f"  {'':36}{'answered':>9}{'bias':>10}{'spread':>10}{'bound':>10}{'rms/bound':>10}{'in 95 %':>9}",
            ]
        figures = (row.bias, row.spread, row.bound, row.rms_over_bound)
        cells = "".join(f"{'-' if figure is None else f'{figure:.3g}':>10}" for figure in figures)
        covered = "-" if row.coverage_95 is None else f"{100 * row.coverage_95:.1f} %"
        lines.append(f"  {row.parameter:36}{row.answered:9}{cells}{covered:>9}")
    return "\n".join(lines)
