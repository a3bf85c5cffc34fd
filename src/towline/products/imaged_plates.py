"""The report's figures of an imaged line. One that the run has no data for is None."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from towline.output import figures, ground
from towline.output.columns import shown_range
from towline.output.sample import IMAGE_ROWS, Sample
from towline.products.plates import WIDTH_INCHES

LOOKS = {"image": ("gray_r", "Reflection coefficient", 1.0), "impedance": ("viridis", "Impedance (10⁶ kg/m²s)", 1e-6)}
THIN: dict[str, Any] = {"color": "#999999", "linewidth": 0.4, "alpha": 0.6}
BOLD: dict[str, Any] = {"color": "k", "linewidth": 1}
RIG_PINGS = 60


def depth_section(sample: Sample, name: str) -> Figure | None:
    """Down to a little under the deepest boundary. The image has the boundaries of the estimates drawn on it."""
    traces = sample.results.columns.traces(name, sample.indices) if name in sample.results.columns.names else []
    if not (limits := shown_range(name, traces)):
        return None
    spans_m = np.array(
        [trace.depth_m[np.flatnonzero(trace.samples)[[0, -1]]] for trace in traces if trace.samples.any()]
    )
    top_m, bottom_m = spans_m[:, 0].min(), spans_m[:, 1].max()
    stacks = [[medium.top_m for medium in ground.media(row)] for row in sample.rows]
    if deepest_m := [stack[-1] for stack in stacks if len(stack) > 1]:
        bottom_m = min(bottom_m, max(deepest_m) + 0.5 * (max(deepest_m) - top_m))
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
