"""`towline map`: all of a site's deliverables, in one folder that is replaced whole."""

import json
import shutil
from pathlib import Path

import numpy as np

from streaming.errors import BadInput
from towline.products.document import write_document
from towline.products.maps import gis, interchange, kriging
from towline.products.maps.report import SurveyReport
from towline.products.maps.sections import write_section
from towline.products.maps.site import Quantity, Site

VERSION = 1
MAP, ABOUT = "map", "map.json"


def check_free(folder: Path) -> None:
    target = folder / MAP
    if target.exists() and not (target / ABOUT).exists() and (target.is_file() or any(target.iterdir())):
        raise BadInput(f"{target}: was not made by `towline map`, which would write there. Rename it.")


def write_map(site: Site, cell_m: float | None, reach_m: float | None, sections: bool, as_shown: bool) -> list[str]:
    """The files written. Those of an earlier map are removed; any that the user has put beside them stay."""
    target, scratch = site.folder / MAP, site.folder / f".{MAP}.part"
    xy = np.concatenate([line.xy[np.isfinite(line.xy[:, 0])] for line in site.lines])
    lattice = kriging.Lattice.over(xy, cell_m, reach_m)
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    try:
        grids = [grid for each in site.quantities() if (grid := _grid(site, lattice, each))]
        for grid in grids:
            gis.write_geotiff(scratch / f"{grid.stem}.tif", grid, lattice, site.crs)
        gis.GeoPackage(scratch / "survey.gpkg", site, lattice).write(grids)
        interchange.write_crossings(site, scratch / "crossings.csv")
        interchange.write_horizons(site, scratch / "horizons")
        if sections:
            _sections(site, scratch / "segy", as_shown)
        title = f"{site.folder.resolve().name}: towline survey report"
        write_document(SurveyReport(site, lattice, grids).blocks(), title, scratch / "report.html", pdf=True)
        files = sorted(path.relative_to(scratch).as_posix() for path in scratch.rglob("*") if path.is_file())
        about = {
            "version": VERSION,
            "crs": site.crs.to_string(),
            "cell_m": lattice.cell_m,
            "reach_m": lattice.reach_m,
            "tide": site.tide and str(site.tide.path.resolve()),
            "shifts_m": {line.name: round(site.shift_m(line), 4) for line in site.lines},
            "speeds": {name: vars(speed) for name, speed in site.speeds.items()},
            "depths_from": {name: site.bases(name) for name in site.horizons[1:]},
            "edited_pings": {
                line.name: edited
                for line in site.lines
                if (
                    edited := {
                        name: int(pick.edited.sum()) for name, pick in line.horizons.items() if pick.edited.any()
                    }
                )
            },
            "grids": {f"{grid.stem}.tif": grid.label for grid in grids},
            "warnings": site.warnings,
            "files": files,
        }
        (scratch / ABOUT).write_text(json.dumps(about, indent=2) + "\n", encoding="utf-8")
        _replace(scratch, target, files)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return files


def _grid(site: Site, lattice: kriging.Lattice, quantity: Quantity) -> gis.Grid | None:
    lines = [line for line in site.lines if line.name in quantity.profiles]
    xy = np.concatenate([line.xy for line in lines])
    value = np.concatenate([quantity.profiles[line.name].value for line in lines]).astype(float)
    sigma = np.concatenate([quantity.profiles[line.name].sigma for line in lines])
    used = np.isfinite(xy[:, 0] + value + sigma)
    poor = np.concatenate([line.xy[line.poor & np.isfinite(line.xy[:, 0])] for line in site.lines])
    if used.any() and np.isfinite(bands := kriging.krige(lattice, xy[used], value[used], sigma[used], poor)).any():
        if quantity.stem.endswith("thickness_m"):
            bands[0] = np.maximum(bands[0], 0)
        return gis.Grid(quantity.stem, quantity.label, bands)
    site.warnings.append(f"{quantity.label} has no value with both a position and a sigma, so it has no grid.")
    return None


def _sections(site: Site, folder: Path, as_shown: bool) -> None:
    folder.mkdir()
    names = interchange.plain_names(site)
    for line in site.lines:
        if not write_section(line, site.crs, folder / f"{names[line.name]}.sgy", as_shown):
            site.warnings.append(f"{line.name} kept no traces, so it has no SEG-Y file.")


def _replace(scratch: Path, target: Path, files: list[str]) -> None:
    try:
        earlier = set(json.loads((target / ABOUT).read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        earlier = set()
    for path in list(target.rglob("*")):
        # GDAL would show an earlier grid's statistics, which it keeps beside the file.
        if path.relative_to(target).as_posix().removesuffix(".aux.xml") in earlier:
            path.unlink()
    for name in (ABOUT, *files):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).replace(target / name)
