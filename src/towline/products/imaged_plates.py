"""The report's figures of an imaged line. One that the run has no data for is None."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from towline.output import figures, ground
from towline.output.columns import PROFILES, shown_range
from towline.output.sample import IMAGE_ROWS, Sample
from towline.products.plates import WIDTH_INCHES

LOOKS = {
    "image": ("gray_r", "Reflection coefficient", 1.0),
    "impedance": ("viridis", "Impedance (10⁶ kg/m²s)", 1e-6),
    "speed": ("viridis", "Sound speed (m/s)", 1.0),
    "density": ("viridis", "Density (kg/m³)", 1.0),
}
THIN: dict[str, Any] = {"color": "#999999", "linewidth": 0.4, "alpha": 0.6}
BOLD: dict[str, Any] = {"color": "k", "linewidth": 1}
RIG_PINGS = 60
PROFILE_SHARES = (0.2, 0.45, 0.7)  # of the line, at which profiles are drawn; the fit is that of the middle one
CLIP_QUANTILE = 0.8  # of a gather: the seabed's echo is left to clip, so that the beds show


def depth_section(sample: Sample, name: str) -> Figure | None:
    """Down to its last value. The image has the boundaries of the estimates drawn on it."""
    traces = sample.results.columns.resolved(name, sample.indices) if name in sample.results.columns.shown else []
    if not (limits := shown_range(name, traces)):
        return None
    spans_m = np.array(
        [trace.depth_m[np.flatnonzero(trace.samples)[[0, -1]]] for trace in traces if trace.samples.any()]
    )
    top_m, bottom_m = spans_m[:, 0].min(), spans_m[:, 1].max()
    stacks = [[medium.top_m for medium in ground.media(row)] for row in sample.rows]
    depth_m = top_m + (np.arange(IMAGE_ROWS) + 0.5) * (bottom_m - top_m) / IMAGE_ROWS
    picture = np.array(
        [
            np.interp(depth_m, each.depth_m, np.where(each.samples, each.samples, np.nan), np.nan, np.nan)
            for each in traces
        ]
    )
    figure, (colours, label, scale) = Figure(figsize=(WIDTH_INCHES, 4.2), layout="constrained"), LOOKS[name]
    axes, extent = figure.subplots(), (*sample.limits, bottom_m, top_m)
    drawn = axes.imshow(
        scale * picture.T, colours, aspect="auto", extent=extent, vmin=scale * limits[0], vmax=scale * limits[1]
    )
    figure.colorbar(drawn, label=label, pad=0.01, aspect=30)
    if name == "image":
        points = np.reshape(
            [(ping, top) for ping, stack in zip(sample.pings, stacks, strict=True) for top in stack], (-1, 2)
        )
        axes.plot(*points.T, ".", color="#e4570f", markersize=1.5, rasterized=True)
    carried = np.array(["extrapolated" in row["flags"] for row in sample.rows])
    axes.fill_between(
        sample.pings,
        top_m,
        bottom_m,
        carried.tolist(),
        step="mid",
        facecolor="none",
        edgecolor="#88888888",
        hatch="//",
        linewidth=0,
    )
    axes.set(ylabel="Depth below the mean surface (m)", ylim=(bottom_m, top_m))
    figures.label_pings(axes, sample)
    figures.label_distance(axes, sample)
    return figure


def profiles(sample: Sample) -> Figure | None:
    """At a few pings, each with its band of two sigmas."""
    results = sample.results
    rows = dict.fromkeys(int(share * len(results)) for share in PROFILE_SHARES)
    if not (found := {row: each for row in rows if (each := results.columns.profiles(row))}):
        return None
    figure = Figure(figsize=(WIDTH_INCHES, 5.2), layout="constrained")
    panels = figure.subplots(len(PROFILES), len(found), sharex="row", sharey=True, squeeze=False)
    for column, (row, each) in zip(panels.T, found.items(), strict=True):
        column[0].set_title(f"Ping {results.row(row)['ping']}", fontsize="medium")
        for axes, name in zip(column, PROFILES, strict=True):
            if name in each:
                values, band = np.where(each[name], each[name], np.nan), 2 * each[f"{name}_sigma"]
                axes.fill_betweenx(each["depth_m"], values - band, values + band, alpha=0.25, linewidth=0)
                axes.plot(values, each["depth_m"], linewidth=1)
            axes.set(xlabel=LOOKS[name][1])
            axes.grid(alpha=0.3)
    panels[0, 0].invert_yaxis()
    figure.supylabel("Depth below the mean surface (m)", fontsize="medium")
    return figure


def gathers(sample: Sample) -> Figure | None:
    """Observed, predicted and their difference, on one scale."""
    row = int(PROFILE_SHARES[1] * len(sample.results))
    if not (found := sample.results.gathers(row)):
        return None
    observed, predicted = np.array(found["observed"]), np.array(found["predicted"])
    time_ms = 1000 * (found["start_s"] + found["step_s"] * np.arange(observed.shape[1]))
    top = np.quantile(np.abs(observed[observed != 0]), CLIP_QUANTILE)
    figure = Figure(figsize=(WIDTH_INCHES, 4.2), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    titles = f"Observed, near ping {sample.results.row(row)['ping']}", "Predicted", "Residual"
    for axes, title, values in zip(panels, titles, (observed, predicted, observed - predicted), strict=True):
        axes.pcolormesh(found["offset_m"], time_ms, values.T, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True)
        axes.set_title(title, fontsize="medium")
        axes.set(xlabel="Offset (m)")
    panels[0].set(ylabel="Time after the seabed's echo (ms)", ylim=(time_ms[-1], time_ms[0]))
    return figure


def rig(sample: Sample) -> Figure | None:
    """Some pings in grey, and their median."""
    rows = [row for index in sample.results.spread(RIG_PINGS) if (row := sample.results.geometry(index))]
    if not (rows := [row for row in rows if len(row["offset_m"]) == len(rows[0]["offset_m"])]):
        return None
    figure = Figure(figsize=(WIDTH_INCHES, 4.6), layout="constrained")
    panels = figure.subplot_mosaic("ss;tf")
    offset_m, depth_m, surface_m = (
        np.ma.masked_invalid(np.array([row[key] for row in rows], float))
        for key in ("offset_m", "hydrophone_depth_m", "surface_m")
    )
    panels["s"].plot(offset_m.T, surface_m.T, color="#56b4e9", linewidth=0.4)[0].set_label("Sea surface")
    panels["s"].plot(offset_m.T, depth_m.T, **THIN)
    panels["s"].plot(np.ma.median(offset_m, 0), np.ma.median(depth_m, 0), "ko-", markersize=3, label="Hydrophones")
    panels["s"].plot(
        0, np.median([row["source_depth_m"] for row in rows]), "*", color="#d55e00", markersize=10, label="Source"
    )
    panels["s"].set(xlabel="Offset (m)", ylabel="Depth (m)")
    panels["s"].invert_yaxis()
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    for row in [*rows, rows[len(rows) // 2]]:
        each, style = row["signature"], BOLD if row is rows[len(rows) // 2] else THIN
        panels["t"].plot(
            1000 * (each["start_s"] + np.arange(len(each["samples"])) / each["rate_hz"]), each["samples"], **style
        )
        panels["f"].plot(
            each["first_hz"] + each["step_hz"] * np.arange(len(each["spectrum_db"])), each["spectrum_db"], **style
        )
    panels["t"].set(xlabel="Time (ms)", ylabel="Signature")
    panels["f"].set(xlabel="Frequency (Hz)", ylabel="Its spectrum (dB)", ylim=(-40, 3))
    for axes in panels.values():
        axes.grid(alpha=0.3)
    return figure
