"""The survey's report: its maps, misties and levelling."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from streaming.messages import SEABED
from towline.output.writer import iso_time
from towline.products.crs import unit_m as crs_unit_m
from towline.products.document import Block, Picture, Table, Text
from towline.products.maps.crossings import stretches
from towline.products.maps.gis import Grid
from towline.products.maps.kriging import Lattice
from towline.products.maps.site import Site

MOST_CROSSINGS, MOST_NAMED_LINES, MOST_MARKS = 100, 30, 5000
POOR_COLOUR, EDITED_COLOUR = "#d7191c", "#ff00ff"
BASES = {
    "estimated": "the speeds estimated from the data",
    "table": "the table of speeds",
    "cores": "the cores",
    "water": "the water's speed, for want of any other",
}


class SurveyReport:
    def __init__(self, site: Site, lattice: Lattice, grids: list[Grid]) -> None:
        self.site, self.lattice, self.grids, self.unit_m = site, lattice, grids, crs_unit_m(site.crs)
        self.tracks = [
            line.xy[np.r_[rows[:: len(rows) // 300 + 1], rows[-1]]] / self.unit_m
            for line in site.lines
            for rows in stretches(line)
        ]

    def blocks(self) -> Iterator[Block]:
        site, lattice = self.site, self.lattice
        yield Text("h1", site.folder.resolve().name)
        yield Text("p", f"Survey report, by towline {version('towline')}", "note")
        facts = {
            "Lines": f"{len(site.lines)}, with {sum(len(line.ping) for line in site.lines):,} pings",
            "Projection": f"{site.crs.name} ({':'.join(site.crs.to_authority() or ['no code'])})",
            "Depths are below": f"the datum of {site.tide.path.name}"
            if site.tide
            else "the surface; no tide is removed",
            "Levelling": "one shift a line, by least squares" if site.levelling else "none",
            "Grids": f"ordinary kriging, {lattice.cell_m:g} m cells, blank beyond {lattice.reach_m:g} m from data",
        }
        yield Table([], facts.items())
        if any(line.summary.get("input", {}).get("simulated") for line in site.lines):
            yield Text("p", "Some or all of these data are simulated.", "warning")
        yield from (Text("p", warning, "warning") for warning in site.warnings)
        yield from self._maps()
        yield from self._ties()
        yield Text("h2", "Lines")
        yield Table(["Line", "Start (UTC)", "Pings", "Poor fit", "Edited picks", "Shift (m)"], self._lines())

    def _maps(self) -> Iterator[Block]:
        site = self.site
        yield Text("h2", "Maps")
        key = "Red crosses are pings with a poor fit, which give no value; magenta picks were made by hand."
        yield Picture(self._track_plot(), f"The tracks, and the seabed's misties before levelling. {key}")
        for grid in self.grids:
            yield Picture(self._map(grid), f"{grid.label}, and its sigma ({grid.stem}.tif). {key}")
        yield Table(["Horizon", "Its depth comes from", "Pings"], self._bases())
        yield Table(
            ["Unit above", "Sound speed (m/s)", "From"],
            [
                (name, f"{v.vp_m_s:.0f} ± {v.vp_m_s * v.relative_sigma:.0f}", BASES[v.basis])
                for name, v in site.speeds.items()
            ],
        )

    def _bases(self) -> Iterator[Sequence[object]]:
        for name in self.site.horizons:
            for basis, count in self.site.bases(name).most_common():
                yield name, " and ".join(BASES[each] for each in basis.split("+")), f"{count:,}"

    def _ties(self) -> Iterator[Block]:
        site, levelling = self.site, self.site.levelling
        yield Text("h2", "Misties")
        if not site.crossings:
            yield Text("p", "No lines cross, so nothing checks one against another.")
            return
        sizes = {f"{name}, as measured": each for name, each in site.misties_m.items()}
        sizes |= {"seabed, after levelling": levelling.residual_m} if levelling else {}
        yield Table(
            ["Horizon", "Crossings", "Median size (m)", "Largest (m)"],
            [
                (name, f"{len(size)} of {len(each)}", f"{np.median(size):.2f}", f"{size.max():.2f}")
                for name, each in sizes.items()
                if len(size := np.abs(each[np.isfinite(each)]))
            ],
        )
        mistie_m, rows = site.misties_m[SEABED], []
        for index in np.argsort(-np.nan_to_num(np.abs(mistie_m), nan=-1), kind="stable")[:MOST_CROSSINGS]:
            each = site.crossings[index]
            ends = [f"{line.name}, ping {line.ping[row]}" for line, row in zip(each.lines, each.rows, strict=True)]
            after = (
                _signed(levelling.residual_m[index]) + ", not used" * bool(levelling.blunder[index])
                if levelling
                else ""
            )
            rows.append((*ends, _signed(mistie_m[index]), after))
        yield Table(["a", "b", "Seabed, a − b (m)", "After levelling (m)"], rows)
        if len(site.crossings) > MOST_CROSSINGS:
            yield Text("p", f"These are the {MOST_CROSSINGS} largest. All are in crossings.csv.", "note")

    def _lines(self) -> Iterator[Sequence[object]]:
        for line in self.site.lines:
            start = str(iso_time(line.utc_s[0]))[:16].replace("T", " ") if np.isfinite(line.utc_s[0]) else ""
            edited = sum(int(pick.edited.sum()) for pick in line.horizons.values())
            yield (
                line.name,
                start,
                f"{len(line.ping):,}",
                f"{line.poor.mean():.1%}",
                edited,
                _signed(self.site.shift_m(line)),
            )

    def _track_plot(self) -> Figure:
        figure, site = Figure((9, 6.5), layout="constrained"), self.site
        axes = figure.subplots()
        self._frame(axes, 0.8, SEABED)
        if np.isfinite(mistie_m := site.misties_m[SEABED]).any():
            limit_m, xy = max(np.nanmax(np.abs(mistie_m)), 0.05), np.array([each.xy for each in site.crossings])
            look = {"cmap": "RdBu_r", "vmin": -limit_m, "vmax": limit_m, "rasterized": len(xy) > 500, "zorder": 4}
            size, edge = (45, "k") if len(xy) < 300 else (4, "none")
            dots = axes.scatter(xy[:, 0] / self.unit_m, xy[:, 1] / self.unit_m, size, mistie_m, edgecolors=edge, **look)  # type: ignore[arg-type]
            figure.colorbar(dots, label="Mistie (m)", shrink=0.7)
        named: list[np.ndarray] = []
        room = np.array([0.12, 0.03]) * max(self.lattice.shape) * self.lattice.cell_m
        for line in site.lines if len(site.lines) <= MOST_NAMED_LINES else ():
            ends = line.xy[np.isfinite(line.xy[:, 0])][[0, -1]]
            for end in [end for end in ends if not any((np.abs(end - other) < room).all() for other in named)][:1]:
                named.append(end)
                axes.annotate(line.name[:24], end / self.unit_m, (3, 3), textcoords="offset points", fontsize=8)
        return figure

    def _map(self, grid: Grid) -> Figure:
        rows, columns = self.lattice.shape
        wide = columns > 1.6 * rows
        height = float(np.clip(15 * rows / columns + 1 if wide else 4 * rows / columns + 1.5, 3, 8))
        figure, (east, north) = (
            Figure((9, height), layout="constrained"),
            (each / self.unit_m for each in self.lattice.axes_m),
        )
        half = self.lattice.cell_m / self.unit_m / 2
        extent = east[0] - half, east[-1] + half, north[-1] - half, north[0] + half
        horizon = next(
            (name for name, stem in self.site.stems().items() if stem == grid.stem.partition(".")[0]), SEABED
        )
        panels = figure.subplots(*((2, 1) if wide else (1, 2)), sharex=True, sharey=True)
        looks = (grid.label, "viridis_r"), ("One sigma", "YlOrBr")
        for axes, band, (label, colours) in zip(panels, grid.bands, looks, strict=True):
            image = axes.imshow(band, extent=extent, cmap=colours, interpolation="nearest")
            figure.colorbar(image, label=label, location="right" if wide else "top", shrink=0.9, ticks=MaxNLocator(4))
            self._frame(axes, 0.3 if len(self.tracks) < 50 else 0.05, horizon)
            axes.label_outer()
        if grid.levels:
            panels[0].contour(east, north, grid.bands[0], grid.levels, colors="w", linewidths=0.4).set_rasterized(True)
        return figure

    def _frame(self, axes: Axes, width: float, horizon: str) -> None:
        lines = self.site.lines
        axes.add_collection(LineCollection(self.tracks, colors="k", linewidths=width, rasterized=True))
        edited = [line.xy[line.horizons[horizon].edited] for line in lines if horizon in line.horizons]
        for marked, marker, colour in (
            ([line.xy[line.poor] for line in lines], "x", POOR_COLOUR),
            (edited, ".", EDITED_COLOUR),
        ):
            xy = np.concatenate(marked) / self.unit_m
            axes.plot(*xy[:: len(xy) // MOST_MARKS + 1].T, marker, color=colour, ms=2.5, mew=0.5, rasterized=True)
        for _, xy in self.site.cored.values():
            axes.plot(*xy / self.unit_m, "D", color="w", mec="k", ms=5)
        unit = "m" if self.unit_m == 1 else self.site.crs.axis_info[0].unit_name
        axes.set(xlabel=f"Easting ({unit})", ylabel=f"Northing ({unit})", aspect="equal")
        axes.autoscale_view()
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=4)


def _signed(metres: float) -> str:
    return f"{metres:+.2f}" if np.isfinite(metres) else "none"
