"""`towline export`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from streaming.errors import BadInput
from towline.cli import options

HELP = "write estimates and horizons as CSV and GeoJSON, and the image in two-way time as SEG-Y"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_results(parser)
    parser.add_argument("--format", choices=["csv", "geojson", "segy"], help="default: all that the run has data for")
    parser.add_argument("--tide", type=Path, metavar="tide.csv", help="add depths reduced to this table's datum")
    parser.add_argument("--crs", metavar="EPSG:N", help="the projection of a SEG-Y file's grid coordinates")
    parser.add_argument("--speeds", type=Path, metavar="speeds.csv", help="the sound speed above each named horizon")
    parser.add_argument("--cores", type=Path, metavar="cores.csv", help="take those speeds from these cores")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: export, in the run's folder")


def run(arguments: Namespace) -> None:
    from towline.cli.finished import open_results
    from towline.products.depths import line_speeds
    from towline.products.exports import Export, write_exports
    from towline.products.time_image import has_image, write_time_image

    folder, tide = arguments.out or arguments.folder / "export", None
    if (folder / "summary.json").exists():
        raise BadInput(f"{folder}: holds a run, whose own horizons.csv would be lost. Choose another --out.")
    if arguments.tide:
        from towline.products.tides import Tide

        tide = Tide(arguments.tide)
    with open_results(arguments) as results:
        if arguments.format == "segy" or (not arguments.format and has_image(results)):
            print(f"Wrote {', '.join(path.name for path in write_time_image(results, folder))} in {folder}.")
        if arguments.format == "segy":
            return
        wanted = Export(results, tide, arguments.crs, line_speeds(results, arguments.speeds, arguments.cores))
        formats, counts = [arguments.format] if arguments.format else ["csv", "geojson"], wanted.counts
        if "geojson" in formats and not counts["latitude_deg"]:
            fix = "Name their grid with --crs" if counts["easting_m"] else "Replay with a log under [navigation]"
            why = f"{arguments.folder}: its pings have no latitude and longitude, so there is no GeoJSON. {fix}."
            if arguments.format:
                raise BadInput(why)
            print(why, file=sys.stderr)
            formats.remove("geojson")
        if tide and (missed := len(results) - counts["tide_m"]):
            print(f"{tide.path}: does not cover {missed} pings, which are flagged no_tide.", file=sys.stderr)
        print(f"Wrote {', '.join(path.name for path in write_exports(wanted, folder, formats))} in {folder}.")
