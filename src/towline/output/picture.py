"""The picture of a finished line: the section with its horizons, and the estimates under it."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft

from daq.formats import segy_headers
from daq.formats.segy import SegyFile
from daq.segy_source import gather_size
from towline.output.writer import HORIZONS

MOST_ROWS = 1200
RANGE_DB = 45
COLOURS = {"seabed": "#d55e00", "primary": "#009e73", "multiple": "#56b4e9"}
LAYER_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#000000")
PANELS = (
    ("water_depth_m", "Water depth (m)"),
    ("thickness_m", "Thickness (m)"),
    ("vp_m_s", "Sound speed (m/s)"),
    ("density_kg_m3", "Density (kg/m³)"),
    ("impedance_kg_m2_s", "Impedance (kg/m²s)"),
)
CAPTIONS = {"primaries": "Primaries", "ctn": "Accumulated traces", "matched": "Matched traces"}


def draw(folder: Path, path: Path, title: str, rows: list[dict[str, Any]], envelope: bool) -> None:
    """`rows` are evenly spaced lines of the estimates; the section shows the same pings."""
    panels = [(suffix, label) for suffix, label in PANELS if _series(rows, suffix)]
    figure = Figure(figsize=(12, 5.5 + 1.3 * len(panels)), dpi=130, layout="constrained")
    top, *below = figure.subplots(1 + len(panels), sharex=True, height_ratios=[4.2] + [1] * len(panels), squeeze=False)[
        :, 0
    ]
    draw_section(top, folder, [row["ping"] for row in rows], envelope, title)
    for axes, (suffix, label) in zip(below, panels, strict=True):
        draw_property(axes, rows, suffix, label)
    figure.axes[-1].set_xlabel(
        "Ping" + (" (bands are ± 2 sigma; pings flagged poor_fit are left out)" if panels else "")
    )
    figure.savefig(path, format="png")


def draw_section(axes: Axes, folder: Path, pings: list[int], envelope: bool, title: str) -> None:
    wanted = set(pings)
    picks: dict[str, list[tuple[int, float]]] = {kind: [] for kind in COLOURS}
    with (folder / HORIZONS).open(newline="") as file:
        for row in csv.DictReader(file):
            if int(row["ping"]) in wanted:
                picks.setdefault(row["kind"], []).append((int(row["ping"]), 1000 * float(row["time_s"])))
    name = next((name for name in CAPTIONS if (folder / f"{name}.sgy").exists()), None)
    step = pings[1] - pings[0] if len(pings) > 1 else 1
    if name:
        image, time_ms = _nearest_traces(folder / f"{name}.sgy", pings, envelope)
        seabed_ms = min((time for _, time in picks["seabed"]), default=time_ms[0])
        loudest = max(
            float(np.nanquantile(np.nanmax(image[:, time_ms >= seabed_ms - np.ptp(time_ms) / 100], axis=1), 0.9)), 1e-30
        )
        shown = image / loudest if envelope else 1 + 20 * np.log10(np.maximum(image / loudest, 1e-6)) / RANGE_DB
        extent = (pings[0] - step / 2, pings[-1] + step / 2, time_ms[-1], time_ms[0])
        axes.imshow(shown.T, aspect="auto", cmap="gray_r", vmin=0, vmax=1, extent=extent, interpolation="antialiased")
    else:
        axes.invert_yaxis()
    for kind, colour in COLOURS.items():
        if picks[kind]:
            size = float(np.clip(600 / len(pings), 2.8, 6)) * (0.7 if kind == "multiple" else 1)
            axes.plot(*np.transpose(picks[kind]), ".", color=colour, markersize=size, markeredgewidth=0, label=kind)
    if any(picks.values()):
        for handle in axes.legend(loc="lower right", ncols=3, framealpha=0.9).legend_handles:
            handle.set_markersize(9)  # type: ignore[union-attr]
    scale = "" if envelope or not name else f", envelope over {RANGE_DB} dB"
    axes.set_title(
        f"{title}: {CAPTIONS.get(name or '', 'Horizons').lower()} on the nearest hydrophone{scale}",
        parse_math=False,
        loc="left",
    )
    axes.set_ylabel("Two-way time (ms)")


def draw_property(axes: Axes, rows: list[dict[str, Any]], suffix: str, label: str) -> None:
    pings, series = [row["ping"] for row in rows], _series(rows, suffix)
    for (name, (value, sigma)), colour in zip(series.items(), LAYER_COLOURS, strict=False):
        axes.fill_between(pings, value - 2 * sigma, value + 2 * sigma, color=colour, alpha=0.25, linewidth=0)
        axes.plot(
            pings,
            value,
            color=colour,
            linewidth=1.2,
            marker="." * (len(rows) < 3),
            label=name.split("_")[0].replace("layer", "layer "),
        )
    if suffix == "water_depth_m":
        axes.invert_yaxis()
    elif len(series) > 1:
        axes.legend(loc="upper right", ncols=len(series), fontsize="small", framealpha=0.8)
    axes.set_ylabel(label.replace(" (", "\n("))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)


def _series(rows: list[dict[str, Any]], suffix: str) -> dict[str, np.ndarray]:
    """(value | sigma, ping) for each key with this ending that has values on a fair share of the line."""
    names = dict.fromkeys(
        n for row in rows for n in row["values"] if n == suffix or (n.startswith("layer") and n.endswith(suffix))
    )
    found = {
        name: np.array(
            [
                [None if "poor_fit" in row["flags"] else row[part].get(name) for row in rows]
                for part in ("values", "sigma")
            ],
            float,
        )
        for name in names
    }
    return {name: pair for name, pair in found.items() if np.isfinite(pair[0]).mean() > 0.2}


def _nearest_traces(path: Path, pings: list[int], envelope: bool) -> tuple[np.ndarray, np.ndarray]:
    """Envelopes on one time axis, thinned by their maxima so that no echo falls between rows."""
    with SegyFile(path) as file:
        channels = gather_size(file)
        order = sorted(
            range(channels),
            key=lambda c: (file.header(c)["identification"] == segy_headers.DEAD, abs(int(file.header(c)["offset"]))),
        )
        indices = [min(ping * channels + order[0], file.traces - 1) for ping in pings]
        delays_ms = np.array([1000 * segy_headers.delay_s(file.header(index)) for index in indices])
        step_ms = file.interval_us(file.header(0)) / 1000
        shifts = np.rint((delays_ms - delays_ms.min()) / step_ms).astype(int)
        thin = -(-(shifts.max() + file.samples) // MOST_ROWS)
        image = np.full((len(pings), (shifts.max() + file.samples - 1) // thin + 1), np.nan, np.float32)
        for row, index, shift in zip(image, indices, shifts, strict=True):
            trace = file.trace(index)
            if not envelope:
                trace = 2 * np.abs(fft.ifft(fft.rfft(trace, 2 * len(trace)), 2 * len(trace))[: len(trace)])
            thinned = np.maximum.reduceat(trace, np.arange(0, len(trace), thin))
            row[shift // thin :][: len(thinned)] = thinned
    return image, delays_ms.min() + (np.arange(image.shape[1]) + 0.5) * thin * step_ms - step_ms / 2
