"""`towline report`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from towline.cli import options

HELP = "write DIR/report.html"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_results(parser)
    parser.add_argument("--cores", type=Path, metavar="cores.csv", help="draw these against the estimates")
    parser.add_argument("--pdf", action="store_true", help="also write DIR/report.pdf")


def run(arguments: Namespace) -> None:
    from towline.cli.finished import open_results
    from towline.products.cores import place_cores, read_cores

    cores = read_cores(arguments.cores) if arguments.cores else []
    with open_results(arguments) as results:
        from towline.products.display import read_display
        from towline.products.report import write_report

        if cores:
            place_cores(cores, results)
        if missed := [repr(core.name) for core in cores if not core.row]:
            print(f"Not on this line, and not drawn: {', '.join(missed)}.", file=sys.stderr)
        written = write_report(results, cores, arguments.pdf, read_display(results.folder))
        print(f"Wrote {' and '.join(map(str, written))}.")
