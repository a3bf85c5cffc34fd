"""`towline map`."""

import math
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

HELP = "tie, level and grid all the lines in DIR, and write the deliverables in DIR/map"


def _metres(text: str) -> float:
    if not 0.01 <= (value := float(text) if text.replace(".", "", 1).isdecimal() else math.nan) <= 1e6:
        raise ArgumentTypeError(f"needs a length in metres, from 0.01 to 1000000, not {text!r}")
    return value


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a folder of lines, as `towline replay A B …` writes")
    parser.add_argument("--crs", metavar="EPSG:N", help="the map's projection (default: the site's UTM zone)")
    parser.add_argument(
        "--input-crs",
        action="append",
        default=[],
        metavar="[LINE=]EPSG:N",
        help="the projection of all files, or of one, that have grid coordinates (default: --crs)",
    )
    parser.add_argument("--tide", type=Path, metavar="tide.csv", help="reduce depths to this table's datum")
    parser.add_argument("--cores", type=Path, metavar="cores.csv", help="map these, and take units' speeds from them")
    parser.add_argument("--speeds", type=Path, metavar="speeds.csv", help="the sound speed above each named horizon")
    parser.add_argument("--no-level", action="store_true", help="do not shift the lines to reduce their misties")
    parser.add_argument("--cell", type=_metres, metavar="M", help="the size of the grids' cells")
    parser.add_argument("--reach", type=_metres, metavar="M", help="leave cells blank that lie farther from data")
    parser.add_argument("--smoothed", action="store_true", help="use the estimates smoothed along each line")
    parser.add_argument("--segy", action="store_true", help="also write each line's section in the map's projection")
    parser.add_argument("--as-shown", action="store_true", help="as --segy, with the tools saved in the monitor")


def run(arguments: Namespace) -> None:
    import numpy as np

    from towline.products.maps import mapping
    from towline.products.maps.site import Choices, Site

    given = {key: getattr(arguments, key) for key in ("crs", "input_crs", "tide", "cores", "speeds", "smoothed")}
    mapping.check_free(arguments.folder)
    site = Site(arguments.folder, Choices(levels=not arguments.no_level, **given))
    files = mapping.write_map(
        site, arguments.cell, arguments.reach, arguments.segy or arguments.as_shown, arguments.as_shown
    )
    for warning in site.warnings:
        print(warning, file=sys.stderr)
    print(f"Lines: {len(site.lines)}, in {site.crs.name}. Crossings: {len(site.crossings)}.")
    if len(sizes_m := np.abs(each := site.misties_m["seabed"])[np.isfinite(each)]):
        print(
            f"The seabed's misties before levelling: median {np.median(sizes_m):.2f} m, largest {sizes_m.max():.2f} m."
        )
    print(f"Wrote {len(files) + 1} files in {arguments.folder / mapping.MAP}. Start with report.html.")
