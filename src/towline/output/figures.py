"""Figures along the line: sections, the seabed in cross-section, and properties with their uncertainty."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from towline.output import ground, scaling
from towline.output.sample import Sample, Series

# Okabe and Ito's colours, which stay apart for colour-blind readers.
KIND_COLOURS = {"seabed": "#d55e00", "primary": "#009e73", "multiple": "#56b4e9"}
LAYER_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
HALFSPACE_COLOUR, WATER_COLOUR, UNKNOWN_COLOUR = "#666666", "#e3f0f8", "#d9d4cb"
CAPTIONS = {"raw": "Raw", "matched": "Matched filter", "ctn": "Accumulated (CTN)", "primaries": "Primaries"}
OVERVIEW = ("water_depth_m", "thickness_m", "vp_m_s", "density_kg_m3", "impedance_kg_m2_s")


def overview(sample: Sample) -> Figure:
    """section.png."""
    shown = [quantity for quantity in OVERVIEW if series_of(sample, quantity, halfspace=False)]
    figure = Figure(figsize=(12, 5.5 + 1.3 * len(shown)), dpi=130, layout="constrained")
    ratios = [4.2] + [1] * len(shown)
    top, *below = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
    name = sample.sections[-1] if sample.sections else None
    if name:
        draw_section(top, sample, name)
    else:
        top.invert_yaxis()
    draw_horizons(top, sample)
    what = CAPTIONS.get(name or "", "Horizons")
    top.set_title(f"{sample.results.title}: {what} on the nearest hydrophone", parse_math=False, loc="left")
    for axes, quantity in zip(below, shown, strict=True):
        draw_property(axes, sample, quantity, halfspace=False)
    label_pings(figure.axes[-1], sample, " (bands are ± 2 sigma; pings flagged poor_fit are left out)" * bool(shown))
    return figure


def draw_section(axes: Axes, sample: Sample, name: str) -> ScalarMappable:
    """The processed sections share one scale, so that what each stage has removed can be seen."""
    top_db, range_db = scaling.shared_levels_db(sample.results, sample.sections)[name]
    top_s, end_s = sample.window_s
    extent, level_db = (*sample.limits, 1000 * end_s, 1000 * top_s), sample.image_db(name) - top_db
    # A profiler has already compressed the range of its envelopes.
    image, scale = (10 ** (level_db / 20), Normalize(0, 1)) if sample.detected else (level_db, Normalize(-range_db, 0))
    shown = axes.imshow(image, aspect="auto", cmap="gray_r", norm=scale, extent=extent)
    axes.set_ylabel("Two-way time (ms)")
    axes.set_autoscale_on(False)
    return shown


def draw_horizons(axes: Axes, sample: Sample) -> None:
    size = float(np.clip(600 / len(sample.rows), 1.8, 5))
    for kind, colour in KIND_COLOURS.items():
        pairs = zip(sample.pings, sample.picks, strict=True)
        if points := [(ping, 1000 * time_s) for ping, picks in pairs for _, time_s, each in picks if each == kind]:
            style: dict[str, Any] = {
                "color": colour,
                "markersize": size * (0.7 if kind == "multiple" else 1),
                "markeredgewidth": 0,
            }
            axes.plot(*np.transpose(points), ".", label=kind, rasterized=len(points) > 500, **style)
    if any(sample.picks):
        for handle in axes.legend(loc="lower right", ncols=3, framealpha=0.9).legend_handles:
            handle.set_markersize(9)  # type: ignore[union-attr]
    axes.set_ylabel("Two-way time (ms)")


def draw_property(axes: Axes, sample: Sample, quantity: str, halfspace: bool) -> None:
    series = series_of(sample, quantity, halfspace)
    for each in series:
        colour, label = colour_of(each.medium), ground.medium_label(each.medium)
        low, high = each.value - 2 * each.sigma, each.value + 2 * each.sigma
        axes.fill_between(sample.pings, low, high, color=colour, alpha=0.22, linewidth=0, rasterized=len(low) > 500)
        sure = np.where(each.doubted, np.nan, each.value)
        axes.plot(sample.pings, sure, color=colour, linewidth=1.1, label=label, marker=".", markevery=_lone(sure), ms=2)
        if each.doubted.any():
            axes.plot(sample.pings[each.doubted], each.value[each.doubted], "x", color=colour, markersize=3, mew=0.6)
    if quantity == "water_depth_m":
        axes.invert_yaxis()
    elif any(each.medium for each in series):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False, handlelength=1)
    name, unit = ground.QUANTITIES[quantity]
    axes.set_ylabel(f"{name}\n({unit})" if unit else name)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)


def draw_seabed(axes: Axes, sample: Sample) -> ScalarMappable | None:
    """Each medium in the colour of its sound speed, and named by its commonest class."""
    stacks, half = [ground.media(row) for row in sample.rows], sample.indices.step / 2
    depths_m = [medium.top_m for stack in stacks for medium in stack] + [
        m.base_m for s in stacks for m in s if m.base_m
    ]
    low_m, high_m = np.quantile(depths_m, [0.002, 0.998])
    reach_m = max(high_m - low_m, 0.05 * high_m, 12 * np.median([s[0].top_sigma_m for s in stacks if s]))
    floor_m = high_m + 0.3 * reach_m
    cells = [
        (ping, each.top_m, each.base_m or floor_m, each.vp_m_s or np.nan)
        for ping, stack in zip(sample.pings, stacks, strict=True)
        for each in stack
    ]
    corners = [[(p - half, top), (p + half, top), (p + half, base), (p - half, base)] for p, top, base, _ in cells]
    speeds = np.array([cell[3] for cell in cells])
    fill = PolyCollection(corners, array=speeds, cmap="YlOrBr", antialiased=False, linewidths=0, rasterized=True)
    known = speeds[np.isfinite(speeds)]
    fill.set_norm(Normalize(min(known.min(initial=1500), 1500) - 50, known.max(initial=1500) + 150))
    fill.set_cmap(fill.get_cmap().with_extremes(bad=UNKNOWN_COLOUR))
    seabed_m = np.array([stack[0].top_m if stack else np.nan for stack in stacks])
    axes.bar(sample.pings, np.nan_to_num(seabed_m), 2 * half, color=WATER_COLOUR, antialiased=False, rasterized=True)
    axes.add_collection(fill)
    for level in range(max(map(len, stacks))):
        tops = [
            (stack[level].top_m, stack[level].top_sigma_m) if level < len(stack) else (np.nan, 0) for stack in stacks
        ]
        depth_m, sigma_m = np.transpose(tops)
        axes.fill_between(sample.pings, depth_m - 2 * sigma_m, depth_m + 2 * sigma_m, color="k", alpha=0.25, lw=0)
        axes.plot(sample.pings, depth_m, color="k", linewidth=0.7)
    _name_media(axes, sample, stacks, floor_m)
    axes.set(ylim=(floor_m, max(low_m - 0.25 * reach_m, 0)), ylabel="Depth (m)")
    return fill if len(known) else None


def label_pings(axes: Axes, sample: Sample, note: str = "") -> None:
    axes.set(xlim=sample.limits, xlabel="Ping" + note)
    axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def label_distance(axes: Axes, sample: Sample) -> None:
    """On top, if the pings run along one line."""
    along_m = np.array([row.get("along_track_m") for row in sample.rows], float)
    if len(along_m) > 1 and (np.diff(along_m) >= 0).all() and along_m[-1] > along_m[0]:
        ticks_m = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(along_m[0], along_m[-1])
        ticks_m = [tick for tick in ticks_m if along_m[0] <= tick <= along_m[-1]]
        top = axes.secondary_xaxis("top")
        top.set_xticks(np.interp(ticks_m, along_m, sample.pings), [f"{tick:g}" for tick in ticks_m])
        top.set_xlabel("Along the track (m)")


def series_of(sample: Sample, quantity: str, halfspace: bool) -> list[Series]:
    """The half-space is drawn apart, since its wide band would flatten the layers' curves."""
    return [each for each in sample.series(quantity) if (each.medium == "halfspace") == halfspace]


def colour_of(medium: str) -> str:
    if medium == "halfspace":
        return HALFSPACE_COLOUR
    return LAYER_COLOURS[(int(ground.medium_order(medium)) - 1) % len(LAYER_COLOURS) if medium else 0]


def commonest_classes(sample: Sample) -> dict[str, tuple[str, float]]:
    """For each medium, its commonest class and the share of the line that has it, if that is a quarter or more."""
    counts = Counter(pair for row in sample.rows for pair in ground.classes(row, sample.rig).items())
    shares = [(medium, name, count / len(sample.rows)) for (medium, name), count in reversed(counts.most_common())]
    return {medium: (name, share) for medium, name, share in shares if share >= 0.25}


def _name_media(axes: Axes, sample: Sample, stacks: Sequence[list[ground.Medium]], floor_m: float) -> None:
    classes = commonest_classes(sample)
    for name in {medium.name for stack in stacks for medium in stack if medium.vp_m_s}:
        held = [(ping, m) for ping, stack in zip(sample.pings, stacks, strict=True) for m in stack if m.name == name]
        if len(held) >= len(stacks) / 4:
            ping, medium = held[len(held) // 2]
            text = ground.medium_label(name) + (f": {classes[name][0]}" if name in classes else "")
            box = {"facecolor": "w", "alpha": 0.7, "linewidth": 0, "pad": 1.5}
            axes.text(ping, (medium.top_m + (medium.base_m or floor_m)) / 2, text, ha="center", va="center", bbox=box)


def _lone(values: np.ndarray) -> list[bool]:
    """Those that no line would show."""
    known = np.pad(np.isfinite(values), 1)
    return (known[1:-1] & ~known[:-2] & ~known[2:]).tolist()
