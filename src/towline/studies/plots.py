"""The pictures of a study, a plan and a posterior."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from geoacoustics.inversion.appraisal.sonar_budget import DETECTED_DB, Budget
from towline.output.ground import MEDIUM, QUANTITIES
from towline.studies.table import Row

COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#777777", "#882255", "#999933")
MARKERS = "osD^vPX<>*"
MOST_PANELS = 12


def _title(key: str, parting: str = " ") -> str:
    medium = MEDIUM.fullmatch(key)
    name, unit = QUANTITIES.get(medium[2] if medium else key, (key, ""))
    if medium:
        name = f"{medium[1].replace('layer', 'Layer ').replace('halfspace', 'Half-space')}{parting}{name.lower()}"
    return f"{name} ({unit})" if unit else name


def study(rows: Sequence[Row]) -> Figure:
    """Against SNR, or against the pings accumulated if there is only one SNR."""
    rows = [row for row in rows if row.snr_db is not None]
    by_pings = len({row.snr_db for row in rows}) == 1 and len({row.pings for row in rows}) > 1
    keys = [key for key in dict.fromkeys(row.parameter for row in rows) if key != "water_depth_m"][:MOST_PANELS]
    keys = keys or ["water_depth_m"]
    curves = list(dict.fromkeys((row.objective, 0 if by_pings else row.pings) for row in rows))
    figure = Figure(figsize=(max(3.1 * len(keys), 6.5), 7.6), layout="constrained")
    panels = figure.subplots(3, len(keys), squeeze=False, sharex=True, height_ratios=[2, 1, 1])
    for key, (errors, biases, coverage) in zip(keys, panels.T, strict=True):
        for (objective, pings), colour, marker in zip(curves, itertools.cycle(COLOURS), itertools.cycle(MARKERS)):
            own = [
                row for row in rows if (row.parameter, row.objective) == (key, objective) and pings in (0, row.pings)
            ]
            along = [row.pings if by_pings else row.snr_db for row in own]
            rms, bound, bias, covered = np.array([(r.rms, r.bound, r.bias, r.coverage_95) for r in own], float).T
            name = objective + f", {pings} pings" * (len({each for _, each in curves}) > 1)
            for axes, values in ((errors, rms), (biases, bias / rms), (coverage, 100 * covered)):
                axes.plot(along, values, marker=marker, color=colour, markersize=4, linewidth=1.2, label=name)
            if objective == curves[0][0]:
                errors.plot(
                    along,
                    bound,
                    "k--",
                    marker="_",
                    linewidth=1,
                    zorder=3,
                    label="Cramér–Rao bound" * (pings == curves[0][1]),
                )
        errors.set_title(_title(key), fontsize=10)
        if np.isfinite(errors.dataLim.ymax):
            errors.set_yscale("log")
        biases.set_ylim(-1.05, 1.05)
        coverage.axhspan(92, 98, color="0.9", zorder=0)
        coverage.set(
            xlabel="Pings accumulated" if by_pings else "SNR (dB)", ylim=(min(coverage.get_ylim()[0], 80), 101)
        )
    for axes, label in zip(panels[:, 0], ("RMS error", "Bias / RMS error", "In the 95 % interval (%)"), strict=True):
        axes.set_ylabel(label)
    for axes in panels.flat:
        axes.grid(alpha=0.3)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def plan(budget: Budget) -> Figure:
    figure = Figure(figsize=(8.5, 4.8), layout="constrained")
    axes, time_ms = figure.subplots(), 1000 * budget.time_s
    axes.plot(time_ms, budget.field_db, color="0.65", linewidth=0.8, label="All echoes, ghosts and multiples")
    if np.isfinite(budget.reverberation_db).any():
        axes.plot(time_ms, budget.reverberation_db, color=COLOURS[1], label="Reverberation")
    axes.axhline(0, color=COLOURS[0], label="Noise")
    axes.plot(
        time_ms, budget.floor_db + DETECTED_DB, "k--", linewidth=1, label="Faintest echo seen, after accumulation"
    )
    for index, echo in enumerate(budget.echoes):
        axes.plot(1000 * echo.time_s, echo.level_db, "o", color=COLOURS[5], label="Boundaries" * (not index))
        name = f"base {index}" if index else "seabed"
        axes.annotate(name, (1000 * echo.time_s, echo.level_db), (0, 7), textcoords="offset points", ha="center")
    top_db = max(float(np.max(budget.field_db)), DETECTED_DB) + 8
    axes.set(xlabel="Time from emission (ms)", ylabel="Level over the noise, on one compressed ping (dB)")
    axes.set(ylim=(min(float(budget.floor_db.min()), 0) - 5, top_db), xlim=time_ms[[0, -1]])
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def trade_offs(draws: Mapping[str, np.ndarray], ping: int) -> Figure:
    """Each pair of values against one another, with their correlation; on the diagonal, each alone."""
    keys = list(draws)[:MOST_PANELS]
    figure = Figure(figsize=(1.65 * len(keys) + 1.5,) * 2, layout="constrained")
    panels = figure.subplots(len(keys), len(keys), squeeze=False, sharex="col")
    for (row, down), (column, across) in itertools.product(enumerate(keys), repeat=2):
        axes = panels[row, column]
        axes.set_visible(column <= row)
        axes.tick_params(labelsize=7, labelleft=column == 0 < row)
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=3)
        if column == row:
            axes.hist(draws[across], 20, color=COLOURS[0])
            axes.set_yticks([])
            axes.set_title(f"{draws[across].mean():.5g} ± {draws[across].std():.2g}", fontsize=8)
        elif column < row:
            axes.plot(draws[across], draws[down], ".", color=COLOURS[0], markersize=2, alpha=0.6)
            axes.text(
                0.04,
                0.88,
                f"r = {np.corrcoef(draws[across], draws[down])[0, 1]:+.2f}",
                size=7,
                transform=axes.transAxes,
            )
        if column == 0 < row:
            axes.set_ylabel(_title(down, "\n"), fontsize=8)
        if row == len(keys) - 1:
            axes.set_xlabel(_title(across, "\n"), fontsize=8)
    figure.suptitle(f"Posterior of ping {ping}: {len(draws[keys[0]])} draws")
    return figure
