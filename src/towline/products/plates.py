"""The report's figures, each a page wide. One that the run has no data for is None."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daq.geodesy import north_east_m
from towline.output import figures, ground, history, scaling
from towline.output.sample import IMAGE_ROWS, Sample
from towline.output.traces import envelope
from towline.products.cores import COMPARED, Core
from towline.products.display import Shown

WIDTH_INCHES = 9.0
MOST_CORES = 24


def _figure(height_inches: float) -> Figure:
    return Figure(figsize=(WIDTH_INCHES, height_inches), layout="constrained")


def section(sample: Sample) -> Figure | None:
    if not sample.sections:
        return None
    figure = _figure(4.6)
    axes = figure.subplots()
    label = "Envelope" if sample.detected else "Envelope (dB)"
    figure.colorbar(figures.draw_section(axes, sample, sample.sections[-1]), label=label, pad=0.01, aspect=30)
    figures.draw_horizons(axes, sample)
    figures.label_pings(axes, sample)
    figures.label_distance(axes, sample)
    return figure


def shown_section(sample: Sample, shown: Shown) -> Figure:
    """Gains change what an amplitude means, so the scale is that of this picture's own strongest echoes."""
    figure, pings, (top_s, end_s) = _figure(4.6), sample.pings.tolist(), sample.window_s
    axes, time_s = figure.subplots(), np.linspace(top_s, end_s, IMAGE_ROWS)
    image = np.zeros((IMAGE_ROWS, len(pings)))
    each_ping = zip(sample.indices, shown.shifts_s(pings), shown.gain_starts_s(pings), strict=True)
    for column, (row, shift_s, seabed_s) in enumerate(each_ping):
        if gather := sample.results.traces.gather(sample.sections[-1], row, 1):
            trace = shown.filtered(gather.samples[0], gather.rate_hz, seabed_s - gather.delay_s)
            image[:, column] = np.interp(
                time_s + shift_s, gather.time_s, np.abs(trace) if sample.detected else envelope(trace), 0, 0
            )
    extent = (*sample.limits, 1000 * end_s, 1000 * top_s)
    drawn = axes.imshow(
        image / (np.quantile(image, 0.995) or 1), "gray_r", aspect="auto", vmin=0, vmax=1, extent=extent
    )
    figure.colorbar(drawn, label="Envelope (relative)", pad=0.01, aspect=30)
    axes.set_ylabel("Two-way time (ms)")
    figures.label_pings(axes, sample)
    figures.label_distance(axes, sample)
    return figure


def stages(sample: Sample) -> Figure | None:
    if len(sample.sections) < 2:
        return None
    figure = _figure(3.6)
    row = figure.subplots(1, len(sample.sections), sharex=True, sharey=True)
    for axes, name in zip(row, sample.sections, strict=True):
        figures.draw_section(axes, sample, name)
        axes.set(title=figures.CAPTIONS[name], xlabel="Ping")
        axes.label_outer()
    return figure


def seabed(sample: Sample, cores: list[Core]) -> Figure | None:
    if not any(ground.media(row) for row in sample.rows):
        return None
    figure = _figure(3.8)
    axes = figure.subplots()
    if colours := figures.draw_seabed(axes, sample):
        figure.colorbar(colours, ax=axes, label="Sound speed (m/s)", pad=0.01, aspect=30)
    for core in cores:
        if core.row and (stack := ground.media(core.row)):
            ping, top_m = core.row["ping"], stack[0].top_m
            axes.plot([ping, ping], [top_m, top_m + core.length_m], color="k", linewidth=3.5, solid_capstyle="butt")
            axes.annotate(core.name, (ping, top_m), (0, 4), textcoords="offset points", ha="center", parse_math=False)
    figures.label_pings(axes, sample)
    figures.label_distance(axes, sample)
    return figure


def properties(sample: Sample, cores: list[Core]) -> Figure | None:
    pairs = [(quantity, halfspace) for halfspace in (False, True) for quantity in ground.QUANTITIES]
    if not (shown := [pair for pair in pairs if figures.series_of(sample, *pair)]):
        return None
    figure = _figure(0.9 + 1.1 * len(shown))
    column = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, (quantity, halfspace) in zip(column, shown, strict=True):
        figures.draw_property(axes, sample, quantity, halfspace)
        for core in cores:
            for each in core.comparisons() if core.row else ():
                if core.row and (each.quantity, each.medium == "halfspace") == (quantity, halfspace):
                    style = {"markerfacecolor": figures.colour_of(each.medium), "markeredgecolor": "k", "markersize": 6}
                    axes.plot(core.row["ping"], each.measured, "D", **style)
    figures.label_pings(column[-1], sample)
    figures.label_distance(column[0], sample)
    figure.align_ylabels()
    return figure


def core_logs(cores: list[Core]) -> Figure | None:
    """A row of panels for each property that any core measured."""
    cores = [core for core in cores if core.row][:MOST_CORES]
    measured = [quantity for quantity in COMPARED if any(quantity in s.values for core in cores for s in core.samples)]
    if not measured:
        return None
    across = 6 // len(measured)
    across, down = min(across, len(cores)), -(-len(cores) // across)
    figure = _figure(3.2 * down)
    for core, part in zip(cores, figure.subfigures(down, across, squeeze=False).flat, strict=False):
        assert core.row
        part.suptitle(f"{core.name}, at ping {core.row['ping']}", parse_math=False, fontsize="medium")
        row = part.subplots(1, len(measured), sharey=True, squeeze=False)[0]
        for axes, quantity in zip(row, measured, strict=True):
            _draw_log(axes, core, quantity)
        row[0].set_ylabel("Below the seabed (m)")
    return figure


def _draw_log(axes: Axes, core: Core, quantity: str) -> None:
    assert core.row
    stack, floor_m = ground.media(core.row), 1.15 * core.length_m or 1.0
    for medium in stack:
        value, sigma = (core.row[part].get(f"{medium.name}_{quantity}") for part in ("values", "sigma"))
        span_m = [medium.top_m - stack[0].top_m, medium.base_m - stack[0].top_m if medium.base_m else floor_m]
        if value is not None and span_m[0] < floor_m:
            colour = figures.colour_of(medium.name)
            axes.fill_betweenx(
                span_m, value - 2 * (sigma or 0), value + 2 * (sigma or 0), color=colour, alpha=0.22, lw=0
            )
            axes.plot([value, value], span_m, color=colour)
    points = [(each.values[quantity], each.depth_m) for each in core.samples if quantity in each.values]
    axes.plot(*np.reshape(points, (-1, 2)).T, "kD", markersize=3.5 if len(points) < 40 else 1.2)
    axes.set(ylim=(floor_m, 0), xlabel="{}\n({})".format(*ground.QUANTITIES[quantity]))
    axes.locator_params(axis="x", nbins=3)
    axes.grid(alpha=0.3)


def fit(sample: Sample) -> tuple[Figure, int] | None:
    """Of the ping with the median misfit, so neither the best nor the worst."""
    traces = sample.results.traces
    ranked = sorted((row["misfit"], column) for column, row in enumerate(sample.rows) if row.get("misfit") is not None)
    if not ranked or "modelled" not in traces.names:
        return None
    column = ranked[len(ranked) // 2][1]
    gathers = [traces.gather(name, sample.indices[column]) for name in history.GATHERED]
    matched, stacked, modelled = gathers
    if not (matched and stacked and modelled):
        return None
    start, stop = scaling.gather_window(
        matched, sample.picks[column], ground.speed_profile(sample.rows[column], sample.rig)
    )
    figure = _figure(3.6)
    axes, scale = figure.subplots(), 0.62 / (np.abs(stacked.samples[:, start:stop]).max() or 1)
    styles = (("This ping", "#bbbbbb", 0.6), ("Accumulated", "k", 1.5), ("Modelled", "#ff7a1a", 0.7))
    for gather, (label, colour, width) in zip((matched, stacked, modelled), styles, strict=True):
        wiggles = np.arange(len(gather.samples)) - scale * gather.samples[:, start:stop].T
        axes.plot(1000 * gather.time_s[start:stop], wiggles, color=colour, linewidth=width)[0].set_label(label)
    labels = [f"{h + 1} ({offset:g} m)" for h, offset in zip(matched.hydrophones, matched.offsets_m, strict=True)]
    axes.set_yticks(range(len(labels)), labels)
    axes.set(ylim=(len(labels) - 0.2, -0.8), xlabel="Two-way time (ms)", ylabel="Hydrophone (offset)")
    axes.margins(x=0)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure, int(sample.pings[column])


def track(sample: Sample) -> Figure | None:
    places = [(row, place) for row in sample.rows if (place := ground.place(row))]
    places = [(row, place) for row, place in places if place[2] == places[0][1][2]]
    if len({place for _, place in places}) < 2:
        return None
    (x0, y0, geographic), figure = places[0][1], _figure(3.8)
    points = [north_east_m((y0, x0), (y, x))[::-1] if geographic else (x, y) for _, (x, y, _) in places]
    east_m, north_m = np.array(points).T
    poor = np.array([not ground.trusted(row) for row, _ in places])
    depth_m = np.where(poor, np.nan, np.array([row["values"].get("water_depth_m") for row, _ in places], float))
    axes = figure.subplots()
    axes.plot(east_m, north_m, ".", color="#bbbbbb", markersize=2, zorder=0, rasterized=True)
    if np.isfinite(depth_m).any():
        dots = axes.scatter(east_m, north_m, 9, depth_m, cmap="viridis_r", linewidths=0, rasterized=True)
        figure.colorbar(dots, label="Water depth (m)", pad=0.01, aspect=30).ax.invert_yaxis()
    if poor.any():
        axes.plot(east_m[poor], north_m[poor], "x", color="#d7191c", markersize=3, label="poor fit", rasterized=True)
        axes.legend()
    for end in (0, -1):
        label, place_m = f"ping {places[end][0]['ping']}", (east_m[end], north_m[end])
        up = 10 if north_m[end] >= north_m.mean() else -10
        axes.annotate(label, place_m, (0, up), textcoords="offset points", ha="center", va="center")
    origin = f" of {abs(y0):.5f}° {'NS'[y0 < 0]}, {abs(x0):.5f}° {'EW'[x0 < 0]}"
    labels = (f"East{origin} (m)", "North (m)") if geographic else ("Easting (m)", "Northing (m)")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    # Room for the labels: the equal aspect would take plain margins back.
    room_m = 0.06 * max(np.ptp(east_m), np.ptp(north_m)) + 0.04 * np.ptp(north_m)
    axes.update_datalim(
        [(east_m.min() - room_m, north_m.min() - room_m), (east_m.max() + room_m, north_m.max() + room_m)]
    )
    axes.set_aspect("equal", "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.grid(alpha=0.3)
    return figure


def channels(sample: Sample) -> Figure | None:
    found = [each for row in sample.results.spread(40) if (each := sample.results.traces.channels(row))]
    if not (found := [each for each in found if len(each["rms"]) == len(found[0]["rms"])]):
        return None
    rms, peak, spectra_db = (
        np.median([each[name] for each in found], axis=0) for name in ("rms", "peak", "spectra_db")
    )
    figure = _figure(2.8)
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    numbers, alive = 1 + np.arange(len(rms)), rms > 0
    for label, level, marker in (("peak", peak, "^"), ("rms", rms, "o")):
        left.plot(numbers[alive], 20 * np.log10(level[alive]), marker, markersize=4, label=label)
    left.set(xlabel="Hydrophone", ylabel="Level (dB re 1)", xlim=(0.5, len(rms) + 0.5))
    left.locator_params(axis="x", integer=True, min_n_ticks=1)
    left.legend(frameon=False)
    bands_hz = (np.arange(spectra_db.shape[1]) + 0.5) * found[0]["rate_hz"] / 2 / spectra_db.shape[1]
    right.plot(bands_hz, spectra_db[alive].T, color=figures.LAYER_COLOURS[0], linewidth=0.6, alpha=0.6)
    right.set(xlabel="Frequency (Hz)", ylabel="Power density (dB re 1/Hz)", xlim=(0, found[0]["rate_hz"] / 2))
    for axes in (left, right):
        axes.grid(alpha=0.3)
    return figure
